"""The one entry to sparse factorisations. It picks Pardiso if that is installed, else NGSolve's codes or SuperLU."""

from functools import cache

import netgen.meshing
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..support.errors import SolverError
from ..support.progress import progress
from . import thresholds
from .krylov import Map
from .operators import Native
from .sparse import to_ngsolve

UMFPACK, CHOLESKY, PARDISO = "umfpack", "sparsecholesky", "pardiso"


@cache
def has_code(name: str) -> bool:
    """Whether NGSolve has this sparse solver. It has Pardiso if it has found MKL, which the extra `fast` installs."""
    try:
        to_ngsolve(sp.eye_array(2)).Inverse(inverse=name)
    except (RuntimeError, TypeError, netgen.meshing.NgException):
        return False
    return True


def uses_pardiso(unknowns: int) -> bool:
    return unknowns >= thresholds.PARDISO_FROM and has_code(PARDISO)


def uses_superlu(unknowns: int, dim: int, *, symmetric: bool) -> bool:
    """For a matrix that needs no pivoting, and serves many solves."""
    largest = thresholds.SUPERLU_UP_TO if symmetric else thresholds.UNSYMMETRIC_SUPERLU_UP_TO
    return unknowns < largest[dim] and not uses_pardiso(unknowns)


def factor(matrix: sp.sparray, dim: int, *, symmetric: bool, many_solves: bool = False, code: str | None = None) -> Map:
    """The inverse of a matrix on a mesh of `dim` dimensions, for a vector or an array (unknown, right side).

    There is no pivoting if the matrix is `symmetric`, so it must then be definite or quasi-definite. Neither may it
    need any for `many_solves`, which says that the time of the solves matters more than that of the factorisation.
    `code` names one of NGSolve's sparse solvers, to take the place of the choice.
    """
    size = matrix.shape[0]
    if size == 0:
        return np.copy
    try:
        with progress(f"Factoring {size:,} unknowns"):
            if code is not None:
                return _by_ngsolve(matrix, code)
            if many_solves and uses_superlu(size, dim, symmetric=symmetric):
                return _by_superlu(matrix)
            if symmetric:
                matrix = (matrix + matrix.T) * 0.5  # the ordering needs a symmetric pattern, and scipy drops zeros
            if not uses_pardiso(size):
                return _by_ngsolve(matrix, CHOLESKY if symmetric else UMFPACK)
            # The callers refine, so Pardiso need not.
            flags = {"symmetric": symmetric, "refinement": 0, "ordering": "metis" if dim == 3 else "minimum_degree"}
            return _by_ngsolve(matrix, PARDISO, flags=flags)
    except (RuntimeError, MemoryError, netgen.meshing.NgException) as error:
        raise SolverError(f"The matrix is singular, or its factors do not fit in memory ({error}).") from error


def _by_ngsolve(matrix: sp.sparray, code: str, **options: dict) -> Map:
    native = to_ngsolve(matrix)
    inverse = Native(native.Inverse(inverse=code, **options))

    def solve(rhs: np.ndarray, _keep: object = native) -> np.ndarray:
        if rhs.ndim == 1:
            return inverse.apply(rhs)
        return np.array([inverse.apply(column) for column in rhs.T]).reshape(rhs.shape[::-1]).T

    return solve


def _by_superlu(matrix: sp.sparray) -> Map:
    """Its solves take half the time of NGSolve's Cholesky code, and a fifth of UMFPACK's, which refines each one."""
    return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0, relax=1, panel_size=8, options={"SymmetricMode": True}).solve


def for_copies(solve: Map, copies: int) -> Map:
    """From the inverse of a matrix, that of so many copies of it along the diagonal."""
    return lambda rhs: solve(rhs.reshape(copies, len(rhs) // copies).T).T.ravel()
