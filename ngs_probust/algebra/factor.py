"""Sparse factorisations, as functions of numpy arrays."""

from functools import cache

import netgen.meshing
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..support.errors import SolverError
from ..support.progress import progress
from .krylov import Map
from .operators import Native
from .sparse import to_ngsolve

LU, LDL = "umfpack", "sparsecholesky"
_PARDISO_FROM = 5000  # unknowns; below that there is nothing to gain


@cache
def _has_pardiso() -> bool:
    """Whether NGSolve has found MKL, which the extra `fast` installs."""
    try:
        to_ngsolve(sp.eye_array(2)).Inverse(inverse="pardiso")
    except (RuntimeError, netgen.meshing.NgException):
        return False
    return True


def uses_pardiso(unknowns: int) -> bool:
    return unknowns >= _PARDISO_FROM and _has_pardiso()


def fastest_factor(matrix: sp.sparray, method: str, dim: int) -> Map:
    """`factor`, by Pardiso where that is installed. The caller refines, so Pardiso need not."""
    if not uses_pardiso(matrix.shape[0]):
        return factor(matrix, method)
    flags = {"symmetric": method == LDL, "refinement": 0, "ordering": "metis" if dim == 3 else "minimum_degree"}
    return factor((matrix + matrix.T) * 0.5 if method == LDL else matrix, "pardiso", flags=flags)


def factor(matrix: sp.sparray, method: str, **options: dict) -> Map:
    """The inverse of a sparse matrix. `LDL` does not pivot: it is for definite and quasi-definite matrices."""
    if matrix.shape[0] == 0:
        return lambda x: x
    if method == LDL:
        # The ordering needs a symmetric pattern, and scipy drops entries that happen to cancel.
        matrix = (matrix + matrix.T) * 0.5
    native = to_ngsolve(matrix)
    try:
        with progress(f"Factoring {matrix.shape[0]:,} unknowns"):
            inverse = Native(native.Inverse(inverse=method, **options))
    except (RuntimeError, netgen.meshing.NgException) as error:
        raise SolverError(f"The matrix is singular, or its factors do not fit in memory ({error}).") from error

    def solve(rhs: np.ndarray, _keep: object = native) -> np.ndarray:
        return inverse.apply(rhs)

    return solve


def factor_for_columns(matrix: sp.sparray) -> Map:
    """The inverse of a matrix that needs no pivoting, for arrays (unknown, right side), by scipy's SuperLU.

    It factors more slowly than NGSolve, but solves for two right sides in the time that NGSolve takes for one.
    """
    with progress(f"Factoring {matrix.shape[0]:,} unknowns"):
        try:
            factors = splu(
                sp.csc_array(matrix), "MMD_AT_PLUS_A", 0, relax=1, panel_size=8, options={"SymmetricMode": True}
            )
        except (RuntimeError, MemoryError) as error:
            raise SolverError(f"The matrix is singular, or its factors do not fit in memory ({error}).") from error
    return factors.solve


def factor_for_copies(matrix: sp.sparray, copies: int) -> Map:
    """The same for `copies` times the matrix along the diagonal."""
    solve = factor_for_columns(matrix)
    return lambda rhs: solve(rhs.reshape(copies, -1).T).T.ravel()
