"""Cylinder 2D-3 by the lagged scheme: drag, lift and pressure difference against John's values.

It runs with equal steps, and then with `cfl=` set to the largest CFL number of that run.
"""

import argparse
from itertools import zip_longest
from typing import Any

import ngsolve as ngs
import numpy as np
from common import timed
from cylinder import NU, WALLS, channel, inflow, measure
from report import Report

import ngs_probust as pr

# The time and the value of each quantity.
PUBLISHED = {
    "Largest drag coefficient": (3.9363, 2.950921575),
    "Largest lift coefficient": (5.6931, 0.47795),
    "Pressure difference at the end": (8, -0.1116),
}
LONGEST = 0.01


def peak(times: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The time and the height of the parabola through the largest value and its neighbours."""
    near = slice(np.argmax(values) - 1, np.argmax(values) + 2)
    parabola = np.polynomial.Polynomial.fit(times[near], values[near], 2)
    time = parabola.deriv().roots()[0]
    return time, parabola(time)


def run(pair: Any, dt: float, cfl: float | None) -> pr.Recorder:
    time = ngs.Parameter(0)
    problem = pr.NavierStokes(pair, nu=NU, boundary={"inlet": inflow(ngs.sin(ngs.pi * time / 8))})
    log = pr.Recorder(measured=lambda step: measure(step, 1.0), cfl=lambda step: step.cfl, dt=lambda step: step.dt)
    for step in problem.steps(dt, 8, cfl, time=time, scheme="lagged"):
        log.add(step)
    return log


def summary(log: pr.Recorder, seconds: float) -> list[str]:
    drag, lift, difference = log["measured"].T
    found = [peak(log["time"], drag), peak(log["time"], lift), (8, difference[-1])]
    entries = [
        f"{value:.6g} at t = {when:.5g} ({value / published[1] - 1:+.3%})"
        for (when, value), published in zip(found, PUBLISHED.values(), strict=True)
    ]
    changes = np.count_nonzero(np.abs(np.diff(log["dt"])) > 1e-9 * log["dt"][1:])
    return [*entries, f"{log['cfl'].max():.3g}", f"{len(drag):,}", str(changes), f"{seconds:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pair", choices=["BubblePdisc", "TaylorHood"], default="BubblePdisc")
    parser.add_argument("--order", type=int, default=4)
    parser.add_argument("--maxh", type=float, default=0.07)
    parser.add_argument("--cylinder-maxh", type=float, default=0.02)
    parser.add_argument("--steps", type=int, default=12800, help="of the run with equal steps")
    options = parser.parse_args()
    mesh = channel(options.maxh, options.cylinder_maxh, options.order)
    pair = getattr(pr, options.pair)(mesh, options.order, dirichlet=WALLS)
    print(pair, flush=True)
    with Report(__file__) as report:
        seconds, equal = timed(lambda: run(pair, 8 / options.steps, None))
        chosen_seconds, chosen = timed(lambda: run(pair, LONGEST, equal["cfl"].max()))
        names = [*PUBLISHED, "Largest CFL number", "Steps", "Changes of the step", "Seconds"]
        published = [f"{value:.6g} at t = {when:.5g}" for when, value in PUBLISHED.values()]
        report.table("Quantity", "John (2004)", "Equal steps", "With `cfl=`")
        for row in zip_longest(
            names, published, summary(equal, seconds), summary(chosen, chosen_seconds), fillvalue=""
        ):
            report.row(*row)


if __name__ == "__main__":
    main()
