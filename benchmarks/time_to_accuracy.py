"""The time that five methods of order 4 need for a given velocity error at nu = 1e-6.

Usage: python benchmarks/time_to_accuracy.py [picture.png] [--orders 2 3 4]
With several orders, each method takes its best. Only a run without arguments replaces the picture in docs/.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import ngsolve as ngs
import numpy as np
import rivals
from common import isolated, timed
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from report import Report

import ngs_probust as pr
from ngs_probust.results.norms import jacobian
from ngs_probust.studies.examples import vortex
from ngs_probust.support.files import atomic_path

NU = 1e-6
TARGETS = {2: 1e-5, 3: 1e-4}
SIZES = {2: (3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128, 181), 3: (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20)}
PATIENCE = 2.0  # seconds; no finer mesh is tried after a run that took longer
MANUAL_PICTURE = Path(__file__).parents[1] / "docs" / "time_to_accuracy.png"


def robust(mesh: ngs.Mesh, order: int, nu: float, force: ngs.CoefficientFunction) -> ngs.GridFunction:
    return pr.Stokes(pr.TaylorHood(mesh, order), nu=nu, force=force, bonus_intorder=rivals.BONUS).solve().velocity


def classical(mesh: ngs.Mesh, order: int, nu: float, force: ngs.CoefficientFunction) -> ngs.GridFunction:
    pair = pr.TaylorHood(mesh, order)
    return pr.Stokes(pair, nu=nu, force=force, robust=False, bonus_intorder=rivals.BONUS).solve().velocity


def scott_vogelius(mesh: ngs.Mesh, order: int, nu: float, force: ngs.CoefficientFunction) -> ngs.GridFunction:
    pair = pr.ScottVogelius(pr.barycentric_split(mesh), order)
    return pr.Stokes(pair, nu=nu, force=force, robust=False, bonus_intorder=rivals.BONUS).solve().velocity


METHODS = {
    "robust Taylor-Hood": robust,
    "classical Taylor-Hood": classical,
    **{f"grad-div {gamma:g}": partial(rivals.grad_div, gamma=gamma) for gamma in (0.01, 1, 100)},
    "Scott-Vogelius": scott_vogelius,
    "H(div)-HDG": rivals.hdg,
}


def race(name: str, dim: int, order: int) -> list[tuple[float, float]]:
    """Seconds and error on finer and finer meshes, until the target is met or patience ends."""
    flow, runs = vortex(dim), []
    for n in SIZES[dim]:
        mesh = MakeStructured2DMesh(quads=False, nx=n, ny=n) if dim == 2 else MakeStructured3DMesh(hexes=False, nx=n)
        arguments = mesh, order, NU, flow.force(NU)
        seconds, velocity = timed(lambda a=arguments: METHODS[name](*a))
        if seconds < PATIENCE / 2:
            seconds = min(seconds, timed(lambda a=arguments: METHODS[name](*a))[0])
        gap = jacobian(flow.velocity) - jacobian(velocity)
        error = ngs.Integrate(ngs.InnerProduct(gap, gap).Compile(), velocity.space.mesh, order=2 * order + 6) ** 0.5
        runs.append((seconds, error))
        if error < TARGETS[dim] or seconds > PATIENCE:
            break
    return runs


def time_at(runs: list[tuple[float, float]], target: float) -> float:
    """Interpolated between the last two runs, or extrapolated from them if the target was not met."""
    (early, large), (late, small) = np.log(runs[-2:])
    return float(np.exp(late + (late - early) * (np.log(target) - small) / (small - large)))


def best_race(name: str, dim: int, orders: list[int]) -> tuple[int, list[tuple[float, float]]]:
    """The fastest order and its runs. An order that meets the target goes before one that does not."""
    lowest = dim if "Scott" in name else 2
    races = {order: isolated(race, name, dim, order) for order in orders if order >= lowest}
    met = [order for order, runs in races.items() if runs[-1][1] < TARGETS[dim]]
    best = min(met or races, key=lambda order: time_at(races[order], TARGETS[dim]))
    return best, races[best]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="time_to_accuracy.png" if sys.argv[1:] else MANUAL_PICTURE)
    parser.add_argument("--orders", nargs="+", type=int, default=[4])
    options = parser.parse_args()
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    plots = dict(zip(TARGETS, axes, strict=True))
    ours: dict[int, float] = {}  # the seconds of the first method, by dimension
    with Report(__file__) as report:
        report.table("Method", "Order in 2D, 3D", "2D (s)", "Against robust", "3D (s)", "Against robust")
        for name in METHODS:
            orders, entries = [], []
            for dim, target in TARGETS.items():
                order, runs = best_race(name, dim, options.orders)
                seconds = time_at(runs, target)
                ours.setdefault(dim, seconds)
                orders.append(str(order))
                if runs[-1][1] < target:
                    entries += [seconds, seconds / ours[dim]]
                else:  # extrapolated
                    entries += [f"about {seconds:.2g}", f"about {seconds / ours[dim]:.2g}"]
                plots[dim].loglog(*np.transpose(runs), "o-", markersize=4, label=f"{name}, order {order}")
            report.row(name, ", ".join(orders), *entries)
        for dim, plot in plots.items():
            plot.axhline(TARGETS[dim], color="grey", linestyle=":")
            plot.set(title=f"{dim}D, viscosity 1e-6", xlabel="seconds", ylabel="velocity error in H1")
            plot.legend(fontsize=7)
        with atomic_path(options.picture) as path:
            figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
