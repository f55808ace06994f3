"""Standard axisymmetric flows, in the cylinder of radius and height 1."""

from functools import cache, partial
from math import factorial
from typing import Any

import ngsolve as ngs
import numpy as np
from ngsolve import CF, exp, pi, sin, sqrt, x, y

import ngs_probust as pr
from ngs_probust.results.solution import Solution

from .families import Family
from .flows import Case, against_formula, last_step


def _pair(family: Family, size: int, **options: Any) -> Any:
    return family.on(family.plain(size), axisymmetric=True, **options)


def pipe(family: Family, size: int) -> Case:
    """Hagen-Poiseuille flow at Re 100."""
    pair = _pair(family, size, dirichlet="bottom|right")
    problem = partial(pr.NavierStokes, pair, 0.01, boundary={"bottom": pr.Inflow(np.pi / 2)})
    return Case(problem, against_formula(CF((0, 1 - x * x))))


def womersley(family: Family, size: int) -> Case:
    """A pressure drop drives it, at the Womersley number 5. J_0 is summed as its series."""
    nu, clock = 2 * np.pi / 25, ngs.Parameter(0)
    terms = [(25j / 4) ** m / factorial(m) ** 2 for m in range(16)]
    factors = [((m == 0) - term / sum(terms)) / (2j * np.pi) for m, term in enumerate(terms)]
    cosine, sine = ngs.cos(2 * pi * clock), sin(2 * pi * clock)
    u = CF((0, sum((c.real * cosine - c.imag * sine) * x ** (2 * m) for m, c in enumerate(factors))))
    pair = _pair(family, size, dirichlet="right")
    problem = partial(pr.NavierStokes, pair, nu, traction={"bottom": pr.Windkessel(0, pressure=cosine)})
    return Case(problem, against_formula(u), partial(last_step, dt=0.0125, end=0.25, time=clock, initial=u), 0.2)


def sphere(family: Family, size: int) -> Case:
    """Stokes's flow around a sphere that lies just below the cylinder."""
    place = CF((x, y + 0.5))
    ratio, along = 0.4 / ngs.Norm(place), place * place[1] / (place * place)
    u = CF((0, 1)) * (1 - 0.75 * ratio - 0.25 * ratio**3) - 0.75 * (ratio - ratio**3) * along
    return Case(partial(pr.Stokes, _pair(family, size), boundary=u), against_formula(u))


def round_jet(family: Family, size: int) -> Case:
    """That of Landau and Squire, from a point below the cylinder."""
    nu, height = 0.02, y + 0.5
    distance = sqrt(x * x + height * height)
    over_radius = 2 * nu * x / (1.05 * distance - height)  # Stokes's stream function
    u = CF((-over_radius.Diff(y), over_radius.Diff(x) + 2 * nu / (1.05 * distance - height)))
    return Case(partial(pr.NavierStokes, _pair(family, size), nu, boundary=u), against_formula(u))


def burgers_vortex(family: Family, size: int) -> Case:
    nu, square = 0.02, x * x + 1e-8
    strain, swirl = CF((-0.5 * x, y)), x * (1 - exp(-square / (4 * nu))) / square
    problem = partial(pr.NavierStokes, _pair(family, size), nu, boundary=strain, swirl=swirl)
    return Case(problem, against_formula(CF((strain, swirl))))


def column(family: Family, size: int) -> Case:
    """A stable column of fluid that turns and rises, at nu = 1e-5, after lagged steps to t = 2."""
    rising, swirl = CF((0, 0.5)), x / (1 + 4 * x * x)
    problem = partial(pr.NavierStokes, _pair(family, size), 1e-5, boundary=rising, swirl=swirl)
    solve = partial(last_step, dt=0.02, end=2.0, cfl=0.5, initial=CF((rising, swirl)), scheme="lagged")
    return Case(problem, against_formula(CF((rising, swirl)), "velocity_l2"), solve, 0.5)


def _lid(pair: Any, **options: Any) -> pr.NavierStokes:
    return pr.NavierStokes(pair, 1e-3, swirl={"top": x}, **options)


def _samples(solution: Solution) -> np.ndarray:
    points = np.reshape(np.meshgrid(*[np.linspace(0.02, 0.9, 20)] * 2), (2, -1))
    return CF((solution.velocity, solution.swirl))(solution.mesh(*points))


@cache
def _fine_lid() -> np.ndarray:
    """By the classical method of order 4, on a mesh that is graded towards the rim of the lid."""
    mesh = Family(pr.TaylorHood, 4, "quad").grid(16, mapping=lambda a, b: np.sin(np.pi / 2 * np.array([a, b])))
    return _samples(_lid(pr.TaylorHood(mesh, 4, axisymmetric=True), robust=False).solve(tol=1e-8))


def turning_lid(family: Family, size: int) -> Case:
    """At Re 1000."""

    def error(solution: Solution) -> float:
        return float(np.linalg.norm(_samples(solution) - _fine_lid()) / np.linalg.norm(_fine_lid()))

    return Case(partial(_lid, _pair(family, size)), error)
