"""Standard flows with functions of the flow, scalars, and the boundaries of engineers."""

from functools import partial

import ngsolve as ngs
import numpy as np
from ngsolve import CF, IfPos, Norm, cos, pi, sin, x, y

import ngs_probust as pr
from ngs_probust.problems.problem import FlowProblem
from ngs_probust.results.solution import Solution

from .families import Family, towards_walls
from .flows import Case, against_formula, against_reference, last_step

_FROM_MIDDLE = IfPos(y - 0.5, y - 0.5, 0.5 - y)


def _channel(family: Family, size: int, nu: object, profile: CF) -> Case:
    u = CF((profile, 0))
    problem = partial(pr.NavierStokes, family.on(family.plain(size)), nu, boundary=u, symmetric_gradient=True)
    return Case(problem, against_formula(u))


def power_law(family: Family, size: int, *, n: float) -> Case:
    return _channel(family, size, lambda flow: 0.05 * flow.shear_rate ** (n - 1), 1 - (2 * _FROM_MIDDLE) ** (1 + 1 / n))


def bingham(family: Family, size: int) -> Case:
    """The plug fills half the channel."""
    profile = 1 - IfPos(_FROM_MIDDLE - 0.25, (4 * _FROM_MIDDLE - 1) ** 2, 0)
    return _channel(family, size, lambda flow: 0.05 + 0.4 / ngs.sqrt(flow.shear_rate**2 + 1e-8), profile)


def mantle(family: Family, size: int) -> Case:
    """Case 2a of Blankenbach et al., whose viscosity falls by 1000 from the cold top to the hot floor."""
    pair = family.on(family.grid(family.count(size), mapping=towards_walls), slip=".*")
    walls = {"buoyancy": (0, 1e12), "temperature": {"bottom": 1, "top": 0}, "symmetric_gradient": True}
    problem = partial(pr.Boussinesq, pair, lambda flow: 1e8 * 1000.0**-flow.temperature, **walls)
    solve = partial(FlowProblem.solve, initial_temperature=1 - y + 0.1 * cos(pi * x) * sin(pi * y), tol=1e-9)
    return Case(problem, against_reference("mantle"), solve, scale=1e7)


def porous(family: Family, size: int) -> Case:
    """Darcy's drag as a matrix and Forchheimer's as a function, which far outweigh the viscosity."""
    flow = pr.Manufactured((2 + cos(2 * y) * sin(2 * x), -sin(2 * y) * cos(2 * x)), 100 * (1 - x) ** 2 * cos(y))
    u, darcy = flow.velocity, CF((30, 10, 10, 60), dims=(2, 2))
    push = flow.force(0.01) + darcy * u + 10 * Norm(u) * u
    pair = family.on(family.plain(size))
    problem = partial(pr.Stokes, pair, 0.01, lambda flow: push - 10 * Norm(flow.velocity) * flow.velocity, u)
    return Case(partial(problem, reaction=darcy), against_formula(u))


def dye(family: Family, size: int, *, order: int | None) -> Case:
    """It marks the streamlines of the colliding jets, and the error is the dye's."""
    u = CF((5 * (x**4 - 6 * x * x * y * y + y**4), 20 * (x * y**3 - x**3 * y)))
    exact = 5 * x**4 * y - 10 * x * x * y**3 + y**5

    def error(solution: Solution) -> float:
        return (solution.integrate((solution.scalars["dye"] - exact) ** 2) / solution.integrate(exact**2)) ** 0.5

    scalars = {"dye": pr.Scalar(1e-3, exact, order=order)}
    return Case(partial(pr.NavierStokes, family.on(family.plain(size)), 0.1, boundary=u, scalars=scalars), error)


def salt_layer(family: Family, size: int) -> Case:
    """A wind shears a stable layer of salt water."""
    u, salt = CF((y, 0)), {"salt": pr.Scalar(1e-3, 1 - y, initial=1 - y)}
    pair = family.on(family.plain(size))
    problem = partial(pr.NavierStokes, pair, 0.01, lambda flow: (0, -10 * flow.scalars["salt"]), u, scalars=salt)
    return Case(problem, against_formula(u), partial(last_step, dt=0.01, end=0.2, initial=u, scheme="lagged"))


def windkessel(family: Family, size: int) -> Case:
    """Poiseuille flow from a given rate into a high pressure."""
    pair = family.on(family.plain(size), dirichlet="left|top|bottom")
    data = {"boundary": {"left": pr.Inflow(1)}, "traction": pr.Windkessel(1e3, capacitance=1e-3, proximal=50)}
    return Case(partial(pr.NavierStokes, pair, 0.02, **data), against_formula(CF((6 * y * (1 - y), 0))))


def womersley(family: Family, size: int) -> Case:
    """A pressure that swings drives a channel at the Womersley number 5."""
    clock, factor = ngs.Parameter(0), 1 / np.cosh(np.sqrt(25j))
    scaled = 50**0.5 * (y - 0.5)
    real, imaginary = ngs.cosh(scaled) * cos(scaled), ngs.sinh(scaled) * sin(scaled)
    in_phase, ahead = 1 - real * factor.real + imaginary * factor.imag, real * factor.imag + imaginary * factor.real
    u = CF((in_phase * sin(clock) - ahead * cos(clock), 0))
    pair = family.on(family.plain(size), dirichlet="top|bottom")
    problem = partial(pr.NavierStokes, pair, 0.01, traction={"left": (cos(clock), 0), "right": (0, 0)})
    return Case(problem, against_formula(u), partial(last_step, dt=0.05, end=1.0, time=clock, initial=u))


def navier_slip(family: Family, size: int) -> Case:
    """A periodic channel that rotates, with a given mean velocity between walls of the slip length 1/12."""
    pair = family.on(family.grid(family.count(size), periodic_x=True), periodic=True, slip="top|bottom")
    data = {"traction": {"top|bottom": lambda flow: -0.12 * flow.velocity}, "mean_velocity": (1.5, 0), "coriolis": 5}
    return Case(partial(pr.NavierStokes, pair, 0.01, **data), against_formula(CF((6 * y * (1 - y) + 0.5, 0))))
