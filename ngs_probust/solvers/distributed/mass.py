"""The inverse of a mass matrix, to rounding: by its factors on one rank, and by conjugate gradients on many."""

import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.krylov import Map, cg
from ...parallel.sharing import Sharing


def mass_inverse(mass: sp.csr_array, sharing: Sharing) -> Map:
    """From distributed moments to cumulated values."""
    if sharing.is_whole:
        return factor(mass, sharing.mesh.dim, symmetric=True)
    total, diagonal = sharing.sum, sharing.sum(mass.diagonal())

    def solve(moments: np.ndarray) -> np.ndarray:
        return cg(lambda x: total(mass @ x), lambda r: r / diagonal, total(moments), 1e-14, 500, sharing.parallel_dofs)[
            0
        ]

    return solve
