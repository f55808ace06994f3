"""The side-heated cavity at Prandtl number 0.71: Nusselt numbers against de Vahl Davis's."""

import argparse
from math import cos, pi

from ngsolve.meshes import MakeStructured2DMesh
from report import Report

import ngs_probust as pr

PRANDTL, PUBLISHED = 0.71, {1e3: 1.118, 1e4: 2.243, 1e5: 4.519, 1e6: 8.800}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=12, help="along each side")
    parser.add_argument("--order", type=int, default=3)
    options = parser.parse_args()
    mesh = MakeStructured2DMesh(
        quads=False, nx=options.cells, ny=options.cells, mapping=lambda *point: [(1 - cos(pi * t)) / 2 for t in point]
    )
    pair = pr.TaylorHood(mesh, options.order)
    walls = {"left": 1, "right": 0}
    with Report(__file__) as report:
        report.table(
            "Rayleigh number", "Nusselt number", "de Vahl Davis", "Deviation", "Heat in less out", "Iterations"
        )
        for rayleigh, published in PUBLISHED.items():
            solution = pr.Boussinesq(pair, nu=PRANDTL, buoyancy=(0, rayleigh * PRANDTL), temperature=walls).solve()
            hot, cold = solution.nusselt("left"), solution.nusselt("right")
            comparison = f"{hot:.4f}", f"{published:.3f}", f"{hot / published - 1:+.2%}"
            report.row(f"{rayleigh:.0e}", *comparison, f"{hot + cold:.0e}", solution.info.iterations)


if __name__ == "__main__":
    main()
