"""A run in time: the outcomes of a time scheme as steps, and its failures as errors that name a remedy."""

from collections.abc import Iterator

import ngsolve as ngs
import numpy as np

from ..equations.equations import Equations
from ..equations.terms.backflow import Backflow, NormalEntry, entrances, open_boundaries
from ..equations.terms.convection import Convection
from ..results.flow import Problem
from ..results.history import Past, Unknowns
from ..results.solution import Run, Step
from ..solvers.time.schedule import Schedule
from ..support.errors import ConvergenceError, OutOfRangeError, SolverError
from ..support.progress import progress
from .advice import warn_of_a_stopped_clock
from .initial import Initial
from .stability import warn_of_a_long_step
from .stepping import ChosenSteps, EqualSteps, Method


def _projected(equations: Equations, initial: Initial, solver: str) -> Unknowns:
    unknowns = equations.named(equations.projection(initial.values, solver))
    if passive := equations.passive:
        unknowns |= passive.named(passive.projection(initial.values, solver))
    return unknowns


def run(
    problem: Problem,
    equations: Equations,
    schedule: Schedule,
    known: Past | None,
    initial: Initial,
    method: Method,
    nu: ngs.CoefficientFunction,
) -> Iterator[Step]:
    """It goes on from the `known` past of an earlier run, or else starts from the projection of `initial`.

    `nu` is the viscosity at the start.
    """
    schedule.set(0)
    past = known or Past([_projected(equations, initial, method.solver)], [])
    if method.scheme != "implicit":
        warn_of_a_long_step(equations, schedule, past.levels[0]["u"], nu, method.limit, method.solver)
    state = (ChosenSteps if method.limit else EqualSteps)(equations, schedule, past, method)
    this_run, last = Run(schedule.start, schedule.end), None
    with progress("Time steps", schedule.count) as bar:
        try:
            while state.steps_left:
                outcomes = state.advance()
                time, equations = state.time, state.equations
                step = Step(problem, equations, outcomes, time, state.past, this_run)
                if not outcomes[-1].converged:
                    message = f"Newton's method failed in the step to t = {time:.6g}. Take a smaller dt, or refine."
                    raise ConvergenceError(message, outcomes[-1].info.history, step)
                if state.cfl is not None:
                    step.cfl = state.cfl
                elif not problem.pair.cells.is_whole:
                    _ = step.cfl  # it takes all ranks, and one alone may want to print it
                bar.total = bar.n + 1 + state.steps_left
                bar.set_postfix_str(f"t = {time:.4g}", refresh=False)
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
