"""A run in time: the outcomes of a time scheme as steps, and its failures as errors that name a remedy."""

from collections.abc import Callable, Iterator

import numpy as np

from ..equations.equations import Equations
from ..equations.terms.backflow import Backflow, NormalEntry, entrances, open_boundaries
from ..equations.terms.convection import Convection
from ..results.flow import Problem
from ..results.history import Unknowns
from ..results.solution import Step
from ..solvers.linear.info import Outcome
from ..solvers.time.schemes import Schedule, Stepper
from ..support.errors import ConvergenceError, OutOfRangeError, SolverError
from ..support.progress import progress
from .advice import warn_of_a_stopped_clock
from .initial import Initial


class _Steppers:
    """That of the flow, and after it that of the passive scalars. They go on from the `levels` after `index` steps."""

    def __init__(
        self,
        equations: Equations,
        schedule: Schedule,
        index: int,
        levels: list[Unknowns],
        scheme: str,
        solver: str,
        tol: float,
    ) -> None:
        self.equations = equations
        schedule.set(index)
        self._flow, self._passive = Stepper(equations, schedule, scheme, solver, tol), None
        self._flow.start(index, [equations.joined(level) for level in levels])
        if passive := equations.passive:
            # They have no R to lag, and only a solve to the full tolerance conserves them.
            self._passive = Stepper(passive, schedule, "imex" if scheme == "lagged" else scheme, solver, tol)
            self._passive.start(index, [passive.joined(level) for level in levels])

    def step(self, index: int) -> tuple[float, list[Outcome]]:
        time, outcome = self._flow.step(index)
        if self._passive is None or not outcome.converged:
            return time, [outcome]
        self.equations.carry(outcome.x, self._flow.levels[0].lifted)
        return time, [outcome, self._passive.step(index)[1]]

    @property
    def levels(self) -> list[Unknowns]:
        levels = [self.equations.named(level.x) for level in self._flow.levels]
        if self._passive and self.equations.passive:
            for named, level in zip(levels, self._passive.levels, strict=False):
                named.update(self.equations.passive.named(level.x))
        return levels


def _projected(equations: Equations, initial: Initial, solver: str) -> Unknowns:
    unknowns = equations.named(equations.projection(initial.values, solver))
    if passive := equations.passive:
        unknowns |= passive.named(passive.projection(initial.values, solver))
    return unknowns


def run(
    problem: Problem,
    equations: Equations,
    renewed: Callable[[Equations, np.ndarray], Equations],
    schedule: Schedule,
    known: list[Unknowns] | None,
    initial: Initial,
    *,
    scheme: str,
    solver: str,
    tol: float,
) -> Iterator[Step]:
    """It goes on from the `known` levels of an earlier run, or else starts from the projection of `initial`.

    Before each step, `renewed` gives the equations for it.
    """
    schedule.set(0)
    levels = known or [_projected(equations, initial, solver)]
    steppers, last = None, None
    with progress("Time steps", schedule.count) as bar:
        try:
            for index in range(1, schedule.count + 1):
                schedule.set(index)
                equations = renewed(equations, equations.joined(levels[0]))
                if steppers is None or steppers.equations is not equations:
                    steppers = _Steppers(equations, schedule, index - 1, levels, scheme, solver, tol)
                time, outcomes = steppers.step(index)
                levels = steppers.levels
                step = Step(problem, equations, outcomes, time, schedule.dt, levels)
                if not outcomes[-1].converged:
                    message = f"Newton's method failed in the step to t = {time:.6g}. Take a smaller dt, or refine."
                    raise ConvergenceError(message, outcomes[-1].info.history, step)
                bar.update()
                last = step
                yield step
                problem.pair.cells.check_unchanged()
        except OutOfRangeError as error:
            zeros = [scalar for scalar in equations.all_scalars if scalar.key not in initial.given]
            if zeros and last is None:
                error.args = (f"{error} Without {zeros[0].argument('initial')}=, the {zeros[0].name} starts from 0.",)
            raise
        except SolverError as error:
            error.args = (f"{error}{_backflow_advice(equations, last)}",)
            raise


def watching_the_clock(steps: Iterator[Step], data: dict[str, object]) -> Iterator[Step]:
    """The same steps. The user's loop may set the time itself, so `data` are looked at once its first pass is over."""
    yield next(steps)
    warn_of_a_stopped_clock(data)
    yield from steps


def _backflow_advice(equations: Equations, last: Step | None) -> str:
    if last is None or not equations.of(Convection):
        return ""
    unguarded = open_boundaries(equations.pair) & ~np.any([term.boundaries for term in equations.of(Backflow)], axis=0)
    names = "|".join(entrances(equations.pair, last.velocity, unguarded))
    if not names:
        return ""
    advice = f' Fluid entered through an open boundary. Unless that is an inlet, pass backflow="{names}".'
    if any(entrances(equations.pair, last.velocity, term.boundaries) for term in equations.of(NormalEntry)):
        return advice
    return f"{advice} If it is one, give it its pressure p as traction=Windkessel(0, pressure=p)."
