"""A start for Newton's method that lies near a stable state: linearised backward Euler steps of growing length.

Newton's method itself goes to the nearest steady state, which from a slightly disturbed fluid at rest is the rest,
however unstable. So would too long a step. It shows by reversing the velocity, and is taken again shorter.

A viscosity that depends on the scalars makes the way there violent. So the flow settles without that dependence, which
continuation then brings in.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..block import MatrixBlock
from ..equations import Equations
from ..linear.info import Iteration
from .newton import Newton

# The velocity has settled if a longer step changes it less than the one before, and by less than this share.
_SETTLED = 0.02
# For that continuation: its first step, and the tolerance and the iterations of each.
_FIRST_CONTRAST, _ROUGH, _TRIES = 0.25, 1e-4, 6


def settled(
    equations: Equations,
    steady: Newton,
    rhs: np.ndarray,
    start: np.ndarray,
    limit: int,
    report: Callable[[Iteration], None],
) -> np.ndarray:
    """Follow the unknowns `start` for at most `limit` iterations."""
    contrast = steady.nonlinear.contrast()
    if contrast is None:
        return _in_pseudo_time(equations, steady, rhs, start, limit, report)
    history: list[Iteration] = []

    def noted(iteration: Iteration) -> None:
        history.append(iteration)
        report(replace(iteration, kind="settling"))

    try:
        contrast(0)
        x = _in_pseudo_time(equations, steady, rhs, start, limit, noted)
        reached, step = 0.0, _FIRST_CONTRAST
        while reached < 1 and len(history) < limit and step > 0.01:
            contrast(min(reached + step, 1))
            steady.solver.reset()
            outcome = steady.solve(rhs, x, _ROUGH, limit=min(_TRIES, limit - len(history)), report=noted)
            if outcome.converged:
                x, reached = outcome.x, reached + step
            step *= 0.5 if not outcome.converged else 1.5 if outcome.info.iterations < 4 else 1
    finally:
        contrast(1)
    return x


def _in_pseudo_time(
    equations: Equations,
    steady: Newton,
    rhs: np.ndarray,
    start: np.ndarray,
    limit: int,
    report: Callable[[Iteration], None],
) -> np.ndarray:
    system = steady.system
    size = len(steady.system.fields)
    mass = equations.mass.matrix
    # The first step is the time that the last field takes to diffuse across a cell.
    last = (system.fields == system.sharing.largest(system.fields)) & (mass.diagonal() > 0)
    stiffness = steady.rescale(system.lift.apply(start[:size])).matrix.diagonal()
    last &= stiffness > 0
    if not system.sharing.anywhere(last):
        return start
    dt = first = system.sharing.median(mass.diagonal()[last] / stiffness[last])
    x, taken, peak, change = start, 0, 0.0, 0.0
    for _ in range(limit):
        shifted = replace(
            system, block=MatrixBlock.total([(1.0, system.block), (1 / dt, MatrixBlock.of(mass, symmetric=True))])
        )
        steady.solver.reset()
        newton = Newton(equations.nonlinear, shifted, steady.solver)
        step = newton.solve(rhs + system.padded(mass @ x[:size] / dt), x, 1e-10, limit=1)
        if not step.info.history:
            break
        report(replace(step.info.history[0], kind="settling"))
        old, new, moved = (steady.gauge.sizes(values)[0] for values in (x, step.x, step.x - x))
        is_wild = step.info.history[0].damping < 1 or (taken > 0 and moved > min(1.5 * old, np.hypot(old, new)))
        if taken == 1 and (is_wild or new < 0.7 * old):  # only now does it show that the first step was too long
            x, taken, peak, dt, first = start, 0, 0.0, dt / 10, dt / 10
        elif is_wild:
            dt /= 3
        else:
            x = step.x
            taken = taken + 1
            peak = max(peak, new)
            before = change
            change = moved / max(old, new, 1e-300)
            if (change < min(before, _SETTLED) and dt > 30 * first) or new <= 1e-6 * peak:
                break
            dt *= 3 if change < 0.2 else 1.5 if change < 0.4 or new < old else 1
    return x
