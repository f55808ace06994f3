"""Compute the reference flows that have no formula, check them against published values, and store samples of them.

They come from the classical method of a high order, or from a Fourier method, and so owe nothing to R.
`python benchmarks/reference_flows.py [NAME...]` renews standard_flows/references.npz.
"""

import sys
from collections.abc import Callable
from functools import partial

import ngsolve as ngs
import numpy as np
from scipy.stats import qmc
from standard_flows import flows, real_fluids
from standard_flows.families import Family, towards_walls

import ngs_probust as pr
from ngs_probust.results.solution import Solution


def _points(low: tuple, high: tuple) -> np.ndarray:
    """Evenly spread, and on no line of a grid."""
    return qmc.scale(qmc.Sobol(len(low), seed=0).random(2048), low, high)


def _sampled(solution: Solution, points: np.ndarray | None = None) -> np.ndarray:
    corners = solution.mesh.ngmesh.Coordinates()
    points = _points(corners.min(axis=0), corners.max(axis=0)) if points is None else points
    return np.hstack([points, solution.velocity(solution.mesh(*points.T))])


def _require(name: str, value: float, published: float, tolerance: float) -> None:
    print(f"  {name} {value:.6g}, published {published}")
    if not abs(value / published - 1) < tolerance:
        raise SystemExit("That is too far off for a reference.")


def _solved(case: flows.Case) -> Solution:
    return case.problem(robust=False).solve("direct", tol=1e-10)


def linear(flow: Callable[..., flows.Case], cell: str, order: int, size: int, **options: float) -> np.ndarray:
    return _sampled(_solved(flow(Family(pr.QkPdisc, order, cell), size, **options)))


def backward_step() -> np.ndarray:
    solution, along = _solved(flows.backward_step(Family(pr.QkPdisc, 4, "quad"), 10)), np.linspace(1, 14, 1301)
    near_floor = solution.velocity(solution.mesh(along, np.full(len(along), -0.499)))[:, 0]
    _require("end of the lower eddy", along[1:][np.diff(np.sign(near_floor)) > 0][0], 6.10, 5e-3)  # Gartling (1990)
    return _sampled(solution)


def cylinder() -> np.ndarray:
    solution, points = _solved(flows.cylinder(Family(pr.TaylorHood, 5, "trig"), 0)), _points((0, 0), (2.2, 0.41))
    _require("drag", 500 * solution.boundary_force("cylinder")[0], 5.57953523384, 1e-4)
    return _sampled(solution, points[np.linalg.norm(points - 0.2, axis=1) > 0.051])


def heated_cavity(rayleigh: float, nusselt: float) -> np.ndarray:
    solution = _solved(flows.heated_cavity(Family(pr.QkPdisc, 4, "quad"), 16, rayleigh=rayleigh))
    _require("Nusselt number", solution.nusselt("left"), nusselt, 5e-3)  # de Vahl Davis (1983)
    return _sampled(solution)


def mantle() -> np.ndarray:
    case = real_fluids.mantle(Family(pr.QkPdisc, 4, "quad"), 14)
    solution = case.solve(case.problem(robust=False))
    _require("Nusselt number", solution.nusselt("bottom"), 10.066, 1e-3)  # Blankenbach et al. (1989)
    _require("root mean square speed", solution.errors((0, 0)).velocity_l2, 480.43, 1e-3)
    return _sampled(solution)


def cubic_cavity(reynolds: int) -> np.ndarray:
    """On the half y < 1/2, whose mirror image is the other."""
    family = Family(pr.QkPdisc, 3, "hex")
    mesh = family.grid(9, 4, 9, mapping=lambda a, b, c: towards_walls(a, b / 2, c))
    problem = pr.NavierStokes(family.on(mesh, slip="right"), 1 / reynolds, boundary={"top": (1, 0, 0)}, robust=False)
    solution, heights = problem.solve("direct", tol=1e-8), np.linspace(0, 1, 1001)
    if reynolds == 1000:
        least = solution.velocity(mesh(0 * heights + 0.5, 0 * heights + 0.5 - 1e-9, heights))[:, 0].min()
        _require("least speed on the centre line", least, -0.280, 0.02)
    return _sampled(solution)


def taylor_green(modes: int = 48, steps: int = 100) -> np.ndarray:
    """By a Fourier method with the classical Runge-Kutta scheme."""
    axis, frequencies = np.arange(modes) * 2 * np.pi / modes, np.fft.fftfreq(modes, 1 / modes)
    (x, y, z), k = (
        np.meshgrid(axis, axis, axis, indexing="ij"),
        np.array(np.meshgrid(*[frequencies] * 3, indexing="ij")),
    )
    squares, is_kept = (k * k).sum(axis=0), np.abs(k).max(axis=0) < modes / 3
    forward, back = partial(np.fft.fftn, axes=(1, 2, 3)), partial(np.fft.ifftn, axes=(1, 2, 3))

    def rate(u: np.ndarray) -> np.ndarray:
        force = is_kept * forward(np.cross(back(u).real, back(1j * np.cross(k, u, axis=0)).real, axis=0))
        return force - k * (k * force).sum(axis=0) / np.maximum(squares, 1) - 0.01 * squares * u

    u, dt = forward(np.cos(z) * np.array([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), 0 * x])), 2 / steps
    for _ in range(steps):
        first = rate(u)
        second = rate(u + dt / 2 * first)
        third = rate(u + dt / 2 * second)
        u = u + dt / 6 * (first + 2 * second + 2 * third + rate(u + dt * third))
    points = _points((0, 0, 0), (2 * np.pi,) * 3)
    waves = np.exp(1j * points.T[:, :, None] * frequencies)
    return np.hstack([points, np.einsum("aijk,pi,pj,pk->pa", u, *waves, optimize=("greedy", 1e8)).real / modes**3])


RECIPES = {
    "backward_step": backward_step,
    "cylinder": cylinder,
    "heated_cavity_1e+04": partial(heated_cavity, 1e4, 2.243),
    "heated_cavity_1e+06": partial(heated_cavity, 1e6, 8.800),
    "mantle": mantle,
    "block_1e-06": partial(linear, flows.block, "quad", 3, 64, contrast=1e-6),
    "block_1e+06": partial(linear, flows.block, "quad", 3, 64, contrast=1e6),
    "slip_block_1e-06": partial(linear, flows.block, "quad", 3, 64, contrast=1e-6, slip=True),
    "checkerboard": partial(linear, flows.checkerboard, "quad", 3, 64),
    "weak_film": partial(linear, flows.weak_film, "quad", 4, 24),
    "weak_cube": partial(linear, flows.weak_cube, "hex", 3, 8),
    "oseen_cavity": partial(linear, flows.oseen_cavity, "quad", 4, 48),
    "taylor_green": taylor_green,
    "cubic_cavity_100": partial(cubic_cavity, 100),
    "cubic_cavity_1000": partial(cubic_cavity, 1000),
}


def main() -> None:
    stored = dict(np.load(flows.REFERENCES)) if flows.REFERENCES.exists() else {}
    for name in sys.argv[1:] or RECIPES:
        print(name, flush=True)
        with ngs.TaskManager():
            stored[name] = RECIPES[name]().astype(np.float32)
        np.savez_compressed(flows.REFERENCES, **stored)


if __name__ == "__main__":
    main()
