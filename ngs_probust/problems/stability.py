"""The warning, before the first step, that a scheme which extrapolates the convection will not be stable.

Such a step is unstable in a cell if both k^2 |u| dt / h and |u|^2 dt / nu are large there.
"""

from math import floor, log10

import ngsolve as ngs
import numpy as np

from ..equations.data import sample
from ..equations.equations import Equations
from ..equations.terms.convection import Convection
from ..equations.terms.scalar import Transport
from ..results.crossing import Crossing, highest_order
from ..solvers.time.schedule import CflLimit, Schedule
from ..support.errors import SolverError, warn

# The scoreboard's drifting vortices are stable at the first CFL number with every pair, and none is beyond the second.
SAFE_CFL, _PLAINLY_UNSTABLE = 0.5, 3.0
# Below this |u|^2 dt / nu, diffusion may hold any CFL number.
_DIFFUSIVE = 4.0
# The boundary data are looked at so many times. They count if they get that many times as fast as the start.
_SAMPLES, _FASTER = 12, 1.5


def _diffusivity(equations: Equations, nu: ngs.CoefficientFunction) -> float:
    """The least of those that go with an extrapolated term, each where it is largest. Infinite if there is none."""
    fields = [nu] if equations.of(Convection) else []
    fields += [t.diffusivity for t in equations.all_terms if isinstance(t, Transport) and t.diffusivity is not None]
    cells = equations.pair.cells
    return min((float(cells.largest(sample("A diffusivity", field, cells))) for field in fields), default=np.inf)


def _speed(equations: Equations, velocity: np.ndarray) -> float:
    pair = equations.pair
    return float(pair.cells.largest(pair.kept(Crossing).speeds(pair.velocity_map.apply(velocity))))


def _at_the_peak(equations: Equations, schedule: Schedule, velocity: np.ndarray, solver: str) -> np.ndarray:
    """The `velocity` of the start, or a potential flow if the boundary data become much faster than that."""
    # The golden ratio spreads the times so that they do not keep missing the peaks of a period.
    indices = schedule.count * (1 - np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1)
    speeds = []
    try:
        for index in indices:
            schedule.set(index)
            speeds.append(_speed(equations, equations.boundary_values()[equations.parts["u"]]))
        if max(speeds) > _FASTER * _speed(equations, velocity):
            schedule.set(indices[np.argmax(speeds)])
            zeros = {name: ngs.CF((0.0,) * equations.dim if name == "u" else 0.0) for name in equations.fields.parts}
            return equations.projection(zeros, solver)[equations.parts["u"]]
    except (ValueError, SolverError):  # the run itself reports that, if it gets there and the data are still the same
        pass
    finally:
        schedule.set(0)
    return velocity


def _rounded_down(value: float) -> float:
    unit = 10.0 ** floor(log10(value))
    return floor(value / unit) * unit


def warn_of_a_long_step(
    equations: Equations,
    schedule: Schedule,
    velocity: np.ndarray,
    nu: ngs.CoefficientFunction,
    limit: CflLimit | None,
    solver: str,
) -> None:
    """`velocity` has the unknowns at the start."""
    pair, diffusivity = equations.pair, _diffusivity(equations, nu)
    if diffusivity == np.inf or (limit and limit.cfl <= _PLAINLY_UNSTABLE):
        return
    fastest = pair.velocity_map.apply(_at_the_peak(equations, schedule, velocity, solver))
    rates = highest_order(pair, equations.all_scalars) ** 2 * pair.kept(Crossing).rates(fastest)
    rate = float(pair.cells.largest(rates))
    dt = min(schedule.dt, limit.cfl / rate) if limit and rate else schedule.dt
    is_convective = pair.kept(Crossing).speeds(fastest) ** 2 * dt > _DIFFUSIVE * diffusivity
    if not pair.cells.anywhere(is_convective & (rates * dt > _PLAINLY_UNSTABLE)):
        return
    if limit:
        cause, remedy = f"cfl={limit.cfl:g} is too large", f"Take cfl={SAFE_CFL:g}"
    else:
        cause = f"dt = {dt:.3g} gives a CFL number of about {rate * dt:.2g}, which is too large"
        remedy = f"Take dt={_rounded_down(SAFE_CFL / rate):g}, or let cfl={SAFE_CFL:g} choose the steps"
    warn(f'{cause} for a scheme that extrapolates the convection. {remedy}, or use scheme="implicit".')
