"""Measured orders of the robust method for every pair, also on quadrilaterals and hexahedra that are not affine."""

import warnings
from dataclasses import astuple

import ngsolve as ngs
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from report import Report

import ngs_probust as pr
from ngs_probust.studies.examples import waves

SIMPLICES = [
    (pr.TaylorHood, 2),
    (pr.TaylorHood, 3),
    (pr.Mini, 1),
    (pr.CrouzeixRaviart, 1),
    (pr.BernardiRaugel, 1),
    (pr.BubblePdisc, 2),
    (pr.ScottVogelius, 3),
    (pr.Nonconforming, 3),
]
BOXES = [
    (pr.TaylorHood, 2),
    (pr.TaylorHood, 3),
    (pr.QkPdisc, 2),
    (pr.QkPdisc, 3),
    (pr.Nonconforming, 2),
    (pr.Matthies, 2),
    (pr.RannacherTurek, 1),
]


def make_mesh(dim: int, boxes: bool, n: int, shape: str) -> ngs.Mesh:
    """`smooth` cells become affine as n grows. `zigzag` cells are the same trapezoids at every n."""

    def move(*point: float) -> tuple[float, ...]:
        first, rest = point[0], np.array(point[1:])
        if shape == "smooth":
            first += 0.5 * first * (1 - first) * np.sin(2 * rest.sum())
        elif shape == "zigzag" and 0 < first < 1:
            first += 0.2 / n * (-1) ** round(n * sum(point))
        return (first, *point[1:])

    if dim == 2:
        return MakeStructured2DMesh(quads=boxes, nx=n, ny=n, mapping=move)
    return MakeStructured3DMesh(hexes=boxes, nx=n, mapping=move)


def rates(family: type, order: int, dim: int, boxes: bool, shape: str = "affine") -> str:
    """The orders in velocity L2 / velocity H1 / pressure L2 between two meshes."""
    flow, errors = waves(dim), []
    coarse = 32 if dim == 2 else 2 if family is pr.ScottVogelius else {1: 8, 2: 6, 3: 4}[order]
    for n in (coarse, 2 * coarse):
        mesh = make_mesh(dim, boxes, n, shape)
        pair = family(pr.barycentric_split(mesh) if family is pr.ScottVogelius else mesh, order)
        solution = pr.Stokes(pair, force=flow.force(1.0), boundary=flow.velocity).solve()
        errors.append(astuple(solution.errors(flow.velocity, flow.pressure)))
    return " / ".join(f"{rate:.1f}" for rate in np.log2(np.divide(*errors)))


def main() -> None:
    warnings.filterwarnings("ignore", message=".*loses convergence order")
    with Report(__file__) as report, ngs.TaskManager():
        caption = "The orders of the velocity in L2 / the velocity in H1 / the pressure in L2, on simplices:"
        report.table("Pair", "Order", "Triangles", "Tetrahedra", caption=caption)
        for family, order in SIMPLICES:
            in_3d = "" if family is pr.Nonconforming else rates(family, order, 3, False)
            report.row(family.__name__, order, rates(family, order, 2, False), in_3d)
        for dim, affine, cells in (2, "Squares", "quadrilaterals"), (3, "Cubes", "hexahedra"):
            report.table("Pair", "Order", affine, "Smoothly distorted", "Zigzag", caption=f"On {cells}:")
            for family, order in BOXES:
                found = [rates(family, order, dim, True, shape) for shape in ("affine", "smooth", "zigzag")]
                report.row(family.__name__, order, *found)


if __name__ == "__main__":
    main()
