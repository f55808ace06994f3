"""The error estimate: its cost against the solve, its ratio to the error, and adaptive orders on the L-shape.

`python benchmarks/estimator.py [cost] [ratios] [orders]` runs those parts, by default all.
"""

import sys
from functools import partial

import ngsolve as ngs
import numpy as np
from common import CASES, NU, Case, isolated, print_header, print_row, timed
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

import ngs_probust as pr
from ngs_probust.studies.examples import LARGE_PRESSURE, corner, vortex, waves


def seconds(family: type, case: Case) -> tuple[int, float, float]:
    mesh, force = case.mesh(), vortex(case.dim).force(NU)
    solve, solution = timed(lambda: pr.Stokes(family(mesh, case.order), nu=NU, force=force).solve())
    return solution.problem.pair.ndof, solve, timed(solution.estimate)[0]


def cost() -> None:
    print_header("Pair", "Order", "Dimension", "Unknowns", "Robust solve (s)", "Estimate (s)", "Ratio")
    lowest = Case("", 2, 0.008, 1), Case("", 3, 0.08, 1)
    for family, cases in ((pr.CrouzeixRaviart, lowest), (pr.Mini, lowest), (pr.TaylorHood, CASES)):
        for case in cases:
            unknowns, solve, estimate = isolated(seconds, family, case, threads=2)
            print_row(
                family.__name__, str(case.order), str(case.dim), f"{unknowns:,}", solve, estimate, estimate / solve
            )


def ratios() -> None:
    print_header("Pair", "Order", "Cells", "Least estimate / error", "Largest", "Variation")
    triangles, squares = ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=0.25)), MakeStructured2DMesh(nx=4, ny=4)
    tetrahedra, cubes = (MakeStructured3DMesh(hexes=hexes, nx=2) for hexes in (False, True))
    for mesh, pairs in (
        (
            triangles,
            [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.TaylorHood, 4), (pr.Mini, 1), (pr.CrouzeixRaviart, 1)],
        ),
        (triangles, [(pr.BernardiRaugel, 1), (pr.BubblePdisc, 2), (pr.ScottVogelius, 2), (pr.Nonconforming, 2)]),
        (squares, [(pr.TaylorHood, 2), (pr.QkPdisc, 2), (pr.Matthies, 2), (pr.RannacherTurek, 1)]),
        (tetrahedra, [(pr.TaylorHood, 2), (pr.Mini, 1), (pr.CrouzeixRaviart, 1)]),
        (cubes, [(pr.QkPdisc, 2)]),
    ):
        flow, levels = (vortex(), 3) if mesh.dim == 2 else (waves(3), 2)
        for family, order in pairs:
            study = partial(
                pr.convergence_study, partial(family, order=order), flow, mesh, methods="robust", estimate=True
            )
            runs = study(nu=1, levels=levels).runs + study(nu=1e-8, levels=levels).runs
            found = [run.estimate / run.velocity_h1 for run in runs]
            cells = pr.TaylorHood(mesh).cells.plural
            print_row(family.__name__, str(order), cells, min(found), max(found), max(found) / min(found))


def orders() -> None:
    print_header("Pair", "Order", "Uniform", "Adaptive", "Unknowns", "Least estimate / error", "Largest")
    flow, mesh = corner(NU, LARGE_PRESSURE), pr.example_mesh("l_shape")
    for family, order in ((pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.Mini, 1), (pr.CrouzeixRaviart, 1)):
        pair = partial(family, order=order)
        uniform = pr.convergence_study(pair, flow, mesh, levels=3, methods="robust").orders("robust", "velocity_h1")
        runs = pr.adaptive_study(pair, flow, mesh, max_unknowns=30_000, methods="robust").runs
        slope = np.polyfit(*np.log([(run.ndof, run.velocity_h1) for run in runs[-4:]]).T, 1)[0]
        found = [run.estimate / run.velocity_h1 for run in runs]
        print_row(family.__name__, str(order), uniform[-1], -2 * slope, f"{runs[-1].ndof:,}", min(found), max(found))


if __name__ == "__main__":
    for part in (cost, ratios, orders):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
