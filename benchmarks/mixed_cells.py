"""Taylor-Hood on prisms and mixed cells: orders, the flow around a cylinder, a pipe, and the cost of R."""

import sys
from functools import partial

import cylinder
import ngsolve as ngs
import numpy as np
from common import fastest, timed
from netgen import occ
from netgen.meshing import BoundaryLayerParameters
from ngsolve import cos, exp, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from report import Report

import ngs_probust as pr
from ngs_probust.studies.examples import waves
from ngs_probust.studies.manufactured import Manufactured, curl, gradient

PUBLISHED = 5.57953523384, 0.010618948146, 0.11752016697


def quad_dominated(n: int) -> ngs.Mesh:
    return ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=1 / n, quad_dominated=True))


def triangles(n: int) -> ngs.Mesh:
    return ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=1 / n))


def squares(n: int) -> ngs.Mesh:
    return MakeStructured2DMesh(nx=n, ny=n)


def prisms(n: int) -> ngs.Mesh:
    return MakeStructured3DMesh(hexes=False, prism=True, nx=n)


def orders(report: Report) -> None:
    report.table(
        *("Cells", "Orders in L2 / H1 at order 2", "At order 3"),
        *("H1 error, robust over classical, at order 2", "At order 3"),
        caption="A smooth flow without a pressure, where the classical method is at its best:",
    )
    for make, sizes in (triangles, (12, 24)), (squares, (12, 24)), (quad_dominated, (12, 24)), (prisms, (3, 6)):
        meshes = [make(n) for n in sizes]
        dim = meshes[0].dim
        velocity = waves().velocity if dim == 2 else curl(ngs.CF((sin(y + z), exp(x * z / 2), cos(x - y))))
        force = Manufactured(velocity, ngs.CF(0.0)).force(1)
        rates, ratios = [], []
        for order in (2, 3):
            pairs = [pr.TaylorHood(mesh, order) for mesh in meshes]
            coarse, fine, classical = (
                pr.Stokes(pair, 1, force, velocity, robust).solve().errors(velocity)
                for pair, robust in zip([*pairs, pairs[1]], (True, True, False), strict=True)
            )
            gains = np.log([coarse.velocity_l2 / fine.velocity_l2, coarse.velocity_h1 / fine.velocity_h1])
            rates.append(" / ".join(f"{rate:.1f}" for rate in gains * dim / np.log(meshes[1].ne / meshes[0].ne)))
            ratios.append(f"{fine.velocity_h1 / classical.velocity_h1:.2f}")
        report.row(pairs[1].cells.plural, *rates, *ratios)


def around_a_cylinder(report: Report) -> None:
    report.table(
        *("Method", "Unknowns", "Drag", "Lift", "Pressure difference"),
        caption="The absolute errors for the cylinder 2D-1 at order 3, with three layers of curved quadrilaterals:",
    )
    layer = BoundaryLayerParameters("cylinder", [0.001, 0.002, 0.003], disable_curving=False)
    geometry = cylinder.channel(0.04, 0.006, 1).ngmesh.GetGeometry()
    pair = pr.TaylorHood(
        ngs.Mesh(geometry.GenerateMesh(maxh=0.04, boundary_layers=[layer])).Curve(3), 3, cylinder.WALLS
    )
    for name, robust in ("robust", True), ("classical", False):
        flow = pr.NavierStokes(pair, cylinder.NU, boundary={"inlet": cylinder.inflow(0.2)}, robust=robust).solve()
        report.row(name, pair.ndof, *(f"{error:.1e}" for error in np.abs(cylinder.measure(flow, 0.2) - PUBLISHED)))


def through_a_pipe(report: Report) -> None:
    report.table(
        *("Unknowns", "Robust", "Classical", "Robust, with a gradient force", "Classical, with a gradient force"),
        caption="The H1 error of Poiseuille flow in a pipe with two curved prism layers, at order 2 and `nu = 1e-3`:",
    )
    shape, exact = occ.Cylinder((0, 0, 0), occ.X, 0.5, 1), ngs.CF((0.25 - y * y - z * z, 0, 0))
    shape.faces.name = "wall"
    shape.faces.Min(occ.X).name, shape.faces.Max(occ.X).name = "inlet", "outlet"
    for h in (0.3, 0.15):
        layer = BoundaryLayerParameters(
            "wall", [h / 10, h / 5], project_boundaries="inlet|outlet", disable_curving=False
        )
        mesh = ngs.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=h, boundary_layers=[layer])).Curve(2)
        pair = pr.TaylorHood(mesh, dirichlet="inlet|wall")
        errors = []
        for force in None, gradient((x - 1) * sin(2 * y + z), 3):
            for robust in True, False:
                flow = pr.Stokes(pair, 1e-3, force, {"inlet": exact}, robust).solve()
                errors.append(f"{flow.errors(exact).velocity_h1:.1e}")
        report.row(pair.ndof, *errors)


def costs(report: Report) -> None:
    report.table(
        *("Cells", "Unknowns", "Share of the layer", "Set-up (µs)", "Application (µs)"),
        caption="The time of `R` for each unknown at order 2, in a disc and a rod without a layer and with one:",
    )
    disc, rod = occ.Circle((0, 0), 0.5).Face(), occ.Cylinder((0, 0, 0), occ.X, 0.5, 1)
    disc.edges.name = rod.faces.name = "wall"
    rod.faces.Min(occ.X).name = rod.faces.Max(occ.X).name = "end"
    for shape, dim, h, count in (disc, 2, 0.01, 22), (rod, 3, 0.08, 2):
        layer = BoundaryLayerParameters("wall", [h / 2] * count, project_boundaries="end" if dim == 3 else None)
        for layers in [], [layer]:
            pair = pr.TaylorHood(ngs.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=h, boundary_layers=layers)))
            set_up, matrix = min((timed(partial(_matrix, pair.mesh)) for _ in range(2)), key=lambda run: run[0])
            source, target = ngs.BaseVector(np.ones(pair.ndof)), matrix.CreateColVector()
            times = 1e6 / pair.ndof * np.array([set_up, fastest(partial(matrix.Mult, source, target), 5)])
            report.row(pair.cells.plural, pair.ndof, f"{1 - pair.cells.blocks[0].count / pair.mesh.ne:.0%}", *times)


def _matrix(mesh: ngs.Mesh) -> ngs.BaseMatrix:
    return pr.Reconstruction(pr.TaylorHood(mesh)).mat


TABLES = {"orders": orders, "cylinder": around_a_cylinder, "pipe": through_a_pipe, "costs": costs}


def main() -> None:
    with Report(__file__) as report, ngs.TaskManager():
        for table in sys.argv[1:] or TABLES:
            TABLES[table](report)


if __name__ == "__main__":
    main()
