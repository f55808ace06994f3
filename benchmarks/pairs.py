"""Building each pair and its R at about 100,000 unknowns, in multiples of that pair's classical solve."""

import ngsolve as ngs
from common import fastest, isolated, stokes_form, timed
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from report import Report

import ngs_probust as pr

# The small pressure term. With the 1e-10 of Taylor-Hood, rounding spoils the factors for a discontinuous pressure.
SHIFT = 1e-6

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


def classical_seconds(family: type, order: int, cells: str, n: int) -> float:
    """Assembly, NGSolve's sparse LDL^T and two steps of refinement. Not all pairs can be condensed, so none is."""
    pair = family(make_mesh(family, cells, n), order)
    v, free = pair.TnT()[1][0], pair.FreeDofs()

    def solve() -> None:
        matrix = pr.BilinearForm(stokes_form(pair, SHIFT), symmetric=True).Assemble().mat
        load = pr.LinearForm(ngs.y * v[0] * ngs.dx).Assemble().vec
        inverse = matrix.Inverse(free, inverse="sparsecholesky")
        result = (inverse * load).Evaluate()
        for _ in range(2):
            result.data += inverse * (load - matrix * result).Evaluate()
        residual = (ngs.Projector(free, True) * (load - matrix * result)).Evaluate().Norm() / load.Norm()
        if not residual < 1e-10:
            raise RuntimeError(f"The classical solve for {pair} leaves a relative residual of {residual:.0e}.")

    seconds = timed(solve)[0]
    if seconds < 10:
        seconds = min(seconds, timed(solve)[0])
    return seconds


def main() -> None:
    with Report(__file__) as report:
        report.table(
            "Pair", "Order", "Cells", "Unknowns", "Classical solve (s)", "Pair and R (s)", "Ratio", "Growth per unknown"
        )
        for family, order, cells, n in ROWS:
            unknowns, seconds = isolated(build, family, order, cells, n)
            few, small = isolated(build, family, order, cells, n // 2)
            solve = isolated(classical_seconds, family, order, cells, n)
            growth = seconds / small * few / unknowns
            report.row(family.__name__, order, cells, unknowns, solve, seconds, seconds / solve, growth)


if __name__ == "__main__":
    main()
