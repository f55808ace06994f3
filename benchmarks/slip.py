"""Free-slip walls: the orders in a disc and a ball against those with a given velocity, and Blankenbach's case 1a."""

import argparse

import ngsolve as ngs
import numpy as np
from netgen import occ
from ngsolve import CF, cos, pi, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh
from report import Report

import ngs_probust as pr

# By dimension: the mesh sizes, and the rows (family, order, order of the curving).
BALLS = {
    2: (
        (0.2, 0.1),
        [
            (pr.Mini, 1, 1),
            (pr.TaylorHood, 2, 1),
            (pr.TaylorHood, 2, 2),
            (pr.BubblePdisc, 2, 2),
            (pr.TaylorHood, 3, 3),
            (pr.TaylorHood, 3, 4),
        ],
    ),
    3: ((0.28, 0.14), [(pr.Mini, 1, 1), (pr.TaylorHood, 2, 2)]),
}


def swirl(dim: int) -> pr.Manufactured:
    """A flow along the unit sphere without angular momentum."""
    if dim == 2:
        stream = (1 - x * x - y * y) * (sin(2 * x + y) + x * y)
        return pr.Manufactured((stream.Diff(y), -stream.Diff(x)), 10 * sin(x + y))
    a, b, c = ((1 - x * x - y * y - z * z) * part for part in (y + z, x * z, x))
    return pr.Manufactured((c.Diff(y) - b.Diff(z), a.Diff(z) - c.Diff(x), b.Diff(x) - a.Diff(y)), 10 * x * y)


def errors_in_a_ball(family: type, order: int, mesh: ngs.Mesh) -> np.ndarray:
    """The H1 and L2 errors with a slip wall that has the exact shear, and with the exact velocity on the wall."""
    flow, place = swirl(mesh.dim), CF((x, y, z)[: mesh.dim])
    shear = (flow.stress(1, symmetric_gradient=True) + flow.pressure * ngs.Id(mesh.dim)) * place / ngs.Norm(place)
    data = {"force": flow.force(1), "symmetric_gradient": True, "bonus_intorder": 3}
    sliding = pr.Stokes(family(mesh, order, slip=".*"), traction={".*": shear}, **data)
    fixed = pr.Stokes(family(mesh, order), boundary=flow.velocity, **data)
    errors = (problem.solve().errors(flow.velocity) for problem in (sliding, fixed))
    return np.array([(error.velocity_h1, error.velocity_l2) for error in errors])


def orders(report: Report, dim: int) -> None:
    sizes, rows = BALLS[dim]
    geometry = occ.OCCGeometry(occ.Circle((0, 0), 1).Face() if dim == 2 else occ.Sphere((0, 0, 0), 1), dim=dim)
    for family, order, curve in rows:
        meshes = [ngs.Mesh(geometry.GenerateMesh(maxh=h, curvaturesafety=0.5)).Curve(curve) for h in sizes]
        coarse, fine = (errors_in_a_ball(family, order, mesh) for mesh in meshes)
        sliding, fixed = dim * np.log(coarse / fine) / np.log(meshes[1].ne / meshes[0].ne)
        entries = [f"{h1:.2f}, {l2:.2f}" for h1, l2 in (sliding, fixed, fine[0] / fine[1])]
        domain = f"{'Disc' if dim == 2 else 'Ball'}, {meshes[0].ne} and {meshes[1].ne}"
        report.row(domain, f"`{family.__name__}` {order}", curve, *entries)


def mantle(report: Report) -> None:
    mesh = MakeStructured2DMesh(nx=8, ny=8, mapping=lambda *point: [(1 - cos(pi * s)) / 2 for s in point])
    prandtl, pair = 1e8, pr.TaylorHood(mesh, 3, slip=".*")
    problem = pr.Boussinesq(pair, nu=prandtl, buoyancy=(0, 1e4 * prandtl), temperature={"bottom": 1, "top": 0})
    solution = problem.solve(initial_temperature=1 - y + 0.01 * cos(pi * x) * sin(pi * y))
    nusselt, speed = solution.nusselt("bottom"), solution.integrate(solution.velocity**2) ** 0.5
    report.table("Quantity", "Computed", "Published", "Deviation", caption="Mantle convection, Blankenbach's case 1a:")
    for name, value, published in ("Nusselt number", nusselt, 4.884409), ("Root mean square speed", speed, 42.864947):
        report.row(name, f"{value:.6f}", f"{published:.6f}", f"{value / published - 1:+.4%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["disc", "ball", "mantle"], nargs="?", help="by default all")
    chosen = parser.parse_args().case
    with Report(__file__) as report:
        if chosen != "mantle":
            report.table(
                *("Domain, cells", "Pair", "`Curve`", "Orders in H1, L2", "With a given velocity", "Ratios in H1, L2"),
                caption="The orders with a slip wall, and the error over that with the exact velocity on the wall:",
            )
        if chosen in (None, "disc"):
            orders(report, 2)
        if chosen in (None, "ball"):
            orders(report, 3)
        if chosen in (None, "mantle"):
            mantle(report)


if __name__ == "__main__":
    main()
