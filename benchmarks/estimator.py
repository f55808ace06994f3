"""The error estimate: its cost against the solve, its ratio to the error, and adaptive orders on the L-shape.

`python benchmarks/estimator.py [ratios] [orders] [cost]` runs those parts, by default all.
"""

import sys
from functools import partial

import ngsolve as ngs
import numpy as np
from common import CASES, NU, Case, isolated, timed
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from report import Report

import ngs_probust as pr
from ngs_probust.studies.examples import LARGE_PRESSURE, corner, vortex, waves


def seconds(family: type, case: Case) -> tuple[int, float, float]:
    mesh, force = case.mesh(), vortex(case.dim).force(NU)
    solve, solution = timed(lambda: pr.Stokes(family(mesh, case.order), nu=NU, force=force).solve())
    return solution.problem.pair.ndof, solve, timed(solution.estimate)[0]


def cost(report: Report) -> None:
    caption = "The time of an estimate over that of the robust Stokes solve:"
    report.table("Pair", "Dimension", "Unknowns", "Robust solve (s)", "Estimate (s)", "Ratio", caption=caption)
    lowest = Case("", 2, 0.008, 1), Case("", 3, 0.08, 1)
    for family, cases in ((pr.CrouzeixRaviart, lowest), (pr.Mini, lowest), (pr.TaylorHood, CASES)):
        for case in cases:
            unknowns, solve, estimate = isolated(seconds, family, case, threads=2)
            report.row(f"`{family.__name__}` {case.order}", case.dim, unknowns, solve, estimate, estimate / solve)


def span(runs: list) -> str:
    """The least and the largest ratio of the estimate to the error."""
    found = [run.estimate / run.velocity_h1 for run in runs]
    return f"{min(found):.2f}–{max(found):.2f}"


def ratios(report: Report) -> None:
    caption = "The estimate over the true error, for the robust method with ν = 1 and ν = 1e-8:"
    report.table("Cells", "Pair and order", "Estimate / error", caption=caption)
    triangles, squares = ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=0.25)), MakeStructured2DMesh(nx=4, ny=4)
    tetrahedra, cubes = (MakeStructured3DMesh(hexes=hexes, nx=2) for hexes in (False, True))
    for mesh, pairs in (
        (triangles, [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.TaylorHood, 4)]),
        (triangles, [(pr.Mini, 1), (pr.CrouzeixRaviart, 1), (pr.BernardiRaugel, 1)]),
        (triangles, [(pr.BubblePdisc, 2), (pr.ScottVogelius, 2), (pr.Nonconforming, 2)]),
        (squares, [(pr.TaylorHood, 2), (pr.QkPdisc, 2), (pr.Matthies, 2), (pr.RannacherTurek, 1)]),
        (tetrahedra, [(pr.TaylorHood, 2), (pr.Mini, 1), (pr.CrouzeixRaviart, 1)]),
        (cubes, [(pr.QkPdisc, 2)]),
    ):
        flow, levels = (vortex(), 3) if mesh.dim == 2 else (waves(3), 2)
        spans = []
        for family, order in pairs:
            study = partial(
                pr.convergence_study, partial(family, order=order), flow, mesh, methods="robust", estimate=True
            )
            runs = study(nu=1, levels=levels).runs + study(nu=1e-8, levels=levels).runs
            spans.append(span(runs))
        names = [f"`{family.__name__}` {order}" for family, order in pairs]
        report.row(pr.TaylorHood(mesh).cells.plural, ", ".join(names), ", ".join(spans))


def orders(report: Report) -> None:
    caption = "The order of the H1 error for the singular flow on the L-shape:"
    report.table("Pair", "Uniform", "Adaptive", "Unknowns", "Estimate / error", caption=caption)
    flow, mesh = corner(NU, LARGE_PRESSURE), pr.example_mesh("l_shape")
    for family, order in ((pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.Mini, 1), (pr.CrouzeixRaviart, 1)):
        pair = partial(family, order=order)
        uniform = pr.convergence_study(pair, flow, mesh, levels=3, methods="robust").orders("robust", "velocity_h1")
        runs = pr.adaptive_study(pair, flow, mesh, max_unknowns=30_000, methods="robust").runs
        slope = np.polyfit(*np.log([(run.ndof, run.velocity_h1) for run in runs[-4:]]).T, 1)[0]
        report.row(f"`{family.__name__}` {order}", uniform[-1], -2 * slope, runs[-1].ndof, span(runs))


def main() -> None:
    with Report(__file__) as report:
        for part in (ratios, orders, cost):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(report)


if __name__ == "__main__":
    main()
