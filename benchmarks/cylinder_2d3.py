"""Cylinder 2D-3 by the lagged scheme: drag, lift and pressure difference against John's values."""

import argparse

import ngsolve as ngs
import numpy as np
from cylinder import NU, WALLS, channel, inflow, measure
from report import Report

import ngs_probust as pr

# The time and the value of each quantity.
PUBLISHED = {
    "Largest drag coefficient": (3.9363, 2.950921575),
    "Largest lift coefficient": (5.6931, 0.47795),
    "Pressure difference at the end": (8, -0.1116),
}
SAMPLES = 1600


def peak(times: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The time and the height of the parabola through the largest value and its neighbours."""
    near = slice(np.argmax(values) - 1, np.argmax(values) + 2)
    parabola = np.polynomial.Polynomial.fit(times[near], values[near], 2)
    time = parabola.deriv().roots()[0]
    return time, parabola(time)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pair", choices=["BubblePdisc", "TaylorHood"], default="BubblePdisc")
    parser.add_argument("--order", type=int, default=4)
    parser.add_argument("--maxh", type=float, default=0.07)
    parser.add_argument("--cylinder-maxh", type=float, default=0.02)
    parser.add_argument("--stride", type=int, default=8, help=f"steps for each of the {SAMPLES} measurements")
    options = parser.parse_args()
    mesh = channel(options.maxh, options.cylinder_maxh, options.order)
    pair, time = getattr(pr, options.pair)(mesh, options.order, dirichlet=WALLS), ngs.Parameter(0)
    problem = pr.NavierStokes(pair, nu=NU, boundary={"inlet": inflow(ngs.sin(ngs.pi * time / 8))})
    dt = 8 / (SAMPLES * options.stride)
    print(f"{pair}, dt = {dt:g}", flush=True)
    with Report(__file__) as report:
        steps = enumerate(problem.steps(dt, 8, time=time, scheme="lagged"), 1)
        rows = [(step.time, *measure(step, 1.0)) for number, step in steps if number % options.stride == 0]
        times, drag, lift, difference = np.array(rows).T
        found = [peak(times, drag), peak(times, lift), (8, difference[-1])]
        report.table("Quantity", "Computed", "John (2004)", "Deviation")
        for (name, published), computed in zip(PUBLISHED.items(), found, strict=True):
            entries = [f"{value:.6g} at t = {when:.5g}" for when, value in (computed, published)]
            report.row(name, *entries, f"{computed[1] / published[1] - 1:+.3%}")


if __name__ == "__main__":
    main()
