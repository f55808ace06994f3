"""The iterative solver for Taylor-Hood of order 2 in 3D, from 100,000 to a million unknowns."""

from common import isolated, peak_megabytes, timed
from ngsolve.meshes import MakeStructured3DMesh
from report import Report

import ngs_probust as pr
from ngs_probust.studies.examples import vortex

SIZES = (16, 34)  # boxes along an edge


def measure(n: int) -> tuple[int, int, float, float, float]:
    mesh, flow, nu = MakeStructured3DMesh(hexes=False, nx=n), vortex(3), 1e-6
    seconds, solution = timed(lambda: pr.Stokes(pr.TaylorHood(mesh), nu=nu, force=flow.force(nu)).solve("iterative"))
    peak, error = peak_megabytes(), solution.errors(flow.velocity).velocity_h1
    return solution.problem.pair.ndof, solution.info.iterations, seconds, peak, error


def main() -> None:
    with Report(__file__) as report:
        report.table("Unknowns", "Iterations", "Seconds", "Time per unknown", "Peak (GB)", "Velocity H1 error")
        first = None
        for n in SIZES:
            unknowns, iterations, seconds, peak, error = isolated(measure, n)
            first = first or seconds / unknowns
            report.row(unknowns, iterations, seconds, seconds / unknowns / first, peak / 1e3, error)


if __name__ == "__main__":
    main()
