"""Three vortices at nu = 1e-5 on the unit square, for the scoreboard and the race of time steps."""

from collections import deque

import ngsolve as ngs
import numpy as np
from ngsolve import CF, IfPos, cos, exp, pi, sin, sqrt, x, y

import ngs_probust as pr

NU = 1e-5


def exact(case, clock, nu=NU):
    if case == "gresho":
        r = sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2 + 1e-30)
        return IfPos(0.2 - r, 5, IfPos(0.4 - r, 2 / r - 5, 0)) * CF((0.5 - y, x - 0.5))
    drift = (0.7, 0.3) if case == "drift" else (0, 0)
    a, b = 2 * pi * (x - drift[0] * clock), 2 * pi * (y - drift[1] * clock)
    return CF(drift) + CF((sin(a) * sin(b), cos(a) * cos(b))) * exp(-8 * pi * pi * nu * clock)


def error(pair, case, dt, end=2.0, scheme="lagged", nu=NU, **options):
    """The error at `end`; infinite after a blow-up."""
    clock = ngs.Parameter(0)
    velocity = exact(case, clock, nu)
    problem = pr.NavierStokes(pair, nu=nu, boundary=None if case == "gresho" else velocity, **options)
    try:
        (step,) = deque(problem.steps(dt, end, time=clock, initial=velocity, scheme=scheme), maxlen=1)
    except pr.BlowUpError:
        return float("inf")
    return ngs.Integrate((step.velocity - velocity) ** 2, pair.mesh, order=10) ** 0.5


def step_size(pair):
    """A step within the CFL condition at a speed of 2: 0.0025 for Taylor-Hood of order 2 on cells of size 0.1."""
    size = np.sqrt(np.abs(pair.cells.geometry.determinants)).mean()
    # Two layers of bubbles shorten the lagged step by another third.
    size /= 1.5 if getattr(pair, "bubbles", 0) == 2 else 1
    return 0.11 * size / max(pair.order * (pair.order + pair.degree) / 2, 2)
