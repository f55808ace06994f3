"""Building each pair and its R at about 100,000 unknowns, against UMFPACK's solve of that pair's system."""

import signal

import ngsolve as ngs
from common import fastest, isolated, print_header, print_row, stokes_form, umfpack_seconds
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

import ngs_probust as pr

LIMIT = 20.0  # seconds after which UMFPACK is stopped; the ratio is then an upper bound

# Family, order, cells, and the boxes along each axis that give about 100,000 unknowns.
ROWS = [
    (pr.CrouzeixRaviart, 1, "triangles", 112),
    (pr.BernardiRaugel, 1, "triangles", 120),
    (pr.Mini, 1, "triangles", 120),
    (pr.BubblePdisc, 2, "triangles", 75),
    (pr.ScottVogelius, 2, "triangles", 49),
    (pr.Nonconforming, 3, "triangles", 49),
    (pr.TaylorHood, 2, "quadrilaterals", 105),
    (pr.QkPdisc, 2, "quadrilaterals", 95),
    (pr.Nonconforming, 2, "quadrilaterals", 77),
    (pr.Matthies, 3, "quadrilaterals", 65),
    (pr.RannacherTurek, 1, "quadrilaterals", 141),
    (pr.CrouzeixRaviart, 1, "tetrahedra", 13),
    (pr.BernardiRaugel, 1, "tetrahedra", 17),
    (pr.BubblePdisc, 2, "tetrahedra", 11),
    (pr.ScottVogelius, 3, "tetrahedra", 6),
    (pr.TaylorHood, 2, "hexahedra", 15),
    (pr.QkPdisc, 2, "hexahedra", 15),
    (pr.Nonconforming, 2, "hexahedra", 12),
    (pr.Matthies, 2, "hexahedra", 14),
]


def make_mesh(family: type, cells: str, n: int) -> ngs.Mesh:
    if cells in ("triangles", "quadrilaterals"):
        mesh = MakeStructured2DMesh(quads=cells == "quadrilaterals", nx=n, ny=n)
    else:
        mesh = MakeStructured3DMesh(hexes=cells == "hexahedra", nx=n)
    return pr.barycentric_split(mesh) if family is pr.ScottVogelius else mesh


def build(family: type, order: int, cells: str, n: int) -> tuple[int, float]:
    mesh = make_mesh(family, cells, n)
    return family(mesh, order).ndof, fastest(lambda: pr.Reconstruction(family(mesh, order)).mat)


def solve(family: type, order: int, cells: str, n: int) -> float:
    pair = family(make_mesh(family, cells, n), order)
    v = pair.TnT()[1][0]
    a, f = pr.BilinearForm(stokes_form(pair)).Assemble(), pr.LinearForm(ngs.y * v[0] * ngs.dx).Assemble()
    signal.alarm(int(LIMIT))
    return umfpack_seconds(a.mat, pair.FreeDofs(), f.vec)


if __name__ == "__main__":
    print_header("Pair", "Order", "Cells", "Unknowns", "UMFPACK (s)", "Pair and R", "Growth per unknown")
    for family, order, cells, n in ROWS:
        unknowns, seconds = isolated(build, family, order, cells, n)
        few, small = isolated(build, family, order, cells, n // 2)
        umfpack = isolated(solve, family, order, cells, n)
        shown = (f"> {LIMIT:.0f}", f"< {seconds / LIMIT:.2g}") if umfpack is None else (umfpack, seconds / umfpack)
        print_row(family.__name__, order, cells, unknowns, *shown, seconds / small * few / unknowns)
