"""Cylinder 2D-3 by the lagged scheme: drag, lift and pressure difference as multiples of John's values."""

import argparse

import ngsolve as ngs
import numpy as np
from cylinder import NU, WALLS, channel, inflow, measure

import ngs_probust as pr

PUBLISHED = {"largest drag": 2.950921575, "largest lift": 0.47795, "pressure difference at t = 8": -0.1116}
SAMPLES = 1600


def peak(times, values):
    """The time and the height of the parabola through the largest value and its neighbours."""
    near = slice(np.argmax(values) - 1, np.argmax(values) + 2)
    parabola = np.polynomial.Polynomial.fit(times[near], values[near], 2)
    time = parabola.deriv().roots()[0]
    return time, parabola(time)


def main():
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
    steps = enumerate(problem.steps(dt, 8, time=time, scheme="lagged"), 1)
    rows = [(step.time, *measure(step, 1.0)) for number, step in steps if number % options.stride == 0]
    times, drag, lift, difference = np.array(rows).T
    found = [peak(times, drag), peak(times, lift), (8, difference[-1])]
    for (name, published), (when, value) in zip(PUBLISHED.items(), found, strict=True):
        print(f"{name}: {value:.5f} at t = {when:.4f}, ratio {value / published:.5f}")


if __name__ == "__main__":
    main()
