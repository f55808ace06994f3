"""A saddle point system [[A, B^T], [B, -C]], and the hints that methods ask it for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Operator
from ..parallel.sharing import Sharing
from .block import MatrixBlock
from .border import Border
from .linear.plan import Traits


@dataclass(frozen=True)
class SchurHints:
    """B inv(A) B^T is like `mass` where diffusion rules, and like B diag(1 / inertia) B^T where reaction does.

    For a continuous pressure `laplacian` assembles a matrix like the latter, which is a sum over the cells.
    """

    mass: sp.csr_array
    inertia: np.ndarray | None = None
    laplacian: Callable[[], sp.csr_array] | None = None


@dataclass(frozen=True)
class LevelHints:
    """For multilevel methods: a coarse space, and the unknowns of each cell, (cell, unknown).

    The coarse space has `coarse_components` values at each vertex. `coarse_motions` are its functions that cost no
    energy, (unknown, function), and `constant_pressure` gives the unknowns of the pressure 1.
    """

    prolongation: Callable[[], sp.csr_array]
    coarse_sharing: Sharing
    cell_unknowns: np.ndarray
    high_order: bool
    coarse_components: int
    coarse_motions: Callable[[], np.ndarray]
    constant_pressure: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class TransportHints:
    """For convection. The stand-in of `block` is like A, but upwinded, so that Gauss-Seidel converges for it.

    The rest is on the continuous (multi)linear functions, which `to_pressure` takes to the pressure's space.
    """

    block: MatrixBlock
    to_pressure: sp.csr_array
    laplacian: sp.csr_array  # held near zero on open boundaries
    convection: sp.csr_array  # with the inflow's Robin term
    masses: np.ndarray
    sharing: Sharing


@dataclass(frozen=True, eq=False)
class SaddlePoint:
    """The unknowns are the state, on which A is `block`, then the pressure, and then those of the `border`.

    `fields` numbers the field of each unknown of the state. The columns of `kernel` are the pressures that the free
    velocities do not see. Solutions are cumulated in the sense of `sharing`, and right sides are distributed.
    """

    block: MatrixBlock
    lift: Operator
    drop: Operator
    divergence: sp.csr_array
    stabilization: sp.csr_array | None
    free: np.ndarray
    fields: np.ndarray
    kernel: sp.csr_array
    border: Border
    sharing: Sharing
    schur_hints: Callable[[], SchurHints]
    level_hints: Callable[[int], LevelHints]  # for so many copies
    transport_hints: Callable[[], TransportHints] | None = None
    has_inertia: bool = False  # whether A is that of a time step, or a mass matrix

    @property
    def dim(self) -> int:
        return self.sharing.mesh.dim

    @property
    def pressures(self) -> slice:
        return slice(len(self.fields), len(self.free) - self.border.size)

    @property
    def lumped(self) -> slice:
        return slice(self.pressures.stop, len(self.free))

    @cached_property
    def operator(self) -> Operator:
        """A."""
        if self.block.lifted is None:
            assert self.block.plain is not None
            return self.block.plain
        lifted = self.drop @ self.block.lifted @ self.lift
        return lifted if self.block.plain is None else self.block.plain + lifted

    @property
    def stand_in(self) -> Operator:
        """The operator near A that can be factored. It is A itself if that has no patch corrections."""
        return self.operator if self.block.lifted is None else self.block.stand_in

    @cached_property
    def scale(self) -> np.ndarray:
        return _balancing_scale(self)

    @cached_property
    def _gradient(self) -> sp.sparray:
        return self.divergence.T

    @cached_property
    def traits(self) -> Traits:
        block, levels = self.block, self.level_hints(1)
        longest_row = np.diff(self.divergence.indptr).max(initial=0)
        return Traits(
            unknowns=int(self.free.sum()),
            dim=self.dim,
            symmetric=block.symmetric,
            is_its_stand_in=block.lifted is None,
            has_blocks=True,
            is_distributed=not self.sharing.is_whole,
            has_convection=self.transport_hints is not None,
            has_pressure_block=self.stabilization is not None,
            has_cellwise_pressure=self.stabilization is None and 0 < longest_row <= levels.cell_unknowns.shape[1],
            is_high_order=levels.high_order,
            has_inertia=self.has_inertia,
            copies=block.copies,
            copy_unknowns=int(self.free[: len(self.fields) // block.copies].sum()),
        )

    def constraints(self, x: np.ndarray) -> np.ndarray:
        """The product with all unknowns, without A."""
        u, p = x[: len(self.fields)], x[self.pressures]
        continuity = self.divergence @ u
        if self.stabilization is not None:
            continuity -= self.stabilization @ p
        forces, lumped = self._gradient @ p, x[self.lumped]
        if self.border.size:
            forces += lumped @ self.border.functionals
            lumped = self.currents(x) - self.border.conductances @ lumped
        return np.concatenate([forces, continuity, lumped])

    def currents(self, x: np.ndarray) -> np.ndarray:
        """The functionals of the border."""
        return self.sharing.total(self.border.functionals @ x[: len(self.fields)])

    def apply(self, x: np.ndarray, operator: Operator | None = None) -> np.ndarray:
        """The product with all unknowns; `operator` stands for A if it is given."""
        product, size = self.constraints(x), len(self.fields)
        product[:size] += (operator or self.operator).apply(x[:size])
        return product

    def padded(self, state: np.ndarray) -> np.ndarray:
        return np.concatenate([state, np.zeros(len(self.free) - len(state))])


def _inverse_root(values: np.ndarray) -> np.ndarray:
    return np.divide(1, np.sqrt(values), out=np.zeros(len(values)), where=values > 0)


def _balancing_scale(system: SaddlePoint) -> np.ndarray:
    """A factor for each unknown and its equation, with which A and B B^T have diagonals of about 1.

    Norms in these variables do not depend on the units, the viscosity or the cell sizes.
    """
    matrix, numbers = system.block.matrix, np.arange(len(system.free))
    total = system.sharing.restricted(numbers < matrix.shape[0]).sum
    if system.block.symmetric:
        scale = _inverse_root(total(np.abs(matrix.diagonal())))
    else:  # with convection the diagonal may be tiny, so the row sums are balanced instead
        magnitudes, scale = abs(matrix), np.ones(matrix.shape[0])
        for _ in range(4):
            scale *= _inverse_root(scale * total(magnitudes @ scale + magnitudes.T @ scale) / 2)
    scale = np.tile(scale, system.block.copies)
    diagonal = system.divergence.power(2) @ scale**2
    if system.stabilization is not None:
        diagonal += system.stabilization.diagonal()
    lumped = system.sharing.total(system.border.functionals.power(2) @ scale**2) + system.border.conductances.diagonal()
    diagonal = system.sharing.restricted(numbers >= len(scale)).sum(np.concatenate([diagonal, lumped]))
    return np.concatenate([scale, _inverse_root(diagonal)])
