"""A steady solve: one linear system, or Newton's method with its ways to a good start."""

from dataclasses import dataclass
from functools import partial

import ngsolve as ngs
import numpy as np

from ..equations.constraints.rigid import Anchor
from ..equations.equations import Equations
from ..equations.terms.base import Linear
from ..results.flow import Problem
from ..results.solution import Solution
from ..solvers.linear.plan import Use
from ..solvers.linear.solver import LinearSolver
from ..solvers.nonlinear.continuation import continued
from ..solvers.nonlinear.newton import Newton
from ..solvers.nonlinear.settling import settled
from ..solvers.system import SaddlePoint
from ..support.errors import ConvergenceError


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


def _data(equations: Equations, system: SaddlePoint) -> tuple[np.ndarray, np.ndarray]:
    """The right side, and the unknowns that have the boundary data."""
    fixed = equations.boundary_values()
    load = equations.fields.lift.apply_transpose(equations.load())
    return system.padded(load), system.padded(fixed)


def solve_linear(problem: Problem, set_up: LinearSetUp, tol: float) -> Solution:
    equations, system = set_up.equations, set_up.system
    outcome = set_up.solver.solve(system, *_data(equations, system), tol).require("The solve")
    return _in_balance(Solution(problem, equations, outcome))


def solve_nonlinear(
    problem: Problem,
    equations: Equations,
    initial: list[ngs.CoefficientFunction] | None,
    *,
    is_disturbance: bool,
    choice: str,
    tol: float,
    limit: int,
) -> Solution:
    """Initial values that are only a disturbance have to grow into a flow before Newton's method can find that."""
    system = equations.system()
    load, fixed = _data(equations, system)
    guess = None if initial is None else equations.projection(initial, choice)
    newton = Newton(equations, system, LinearSolver(choice, Use.OFTEN))
    prepare = partial(settled, equations, newton) if is_disturbance else None
    outcome, reached = continued(newton, load, fixed, guess, tol, limit, prepare)
    solution = Solution(problem, equations, outcome)
    if not outcome.converged:
        raise ConvergenceError(_failure(outcome.info.iterations, limit, reached), outcome.info.history, solution)
    return _in_balance(solution)


def _in_balance(solution: Solution) -> Solution:
    for anchor in solution.equations.of(Anchor):
        anchor.require_balance(solution.velocity, solution.pressure)
    return solution


def _failure(count: int, limit: int, reached: float) -> str:
    message = f"Newton's method found no steady flow in {count} iterations."
    if reached:
        message += f" Continuation came as far as {np.reciprocal(reached):.3g} times the viscosity."
    remedy = "Raise max_iterations, refine" if count >= limit else "Refine"
    return (
        f'{message} {remedy} the mesh, try convection="conserving" with a stabilization, or follow the flow in time '
        "with steps(): it may have no steady state."
    )
