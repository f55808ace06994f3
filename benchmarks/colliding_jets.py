"""Five colliding jets (Lederer, Linke, Merdon and Schöberl, 6.3): the classical errors as multiples of the robust."""

import ngsolve as ngs
from ngsolve.meshes import MakeStructured2DMesh
from report import Report

import ngs_probust as pr
from ngs_probust.studies.examples import potential_flow


def compare(mesh: ngs.Mesh, order: int) -> list:
    flow, pair = potential_flow(), pr.TaylorHood(mesh, order)
    robust, classical = (
        pr.NavierStokes(pair, nu=0.1, boundary=flow.velocity, robust=robust).solve().errors(flow.velocity)
        for robust in (True, False)
    )
    ratios = classical.velocity_l2 / robust.velocity_l2, classical.velocity_h1 / robust.velocity_h1
    return [f"{robust.velocity_l2:.1e}", f"{robust.velocity_h1:.1e}", *ratios]


def main() -> None:
    refined = ngs.unit_square.GenerateMesh(maxh=0.3)
    refined.Refine()
    refined.Refine()
    meshes = {"refined": ngs.Mesh(refined), "structured": MakeStructured2DMesh(quads=False, nx=13, ny=13)}
    with Report(__file__) as report:
        report.table("Mesh", "Order", "Robust error, L2", "H1 seminorm", "Classical over robust, L2", "H1 seminorm")
        for name, mesh in meshes.items():
            for order in (2, 3, 4):
                report.row(f"{name}, {mesh.ne} cells", order, *compare(mesh, order))


if __name__ == "__main__":
    main()
