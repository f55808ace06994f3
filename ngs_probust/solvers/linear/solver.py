"""Linear solves: the choice of a method, and its reuse for a sequence of systems."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...algebra.factor import LDL, LU, uses_pardiso
from ...algebra.refinement import EPSILON, Iterate, Refined, refine
from ...support.blas import serial_blas
from ...support.errors import SolverError, TooLargeError
from ...support.memory import machine_memory
from ...support.progress import progress
from ..gauge import Gauge
from ..system import SaddlePoint
from .methods import RESTART, BlockKrylov, Factorization, Method, SchurComplement, factor_bytes

SOLVERS = ("auto", "direct", "iterative")
# The unknowns above which a Schur complement iteration beats LDL^T, and a 3D velocity factor stops paying.
_SCHUR_FROM, _ITERATIVE_FROM = 10_000, 60_000
# From this size of that factor on, the iterative method is faster on good meshes, and gets so many steps to show it.
_TRIED_FROM, _PATIENCE = 8000, 90
# The unknowns from which it beats LU factors in 3D, with convection.
_CARRIED_FROM = 12_000
# A factorisation costs about as much as this many Krylov iterations.
_WORTH = 25
# The gain that a lagged step asks for. Factors gain more than they are asked to, so ranks have to aim higher to agree.
_ONE_PASS, _ON_RANKS = 1e-5, 1e-8


@dataclass(frozen=True)
class Iteration:
    """One step: "linear", "Picard" or "Newton", and the relative residual after it.

    `share` is the factor on the nonlinear terms, and `damping` that on the step; 0 if the step was rejected.
    """

    kind: str
    share: float
    damping: float
    residual: float
    linear_iterations: int


@dataclass(frozen=True)
class SolveInfo:
    """The method that solved a system, its iterations, the residual relative to the solution, and each step."""

    method: str
    iterations: int
    residual: float
    history: tuple[Iteration, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False)
class Outcome:
    x: np.ndarray
    residual: np.ndarray
    converged: bool
    info: SolveInfo

    def require(self, task: str) -> "Outcome":
        if self.converged:
            return self
        remedy = 'Try solver="direct", or refine' if self.info.method.endswith("RES") else "Refine"
        raise SolverError(
            f"{task} left a relative residual of {self.info.residual:.1e} after {self.info.iterations} iterations of "
            f"{self.info.method}. {remedy} the mesh: where it is too coarse, or where other terms far outweigh the "
            "viscosity, the system can be singular."
        )


def _candidates(system: SaddlePoint, solver: str, repeated: bool) -> dict[str, Callable[[], Method]]:
    """The methods to try, in order."""
    block, size, is_exact = system.block, int(system.free.sum()), not system.block.lifted
    iterative: dict[str, Callable[[], Method]] = {"iterative": partial(BlockKrylov, system)}
    if solver == "iterative" or not system.sharing.is_whole:
        return iterative
    direct: dict[str, Callable[[], Method]] = {}
    single = block.symmetric and is_exact and size > _SCHUR_FROM and system.stabilization is None and not repeated
    # In 2D a cellwise pressure adds next to no fill to LDL^T, and Pardiso's is faster anyway.
    if single and (system.dim == 3 or not (block.copies == 1 or system.has_cellwise_pressure or uses_pardiso(size))):
        direct["Schur"] = partial(SchurComplement, system)
    if block.symmetric:
        direct["LDL"] = partial(Factorization, system, LDL)
    if is_exact or not block.symmetric:
        direct["LU"] = partial(Factorization, system, LU)
    if not is_exact and (not repeated or _multiplies_cheaply(system)):
        direct["multiplied"] = partial(Factorization, system, LDL if block.symmetric else LU, multiply_out=True)
    if solver == "direct":
        return direct
    needed = factor_bytes(size, system.dim, LDL if block.symmetric else LU)
    if block.symmetric:
        factored = system.free[: len(system.fields) // block.copies].sum() * (system.dim == 3)
        large = factored > _ITERATIVE_FROM
        if single and _TRIED_FROM < factored <= _ITERATIVE_FROM and not system.level_hints(block.copies).high_order:
            direct = {"tried": partial(BlockKrylov, system, _PATIENCE), **direct}
    elif system.transport_hints and needed > machine_memory() / 2:
        return iterative  # where this fails, Newton's method has to take a shorter way
    else:
        large = system.dim == 3 and system.transport_hints is not None and size > _CARRIED_FROM
    return iterative | direct if large or needed > machine_memory() / 3 else direct


def _multiplies_cheaply(system: SaddlePoint) -> bool:
    return system.dim == 2 or system.has_cellwise_pressure


class LinearSolver:
    """A method is set up for one system, and preconditions those that follow for as long as that pays.

    One that fails on its own system is dropped for the next. `repeated` says that there will be many solves.
    """

    def __init__(self, solver: str = "auto", *, repeated: bool = False) -> None:
        self._solver, self._repeated, self.name = solver, repeated, "none"
        self._dropped: set[str] = set()
        self._current: tuple[SaddlePoint, Method] | None = None
        self._waiting: list[str] = []  # the method in use, and those after it
        self._first_count = self._spent = 0

    def for_one_solve(self) -> "LinearSolver":
        return LinearSolver(self._solver)

    def discard(self) -> None:
        self._current = None

    def reset(self) -> None:
        """Also give the direct methods that failed a new chance. The iterative one takes too long to fail."""
        self._current, self._dropped = None, self._dropped & {"iterative"}

    def iterates(self, system: SaddlePoint) -> bool:
        """Whether each digit of a solve with this system has its price."""
        return "iterative" not in self._dropped and next(iter(_candidates(system, self._solver, True))) == "iterative"

    def _drop(self) -> bool:
        """Turn to the next method, if there is one."""
        if len(self._waiting) < 2:
            return False
        self._dropped.add(self._waiting.pop(0))
        self.discard()
        return True

    def _set_up(self, system: SaddlePoint) -> tuple[SaddlePoint, Method]:
        candidates, failure = _candidates(system, self._solver, self._repeated), None
        self._waiting = [key for key in candidates if key not in self._dropped] or list(candidates)
        while True:
            try:
                self._current = system, candidates[self._waiting[0]]()
                self.name, self._spent = self._current[1].name, 0
                return self._current
            except (SolverError, TooLargeError) as error:
                failure = failure or error
                if not self._drop():
                    raise failure from None

    def correction(
        self, system: SaddlePoint, residual: np.ndarray, gain: float, *, stand_in: bool = False
    ) -> tuple[np.ndarray, int]:
        """One unchecked pass that aims to shrink `residual` by `gain`, and its iterations.

        With `stand_in` the residual is that of the system's sparse stand-in.
        """
        owner, method = self._current or self._set_up(system)
        balanced = method.balanced
        is_own, split, sharing = owner is system, balanced.split, system.sharing
        scaled = sharing.sum(residual)[system.free] * balanced.scale
        scaled[split:] = balanced.without_kernel(scaled[split:])
        exact = system.block.stand_in if stand_in else system.operator
        is_set_up = balanced.system is system and (stand_in or not system.block.lifted) and not system.block.unassembled
        try:
            step, count = method.reduce(scaled, gain, None if is_set_up else exact)
        except SolverError:
            if not self._drop():
                raise
            return self.correction(system, residual, gain, stand_in=stand_in)
        self.name, step[split:] = method.name, balanced.without_kernel(step[split:])
        change = np.zeros(len(residual))
        change[system.free] = step * balanced.scale
        self._first_count = count if is_own else self._first_count
        self._spent += max(count - _WORTH // 2, 0)
        # Multiplying out pays if the stand-in preconditions badly, or if long passes add up over many solves.
        is_slow = (is_own and count > 2 * _WORTH) or self._spent > 12 * _WORTH
        multiplies = is_slow and not stand_in and self._waiting[1:2] == ["multiplied"] and _multiplies_cheaply(system)
        # Convection on very coarse cells defeats the iterative method.
        if multiplies or (is_own and count >= RESTART and system.transport_hints):
            self._drop()
        elif count > self._first_count + _WORTH:
            self.discard()
        # Ranks round their copies of an unknown differently. In a large pressure that would act like a force.
        return sharing.sum(change * sharing.counted), count

    def improve(
        self,
        system: SaddlePoint,
        gauge: Gauge,
        measure: Callable[[np.ndarray], Iterate],
        first: Iterate,
        tol: float,
        *,
        stand_in: bool = False,
    ) -> Refined:
        """Refine `first`, where `measure` finds the residual of `system`."""

        def escalate(is_stuck: bool) -> bool:
            if self._current is not None and self._current[0] is not system:
                self.discard()
                return True
            if self._current is not None and isinstance(self._current[1], Factorization):
                self._current[1].doubt()
            return is_stuck and self._drop()

        correct = partial(self.correction, system, stand_in=stand_in)
        return refine(measure, correct, first, tol, escalate, partial(gauge.probed, measure))

    @serial_blas
    def solve(
        self, system: SaddlePoint, rhs: np.ndarray, start: np.ndarray, tol: float, gauge: Gauge | None = None
    ) -> Outcome:
        """The solution that agrees with `start` in the fixed unknowns. `tol` is relative to each field."""
        # The norm is that of the stand-in, which can be much the larger matrix.
        norm, tol = gauge or Gauge(system), tol / 10 if system.block.lifted else tol
        with progress("Solving") as bar:

            def measure(x: np.ndarray) -> Iterate:
                iterate = norm.measure(x, rhs - system.apply(x), rhs)
                bar.set_postfix_str(f"{self.name}, residual {iterate.error(tol):.0e}", refresh=False)
                return iterate

            first = measure(start)
            if self._current is None and first.error(tol) > tol:
                bar.set_postfix_str(self._set_up(system)[1].name, refresh=False)
            return self._outcome(self.improve(system, norm, measure, first, tol))

    def _outcome(self, result: Refined) -> Outcome:
        last = result.iterate
        history = tuple(Iteration("linear", 0.0, 1.0, *entry) for entry in result.passes)
        info = SolveInfo(self.name, result.iterations, last.against(last.scales(EPSILON)), history)
        return Outcome(last.x, last.residual, result.solved, info)

    def solve_once(self, system: SaddlePoint, rhs: np.ndarray, start: np.ndarray, tol: float, gauge: Gauge) -> Outcome:
        """The solution for the stand-in, from a `start` near it. With the stand-in's own factors that is one pass."""

        def measure(x: np.ndarray) -> Iterate:
            return gauge.measure(x, rhs - system.apply(x, system.block.stand_in), rhs)

        first = measure(start)
        # Regularised factors gain five digits or more in a pass. The next step takes up what they leave.
        goal = max(tol, (_ON_RANKS if not system.sharing.is_whole else _ONE_PASS) * min(first.error(tol), 1))
        return self._outcome(self.improve(system, gauge, measure, first, goal, stand_in=True))
