"""The pressure Laplacian B diag(1 / inertia) B^T. On many ranks it is no sum of the ranks' own products."""

import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.krylov import Map
from ...algebra.sparse import selection
from ...parallel.sharing import Sharing
from ..balanced import Balanced
from ..system import SchurHints
from .balancing import Balancing


def _joined_by_multipliers(
    balanced: Balanced, inertia: np.ndarray, velocities: Sharing
) -> tuple[sp.csr_array, Sharing]:
    """The rank's part for pressures that no ranks share, with a further unknown m for each shared velocity.

    Such a velocity lies in a facet between two ranks. The least value of (a - m)^2 / d + (b + m)^2 / e is
    (a + b)^2 / (d + e), so eliminating m gives the Laplacian exactly.
    """
    count, places = balanced.divergence.shape[0], velocities.places
    signs = np.where(velocities.counted[places], 1.0, -1.0)
    rows = sp.vstack([balanced.divergence, selection(places, velocities.size, signs)], format="csr")
    sharing = Sharing(velocities.mesh, count + len(places), count + np.arange(len(places)), velocities.holders)
    return sp.csr_array(rows @ sp.diags_array(1 / inertia) @ rows.T), sharing


def laplacian_inverse(balanced: Balanced, hints: SchurHints, inertia: np.ndarray, pressures: Sharing) -> Map:
    """An approximate inverse on cumulated pressures. `inertia` is this rank's share, in balanced variables."""
    if pressures.is_whole:
        laplacian = balanced.divergence @ sp.diags_array(1 / inertia) @ balanced.divergence.T
        regular = laplacian + sp.eye_array(laplacian.shape[0]) * 1e-10 * laplacian.diagonal().max()
        if balanced.stabilization is not None:
            regular += balanced.stabilization
        return factor(regular, pressures.mesh.dim, symmetric=True)
    if pressures.ranks.any(len(pressures.places)):
        assert hints.laplacian is not None
        matrix, sharing = balanced.on_pressures(hints.laplacian()), pressures
    else:
        velocities = balanced.sharing.restricted(np.arange(len(balanced.scale)) < balanced.split)
        matrix, sharing = _joined_by_multipliers(balanced, inertia, velocities)
    # The shift makes it definite in a closed domain. The caller takes off the constants that this magnifies.
    shift = 1e-10 * pressures.ranks.max(matrix.diagonal().max(initial=0))
    solve = Balancing(
        sp.csr_array(matrix + sp.diags_array(np.full(sharing.size, shift))), sharing, sharing.mesh.dim + 1
    )

    def apply(residual: np.ndarray) -> np.ndarray:
        rhs = np.zeros((sharing.size, 1))
        rhs[: pressures.size, 0] = pressures.counted * residual
        return solve(rhs)[: pressures.size, 0]

    return apply
