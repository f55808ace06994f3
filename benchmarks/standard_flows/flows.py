"""The standard flows. Each is a function from a family and a size to a `Case`; the size counts cells along a side."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import ngsolve as ngs
import numpy as np
import vortices
from ngsolve import CF, IfPos, cos, exp, pi, sin, sqrt, x, y, z

import ngs_probust as pr
from ngs_probust.problems.problem import FlowProblem
from ngs_probust.results.solution import Solution

from .families import Family, towards_walls

REFERENCES = Path(__file__).with_name("references.npz")
# Botella and Peyret (1998): the height, and the horizontal velocity there, on the centre line of the cavity at Re 1000.
CENTRE_LINE = np.array(
    [
        [0.9766, 0.6644227], [0.9688, 0.5808359], [0.9609, 0.5169277], [0.9531, 0.4723329], [0.8516, 0.3372212],
        [0.7344, 0.1886747], [0.6172, 0.0570178], [0.5, -0.0620561], [0.4531, -0.1081999], [0.2813, -0.2803696],
        [0.1719, -0.3885691], [0.1016, -0.3004561], [0.0703, -0.2228955], [0.0625, -0.2023300], [0.0547, -0.1812881],
    ]
)  # fmt: skip


@dataclass(frozen=True)
class Case:
    """`problem` takes a method's arguments, `error` is relative, and `scale` is a typical speed times a length."""

    problem: Callable[..., FlowProblem]
    error: Callable[[Solution], float]
    solve: Callable[[FlowProblem], Solution] = FlowProblem.solve
    scale: float = 1.0


def against_formula(u: CF, norm: str = "velocity_h1") -> Callable[[Solution], float]:
    def error(solution: Solution) -> float:
        parts = [u] if norm == "velocity_l2" else [u.Diff(axis) for axis in (x, y, z)[: u.dim]]
        return getattr(solution.errors(u), norm) / solution.integrate(sum(part * part for part in parts)) ** 0.5

    return error


@cache
def _reference(name: str) -> list[np.ndarray]:
    with np.load(REFERENCES) as stored:
        return np.hsplit(stored[name].astype(float), 2)


def against_reference(name: str, below: float = np.inf) -> Callable[[Solution], float]:
    """The L2 error, by the points `below` some height at which reference_flows.py has sampled a far finer flow."""

    def error(solution: Solution) -> float:
        points, values = _reference(name)
        is_low = points[:, -1] < below
        points, values = points[is_low], values[is_low]
        return float(np.linalg.norm(solution.velocity(solution.mesh(*points.T)) - values) / np.linalg.norm(values))

    return error


def last_step(problem: FlowProblem, **options: Any) -> Solution:
    return deque(problem.steps(**options), maxlen=1)[0]


def _steady(pair: Any, nu: float, u: CF, force: CF | None = None, *, oseen: bool = False, **options: Any) -> Case:
    """A flow with the exact velocity `u`. As an Oseen flow, that is the wind too."""
    model = partial(pr.Oseen, wind=u) if oseen else pr.NavierStokes
    return Case(partial(model, pair, nu, force, u), against_formula(u), partial(FlowProblem.solve, **options))


# Steady flows in 2D


def cavity(family: Family, size: int, *, graded: bool = False) -> Case:
    def error(solution: Solution) -> float:
        heights, published = CENTRE_LINE.T
        computed = solution.velocity(solution.mesh(np.full(len(heights), 0.5), heights))[:, 0]
        return float(np.linalg.norm(computed - published) / np.linalg.norm(published))

    mesh = family.grid(family.count(size), mapping=towards_walls) if graded else family.plain(size)
    return Case(partial(pr.NavierStokes, family.on(mesh), 1e-3, boundary={"top": (1, 0)}), error)


def oseen_cavity(family: Family, size: int) -> Case:
    """The lid-driven cavity with a given eddy as the wind."""
    wind = CF((4 * x * (1 - x) * (2 * y - 1), -4 * y * (1 - y) * (2 * x - 1)))
    problem = partial(pr.Oseen, family.on(family.plain(size)), 1e-3, boundary={"top": (1, 0)}, wind=wind)
    return Case(problem, against_reference("oseen_cavity"))


def kovasznay(family: Family, size: int, *, oseen: bool = False) -> Case:
    """At Re 40, with the square of side 1.5 scaled to the unit square."""
    rate, across, along = 20 - sqrt(400 + 4 * pi**2), 2 * pi * (1.5 * y - 0.5), 1.5 * x - 0.5
    u = CF((1 - exp(rate * along) * cos(across), rate / (2 * pi) * exp(rate * along) * sin(across)))
    return _steady(family.on(family.plain(size)), 1 / 60, u, oseen=oseen)


def jets(family: Family, size: int) -> Case:
    """The potential flow of Re z^5."""
    u = CF((5 * (x**4 - 6 * x * x * y * y + y**4), 20 * (x * y**3 - x**3 * y)))
    return _steady(family.on(family.plain(size)), 0.1, u)


def forced_lattice(family: Family, size: int, *, oseen: bool = False) -> Case:
    u, nu = CF((sin(2 * pi * x) * sin(2 * pi * y), cos(2 * pi * x) * cos(2 * pi * y))), 2e-3
    return _steady(family.on(family.plain(size)), nu, u, 8 * pi**2 * nu * u, oseen=oseen, initial=u)


def backward_step(family: Family, size: int) -> Case:
    """Gartling's at Re 800. The size counts the cells across the channel."""
    rows = 2 * round(family.count(size) / 2)
    mesh = family.grid(round(6.25 * rows), rows, mapping=lambda a, b: (30 * (0.4 * a + 0.6 * a**3), b - 0.5))
    pair, inflow = family.on(mesh, dirichlet="left|top|bottom"), (IfPos(y, 24 * y * (0.5 - y), 0), 0)
    return Case(partial(pr.NavierStokes, pair, 1 / 800, boundary={"left": inflow}), against_reference("backward_step"))


def cylinder(family: Family, size: int) -> Case:
    """Benchmark 2D-1 of Schäfer and Turek, on the example mesh after `size` refinements."""
    mesh = pr.example_mesh("channel")
    for _ in range(size):
        mesh.Refine()
    pair = family.on(mesh.Curve(family.order), dirichlet="wall|inlet|cylinder")
    problem = partial(pr.NavierStokes, pair, 1e-3, boundary={"inlet": (1.2 * y * (0.41 - y) / 0.41**2, 0)})
    return Case(problem, against_reference("cylinder"), scale=0.03)


def heated_cavity(family: Family, size: int, *, rayleigh: float) -> Case:
    pair = family.on(family.grid(family.count(size), mapping=towards_walls))
    problem = partial(pr.Boussinesq, pair, 0.71, buoyancy=(0, 0.71 * rayleigh), temperature={"left": 1, "right": 0})
    return Case(problem, against_reference(f"heated_cavity_{rayleigh:.0e}"), scale=0.2 * rayleigh**0.5)


# Thin cells


def _graded(family: Family, size: int, growth: float) -> ngs.Mesh:
    return family.grid(family.count(size), mapping=lambda a, b: (a, (growth**b - 1) / (growth - 1)))


def graded_couette(family: Family, size: int, *, oseen: bool = False) -> Case:
    return _steady(family.on(_graded(family, size, 300)), 0.05, CF((1 + y, 0)), oseen=oseen)


def graded_smooth(family: Family, size: int, *, oseen: bool = False) -> Case:
    """A flow without pressure, for which the thin cells are of no use."""
    flow = pr.Manufactured((2 + 0.6 * cos(2 * y) * sin(2 * x), -0.6 * sin(2 * y) * cos(2 * x)), 0)
    u = flow.velocity
    return _steady(family.on(_graded(family, size, 300)), 0.05, u, flow.force(0.05, wind=u), oseen=oseen)


def suction_layer(family: Family, size: int, *, thickness: float) -> Case:
    """The layer over a wall that sucks fluid in. Half the rows lie in it."""
    u, depth = CF((1 - exp(-y / thickness), -0.05)), 8 * thickness
    mesh = family.grid(size, 2 * size, mapping=lambda a, b: (a, np.interp(b, (0, 0.5, 1), (0, depth, 1))))
    return _steady(family.on(mesh, dirichlet="left|top|bottom"), 0.05 * thickness, u, initial=u, max_iterations=25)


def stretched(family: Family, size: int) -> Case:
    """A Stokes flow without pressure, with all cells stretched 1:4."""
    flow = pr.Manufactured((3 * cos(2 * x + 3 * y), -2 * cos(2 * x + 3 * y)), 0)
    pair = family.on(family.grid(size, 4 * size))
    return Case(partial(pr.Stokes, pair, 1, flow.force(1), flow.velocity), against_formula(flow.velocity))


# Jumps of the viscosity


def _sinking(family: Family, size: int, region: CF, contrast: float, *, slip: bool) -> Callable[..., FlowProblem]:
    """A heavy region with `contrast` times the viscosity. With `slip` as in models of the mantle: not all pairs can."""
    pair = family.on(family.grid(size), slip=".*" if slip else None)
    return partial(pr.Stokes, pair, 1 + (contrast - 1) * region, (0, -region), symmetric_gradient=slip)


def block(family: Family, size: int, *, contrast: float, slip: bool = False) -> Case:
    """The mesh follows the block if the size is a multiple of 8."""
    inside = IfPos(1 / 64 - (x - 0.5) ** 2, 1, 0) * IfPos(1 / 64 - (y - 0.75) ** 2, 1, 0)
    name = f"{'slip_' if slip else ''}block_{contrast:.0e}"
    return Case(_sinking(family, size, inside, contrast, slip=slip), against_reference(name))


def weak_cube(family: Family, size: int) -> Case:
    inside = IfPos(1 / 16 - (x - 0.5) ** 2, 1, 0) * IfPos(1 / 16 - (y - 0.5) ** 2, 1, 0) * IfPos(z - 0.5, 1, 0)
    problem = partial(pr.Stokes, family.on(family.grid(size)), 1 - (1 - 1e-6) * inside, (0, 0, -inside))
    return Case(problem, against_reference("weak_cube"))


def checkerboard(family: Family, size: int) -> Case:
    weak = IfPos(sin(4 * pi * x) * sin(4 * pi * y), 1, 0)
    return Case(_sinking(family, size, weak, 1e-6, slip=True), against_reference("checkerboard"))


def weak_film(family: Family, size: int) -> Case:
    """A stirred fluid slides on a weak film, which fills half the thin rows of a layer."""
    mesh = family.grid(size, 2 * size, mapping=lambda a, b: (a, np.interp(b, (0, 0.5, 1), (0, 0.02, 1))))
    force = IfPos(y - 0.01, 1, 0) * CF((sin(3 * x + 2 * y), cos(2 * x) * exp(y)))
    problem = partial(pr.Stokes, family.on(mesh), IfPos(y - 0.01, 1, 1e-6), force)
    return Case(problem, against_reference("weak_film"))


# Flows in time, and in 3D


def vortex(family: Family, size: int, *, kind: str, cfl: float | None = None) -> Case:
    """One of three that stay as they are, or drift, at nu = 1e-5, after lagged steps to t = 2."""
    pair, clock = family.on(family.plain(size)), ngs.Parameter(0)
    u = vortices.exact(kind, clock)
    problem = partial(pr.NavierStokes, pair, vortices.NU, boundary=None if kind == "gresho" else u)
    dt = vortices.step_size(pair) if cfl is None else 0.1
    solve = partial(last_step, dt=dt, end=2.0, cfl=cfl, time=clock, initial=u, scheme="lagged")
    return Case(problem, against_formula(u, "velocity_l2"), solve)


def potential_flow(family: Family, size: int) -> Case:
    clock = ngs.Parameter(0)
    u = sin(4 * clock) * CF((x * x - y * y, -2 * x * y, 0)[: family.dim])
    problem = partial(pr.NavierStokes, family.on(family.plain(size)), 1e-3, boundary=u)
    return Case(problem, against_formula(u), partial(last_step, dt=0.02, end=0.1, time=clock))


def taylor_green(family: Family, size: int) -> Case:
    """In a periodic box of side 2 pi at nu = 0.01, at t = 2. It decays in 2D, and breaks into smaller eddies in 3D."""
    dim, clock = family.dim, ngs.Parameter(0)
    periodic = {f"periodic_{axis}": True for axis in "xyz"[:dim]}
    mesh = family.grid(family.count(size), mapping=lambda *point: [2 * pi * s for s in point], **periodic)
    u = CF((sin(x) * cos(y), -cos(x) * sin(y), 0)[:dim]) * (exp(-0.02 * clock) if dim == 2 else cos(z))
    steps = {"dt": 0.2, "scheme": "implicit"} if dim == 2 else {"dt": 0.04, "scheme": "lagged"}
    error = against_formula(u, "velocity_l2") if dim == 2 else against_reference("taylor_green")
    solve = partial(last_step, end=2.0, time=clock, initial=u, **steps)
    return Case(partial(pr.NavierStokes, family.on(mesh, periodic=True), 0.01), error, solve)


def cubic_cavity(family: Family, size: int, *, reynolds: int) -> Case:
    """The cells under the lid are left out: all methods have the same large error where it meets the walls."""
    problem = partial(pr.NavierStokes, family.on(family.plain(size)), 1 / reynolds, boundary={"top": (1, 0, 0)})
    return Case(problem, against_reference(f"cubic_cavity_{reynolds}", below=0.75))
