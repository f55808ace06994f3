"""The choice of a method, and the outer loop that judges it by the true residual.

The loop stops on the velocity's scale. Stopping relative to the right side would throw pressure-robustness
away whenever the force is nearly a gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..algebra.factor import LDL, LU
from ..algebra.operators import Operator
from ..support.blas import serial_blas
from ..support.errors import SolverError, TooLargeError
from ..support.memory import machine_memory
from ..support.progress import progress
from .methods import BlockKrylov, Factorization, Method, SchurComplement, factor_bytes
from .system import Balanced, SaddlePoint

SOLVERS = ("auto", "direct", "iterative")
_EPSILON = float(np.finfo(float).eps)
# The unknowns above which a Schur complement iteration beats LDL^T, and a 3D velocity factor stops paying.
_SCHUR_FROM, _ITERATIVE_FROM = 10_000, 60_000


@dataclass(frozen=True)
class SolveInfo:
    """The method that solved a system, its iterations, and the residual relative to the solution."""

    method: str
    iterations: int
    residual: float


def check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise ValueError(f'solver must be "auto", "direct" or "iterative", not {solver!r}.')


def _candidates(
    balanced: Balanced, solver: str, repeated: bool, factorization: type[Factorization]
) -> list[Callable[[], Method]]:
    """The methods to try, in order."""
    system, size = balanced.system, len(balanced.scale)
    plain = system.symmetric and system.exact is None
    single = plain and size > _SCHUR_FROM and system.stabilization is None and not repeated
    direct: list[Callable[[], Method]] = []
    # In 2D a cellwise pressure adds next to no fill to LDL^T.
    if single and (system.dim == 3 or (system.copies > 1 and not balanced.has_cellwise_pressure)):
        direct.append(partial(SchurComplement, balanced))
    if system.symmetric:
        direct.append(partial(factorization, balanced, LDL))
    if not system.symmetric or system.exact is None:
        direct.append(partial(factorization, balanced, LU))
    if system.exact is not None:
        direct.append(partial(factorization, balanced, LU, multiply_out=True))
    iterative: list[Callable[[], Method]] = [partial(BlockKrylov, balanced)]
    if solver != "auto":
        return direct if solver == "direct" else iterative
    crowded = factor_bytes(size, system.dim, LDL if system.symmetric else LU) > machine_memory() / 3
    large = system.dim == 3 and system.symmetric and balanced.block.shape[0] > _ITERATIVE_FROM
    return iterative + direct if crowded or large else direct


class LinearSolver:
    """Solves one system for any number of right sides. `repeated` says that there will be many."""

    @serial_blas
    def __init__(
        self,
        system: SaddlePoint,
        solver: str = "auto",
        *,
        repeated: bool = False,
        factorization: type[Factorization] = Factorization,
    ) -> None:
        check_solver(solver)
        self.system, self.balanced = system, Balanced(system)
        self._waiting = _candidates(self.balanced, solver, repeated, factorization)
        self._method = self._next_method(None)

    @property
    def method(self) -> str:
        return self._method.name

    def _next_method(self, failure: Exception | None) -> Method:
        while self._waiting:
            try:
                return self._waiting.pop(0)()
            except (SolverError, TooLargeError) as error:
                failure = failure or error
        assert failure is not None
        raise failure

    def norm(self, residual: np.ndarray) -> float:
        """The balanced norm of a residual's free entries."""
        return float(np.linalg.norm(residual[self.balanced.free] * self.balanced.scale))

    def sizes(self, x: np.ndarray) -> tuple[float, float]:
        """The norms of the velocity and of the whole of `x`, on the scale of `norm`."""
        scale = np.concatenate([self.balanced.velocity_dofs[1], self.balanced.pressure_dofs[1]])
        scaled = np.divide(x, scale, out=np.zeros(len(x)), where=scale > 0)
        return float(np.linalg.norm(scaled[: len(self.system.free_velocity)])), float(np.linalg.norm(scaled))

    @serial_blas
    def correction(self, residual: np.ndarray, tol: float, exact: Operator | None = None) -> tuple[np.ndarray, int]:
        """One unchecked pass that aims to shrink `residual` by `tol`, and its iterations.

        With `exact`, that operator stands for A, and what has been set up only preconditions.
        """
        balanced = self.balanced
        scaled = residual[balanced.free] * balanced.scale
        scaled[balanced.split :] = balanced.without_kernel(scaled[balanced.split :])
        change, steps = self._method.reduce(scaled, tol, exact or self.system.exact)
        change[balanced.split :] = balanced.without_kernel(change[balanced.split :])
        result = np.zeros(len(residual))
        result[balanced.free] = change * balanced.scale
        return result, steps

    @serial_blas
    def solve(self, rhs: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, SolveInfo]:
        """The solution that agrees with `start` in the fixed unknowns."""
        while True:
            try:
                return self._refine(rhs, start)
            except SolverError as error:
                self._method = self._next_method(error)

    def _refine(self, rhs: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, SolveInfo]:
        x, iterations, residual = start.copy(), 0, rhs - self.system.apply(start)
        error, tolerance = self.norm(residual), self._method.tolerance
        given = max(error, self.norm(rhs), self.sizes(start)[1])
        with progress(f"Solving by {self._method.name}") as bar:
            for count in range(30):
                velocity, whole = self.sizes(x)
                # Rounding in B^T p bounds what can be reached when the pressure is much larger than the velocity.
                goal = max(tolerance * velocity, _EPSILON * whole / 8)
                if error <= goal:
                    break
                change, steps = self.correction(residual, goal / error if count else tolerance)
                x, iterations = x + change, iterations + steps
                residual = rhs - self.system.apply(x)
                last, error = error, self.norm(residual)
                bar.set_postfix_str(f"residual {error / given:.0e}", refresh=False)
                if not error < last / 2 or (error < _EPSILON * whole and count):
                    break
        velocity, whole = self.sizes(x)
        if not error <= min(max(1e-11 * velocity, 100 * _EPSILON * whole), 1e-7 * given):
            remedy = (
                'Try solver="direct".'
                if isinstance(self._method, BlockKrylov)
                else ("The system is singular or the boundary data do not fit it; the mesh may be too coarse.")
            )
            raise SolverError(
                f"{self._method.name} left a relative residual of {error / given:.1e} "
                f"after {iterations} iterations. {remedy}"
            )
        return x, SolveInfo(self._method.name, iterations, error / whole if whole else 0.0)
