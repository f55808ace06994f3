"""Free-slip walls: the orders in a disc and a ball against those with a given velocity, and Blankenbach's case 1a."""

import argparse

import ngsolve as ngs
import numpy as np
from netgen import occ
from ngsolve import CF, cos, pi, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh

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


def swirl(dim):
    """A flow along the unit sphere without angular momentum."""
    if dim == 2:
        stream = (1 - x * x - y * y) * (sin(2 * x + y) + x * y)
        return pr.Manufactured((stream.Diff(y), -stream.Diff(x)), 10 * sin(x + y))
    a, b, c = ((1 - x * x - y * y - z * z) * part for part in (y + z, x * z, x))
    return pr.Manufactured((c.Diff(y) - b.Diff(z), a.Diff(z) - c.Diff(x), b.Diff(x) - a.Diff(y)), 10 * x * y)


def errors_in_a_ball(family, order, mesh):
    """The H1 and L2 errors with a slip wall that has the exact shear, and with the exact velocity on the wall."""
    flow, place = swirl(mesh.dim), CF((x, y, z)[: mesh.dim])
    shear = (flow.stress(1, symmetric_gradient=True) + flow.pressure * ngs.Id(mesh.dim)) * place / ngs.Norm(place)
    data = {"force": flow.force(1), "symmetric_gradient": True, "bonus_intorder": 3}
    sliding = pr.Stokes(family(mesh, order, slip=".*"), traction={".*": shear}, **data)
    fixed = pr.Stokes(family(mesh, order), boundary=flow.velocity, **data)
    errors = (problem.solve().errors(flow.velocity) for problem in (sliding, fixed))
    return np.array([(error.velocity_h1, error.velocity_l2) for error in errors])


def orders(dim):
    sizes, rows = BALLS[dim]
    geometry = occ.OCCGeometry(occ.Circle((0, 0), 1).Face() if dim == 2 else occ.Sphere((0, 0, 0), 1), dim=dim)
    for family, order, curve in rows:
        meshes = [ngs.Mesh(geometry.GenerateMesh(maxh=h, curvaturesafety=0.5)).Curve(curve) for h in sizes]
        coarse, fine = (errors_in_a_ball(family, order, mesh) for mesh in meshes)
        rates = (dim * np.log(coarse / fine) / np.log(meshes[1].ne / meshes[0].ne)).round(2)
        print(
            f"{family.__name__} {order}, Curve({curve}), {meshes[0].ne} and {meshes[1].ne} cells: H1 and L2 orders "
            f"{rates[0]}, with a given velocity {rates[1]}; ratios of the errors {(fine[0] / fine[1]).round(2)}",
            flush=True,
        )


def mantle():
    mesh = MakeStructured2DMesh(nx=8, ny=8, mapping=lambda *point: [(1 - cos(pi * s)) / 2 for s in point])
    prandtl, pair = 1e8, pr.TaylorHood(mesh, 3, slip=".*")
    problem = pr.Boussinesq(pair, nu=prandtl, buoyancy=(0, 1e4 * prandtl), temperature={"bottom": 1, "top": 0})
    solution = problem.solve(initial_temperature=1 - y + 0.01 * cos(pi * x) * sin(pi * y))
    found = {"Nusselt": solution.nusselt("bottom"), "speed": solution.integrate(solution.velocity**2) ** 0.5}
    print(solution)
    for (name, value), published in zip(found.items(), (4.884409, 42.864947), strict=True):
        print(f"{name} {value:.6f}, published {published}, deviation {value / published - 1:+.4%}")


if __name__ == "__main__":
    CASES = {"disc": lambda: orders(2), "ball": lambda: orders(3), "mantle": mantle}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES, nargs="?", help="by default all")
    chosen = parser.parse_args().case
    for case in [chosen] if chosen else CASES:
        CASES[case]()
