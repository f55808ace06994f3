"""Time steps of a driven cavity in 3D with the iterative solver, from 100,000 to a million unknowns.

Usage: python benchmarks/steps_3d.py [boxes along an edge ...]
"""

import sys

from common import isolated, peak_megabytes, timed
from ngsolve import x, y
from ngsolve.meshes import MakeStructured3DMesh
from report import Report

import ngs_probust as pr


def measure(n: int) -> list:
    """The step is a fifth of the time that the lid takes to cross a box. The third step is the first that lags."""
    pair, dt = pr.TaylorHood(MakeStructured3DMesh(hexes=False, nx=n)), 0.2 / n
    problem = pr.NavierStokes(pair, nu=1e-3, boundary={"top": (16 * x * (1 - x) * y * (1 - y), 0, 0)})
    steps = problem.steps(dt, 4 * dt, scheme="lagged", solver="iterative")
    start, _ = timed(lambda: next(steps))
    full, *lagged = (
        (seconds, step.info.iterations) for seconds, step in (timed(lambda: next(steps)) for _ in range(3))
    )
    seconds, iterations = (sum(column) / len(lagged) for column in zip(*lagged, strict=True))
    return [pair.ndof, iterations, seconds, full[1], full[0], start, peak_megabytes() / 1e3]


def main() -> None:
    with Report(__file__) as report:
        report.table(
            "Unknowns", "Lagged: iterations", "Seconds", "IMEX: iterations", "Seconds", "Start (s)", "Peak (GB)"
        )
        for n in map(int, sys.argv[1:] or (16, 34)):
            report.row(*isolated(measure, n))


if __name__ == "__main__":
    main()
