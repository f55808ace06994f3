"""One cycle of PETSc's algebraic multigrid, GAMG, for a matrix that is a sum over ranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...parallel.sharing import Sharing
from .petsc import options

# ILU(0) smooths with convection and on thin cells too, and is symmetric if the matrix is.
SMOOTHED = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_shift_type": "nonzero",
}
# Plain aggregation needs more cycles, but its coarse levels stay stable under strong convection or buoyancy.
PLAIN = SMOOTHED | {"pc_gamg_agg_nsmooths": "0", "pc_mg_cycle_type": "w"}


@dataclass(frozen=True)
class NearKernel:
    """The functions that a matrix hardly sees, (unknown, function). Multigrid keeps them on all its levels.

    The unknowns are `components` values at each node, and run component by component.
    """

    functions: np.ndarray
    components: int = 1


class Multigrid:
    """From distributed right sides to cumulated solutions, as vectors or as arrays (unknown, right side)."""

    def __init__(self, petsc: Any, matrix: sp.csr_array, sharing: Sharing, kernel: NearKernel) -> None:
        self._petsc = petsc
        self._sharing = sharing
        self._comm = sharing.ranks.comm or petsc.COMM_SELF
        # Python frees an object at another time on each rank, so petsc4py only notes that. Here the ranks meet.
        petsc.garbage_cleanup(self._comm)

        # PETSc's rows on this rank are the unknowns that the rank counts, node by node.
        by_node = np.arange(sharing.size).reshape(kernel.components, -1).T.ravel()
        self._rows = by_node[sharing.counted[by_node]]
        self._matrix = self._assembled(matrix, kernel.components)
        self._matrix.setNearNullSpace(self._null_space(kernel.functions[self._rows]))
        self._solution, self._rhs = self._matrix.createVecs()

    def _assembled(self, matrix: sp.csr_array, components: int) -> Any:
        count = len(self._rows)
        start, total = self._sharing.ranks.offsets(count)
        numbers = np.zeros(self._sharing.size)
        numbers[self._rows] = start + np.arange(count)
        numbers = self._sharing.sum(numbers).astype(self._petsc.IntType)
        entries = matrix.tocoo()
        result = self._petsc.Mat().create(self._comm)
        result.setSizes(((count, total), (count, total)), components)
        result.setType("aij")
        result.setPreallocationCOO(numbers[entries.row], numbers[entries.col])
        result.setValuesCOO(entries.data)  # this adds up what several ranks give for one entry
        return result

    def _null_space(self, functions: np.ndarray) -> Any:
        """PETSc wants an orthonormal basis. On a few nodes the functions may depend on each other."""
        squares, directions = np.linalg.eigh(self._sharing.total(functions.T @ functions))
        kept = squares > 1e-12 * squares.max()
        vectors = []
        for values in (functions @ directions[:, kept] / np.sqrt(squares[kept])).T:
            vectors.append(self._matrix.createVecRight())
            vectors[-1].array = values
        return self._petsc.NullSpace().create(vectors=vectors, comm=self._comm)

    def set_up(self, prefix: str, defaults: dict[str, str], *, symmetric: bool) -> None:
        """Build the levels, with the user's options that start with `prefix`."""
        self._matrix.setOption(self._petsc.Mat.Option.SYMMETRIC, symmetric)
        self._solver = self._petsc.KSP().create(self._comm)
        self._solver.setOptionsPrefix(prefix)
        self._solver.setOperators(self._matrix)
        with options(self._petsc, prefix, defaults, self._sharing.ranks):
            self._solver.setFromOptions()
            self._rhs.set(1)
            self._solver.solve(self._rhs, self._solution)  # only a solve reads the last of the options

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        if rhs.ndim == 1:
            return self(rhs[:, None])[:, 0]
        solution = np.zeros(rhs.shape)
        for column, values in enumerate(self._sharing.sum(rhs)[self._rows].T):
            self._rhs.array = values
            self._solver.solve(self._rhs, self._solution)
            solution[self._rows, column] = self._solution.array_r
        return self._sharing.sum(solution)
