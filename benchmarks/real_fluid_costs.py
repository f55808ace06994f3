"""What a viscosity that follows the flow adds to a Newton step, and a passive scalar to a lagged step."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import ngsolve as ngs
import numpy as np
import time_step
from common import timed
from report import Report

import ngs_probust as pr
from ngs_probust.solvers.linear.plan import Use
from ngs_probust.solvers.linear.solver import LinearSolver
from ngs_probust.solvers.nonlinear.newton import Newton
from ngs_probust.support.blas import serial_blas

FLOWS = {name: time_step.CASES[name] for name in ("2D-2", "2D-3", "3D")}
NU = 0.02


def in_turns(tasks: list[Callable[[], Any]], rounds: int) -> np.ndarray:
    """The median seconds of each. They take turns, so that a change of the machine's speed meets all."""
    return np.median([[timed(task)[0] for task in tasks] for _ in range(rounds)], axis=0)


def newton_step(problem: Any) -> Callable[[], Any]:
    """One whole step from near the solution: residuals, Jacobian, factors or preconditioner, and solve."""
    solution = problem.solve(tol=1e-3)
    equations = solution.equations
    system = equations.system()
    x = system.padded(equations.projection({"u": 0.95 * solution.velocity}, "auto")[: equations.fields.size])
    newton = Newton(equations.nonlinear, system, LinearSolver("auto", Use.OFTEN))
    return partial(serial_blas(newton.solve), 0 * x, x, 1e-13, limit=1)


def carreau(flow: Any) -> ngs.CoefficientFunction:
    return NU * (0.2 + (1 + flow.shear_rate**2) ** -0.25)


def lagged_steps(pair: Any, name: str, profile: ngs.CoefficientFunction, scalars: dict | None) -> Iterator:
    clock = ngs.Parameter(0)
    problem = pr.NavierStokes(pair, time_step.NU, boundary={name: ngs.sin(4 * clock) * profile}, scalars=scalars)
    steps = problem.steps(time_step.DT, 8, time=clock, scheme="lagged")
    for _ in range(40 if pair.mesh.dim == 2 else 10):
        next(steps)
    return steps


def main() -> None:
    with Report(__file__) as report, ngs.TaskManager():
        columns = "Newton step (s)", "With Carreau's law", "Lagged step (ms)", "With a dye", "Of order 0"
        report.table("Pair", "Unknowns", *columns)
        for flow in FLOWS.values():
            pair, name, profile = flow()
            problems = (
                pr.NavierStokes(pair, nu, None, {name: profile}, symmetric_gradient=True) for nu in (NU, carreau)
            )
            plain, thinning = in_turns([newton_step(problem) for problem in problems], 5)
            dyes = [{"dye": pr.Scalar(1e-4, {name: 1}, initial=ngs.y, order=order)} for order in (None, 0)]
            runs = [lagged_steps(pair, name, profile, scalars) for scalars in (None, *dyes)]
            alone, *dyed = in_turns([partial(next, steps) for steps in runs], 40 if pair.mesh.dim == 2 else 10)
            title = f"`TaylorHood` {pair.order}, {pair.cells.plural}"
            report.row(title, pair.ndof, plain, thinning / plain, 1e3 * alone, *(seconds / alone for seconds in dyed))


if __name__ == "__main__":
    main()
