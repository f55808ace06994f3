"""A run in time: the outcomes of a time scheme as steps, and its failures as errors that name a remedy."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import ngsolve as ngs
import numpy as np

from ..reconstruction.weights import drift
from ..solvers.schemes import Schedule, Stepper
from ..support.errors import ConvergenceError, SolverError
from ..support.progress import progress
from .advice import warn_of_a_stopped_clock
from .equations import Equations
from .solution import Step
from .terms.backflow import Backflow, entrances, open_boundaries

if TYPE_CHECKING:
    from .problem import FlowProblem

# A new R costs as much as the start of a run. So it waits until the ratio of two cells' viscosities has changed by
# this factor. Up to there, what leaks across a jump stays below the error of the discretisation.
_STALE_WEIGHTS = 200.0


def run(
    problem: "FlowProblem",
    equations: Equations,
    schedule: Schedule,
    known: list[np.ndarray] | None,
    initial: list[ngs.CoefficientFunction],
    *,
    scheme: str,
    solver: str,
    tol: float,
) -> Iterator[Step]:
    """It goes on from the `known` levels of an earlier run, or else starts from the projection of `initial`."""
    schedule.set(0)
    levels = known or [equations.projection(equations.system(), initial, solver)]
    stepper, last = None, None
    with progress("Time steps", schedule.count) as bar:
        try:
            for index in range(1, schedule.count + 1):
                schedule.set(index)
                if _has_stale_weights(problem, equations):
                    equations, stepper = problem.equations(in_time=True), None
                if stepper is None:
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
                yield (last := step)
                problem.pair.cells.check_unchanged()
        except SolverError as error:
            error.args = (f"{error}{_backflow_advice(equations, last)}",)
            raise


def _has_stale_weights(problem: "FlowProblem", equations: Equations) -> bool:
    reconstruction = equations.fields.reconstruction
    if reconstruction is None or not problem.is_weighted:
        return False
    return drift(problem.pair.cells, reconstruction.weights, problem.weights()) > _STALE_WEIGHTS


def watching_the_clock(steps: Iterator[Step], data: dict[str, object]) -> Iterator[Step]:
    """The same steps. The user's loop may set the time itself, so `data` are looked at once its first pass is over."""
    yield next(steps)
    warn_of_a_stopped_clock(data)
    yield from steps


def _backflow_advice(equations: Equations, last: Step | None) -> str:
    unguarded = open_boundaries(equations.pair) & ~np.any([term.boundaries for term in equations.of(Backflow)], axis=0)
    names = "" if last is None or equations.is_linear else "|".join(entrances(equations.pair, last.velocity, unguarded))
    return names and f' Fluid entered through an open boundary. Unless that is an inlet, pass backflow="{names}".'
