"""Approximate inverses of the velocity block and of the pressure's Schur complement, in balanced variables.

Their residuals and corrections are cumulated.
"""

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.krylov import Map
from ...algebra.sparse import bit_array, to_vector, view
from ...parallel.sharing import Sharing
from ..balanced import Balanced
from ..distributed.inverse import COARSE, PRESSURE, approximate_inverse
from ..distributed.laplacian import laplacian_inverse
from ..distributed.multigrid import NearKernel
from ..system import TransportHints

# The weight of the inverse mass matrix beside convection. It makes up for an inf-sup constant below 1.
_WITH_WIND = 2.0
_SHIFT = 1e-4


def _commuted(balanced: Balanced, hints: TransportHints, pressures: Sharing) -> Map:
    """inv(laplacian) convection inv(mass), of Kay, Loghin and Wathen in the order of Elman and Tuminaro.

    It matters for smooth pressures only, so the linear functions serve every pair.
    """
    free, scale = balanced.pressure_dofs
    corners = hints.sharing
    spread = sp.csr_array(sp.diags_array(1 / scale[free]) @ hints.to_pressure[free])
    masses = corners.sum(hints.masses)
    # This makes the Laplacian definite in a closed domain, and on the vertices that a seam leaves unused.
    shift = _SHIFT * corners.total(hints.masses.sum()) ** (-2 / balanced.system.dim) * hints.masses + (masses == 0)
    laplacian = sp.csr_array(hints.laplacian + sp.diags_array(shift))
    solve = approximate_inverse(laplacian, corners, lambda: NearKernel(np.ones((corners.size, 1))), PRESSURE)
    masses = masses + (masses == 0)

    def apply(residual: np.ndarray) -> np.ndarray:
        values = corners.sum(spread.T @ (pressures.counted * residual)) / masses
        return spread @ solve(hints.convection @ values)

    return apply


def schur_inverse(balanced: Balanced, transport: TransportHints | None = None) -> Map:
    """The inverse mass matrix, plus a part for convection, and one for reaction (Cahouet and Chabard)."""
    if not balanced.sharing.anywhere(balanced.pressure_dofs[0]):  # scalars that are solved by themselves
        return np.copy
    hints = balanced.system.schur_hints()
    extra = 0 if balanced.stabilization is None else balanced.stabilization
    mass = balanced.on_pressures(hints.mass) + extra
    sharing = balanced.sharing.restricted(np.arange(len(balanced.scale)) >= balanced.split)
    weights = mass.diagonal() / sharing.sum(mass.diagonal())  # of this rank's own inverse
    with sharing.together():
        own = factor(mass, balanced.system.dim, symmetric=True, many_solves=True)
    factor_on_mass = _WITH_WIND if transport else 1.0
    solves: list[Map] = [lambda residual: factor_on_mass * sharing.sum(weights * own(weights * residual))]
    if transport:
        solves.append(_commuted(balanced, transport, sharing))
    if hints.inertia is not None:
        free, scale = balanced.velocity_dofs
        inertia = (hints.inertia * scale**2)[free]
        solves.append(laplacian_inverse(balanced, hints, inertia, sharing))

    def apply(residual: np.ndarray) -> np.ndarray:
        residual = balanced.without_kernel(residual)
        return balanced.without_kernel(np.sum([solve(residual) for solve in solves], axis=0))

    return apply


def _smoother(balanced: Balanced, own: np.ndarray) -> ngs.BaseMatrix | None:
    """Gauss-Seidel on the unknowns `own`: one by one, or from degree 3 on for all those of a cell at once."""
    matrix = balanced.threaded[0].matrix
    if not own.any():
        return None
    if not balanced.levels.high_order:
        return matrix.CreateSmoother(None if own.all() else bit_array(own))
    unknowns = balanced.cell_unknowns
    used = np.r_[own, False][unknowns]
    flat = unknowns[used].tolist()
    ends = np.cumsum(used.sum(axis=1)).tolist()
    return matrix.CreateBlockSmoother([flat[a:b] for a, b in zip([0, *ends[:-1]], ends, strict=True) if b > a])


class TwoLevel:
    """Gauss-Seidel before and after a solve for the piecewise linear fields, for all copies of the block.

    Unknowns that ranks share get Jacobi with the absolute row sums as the diagonal, which converges without damping.
    """

    def __init__(self, balanced: Balanced) -> None:
        block = balanced.block
        sharing = balanced.sharing.restricted(np.arange(len(balanced.scale)) < block.shape[0])
        self._copies, self._shared, self._interface = balanced.copies, sharing.places, sharing.interface
        self._counted, self._rows = sharing.counted[:, None], block[self._shared]
        self._jacobi = 1 / self._interface.sum(abs(self._rows[:, self._shared]).sum(axis=1))[:, None]
        self._smoother = _smoother(balanced, ~np.isin(np.arange(sharing.size), self._shared))

        # Coarse functions that reach into fixed unknowns, on any rank, are left out.
        hints = balanced.levels
        free, scale = balanced.block_dofs
        whole = hints.prolongation()
        reach = hints.coarse_sharing.sum(abs(whole).T @ np.column_stack([free, ~free]))
        usable = (reach[:, 0] > 0) & (reach[:, 1] < 1e-10)
        # Multigrid needs all components of a vertex. One that is left out there stays, with a row of the identity.
        components = hints.coarse_components
        kept = np.tile(usable.reshape(components, -1).any(axis=0), components)
        whole = sp.csr_array(whole[free] @ sp.diags_array(usable * 1.0))
        self._prolongation = sp.csr_array(sp.diags_array(1 / scale[free]) @ whole[:, kept])
        self._restriction = self._prolongation.T
        self._restricted = sp.csr_array(self._restriction @ block)
        self._coarse = approximate_inverse(
            sp.csr_array(self._restricted @ self._prolongation + sp.diags_array(~usable[kept] * 1.0)),
            hints.coarse_sharing.restricted(kept),
            lambda: NearKernel((usable[:, None] * hints.coarse_motions())[kept], components),
            COARSE,
            symmetric=balanced.symmetric,
        )

    def _sweep(self, solution: np.ndarray, residual: np.ndarray, *, back: bool) -> None:
        if self._smoother is not None:
            for copy in range(self._copies):
                vector = to_vector(solution[:, copy])
                (self._smoother.SmoothBack if back else self._smoother.Smooth)(vector, to_vector(residual[:, copy]))
                solution[:, copy] = view(vector)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        residual = values.reshape(self._copies, len(values) // self._copies).T
        solution = np.zeros_like(residual)
        solution[self._shared] = self._jacobi * residual[self._shared]
        self._sweep(solution, residual, back=False)
        coarse_residual = self._restriction @ (self._counted * residual) - self._restricted @ solution
        solution += self._prolongation @ self._coarse(coarse_residual)
        self._sweep(solution, residual, back=True)
        solution[self._shared] += self._jacobi * (residual[self._shared] - self._interface.sum(self._rows @ solution))
        return solution.T.ravel()
