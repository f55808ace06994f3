"""Taylor-Hood on prisms and mixed cells: orders, the flow around a cylinder, a pipe, and the cost of R."""

import sys
from functools import partial

import cylinder
import ngsolve as ngs
import numpy as np
from common import fastest, print_header, print_row, timed
from netgen import occ
from netgen.meshing import BoundaryLayerParameters
from ngsolve import cos, exp, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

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


def orders() -> None:
    """Without a pressure, where the classical method is at its best."""
    print_header("Cells", "Order", "Orders in L2 / H1", "H1 error, robust over classical")
    for make, sizes in (triangles, (12, 24)), (squares, (12, 24)), (quad_dominated, (12, 24)), (prisms, (3, 6)):
        meshes = [make(n) for n in sizes]
        dim = meshes[0].dim
        velocity = waves().velocity if dim == 2 else curl(ngs.CF((sin(y + z), exp(x * z / 2), cos(x - y))))
        force = Manufactured(velocity, ngs.CF(0.0)).force(1)
        for order in (2, 3):
            pairs = [pr.TaylorHood(mesh, order) for mesh in meshes]
            coarse, fine, classical = (
                pr.Stokes(pair, 1, force, velocity, robust).solve().errors(velocity)
                for pair, robust in zip([*pairs, pairs[1]], (True, True, False), strict=True)
            )
            gains = np.log([coarse.velocity_l2 / fine.velocity_l2, coarse.velocity_h1 / fine.velocity_h1])
            rates = " / ".join(f"{rate:.1f}" for rate in gains * dim / np.log(meshes[1].ne / meshes[0].ne))
            print_row(pairs[1].cells.plural, order, rates, f"{fine.velocity_h1 / classical.velocity_h1:.2f}")


def around_a_cylinder() -> None:
    print_header("Method", "Unknowns", "Error of the drag", "Of the lift", "Of the pressure difference")
    layer = BoundaryLayerParameters("cylinder", [0.001, 0.002, 0.003], disable_curving=False)
    geometry = cylinder.channel(0.04, 0.006, 1).ngmesh.GetGeometry()
    pair = pr.TaylorHood(
        ngs.Mesh(geometry.GenerateMesh(maxh=0.04, boundary_layers=[layer])).Curve(3), 3, cylinder.WALLS
    )
    for name, robust in ("robust", True), ("classical", False):
        flow = pr.NavierStokes(pair, cylinder.NU, boundary={"inlet": cylinder.inflow(0.2)}, robust=robust).solve()
        print_row(name, pair.ndof, *(f"{error:.1e}" for error in np.abs(cylinder.measure(flow, 0.2) - PUBLISHED)))


def through_a_pipe() -> None:
    """Poiseuille flow with nu = 1e-3, with and without a gradient force."""
    print_header("Unknowns", "Force", "Robust H1 error", "Classical H1 error")
    shape, exact = occ.Cylinder((0, 0, 0), occ.X, 0.5, 1), ngs.CF((0.25 - y * y - z * z, 0, 0))
    shape.faces.name = "wall"
    shape.faces.Min(occ.X).name, shape.faces.Max(occ.X).name = "inlet", "outlet"
    for h in (0.3, 0.15):
        layer = BoundaryLayerParameters(
            "wall", [h / 10, h / 5], project_boundaries="inlet|outlet", disable_curving=False
        )
        mesh = ngs.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=h, boundary_layers=[layer])).Curve(2)
        pair = pr.TaylorHood(mesh, dirichlet="inlet|wall")
        for name, force in ("none", None), ("gradient", gradient((x - 1) * sin(2 * y + z), 3)):
            flows = (pr.Stokes(pair, 1e-3, force, {"inlet": exact}, robust).solve() for robust in (True, False))
            print_row(pair.ndof, name, *(f"{flow.errors(exact).velocity_h1:.2e}" for flow in flows))


def costs() -> None:
    """Per unknown, with about a third of the cells in a layer and without one."""
    print_header("Cells", "Unknowns", "Share of the layer", "Set-up of R in us", "Application in us")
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
            print_row(pair.cells.plural, pair.ndof, 1 - pair.cells.blocks[0].count / pair.mesh.ne, *times)


def _matrix(mesh: ngs.Mesh) -> ngs.BaseMatrix:
    return pr.Reconstruction(pr.TaylorHood(mesh)).mat


TABLES = {"orders": orders, "cylinder": around_a_cylinder, "pipe": through_a_pipe, "costs": costs}

if __name__ == "__main__":
    with ngs.TaskManager():
        for table in sys.argv[1:] or TABLES:
            TABLES[table]()
