"""The time to follow the drifting lattice to t = 2 with a velocity L2 error of at most 1e-3, at nu = 1e-5.

Each method tries its orders and parameters on ever finer meshes, with ever more steps. Times are those of one core,
and hold the set-up.
"""

import argparse
import time
from collections.abc import Callable
from itertools import product

import ngsolve as ngs
import stepping_rivals as rivals
from netgen.geom2d import unit_square
from report import Report
from vortices import NU, error, exact

import ngs_probust as pr

END, TARGET = 2.0, 1e-3
ORDERS, SIZES, COUNTS = (8, 6, 4), (0.5, 0.34, 0.25, 0.2, 0.15, 0.1), (350, 500, 700, 1000, 1400, 2000)


def ours(mesh: ngs.Mesh, order: int, _: None, count: int) -> float:
    return error(pr.TaylorHood(mesh, order), "drift", END / count, END)


def rival(method: Callable) -> Callable:
    def run(mesh: ngs.Mesh, order: int, parameter: float | None, count: int) -> float:
        clock = ngs.Parameter(0)
        flow = exact("drift", clock)
        velocity = method(mesh, order, NU, parameter, flow.Compile(), clock, count, END)
        return ngs.Integrate((velocity - flow) ** 2, velocity.space.mesh, order=2 * order + 2) ** 0.5

    return run


METHODS = {
    "robust Taylor-Hood": (ours, [None]),
    "grad-div": (rival(rivals.grad_div), [0.1, 1.0]),
    "Scott-Vogelius": (rival(rivals.scott_vogelius), [None]),
    "H(div)-HDG": (rival(rivals.hdg), [None]),
}


def fastest(run: Callable, parameters: list) -> tuple:
    """The seconds, order, parameter, cell size, steps and error of the fastest run that meets the target."""
    best: tuple = (float("inf"), *[None] * 5)
    for order, parameter in product(ORDERS, parameters):
        first = 0  # a finer mesh needs no fewer steps to be stable
        for size in SIZES:
            mesh, last, seconds = ngs.Mesh(unit_square.GenerateMesh(maxh=size)), float("inf"), 0.0
            for place, count in list(enumerate(COUNTS))[first:]:
                start = time.process_time()
                found = run(mesh, order, parameter, count)
                seconds = time.process_time() - start
                if found <= TARGET:
                    best = min(best, (seconds, order, parameter, size, count, found), key=lambda entry: entry[0])
                first = first if found < 1 else place + 1
                # Stop once more steps cannot win, or the mesh limits the error.
                if found <= TARGET or 1.4 * seconds > best[0] or 0.8 * last < found < 1:
                    break
                last = found if found < 1 else last
            if found <= TARGET or seconds > best[0] / 1.4 or first == len(COUNTS):
                break
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS), help=", ".join(METHODS))
    options = parser.parse_args()
    with Report(__file__) as report:
        report.table("Method", "Order", "Cell size", "Steps", "Seconds", "Error")
        for name in options.methods:
            seconds, order, parameter, size, count, found = fastest(*METHODS[name])
            if found is None:
                report.row(name, "", "", "", "", "misses the target")
            else:
                report.row(name if parameter is None else f"{name}, {parameter:g}", order, size, count, seconds, found)


if __name__ == "__main__":
    main()
