"""The time that five methods need for a given velocity error at nu = 1e-6, each at its best order up to 4.

Usage: python benchmarks/time_to_accuracy.py [picture.png] [--orders 3 4]
"""

import argparse
from functools import partial

import matplotlib.pyplot as plt
import ngsolve as ngs
import numpy as np
import rivals
from common import isolated, print_header, print_row, timed
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

import ngs_probust as pr
from ngs_probust.io.files import atomic_path
from ngs_probust.results.norms import jacobian
from ngs_probust.studies.examples import vortex

NU = 1e-6
TARGETS = {2: 1e-5, 3: 1e-4}
SIZES = {2: (3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128, 181), 3: (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20)}
PATIENCE = 2.0  # seconds; no finer mesh is tried after a run that took longer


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="time_to_accuracy.png")
    parser.add_argument("--orders", nargs="+", type=int, default=[2, 3, 4])
    options = parser.parse_args()
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    print_header("Dimension", "Method", "Best order", "Seconds", "Against robust", "Target met")
    for (dim, target), plot in zip(TARGETS.items(), axes, strict=True):
        ours = None
        for name in METHODS:
            orders = [order for order in options.orders if order >= (dim if "Scott" in name else 2)]
            races = {order: isolated(race, name, dim, order) for order in orders}
            met = [order for order, runs in races.items() if runs[-1][1] < target]
            order = min((time_at(races[k], target), k) for k in met or races)[1]
            seconds = time_at(races[order], target)
            ours = ours or seconds
            print_row(f"{dim}D", name, order, seconds, seconds / ours, "yes" if met else "no, extrapolated")
            plot.loglog(*np.transpose(races[order]), "o-", markersize=4, label=f"{name}, order {order}")
        plot.axhline(target, color="grey", linestyle=":")
        plot.set(title=f"{dim}D, viscosity 1e-6", xlabel="seconds", ylabel="velocity error in H1")
        plot.legend(fontsize=7)
    with atomic_path(options.picture) as path:
        figure.savefig(path, dpi=100)
