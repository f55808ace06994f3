"""Approximate inverses of the distributed velocity block and pressure mass matrix, in balanced variables.

Their residuals and corrections are cumulated.
"""

import numpy as np
import scipy.sparse as sp

from ...algebra.factor import LDL, factor
from ...algebra.krylov import Map
from ...algebra.sparse import to_vector, view
from ...parallel.sharing import Sharing
from ..preconditioners import cell_blocks
from .balancing import Balancing
from .system import DistributedBalanced


def mass_inverse(balanced: DistributedBalanced) -> Map:
    """The weighted sum of the inverses of the ranks' own mass matrices."""
    mass, sharing = balanced.on_pressures(balanced.system.schur_hints().mass), balanced.pressures
    weights = mass.diagonal() / sharing.sum(mass.diagonal())
    with sharing.ranks.together():
        solve = factor(mass, LDL)
    return lambda residual: sharing.sum(weights * solve(weights * residual))


class TwoLevel:
    """Smoothing before and after a solve for the piecewise linear fields, for all copies of the block at once.

    Unknowns of one rank get NGSolve's block Gauss-Seidel. The shared ones get Jacobi with the absolute row sums
    as the diagonal, which converges without damping. The linear fields are solved for by `Balancing`.
    """

    def __init__(self, balanced: DistributedBalanced, vertices: Sharing) -> None:
        system, sharing, block = balanced.system, balanced.velocities, balanced.block
        hints, components = system.level_hints(), system.dim // balanced.copies
        self._copies, self._shared, self._interface = balanced.copies, sharing.places, sharing.interface
        self._counted, self._rows = sharing.counted[:, None], block[self._shared]
        self._jacobi = 1 / self._interface.sum(abs(self._rows[:, self._shared]).sum(axis=1))[:, None]

        shared = set(self._shared.tolist())
        blocks = cell_blocks(balanced.cell_unknowns, sharing.size, hints.high_order) if sharing.size else []
        blocks = [cell if shared.isdisjoint(cell) else [i for i in cell if i not in shared] for cell in blocks]
        blocks = [cell for cell in blocks if cell]
        self._smoother = balanced.threaded[0].matrix.CreateBlockSmoother(blocks) if blocks else None

        # Coarse functions that reach into fixed unknowns, on any rank, are left out.
        (free, scale), whole, corners = balanced.block_dofs, hints.prolongation(), vertices.repeated(components)
        reach = corners.sum(abs(whole).T @ np.column_stack([free, ~free]))
        usable = (reach[:, 0] > 0) & (reach[:, 1] < 1e-10)
        self._prolongation = sp.csr_array(sp.diags_array(1 / scale[free]) @ whole[free][:, usable])
        self._restriction = self._prolongation.T
        self._restricted = sp.csr_array(self._restriction @ block)
        coarse = sp.csr_array(self._restricted @ self._prolongation)
        self._coarse = Balancing(coarse, corners.restricted(usable), (system.dim + 1) * components)

    def _sweep(self, solution: np.ndarray, residual: np.ndarray, *, back: bool) -> None:
        if self._smoother is not None:
            for copy in range(self._copies):
                vector = to_vector(solution[:, copy])
                (self._smoother.SmoothBack if back else self._smoother.Smooth)(vector, to_vector(residual[:, copy]))
                solution[:, copy] = view(vector)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        residual = values.reshape(self._copies, len(values) // self._copies).T
        solution = np.zeros(residual.shape)
        solution[self._shared] = self._jacobi * residual[self._shared]
        self._sweep(solution, residual, back=False)
        coarse_residual = self._restriction @ (self._counted * residual) - self._restricted @ solution
        solution += self._prolongation @ self._coarse(coarse_residual)
        self._sweep(solution, residual, back=True)
        solution[self._shared] += self._jacobi * (residual[self._shared] - self._interface.sum(self._rows @ solution))
        return solution.T.ravel()
