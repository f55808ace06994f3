"""Cylinder 2D-1: the robust solve against plain NGSolve's classical Newton solve with UMFPACK on the same space."""

import argparse
import time
from contextlib import nullcontext
from typing import Any

import ngsolve as ngs
from cylinder import NU, WALLS, channel, inflow, measure, plain_stokes
from ngsolve.solvers import Newton
from report import Report

import ngs_probust as pr

PUBLISHED = 5.57953523384, 0.010618948146, 0.11752016697  # drag, lift and pressure difference
# order, cell size, cell size on the cylinder
CASES = [(2, 0.02, 0.004), (3, 0.04, 0.002), (4, 0.06, 0.004), (5, 0.08, 0.008)]


def plain(mesh: ngs.Mesh, order: int) -> ngs.GridFunction:
    space, stokes, convection = plain_stokes(mesh, order)
    form, function = ngs.BilinearForm(space), ngs.GridFunction(space)
    form += (stokes + convection).Compile() * ngs.dx
    function.components[0].Set(inflow(0.2), definedon=mesh.Boundaries("inlet"))
    failed, _ = Newton(form, function, inverse="umfpack", printing=False)
    assert not failed
    return function.components[0]


def robust(mesh: ngs.Mesh, order: int) -> Any:
    pair = pr.TaylorHood(mesh, order, dirichlet=WALLS)
    return pr.NavierStokes(pair, nu=NU, boundary={"inlet": inflow(0.2)}).solve()


def compare(order: int, sizes: list[float], *, serial: bool, repeats: int) -> list:
    """One row of the table. The two solves take turns, and each has its best time."""
    clock = time.process_time if serial else time.perf_counter
    mesh, times, results = channel(*sizes, order), {plain: [], robust: []}, {}
    for solve in [plain, robust] * repeats:
        with nullcontext() if serial else ngs.TaskManager():
            start = clock()
            results[solve] = solve(mesh, order)
            times[solve].append(clock() - start)
    solution, baseline, ours = results[robust], min(times[plain]), min(times[robust])
    deviations = [f"{100 * deviation:+.2g}%" for deviation in measure(solution, 0.2) / PUBLISHED - 1]
    distance = f"{solution.errors(results[plain]).velocity_l2:.1e}"
    return [order, solution.problem.pair.ndof, *deviations, distance, baseline, ours, ours / baseline]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--serial", action="store_true", help="one thread and CPU time, for a busy machine")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with Report(__file__) as report:
        report.table(
            *("Order", "Unknowns", "Drag", "Lift", "Pressure difference", "L2 distance from classical"),
            *("Classical (s)", "Robust (s)", "Robust over classical time"),
        )
        for order, *sizes in CASES:
            report.row(*compare(order, sizes, serial=options.serial, repeats=options.repeats))


if __name__ == "__main__":
    main()
