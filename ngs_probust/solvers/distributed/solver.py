"""Stokes systems on a distributed mesh: NGSolve's MINRES on its parallel vectors, inside the serial outer loop."""

from contextlib import suppress

import ngsolve as ngs
import numpy as np
from ngsolve.krylovspace import MinResSolver

from ...algebra.krylov import FunctionMatrix
from ...algebra.operators import Operator
from ...algebra.sparse import view
from ...pairs import Pair
from ...parallel.ranks import require_serial
from ...parallel.sharing import CUMULATED
from ...support.blas import serial_blas
from ..linear import LinearSolver
from ..methods import BlockKrylov
from ..system import SaddlePoint
from .preconditioners import TwoLevel, mass_inverse
from .system import DistributedBalanced


class _Minres:
    """All its vectors are cumulated.

    In distributed ones, the parts that cancel between ranks would grow as fast as the residual shrinks.
    """

    name, tolerance = "MINRES", BlockKrylov.tolerance

    def __init__(self, balanced: DistributedBalanced, pair: Pair) -> None:
        self._split, self._local_product = balanced.split, balanced.operator(None, threaded=True)
        self._sharing = pair.shared_unknowns.restricted(balanced.free)
        self._dofs = self._sharing.parallel_dofs()
        self._velocity, self._schur = TwoLevel(balanced, pair.cells.shared_vertices), mass_inverse(balanced)

    def _multiply(self, x: np.ndarray) -> np.ndarray:
        return self._sharing.sum(self._local_product(x))

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        return np.concatenate([self._velocity(residual[: self._split]), self._schur(residual[self._split :])])

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator | None) -> tuple[np.ndarray, int]:
        dofs, result = self._dofs, np.zeros(len(residual))
        rhs, solution = (ngs.la.CreateParallelVector(dofs, CUMULATED) for _ in range(2))
        view(rhs)[:] = residual
        size = rhs.Norm()
        if size == 0:
            return result, 0
        rhs *= 1 / size

        def keep(_: int, estimate: float) -> None:
            if not np.isfinite(estimate):
                raise FloatingPointError
            result[:] = view(solution)

        # NGSolve does not keep the Python side of these alive.
        parts = [FunctionMatrix(function, len(rhs)) for function in (self._multiply, self._precondition)]
        matrix, pre = (ngs.ParallelMatrix(part, dofs, dofs, ngs.ParallelMatrix.C2C) for part in parts)
        solver = MinResSolver(mat=matrix, pre=pre, tol=max(tol / 4, 1e-11), maxiter=2001, callback=keep)
        # A breakdown comes from an inner product, so all ranks meet it. The caller judges by the true residual.
        with suppress(ArithmeticError):
            solver.Solve(rhs, solution)
        return size * result, max(solver.iterations - 1, 0)


class DistributedSolver(LinearSolver):
    """Right sides and residuals are distributed, and solutions are cumulated."""

    @serial_blas
    def __init__(self, system: SaddlePoint, pair: Pair) -> None:
        self._unknowns = pair.shared_unknowns
        balanced = DistributedBalanced(system, self._unknowns)
        self.system, self.balanced, self._waiting, self._method = system, balanced, [], _Minres(balanced, pair)

    def _length(self, squares: np.ndarray) -> np.ndarray:
        return np.sqrt(self._unknowns.ranks.sum(squares))

    def norm(self, residual: np.ndarray) -> float:
        return float(self._length(np.square(super().norm(self._unknowns.sum(residual) * self._unknowns.counted))))

    def sizes(self, x: np.ndarray) -> tuple[float, float]:
        velocity, whole = self._length(np.square(super().sizes(x * self._unknowns.counted)))
        return float(velocity), float(whole)

    def correction(self, residual: np.ndarray, tol: float, exact: Operator | None = None) -> tuple[np.ndarray, int]:
        change, steps = super().correction(self._unknowns.sum(residual), tol, exact)
        # Ranks round their copies of an unknown differently. In a large pressure that would act like a force.
        return self._unknowns.sum(change * self._unknowns.counted), steps


def stokes_solver(system: SaddlePoint, pair: Pair, solver: str) -> LinearSolver:
    if not pair.cells.ranks.distributed:
        return LinearSolver(system, solver)
    if solver == "direct":
        require_serial(pair.mesh, 'solver="direct"')
    return DistributedSolver(system, pair)
