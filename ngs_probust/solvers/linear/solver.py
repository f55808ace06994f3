"""The one linear solver. It follows the plan for a system, and keeps what it has set up for the systems after it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, log10

import numpy as np

from ...algebra import thresholds
from ...algebra.krylov import Solved
from ...algebra.operators import Operator
from ...algebra.refinement import EPSILON, Iterate, Refined, refine
from ...support.blas import serial_blas
from ...support.errors import SolverError, TooLargeError
from ...support.progress import progress
from ..gauge import Gauge
from ..system import SaddlePoint
from .bordering import Elimination
from .info import Iteration, Outcome, SolveInfo
from .methods import Factorization, Method, System, set_up
from .plan import ITERATIVE, PROJECTED, Stage, Use, plan

# The gain that a lagged step asks for. Factors gain more than they are asked to, so ranks have to aim higher to agree.
_ONE_PASS, _ON_RANKS = 1e-5, 1e-8
# Projected GMRES pays for each digit. It makes a second pass only if the first leaves this share of the velocity.
_PROJECTED_PASS, _NEGLIGIBLE = 1e-3, 1e-8


@dataclass
class _InUse:
    """A method with the system that it was set up for, and the iterations that it has taken."""

    stage: Stage
    is_last: bool
    system: System
    method: Method
    on_own_system: float = 0  # in the latest pass
    beyond_allowance: float = 0  # in all passes
    eliminations: dict[str, Elimination] = field(default_factory=dict)  # for the operator, and for its stand-in

    def one_pass(self, exact: Operator, residual: np.ndarray, gain: float, limit: float = inf) -> Solved:
        frame = self.method.frame
        step, count = self.method.reduce(frame.residual_of(residual), gain, exact, limit)
        return frame.change_of(step), count


class LinearSolver:
    """`choice` is the user's `solver=`. `name` is the latest method, and `tried` has those that were left."""

    def __init__(self, choice: str = "auto", use: Use = Use.ONCE) -> None:
        self.choice, self.use = choice, use
        self.name = "none"
        self.tried: dict[str, str] = {}
        self._left: set[str] = set()
        self._now: _InUse | None = None

    def for_one_solve(self) -> "LinearSolver":
        solver = LinearSolver(self.choice)
        solver.tried = self.tried
        return solver

    @property
    def factors_a_stand_in(self) -> bool:
        now = self._now
        return now is not None and not now.stage.multiplied and not now.system.traits.is_its_stand_in

    def take_over(self, other: "LinearSolver") -> bool:
        """Start with the other's factors of a stand-in, as those of an earlier system. False if it has none."""
        if other._now is None or not other.factors_a_stand_in:
            return False
        self._now = replace(other._now, beyond_allowance=0)
        return True

    def discard(self) -> None:
        """Set the method up anew for the next system."""
        self._now = None

    def reset(self) -> None:
        """Also give the direct methods that were left a new chance. The iterative ones take too long to fail."""
        self._now = None
        self._left &= set(ITERATIVE)

    def _stages(self, system: System) -> list[Stage]:
        stages = plan(system.traits, self.choice, self.use)
        return [stage for stage in stages if stage.name not in self._left] or stages[-1:]

    def iterates(self, system: System) -> bool:
        """Whether each digit of a solve with this system has its price."""
        return self._stages(system)[0].method in ITERATIVE

    def _leave(self, stage: Stage, reason: str) -> None:
        self._left.add(stage.name)
        self.tried[stage.name] = reason
        self._now = None

    def _in_use(self, system: System) -> _InUse:
        if self._now is not None:
            return self._now
        stages, failures = self._stages(system), []
        for stage in stages:
            try:
                self._now = _InUse(stage, stage is stages[-1], system, set_up(system, stage))
            except (SolverError, TooLargeError) as error:
                failures.append(error)
                if stage is not stages[-1]:
                    self._leave(stage, str(error))
            else:
                self.name = stage.method
                return self._now
        raise failures[0]

    def method(self, system: System) -> Method:
        return self._in_use(system).method

    def correction(
        self, system: System, residual: np.ndarray, gain: float, *, stand_in: bool = False
    ) -> tuple[np.ndarray, int]:
        """One unchecked pass that aims to shrink `residual` by `gain`, and its iterations.

        With `stand_in` the residual is that of the system's sparse stand-in.
        """
        now = self._in_use(system)
        stage = now.stage
        digits = float(np.clip(-log10(gain), 1, 7)) if stage.per_digit else 1
        limit = inf if now.is_last else digits * (stage.allowance + stage.patience)
        exact = system.stand_in if stand_in else system.operator
        step, count = now.one_pass(exact, residual, gain, limit)
        if isinstance(system, SaddlePoint) and system.border.size:
            kind = "stand-in" if stand_in else "operator"
            if kind not in now.eliminations:
                now.eliminations[kind] = Elimination(system, exact, partial(now.one_pass, exact))
            step = now.eliminations[kind].completed(step, residual)

        work = count / digits
        if now.system is system:
            now.on_own_system = work
        now.beyond_allowance += max(work - stage.allowance, 0)
        if work >= stage.allowance and now.beyond_allowance >= stage.patience and not now.is_last:
            self._leave(stage, f"It was too slow, with {count} iterations in its last pass.")
        elif work > now.on_own_system + thresholds.ITERATIONS_PER_FACTORISATION:
            self.discard()
        return step, count

    def _escalate(self, system: System, is_stuck: bool) -> bool:
        """After a poor pass: whether there is something stronger to start again with."""
        now = self._now
        if now is None:  # the pass itself has ended its method, and what follows has not had its turn
            return is_stuck
        if now.system is not system:
            self.discard()
            return True
        if isinstance(now.method, Factorization):
            now.method.always_iterate()
        if is_stuck and not now.is_last:
            self._leave(now.stage, "The residual stopped falling.")
            return True
        return False

    def improve(
        self,
        system: System,
        measure: Callable[[np.ndarray], Iterate],
        first: Iterate,
        tol: float,
        gauge: Gauge | None = None,
        *,
        stand_in: bool = False,
        scale: float = 0.0,
    ) -> Refined:
        """Refine `first`, where `measure` finds the residual of `system`. A `gauge` can measure the rounding error."""
        correct = partial(self.correction, system, stand_in=stand_in)
        probe = None if gauge is None else partial(gauge.probed, measure)
        return refine(measure, correct, first, tol, partial(self._escalate, system), probe, scale)

    def info(self, iterations: int, residual: float, history: tuple[Iteration, ...]) -> SolveInfo:
        return SolveInfo(self.name, iterations, residual, history, tuple(self.tried.items()))

    def _outcome(self, result: Refined) -> Outcome:
        last = result.iterate
        history = tuple(Iteration("linear", 0.0, 1.0, *entry) for entry in result.passes)
        info = self.info(result.iterations, last.against(last.scales(EPSILON)), history)
        return Outcome(last.x, last.residual, result.solved, info)

    @serial_blas
    def solve(
        self, system: SaddlePoint, rhs: np.ndarray, start: np.ndarray, tol: float, gauge: Gauge | None = None
    ) -> Outcome:
        """The solution that agrees with `start` in the fixed unknowns. `tol` is relative to each field."""
        norm = gauge or Gauge(system)
        if system.block.lifted:
            tol /= 10  # the norm is that of the stand-in, which can be much the larger matrix
        with progress("Solving") as bar:

            def measure(x: np.ndarray) -> Iterate:
                iterate = norm.measure(x, rhs - system.apply(x), rhs)
                bar.set_postfix_str(f"{self.name}, residual {iterate.error(tol):.0e}", refresh=False)
                return iterate

            first = measure(start)
            if first.error(tol) > tol:
                bar.set_postfix_str(self._in_use(system).stage.method, refresh=False)
            return self._outcome(self.improve(system, measure, first, tol, norm))

    def projects(self, system: System) -> bool:
        """Whether even a rough solve with this system is divergence-free, and blind to gradients."""
        return self._in_use(system).stage.method == PROJECTED

    def solve_lagged(
        self, system: SaddlePoint, start: np.ndarray, residual: np.ndarray, tol: float, gauge: Gauge, *, stand_in: bool
    ) -> Outcome:
        """The solution from a `start` with this `residual`, to the accuracy that the lagged scheme needs.

        With `stand_in` it is that for the stand-in, from a start near it. With its own factors that is one pass.
        Without, it is one of the first two steps, and the solver must be one that `projects`.
        """
        operator = system.stand_in if stand_in else system.operator

        def measure(x: np.ndarray) -> Iterate:
            return gauge.measure(x, residual - system.apply(x - start, operator), residual)

        first = gauge.measure(start, residual, residual)
        usual = float(np.hypot.reduce(first.norms))

        def improved(iterate: Iterate, goal: float) -> Refined:
            return self.improve(system, measure, iterate, max(goal, tol), gauge, stand_in=stand_in, scale=usual)

        if not self.projects(system):
            # Regularised factors gain five digits or more in a pass. The next step takes up what they leave.
            gain = _ONE_PASS if system.sharing.is_whole else _ON_RANKS
            return self._outcome(improved(first, gain * min(first.error(tol), 1)))
        # The size of the first residual may be that of a gradient, so it must have no say in the work to be done.
        change, count = self.correction(system, residual, _PROJECTED_PASS, stand_in=stand_in)
        second = measure(start + change)
        after_two_passes = _PROJECTED_PASS * min(second.error(tol), _PROJECTED_PASS)
        result = improved(second, max(after_two_passes, _NEGLIGIBLE) if stand_in else _NEGLIGIBLE)
        return self._outcome(replace(result, passes=((second.error(tol), count), *result.passes)))
