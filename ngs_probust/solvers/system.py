"""A saddle point system [[A, B^T], [B, -C]], and its free part with balanced rows and columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Diagonal, Native, Operator, Sparse, Sum
from ..algebra.sparse import selection, to_ngsolve
from ..parallel.sharing import Sharing
from .block import Block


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
    """For condensation and multilevel methods: a coarse space, and the unknowns of each cell, (cell, unknown)."""

    prolongation: Callable[[], sp.csr_array]
    coarse_sharing: Sharing
    cell_unknowns: np.ndarray
    high_order: bool


@dataclass(frozen=True, eq=False)
class TransportHints:
    """For convection. The stand-in of `block` is like A, but upwinded, so that Gauss-Seidel converges for it.

    The rest is on the continuous (multi)linear functions, which `to_pressure` takes to the pressure's space.
    """

    block: Block
    to_pressure: sp.csr_array
    laplacian: sp.csr_array  # held near zero on open boundaries
    convection: sp.csr_array  # with the inflow's Robin term
    masses: np.ndarray
    sharing: Sharing


@dataclass(frozen=True, eq=False)
class SaddlePoint:
    """The unknowns are the state, on which A is `block`, and then the pressure.

    `fields` numbers the field of each unknown of the state. The columns of `kernel` are the pressures that the free
    velocities do not see. Solutions are cumulated in the sense of `sharing`, and right sides are distributed.
    """

    block: Block
    lift: Operator
    drop: Operator
    divergence: sp.csr_array
    stabilization: sp.csr_array | None
    free: np.ndarray
    fields: np.ndarray
    kernel: sp.csr_array
    sharing: Sharing
    schur_hints: Callable[[], SchurHints]
    level_hints: Callable[[int], LevelHints]  # for so many copies
    transport_hints: Callable[[], TransportHints] | None = None

    @property
    def dim(self) -> int:
        return self.sharing.mesh.dim

    @cached_property
    def operator(self) -> Operator:
        """A."""
        plain, lifted = self.block.plain, self.block.lifted and self.drop @ self.block.lifted @ self.lift
        return Sum([(1.0, part) for part in (plain, lifted) if part])

    @cached_property
    def scale(self) -> np.ndarray:
        return _balancing_scale(self)

    @cached_property
    def _gradient(self) -> sp.sparray:
        return self.divergence.T

    @cached_property
    def has_cellwise_pressure(self) -> bool:
        """Whether each pressure unknown is coupled to the velocities of one cell and to nothing else."""
        on_cell = self.level_hints(1).cell_unknowns.shape[1]
        return self.stabilization is None and 0 < np.diff(self.divergence.indptr).max(initial=0) <= on_cell

    def apply(self, x: np.ndarray, operator: Operator | None = None) -> np.ndarray:
        """The product with all unknowns; `operator` stands for A if it is given."""
        u, p = x[: len(self.fields)], x[len(self.fields) :]
        continuity = self.divergence @ u
        if self.stabilization is not None:
            continuity -= self.stabilization @ p
        return np.concatenate([(operator or self.operator).apply(u) + self._gradient @ p, continuity])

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
    return np.concatenate([scale, _inverse_root(system.sharing.restricted(numbers >= len(scale)).sum(diagonal))])


def _restrict(
    matrix: sp.csr_array, rows: tuple[np.ndarray, np.ndarray], columns: tuple[np.ndarray, np.ndarray]
) -> sp.csr_array:
    """The rows and columns given as (mask, scale)."""
    part = sp.csr_array(matrix[rows[0]][:, columns[0]])
    part.data *= np.repeat(rows[1][rows[0]], np.diff(part.indptr)) * columns[1][columns[0]][part.indices]
    return part


class Balanced:
    """The scaled system on its free unknowns. `block` is one copy of the stand-in for A."""

    def __init__(self, system: SaddlePoint) -> None:
        self.system, self.copies, self.symmetric = system, system.block.copies, system.block.symmetric
        free, scale, size = system.free, system.scale, len(system.fields)
        self.block_dofs = free[: size // self.copies], scale[: size // self.copies]
        self.velocity_dofs, self.pressure_dofs = (free[:size], scale[:size]), (free[size:], scale[size:])
        self.block = _restrict(system.block.matrix, self.block_dofs, self.block_dofs)
        self.divergence = _restrict(system.divergence, self.pressure_dofs, self.velocity_dofs)
        self.stabilization = None if system.stabilization is None else self.on_pressures(system.stabilization)
        self.scale, self.split, self.sharing = scale[free], self.divergence.shape[1], system.sharing.restricted(free)
        self._kernel = sp.csr_array(sp.diags_array(1 / self.scale[self.split :]) @ system.kernel[free[size:]])
        self._products = sp.csr_array(self._kernel.T @ sp.diags_array(self.sharing.counted[self.split :] * 1.0))
        self._gram_inverse = np.linalg.inv(self.sharing.total((self._products @ self._kernel).toarray()))

    @cached_property
    def levels(self) -> LevelHints:
        return self.system.level_hints(self.copies)

    @cached_property
    def cell_unknowns(self) -> np.ndarray:
        """The free unknowns of `block` on each cell, padded with -1."""
        free = self.block_dofs[0]
        return np.r_[np.where(free, np.cumsum(free) - 1, -1), -1][self.levels.cell_unknowns]

    def on_pressures(self, matrix: sp.csr_array) -> sp.csr_array:
        return _restrict(matrix, self.pressure_dofs, self.pressure_dofs)

    def on_velocities(self, operator: Operator) -> Operator:
        free, scale = self.velocity_dofs
        pick = Sparse(selection(np.nonzero(free)[0], len(free), scale[free]))
        return pick @ operator @ pick.T

    def without_kernel(self, pressure: np.ndarray) -> np.ndarray:
        return pressure - self._kernel @ (self._gram_inverse @ self.sharing.total(self._products @ pressure))

    def matrix(self, regularization: float, velocity: sp.csr_array | None = None) -> sp.csr_array:
        """The whole sparse matrix, made regular by a small multiple of the identity in the pressure block."""
        size, count, split = len(self.scale), self.block.shape[0], self.split
        copies = range(0, split, count or 1) if velocity is None else [0]
        block, divergence = (self.block if velocity is None else velocity).tocoo(), self.divergence.tocoo()
        parts = [(block.data, block.row + start, block.col + start) for start in copies]
        parts += [(divergence.data, divergence.row + split, divergence.col)]
        parts += [(divergence.data, divergence.col, divergence.row + split)]
        pressures = np.arange(split, size, dtype=block.row.dtype)
        parts += [(np.full(size - split, -regularization), pressures, pressures)]
        if self.stabilization is not None:
            corner = self.stabilization.tocoo()
            parts += [(-corner.data, corner.row + split, corner.col + split)]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sp.csr_array((values, (rows, columns)), shape=(size, size))

    @cached_property
    def threaded(self) -> tuple[Native, Native, Native]:
        """One block of A, B and B^T as NGSolve matrices, for methods that apply them hundreds of times."""
        divergence = to_ngsolve(self.divergence)
        return Native(to_ngsolve(self.block)), Native(divergence), Native(divergence.CreateTranspose())

    def operator(self, exact: Operator | None, *, threaded: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        """The balanced system as a function, with `exact` as A if it is given."""
        block, divergence, gradient = (
            self.threaded if threaded else (Sparse(self.block), Sparse(self.divergence), Sparse(self.divergence.T))
        )
        velocity = Diagonal([block] * self.copies) if exact is None else self.on_velocities(exact)

        def apply(x: np.ndarray) -> np.ndarray:
            u, p = x[: self.split], x[self.split :]
            continuity = divergence.apply(u)
            if self.stabilization is not None:
                continuity -= self.stabilization @ p
            return self.sharing.sum(np.concatenate([velocity.apply(u) + gradient.apply(p), continuity]))

        return apply
