"""The pressure Laplacian B diag(1 / inertia) B^T. On many ranks it is no sum of the ranks' own products."""

import numpy as np
import scipy.sparse as sp

from ...algebra.krylov import Map
from ...algebra.sparse import selection
from ...parallel.sharing import Sharing
from ..balanced import Balanced
from ..system import SchurHints
from .inverse import PRESSURE, approximate_inverse
from .multigrid import NearKernel


def _joined_by_multipliers(
    balanced: Balanced, inertia: np.ndarray, constant: np.ndarray
) -> tuple[sp.csr_array, Sharing, np.ndarray]:
    """The rank's part for pressures that no ranks share, with a further unknown m for each shared velocity.

    Such a velocity lies in a facet between two ranks. The least value of (a - m)^2 / d + (b + m)^2 / e is
    (a + b)^2 / (d + e), so eliminating m gives the Laplacian exactly. The `constant` pressure gets its m too.
    """
    velocities = balanced.sharing.restricted(np.arange(len(balanced.scale)) < balanced.split)
    count, places = balanced.divergence.shape[0], velocities.places
    jumps = selection(places, velocities.size, np.where(velocities.counted[places], 1.0, -1.0))
    rows = sp.vstack([balanced.divergence, jumps], format="csr")
    sharing = Sharing(velocities.mesh, count + len(places), count + np.arange(len(places)), velocities.holders)
    multipliers = -jumps @ (balanced.divergence.T @ constant)
    return sp.csr_array(rows @ sp.diags_array(1 / inertia) @ rows.T), sharing, np.concatenate([constant, multipliers])


def laplacian_inverse(balanced: Balanced, hints: SchurHints, inertia: np.ndarray, pressures: Sharing) -> Map:
    """An approximate inverse on cumulated pressures. `inertia` is this rank's share, in balanced variables."""
    free, scale = balanced.pressure_dofs
    constant = balanced.levels.constant_pressure()[free] / scale[free]
    sharing = pressures
    if pressures.is_whole:
        matrix = balanced.divergence @ sp.diags_array(1 / inertia) @ balanced.divergence.T
        if balanced.stabilization is not None:
            matrix += balanced.stabilization
    elif pressures.ranks.any(len(pressures.places)):
        assert hints.laplacian is not None
        matrix = balanced.on_pressures(hints.laplacian())
    else:
        matrix, sharing, constant = _joined_by_multipliers(balanced, inertia, constant)
    # The shift makes it definite in a closed domain. The caller takes off the constants that this magnifies.
    shift = 1e-10 * pressures.largest(matrix.diagonal())
    regular = sp.csr_array(matrix + sp.diags_array(np.full(sharing.size, shift)))
    solve = approximate_inverse(regular, sharing, lambda: NearKernel(constant[:, None]), PRESSURE)

    def apply(residual: np.ndarray) -> np.ndarray:
        rhs = np.zeros(sharing.size)
        rhs[: pressures.size] = pressures.counted * residual
        return solve(rhs)[: pressures.size]

    return apply
