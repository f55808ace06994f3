"""A saddle point system on its free unknowns, with balanced rows and columns. The methods work in these variables."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Diagonal, Native, Operator, Sparse
from ..algebra.sparse import selection, to_ngsolve
from .system import LevelHints, SaddlePoint


def _restrict(
    matrix: sp.csr_array, rows: tuple[np.ndarray, np.ndarray], columns: tuple[np.ndarray, np.ndarray]
) -> sp.csr_array:
    """The rows and columns given as (mask, scale)."""
    part = sp.csr_array(matrix[rows[0]][:, columns[0]])
    part.data *= np.repeat(rows[1][rows[0]], np.diff(part.indptr)) * columns[1][columns[0]][part.indices]
    return part


class Balanced:
    """The scaled system on its free unknowns, without its border. `block` is one copy of the stand-in for A."""

    def __init__(self, system: SaddlePoint) -> None:
        self.system, self.copies, self.symmetric = system, system.block.copies, system.block.symmetric
        free = self._free = system.free.copy()
        free[system.lumped] = False
        scale = system.scale
        size = len(system.fields)
        self.block_dofs = free[: size // self.copies], scale[: size // self.copies]
        self.velocity_dofs = free[:size], scale[:size]
        self.pressure_dofs = free[system.pressures], scale[system.pressures]
        self.block = _restrict(system.block.matrix, self.block_dofs, self.block_dofs)
        self.divergence = _restrict(system.divergence, self.pressure_dofs, self.velocity_dofs)
        self.stabilization = None if system.stabilization is None else self.on_pressures(system.stabilization)
        self.scale = scale[free]
        self.split = self.divergence.shape[1]  # the velocity's unknowns stand before it
        self.sharing = system.sharing.restricted(free)
        self._kernel = sp.csr_array(sp.diags_array(1 / self.scale[self.split :]) @ system.kernel[self.pressure_dofs[0]])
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

    def residual_of(self, residual: np.ndarray) -> np.ndarray:
        scaled = self.system.sharing.sum(residual)[self._free] * self.scale
        scaled[self.split :] = self.without_kernel(scaled[self.split :])
        return scaled

    def change_of(self, step: np.ndarray) -> np.ndarray:
        velocity, pressure = np.split(step, [self.split])
        sharing, change = self.system.sharing, np.zeros(len(self.system.free))
        change[self._free] = np.concatenate([velocity, self.without_kernel(pressure)]) * self.scale
        # Copies of a shared unknown are rounded differently. In a large pressure that would act like a force.
        return sharing.sum(change * sharing.counted)

    def matrix(self, regularization: float, velocity: sp.csr_array | None = None) -> sp.csr_array:
        """The whole sparse matrix, made regular by a small multiple of the identity in the pressure block."""
        size = len(self.scale)
        count = self.block.shape[0]
        split = self.split
        copies = range(0, split, count or 1) if velocity is None else [0]
        block = (self.block if velocity is None else velocity).tocoo()
        divergence = self.divergence.tocoo()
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

    def holds(self, exact: Operator) -> bool:
        """Whether the copies of `block` are this operator."""
        block = self.system.block
        return exact is self.system.stand_in and block.unassembled is None and block.addition is None

    def product(self, exact: Operator | None, *, threaded: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        """The balanced system as a function, with `exact` as A if it is given."""
        block, divergence, gradient = (
            self.threaded if threaded else (Sparse(self.block), Sparse(self.divergence), Sparse(self.divergence.T))
        )
        velocity = Diagonal([block] * self.copies) if exact is None or self.holds(exact) else self.on_velocities(exact)

        def apply(x: np.ndarray) -> np.ndarray:
            u, p = x[: self.split], x[self.split :]
            continuity = divergence.apply(u)
            if self.stabilization is not None:
                continuity -= self.stabilization @ p
            return self.sharing.sum(np.concatenate([velocity.apply(u) + gradient.apply(p), continuity]))

        return apply
