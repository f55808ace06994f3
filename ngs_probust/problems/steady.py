"""A steady solve: one linear system, or Newton's method with its ways to a good start."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..equations.constraints.rigid import Anchor
from ..equations.equations import Equations
from ..equations.scalar_equations import ScalarEquations
from ..equations.terms.base import Linear
from ..equations.terms.convection import Convection
from ..results.flow import Problem
from ..results.solution import Solution
from ..solvers.linear.info import Outcome
from ..solvers.linear.plan import Use
from ..solvers.linear.solver import LinearSolver
from ..solvers.nonlinear.continuation import continued
from ..solvers.nonlinear.newton import Newton
from ..solvers.nonlinear.settling import settled
from ..solvers.system import SaddlePoint
from ..support.errors import ConvergenceError
from .initial import Initial
from .uniqueness import require_unique_scalars

# R follows a viscosity that depends on the flow at most so often. That of a fluid at rest may never settle.
_RENEWALS = 3


@dataclass(frozen=True)
class Options:
    """The arguments `solver`, `tol` and `max_iterations` of a solve."""

    solver: str
    tol: float
    limit: int


@dataclass(frozen=True)
class LinearSetUp:
    """What a linear problem keeps for its next solve."""

    equations: Equations
    system: SaddlePoint
    solver: LinearSolver


def linear_set_up(equations: Equations, choice: str, last: LinearSetUp | None) -> LinearSetUp:
    """L as it is now, with the factors of the `last` solve if it has not changed."""
    if last is None or last.solver.choice != choice or last.equations is not equations:
        return LinearSetUp(equations, equations.system(), LinearSolver(choice))
    if not any(term.coefficients for term in equations.of(Linear)):
        return last
    system = equations.system()
    has_changed = equations.pair.cells.anywhere((system.block.matrix != last.system.block.matrix).nnz)
    return LinearSetUp(equations, system, LinearSolver(choice)) if has_changed else last


def _right_side(equations: ScalarEquations, system: SaddlePoint) -> np.ndarray:
    rhs = system.padded(equations.fields.lift.apply_transpose(equations.load()))
    rhs[system.lumped] = equations.lumped_load()
    return rhs


def solve_linear(set_up: LinearSetUp, tol: float) -> Outcome:
    equations, system = set_up.equations, set_up.system
    start = system.padded(equations.boundary_values())
    return set_up.solver.solve(system, _right_side(equations, system), start, tol).require("The solve")


def _by_newton(
    equations: ScalarEquations, guess: np.ndarray | None, options: Options, *, is_disturbance: bool = False
) -> tuple[Outcome, float]:
    """Also the share that was reached. A disturbance has to grow into a flow before Newton's method can find that."""
    system = equations.system()
    start = system.padded(equations.typical_state())
    newton = Newton(equations.nonlinear, system, LinearSolver(options.solver, Use.OFTEN))
    prepare = partial(settled, equations, newton) if is_disturbance else None
    return continued(newton, _right_side(equations, system), start, guess, options.tol, options.limit, prepare)


def _guess(equations: ScalarEquations, initial: Initial, solver: str) -> np.ndarray | None:
    if not initial.given & equations.parts.keys():
        return None
    others = {scalar.key: scalar.typical() for scalar in equations.fields.scalars if scalar.key not in initial.given}
    return equations.projection(initial.values | others, solver)


def solve_nonlinear(
    problem: Problem,
    equations: Equations,
    renewed: Callable[[Equations, np.ndarray], Equations],
    initial: Initial,
    options: Options,
) -> tuple[Equations, Outcome]:
    """`renewed` gives the equations whose R suits the viscosity of a solution, and these are returned too."""
    guess = _guess(equations, initial, options.solver)
    is_disturbance = guess is not None and "u" not in initial.given
    outcome, reached = _by_newton(equations, guess, options, is_disturbance=is_disturbance)
    for _ in range(_RENEWALS):
        info, history = outcome.info, outcome.info.history
        if not outcome.converged or (better := renewed(equations, outcome.x)) is equations:
            break
        equations = better
        outcome, reached = _by_newton(equations, outcome.x, replace(options, limit=options.limit - len(history)))
        info = outcome.info if outcome.info.history else info  # a solve without steps names no method
        history += outcome.info.history
        outcome = replace(outcome, info=replace(info, history=history, iterations=len(history)))
    if not outcome.converged:
        message = _failure(
            outcome.info.iterations, options.limit, reached, has_convection=bool(equations.of(Convection))
        )
        raise ConvergenceError(message, outcome.info.history, Solution(problem, equations, outcome))
    return equations, outcome


def completed(problem: Problem, equations: Equations, flow: Outcome, initial: Initial, options: Options) -> Solution:
    """The solution with the scalars that do not act on the flow."""
    outcome = None
    if passive := equations.passive:
        equations.carry(flow.x)
        outcome = _by_newton(passive, _guess(passive, initial, options.solver), options)[0]
    solution = Solution(problem, equations, flow, outcome)
    for anchor in equations.of(Anchor):
        anchor.require_balance(solution.velocity, solution.pressure)
    require_unique_scalars(solution)
    if passive and outcome and not outcome.converged:
        names = " and ".join(repr(scalar.name) for scalar in passive.fields.scalars)
        raise ConvergenceError(
            f"The flow is solved, but Newton's method found no steady state for {names}. Refine the mesh, raise "
            "the diffusivity, or follow the flow in time with steps().",
            outcome.info.history,
            solution,
        )
    return solution


def _failure(count: int, limit: int, reached: float, *, has_convection: bool) -> str:
    message = f"Newton's method found no steady flow in {count} iterations."
    if reached:
        message += f" Continuation came as far as {np.reciprocal(reached):.3g} times the viscosity."
    remedy = "Raise max_iterations, refine" if count >= limit else "Refine"
    other = ' try convection="conserving" with a stabilization,' * has_convection
    return f"{message} {remedy} the mesh,{other} or follow the flow in time with steps(): it may have no steady state."
