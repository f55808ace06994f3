"""Schäfer and Turek's steady flow around a cylinder in 3D, case 3D-1Z, up to half a million unknowns.

The smallest mesh is also solved by plain NGSolve's classical Newton method with UMFPACK.
Usage: python benchmarks/cylinder_3d.py [number of meshes]
"""

import sys

import ngsolve as ngs
from common import isolated, peak_megabytes, timed
from cylinder import NU, WALLS, plain_stokes
from netgen import meshing, occ
from ngsolve import y, z
from ngsolve.solvers import Newton
from report import Report

import ngs_probust as pr

DRAG, LIFT, PRESSURE_DIFFERENCE = 6.185333, 0.009401, 0.171007  # Braack and Richter
WIDTH, PROBES = 0.41, [(0.45, 0.2, 0.205), (0.55, 0.2, 0.205)]
INFLOW = ngs.CF((16 * 0.45 * y * z * (WIDTH - y) * (WIDTH - z) / WIDTH**4, 0, 0))
# The cell sizes: everywhere, on the cylinder, and in the two points of the pressure difference.
SIZES = [(0.1, 0.035, 0.02), (0.08, 0.022, 0.01), (0.034, 0.0055, 0.002)]


def channel(maxh: float, on_cylinder: float, in_probes: float) -> ngs.Mesh:
    box = occ.Box((0, 0, 0), (2.5, WIDTH, WIDTH))
    box.faces.name = "wall"
    box.faces.Min(occ.X).name, box.faces.Max(occ.X).name = "inlet", "outlet"
    disc = occ.MoveTo(0.45, 0.2).Direction(0, -1).Arc(0.05, 180).Arc(0.05, 180).Face()
    cylinder, parameters = disc.Extrude(WIDTH * occ.Z), meshing.MeshingParameters(maxh=maxh)
    cylinder.faces.name, cylinder.faces.maxh = "cylinder", on_cylinder
    for point in PROBES:
        parameters.RestrictH(*point, in_probes)
    mesh = ngs.Mesh(occ.OCCGeometry(box - cylinder).GenerateMesh(parameters))
    mesh.Curve(2)
    return mesh


def robust(sizes: tuple[float, float, float]) -> list:
    mesh = channel(*sizes)
    seconds, solution = timed(
        lambda: pr.NavierStokes(pr.TaylorHood(mesh, dirichlet=WALLS), nu=NU, boundary={"inlet": INFLOW}).solve()
    )
    drag, lift, _ = 2 * solution.boundary_force("cylinder") / (0.2**2 * 0.1 * WIDTH)
    front, back = (solution.pressure(mesh(*point)) for point in PROBES)
    counts = [entry.linear_iterations for entry in solution.info.history[1:]]
    ratios = drag / DRAG, (front - back) / PRESSURE_DIFFERENCE, lift / LIFT
    cost = len(counts), sum(counts) / len(counts), seconds, peak_megabytes() / 1e3
    return [solution.problem.pair.ndof, *cost, *(f"{ratio - 1:+.3%}" for ratio in ratios)]


def plain(sizes: tuple[float, float, float]) -> float:
    mesh = channel(*sizes)

    def solve() -> None:
        space, stokes, convection = plain_stokes(mesh, 2)
        (_, p), (_, q) = space.TnT()
        form, function = ngs.BilinearForm(space), ngs.GridFunction(space)
        form += (stokes + convection - 1e-12 * p * q).Compile() * ngs.dx  # corner cells leave a pressure open
        function.components[0].Set(INFLOW, definedon=mesh.Boundaries("inlet"))
        failed, _ = Newton(form, function, inverse="umfpack", printing=False)
        assert not failed

    return timed(solve)[0]


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else len(SIZES)
    with Report(__file__) as report:
        report.table(
            *("Unknowns", "Steps", "Iterations a step", "Seconds", "Peak (GB)"),
            *("Drag", "Pressure difference", "Lift", "Time over plain Newton"),
        )
        for sizes in SIZES[:count]:
            row = isolated(robust, sizes)
            seconds = row[3]
            report.row(*row, seconds / isolated(plain, sizes) if sizes == SIZES[0] else "")


if __name__ == "__main__":
    main()
