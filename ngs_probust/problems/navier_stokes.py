"""The Navier-Stokes problem, and its steady solution by Newton's method."""

from typing import Any

import numpy as np

from ..pairs import Pair
from ..solvers.continuation import continued
from ..solvers.linear import check_solver
from ..solvers.newton import Newton
from ..support.blas import serial_blas
from ..support.checks import real_number, whole_number
from .convection import FORMS
from .evolving import EvolvingFlow
from .results import ConvergenceError
from .solution import Solution


class NavierStokes(EvolvingFlow):
    """-div(nu grad u) + (u . grad) u + grad p = force and div u = 0, with the arguments of Stokes.

    `convection` is "convective" for ((u . grad) u, R v), "reconstructed" for ((R u . grad) u, R v), or
    "rotational" for (curl u x R u, R v). Pressure, traction and forces mean the same in all three.
    """

    def __init__(self, pair: Pair, *data: Any, convection: str = "convective", **options: Any) -> None:
        if convection not in FORMS:
            raise ValueError(f'convection must be "convective", "reconstructed" or "rotational", not {convection!r}.')
        super().__init__(pair, *data, **options)
        self._convection = convection

    @serial_blas
    def solve(
        self, solver: str = "auto", *, initial: Any = None, tol: float = 1e-13, max_iterations: int = 150
    ) -> Solution:
        """The steady flow; `info.history` lists the steps. Raises ConvergenceError if none is found.

        `initial` is a solution or a velocity to start from. `tol` bounds the residual relative to the velocity.
        """
        check_solver(solver)
        tol, limit = real_number("tol", tol, above=0, below=1), whole_number("max_iterations", max_iterations, 1)
        self.pair.cells.check_unchanged()
        self.require_anchor()
        equations, guess = self._equations, None
        if initial is not None:
            guess = equations.padded(equations.projection(equations.initial_fields(initial), solver))
        start, (rhs, traction) = equations.padded(equations.boundary_values()), equations.loads()
        newton = Newton(equations.linear(), equations.terms, equations.fields, solver, repeated=False)
        outcome, reached = continued(newton, rhs, start, guess, tol, limit)
        solution = equations.solution(outcome.iterate.x, outcome.iterate.residual - traction, outcome.info)
        if not outcome.converged:
            raise ConvergenceError(_failure(outcome.info.iterations, limit, reached), outcome.info.history, solution)
        return solution


def _failure(count: int, limit: int, reached: float) -> str:
    message = f"Newton's method found no steady flow in {count} iterations."
    if reached:
        message += f" Continuation came as far as {np.reciprocal(reached):.3g} times the viscosity."
    remedy = "Raise max_iterations, refine" if count >= limit else "Refine"
    return f"{message} {remedy} the mesh, or follow the flow in time with steps(): it may have no steady state."
