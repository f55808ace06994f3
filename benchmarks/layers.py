"""Stretched cells: the robust error over the classical one, the inertia, and the cost of R.

Give any of "pairs", "walls", "suction", "inertia" and "speed" to run only those parts.
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

import ngsolve as ngs
import numpy as np
from common import fastest, isolated
from report import Report

import ngs_probust as pr

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import layered  # noqa: E402

PAIRS = {
    "trig": [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.Mini, 1), (pr.Mini, 2), (pr.BubblePdisc, 2)]
    + [(pr.BubblePdisc, 3), (pr.BernardiRaugel, 1), (pr.CrouzeixRaviart, 1), (pr.Nonconforming, 2)],
    "quad": [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.QkPdisc, 2), (pr.QkPdisc, 3), (pr.Nonconforming, 2)]
    + [(pr.Matthies, 2), (pr.RannacherTurek, 1)],
    "tet": [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.Mini, 1), (pr.BubblePdisc, 2), (pr.BernardiRaugel, 1)]
    + [(pr.CrouzeixRaviart, 1)],
    "hex": [(pr.TaylorHood, 2), (pr.QkPdisc, 2), (pr.Matthies, 2), (pr.RannacherTurek, 1)],
}
ASPECTS = (10, 100, 10_000)


def layer(cell: str, aspect: float) -> tuple[ngs.Mesh, float]:
    """A mesh whose first eight rows have this aspect ratio, and the thickness of a flow's layer that they resolve."""
    columns, width = (4, 1.0) if cell in ("trig", "quad") else (2, 0.5)
    height = 0.25 / aspect
    return layered.grid(cell, layered.two_zones(8 * height, 8, 3), columns, width=width), height * 2 / 3


def pairs(report: Report) -> None:
    caption = "The robust H1 error over the classical one for a Stokes layer, by the aspect ratio of its cells:"
    report.table("Pair", "Order", "Cells", *(f"1:{aspect}" for aspect in ASPECTS), caption=caption)
    for cell, rows in PAIRS.items():
        meshes = [layer(cell, aspect) for aspect in ASPECTS]
        for family, order in rows:
            ratios = [layered.stokes_ratio(family(m, order=order), layered.stokes_layer(e, m.dim)) for m, e in meshes]
            report.row(family.__name__, order, cell, *(f"{ratio:.2f}" for ratio in ratios))


def walls(report: Report) -> None:
    caption = "The same ratio for `TaylorHood` on other walls:"
    report.table("Wall", "Triangles, order 2", "Order 3", "Quadrilaterals, order 2", "Order 3", caption=caption)
    for name, (mesh, eps, distance) in layered.WALLS.items():
        flow, meshes = layered.stokes_layer(eps, 2, distance), [mesh("trig"), mesh("quad")]
        report.row(name, *(f"{layered.stokes_ratio(pr.TaylorHood(m, k), flow):.2f}" for m in meshes for k in (2, 3)))
    caption = "The same ratio on the quadrilaterals and prisms of Netgen's layers:"
    report.table("Netgen's layers", "Order 2", "Order 3", caption=caption)
    for dim, count, maxh in (2, 9, 0.3), (3, 6, 0.5):
        mesh, flow = layered.from_netgen(dim, layered.EPS, count, maxh), layered.stokes_layer(layered.EPS, dim)
        report.row(f"{dim}D", *(f"{layered.stokes_ratio(pr.TaylorHood(mesh, k), flow):.2f}" for k in (2, 3)))


def suction(report: Report) -> None:
    caption = "The same ratio for the Navier–Stokes layer over a wall that sucks fluid in:"
    report.table("Pair", "Order", "Cells", "1:12", "1:125", caption=caption)
    for cell in "trig", "quad":
        for family, order in PAIRS[cell]:
            entries = []
            for eps in 1e-2, 1e-3:
                mesh = layered.grid(cell, layered.two_zones(8 * eps, 6, 6), 6)
                pair, errors = family(mesh, order=order, dirichlet="left|top|bottom"), {}
                for method in "robust", "classical":
                    with suppress(pr.ConvergenceError):
                        errors[method] = layered.suction_error(pair, eps, robust=method == "robust")
                if len(errors) == 2:
                    entries.append(f"{errors['robust'] / errors['classical']:.2f}")
                else:
                    entries.append(f"only {next(iter(errors))} converges" if errors else "both fail")
            report.row(family.__name__, order, cell, *entries)


def inertia(report: Report) -> None:
    caption = "The largest factor by which the inertia of `TaylorHood` exceeds the classical one:"
    report.table("Cells", "Order", *(f"1:{aspect}" for aspect in ASPECTS), caption=caption)
    for cell, order in ("trig", 2), ("trig", 3), ("quad", 2), ("quad", 3), ("tet", 2), ("hex", 2):
        values = (layered.largest_inertia(pr.TaylorHood(layer(cell, aspect)[0], order)) for aspect in ASPECTS)
        report.row(cell, order, *(f"{value:.1f}" for value in values))


def cost(cell: str, order: int, rows: int, is_layered: bool) -> tuple[int, float, float]:
    """The unknowns, and for each of them the seconds of set-up and of R with its transpose."""
    heights = layered.two_zones(1e-3, rows // 3, rows * 2 // 3) if is_layered else np.linspace(0, 1, rows + 1)
    mesh = layered.grid(cell, heights, rows * 2 // 3, width=1 if is_layered else 2 / 3)
    space = ngs.VectorH1(mesh, order=order, dirichlet=".*") * ngs.H1(mesh, order=order - 1)
    set_up = fastest(lambda: pr.Reconstruction(pr.TaylorHood(mesh, order)), 2)
    matrix = pr.Reconstruction(space).mat
    velocity, load = matrix.CreateRowVector(), matrix.CreateColVector()
    velocity[:], load[:] = 1, 1
    application = fastest(lambda: ((matrix * velocity).Evaluate(), (matrix.T * load).Evaluate()))
    return space.ndof, set_up / space.ndof, application / space.ndof


def speed(report: Report) -> None:
    caption = "The time of `R` for each unknown with a layer, over that without one, and over that on a smaller mesh:"
    report.table(
        "Cells",
        "Order",
        "Unknowns",
        "Set-up",
        "Application",
        "Growth of set-up",
        "Growth of application",
        caption=caption,
    )
    for cell, order, few, many in ("trig", 2, 60, 150), ("quad", 3, 36, 90), ("tet", 2, 9, 15):
        plain, small, large = (
            isolated(cost, cell, order, *case) for case in [(many, False), (few, True), (many, True)]
        )
        report.row(cell, order, large[0], *(large[i] / other[i] for other in (plain, small) for i in (1, 2)))


def main() -> None:
    warnings.simplefilter("ignore")
    with Report(__file__) as report:
        for part in pairs, walls, suction, inertia, speed:
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(report)


if __name__ == "__main__":
    main()
