"""Krylov solvers on functions of numpy arrays: NGSolve's CG and MINRES, and a GMRES that orthogonalises by BLAS."""

from collections.abc import Callable
from math import hypot
from typing import Any

import ngsolve as ngs
import numpy as np
from ngsolve import krylovspace
from scipy.linalg import solve_triangular

from .sparse import view

Map = Callable[[np.ndarray], np.ndarray]
Solved = tuple[np.ndarray, int]  # a solution, and the iterations that it took


class FunctionMatrix(ngs.BaseMatrix):
    """A square linear map as the matrix that a Krylov solver expects."""

    def __init__(self, function: Map, size: int) -> None:
        super().__init__()
        self._function, self._size = function, size

    def Shape(self) -> tuple[int, int]:
        return self._size, self._size

    def CreateVector(self, colvector: bool = False) -> ngs.BaseVector:
        return ngs.BaseVector(self._size)

    def Mult(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] = self._function(view(x))

    def MultAdd(self, factor: float, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] += factor * self._function(view(x))


def _run(method: type, matrix: Map, pre: Map, rhs: np.ndarray, tol: float, limit: int, dofs: Any) -> Solved:
    """With ParallelDofs, all vectors are cumulated. Distributed ones would grow in the parts that cancel."""
    count, status = len(rhs), ngs.la.PARALLEL_STATUS.CUMULATED
    given, solution = (ngs.la.CreateParallelVector(dofs, status) if dofs else ngs.BaseVector(count) for _ in range(2))
    view(given)[:], result = rhs, np.zeros(count)
    if (size := given.Norm()) == 0:
        return result, 0
    given *= 1 / size

    def wrapped(function: Map) -> FunctionMatrix:
        return FunctionMatrix(lambda x: function(x) if dofs or x.any() else np.zeros(count), count)

    def keep(_: int, estimate: float) -> None:
        if not np.isfinite(estimate):
            raise FloatingPointError
        result[:] = view(solution)

    parts = wrapped(matrix), wrapped(pre)  # NGSolve does not keep the Python side of these alive
    product, inverse = (ngs.ParallelMatrix(p, dofs, dofs, ngs.ParallelMatrix.C2C) if dofs else p for p in parts)
    solver = method(mat=product, pre=inverse, tol=tol, maxiter=limit + 1, callback=keep)
    try:
        solver.Solve(given, solution)
        solution.Cumulate()
        result = view(solution)
    except (ArithmeticError, ValueError):
        # A breakdown, as when a tiny system is solved exactly. The caller judges by the true residual.
        if solver.iterations == 0:
            raise
    return size * result, max(solver.iterations - 1, 0)


def cg(matrix: Map, pre: Map, rhs: np.ndarray, tol: float, limit: int, dofs: Any = None) -> Solved:
    return _run(krylovspace.CGSolver, matrix, pre, rhs, tol, limit, dofs)


def minres(matrix: Map, pre: Map, rhs: np.ndarray, tol: float, limit: int, dofs: Any = None) -> Solved:
    return _run(krylovspace.MinResSolver, matrix, pre, rhs, tol, limit, dofs)


def gmres(
    matrix: Map,
    pre: Map,
    rhs: np.ndarray,
    tol: float,
    limit: int,
    dot: Callable[..., np.ndarray] = np.dot,
    *,
    flexible: bool = False,
) -> Solved:
    """GMRES with the preconditioner on the right, so that `tol` bounds the true residual.

    `dot` takes the products of the rows of an array with a vector. Classical Gram-Schmidt, done twice, calls it three
    times a step, where NGSolve's solver would make one sum over the ranks for each earlier step. With `flexible`, `pre`
    need not be linear, and the memory doubles.
    """
    size = float(np.sqrt(dot(rhs[None], rhs)[0]))
    if not 0 < size < np.inf:
        return np.zeros(len(rhs)), 0
    # Only the rows of the basis that are reached take up memory.
    basis = np.empty((limit + 1, len(rhs)))
    triangle = np.zeros((limit, limit))
    moved = [1.0]
    basis[0] = rhs / size
    count = 0
    turns: list[tuple[float, float]] = []  # the cosine and sine of each Givens rotation
    directions: list[np.ndarray] = []
    while count < limit and abs(moved[-1]) > tol:
        direction = pre(basis[count])
        if flexible:
            directions.append(direction)
        new, known = matrix(direction), basis[: count + 1]
        first = dot(known, new)
        new = new - first @ known
        second = dot(known, new)
        new -= second @ known
        column = (first + second).tolist()
        length = float(np.sqrt(dot(new[None], new)[0]))
        for row, (cos, sin) in enumerate(turns):
            column[row], column[row + 1] = (
                cos * column[row] + sin * column[row + 1],
                cos * column[row + 1] - sin * column[row],
            )
        if not 0 < (pivot := hypot(column[-1], length)) < np.inf:
            break  # the caller judges by the true residual
        turns.append((column[-1] / pivot, length / pivot))
        moved[-1:] = moved[-1] * turns[-1][0], -moved[-1] * turns[-1][1]
        triangle[: count + 1, count], count = [*column[:-1], pivot], count + 1
        basis[count] = new / (length or 1)
    amounts = solve_triangular(triangle[:count, :count], moved[:count]) if count else np.zeros(0)
    if flexible:
        return size * sum(map(np.multiply, amounts, directions), 0 * rhs), count
    return pre(size * amounts @ basis[:count]), count
