"""The exact inverse of a matrix that is a sum over ranks. On many it is NGSolve's, for which rank 0 does the work."""

import netgen.meshing
import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.krylov import Map
from ...algebra.sparse import to_ngsolve, view
from ...parallel.sharing import CUMULATED, DISTRIBUTED, Sharing
from ...support.errors import SolverError
from ...support.memory import require_memory
from ..linear.plan import factor_bytes


def exact_inverse(matrix: sp.csr_array, sharing: Sharing, *, symmetric: bool) -> Map:
    """From distributed right sides to cumulated solutions, as vectors or as arrays (unknown, right side)."""
    if sharing.is_whole:
        return factor(matrix, sharing.mesh.dim, symmetric=symmetric, many_solves=True)
    unknowns = int(sharing.total(sharing.counted.sum()))
    if unknowns == 0:
        return np.copy
    with sharing.together():
        if sharing.ranks.rank == 0:
            needed = factor_bytes(unknowns, sharing.mesh.dim, symmetric=False)
            require_memory(needed, f"Factoring {unknowns:,} unknowns", "Install the extra `petsc` for its multigrid.")

    dofs = sharing.parallel_dofs
    whole = ngs.ParallelMatrix(to_ngsolve(matrix), dofs, dofs, ngs.ParallelMatrix.C2D)
    with sharing.together():  # what can fail is the factorisation, which follows all exchanges
        try:
            inverse = whole.Inverse(inverse="masterinverse")
        except (RuntimeError, MemoryError, netgen.meshing.NgException) as error:
            raise SolverError(f"The matrix is singular, or its factors do not fit in memory ({error}).") from error

    def solve(rhs: np.ndarray) -> np.ndarray:
        if rhs.ndim == 2:
            return np.column_stack([solve(column) for column in rhs.T])
        given = ngs.la.CreateParallelVector(dofs, DISTRIBUTED)
        solution = ngs.la.CreateParallelVector(dofs, CUMULATED)
        view(given)[:] = rhs
        inverse.Mult(given, solution)
        return view(solution).copy()

    return solve
