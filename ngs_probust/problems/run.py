"""A run in time: the outcomes of a time scheme as steps, and its failures as errors that name a remedy."""

from collections.abc import Callable, Iterator

import ngsolve as ngs
import numpy as np

from ..equations.equations import Equations
from ..equations.terms.backflow import Backflow, entrances, open_boundaries
from ..results.flow import Problem
from ..results.solution import Step
from ..solvers.time.schemes import Schedule, Stepper
from ..support.errors import ConvergenceError, SolverError
from ..support.progress import progress
from .advice import warn_of_a_stopped_clock


def run(
    problem: Problem,
    equations: Equations,
    renewed: Callable[[Equations], Equations],
    schedule: Schedule,
    known: list[np.ndarray] | None,
    initial: list[ngs.CoefficientFunction],
    *,
    scheme: str,
    solver: str,
    tol: float,
) -> Iterator[Step]:
    """It goes on from the `known` levels of an earlier run, or else starts from the projection of `initial`.

    Before each step, `renewed` gives the equations for it.
    """
    schedule.set(0)
    levels = known or [equations.projection(initial, solver)]
    stepper, last = None, None
    with progress("Time steps", schedule.count) as bar:
        try:
            for index in range(1, schedule.count + 1):
                schedule.set(index)
                earlier, equations = equations, renewed(equations)
                if stepper is None or equations is not earlier:
                    schedule.set(index - 1)
                    stepper = Stepper(equations, schedule, scheme, solver, tol)
                    stepper.start(index - 1, levels)
                time, outcome = stepper.step(index)
                levels = [level.x for level in stepper.levels]
                step = Step(problem, equations, outcome, time, schedule.dt, levels)
                if not outcome.converged:
                    message = f"Newton's method failed in the step to t = {time:.6g}. Take a smaller dt, or refine."
                    raise ConvergenceError(message, outcome.info.history, step)
                bar.update()
                last = step
                yield step
                problem.pair.cells.check_unchanged()
        except SolverError as error:
            error.args = (f"{error}{_backflow_advice(equations, last)}",)
            raise


def watching_the_clock(steps: Iterator[Step], data: dict[str, object]) -> Iterator[Step]:
    """The same steps. The user's loop may set the time itself, so `data` are looked at once its first pass is over."""
    yield next(steps)
    warn_of_a_stopped_clock(data)
    yield from steps


def _backflow_advice(equations: Equations, last: Step | None) -> str:
    if last is None or equations.is_linear:
        return ""
    unguarded = open_boundaries(equations.pair) & ~np.any([term.boundaries for term in equations.of(Backflow)], axis=0)
    names = "|".join(entrances(equations.pair, last.velocity, unguarded))
    if not names:
        return ""
    return f' Fluid entered through an open boundary. Unless that is an inlet, pass backflow="{names}".'
