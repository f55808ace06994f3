"""Second-order backward differences for M x' + L x + N(x) = rhs:

    M (3 x[n+1] - 4 x[n] + x[n-1]) / (2 dt) + L x[n+1] + N(y) = rhs(t[n+1]),

with y = x[n+1] in the implicit scheme and y = 2 x[n] - x[n-1] in the IMEX scheme. The first step is an Euler step
of 2 dt / 3, extended linearly to dt. It has the same matrix, and its error of order dt^2 is made only once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..support.blas import serial_blas
from ..support.errors import BlowUpError
from .continuation import continued
from .equations import Equations
from .growth import GrowthWatch, is_out_of_range
from .linear import LinearSolver, Outcome
from .newton import Newton

SCHEMES = ("implicit", "imex")
# The iterations that continuation may take in a step where the predictor is too far off.
_PATIENCE = 60


@dataclass(frozen=True)
class Schedule:
    """`count` equal steps from `start` to `end`. `clock` tells the data the time."""

    start: float
    end: float
    count: int
    clock: Callable[[float], None]

    @property
    def dt(self) -> float:
        return (self.end - self.start) / self.count

    def set(self, index: float) -> float:
        """Set the clock to the time after so many steps, and return that time."""
        time = self.end if index == self.count else self.start + (self.end - self.start) * index / self.count
        self.clock(time)
        return time


class Stepper:
    def __init__(self, equations: Equations, schedule: Schedule, scheme: str, solver: str, tol: float) -> None:
        self._equations, self._schedule, self._tol = equations, schedule, tol
        self._is_implicit, self._inertia = scheme == "implicit", 1.5 / schedule.dt
        self._solver, self._watch = LinearSolver(solver, repeated=True), GrowthWatch()
        self._newton: Newton | None = None
        self._coefficients: list[np.ndarray] = []

    def _current(self) -> Newton:
        equations, coefficients = self._equations, self._equations.coefficients()
        if self._newton is None or not all(map(np.array_equal, coefficients, self._coefficients)):
            self._newton = Newton(equations, equations.system(self._inertia), self._solver, keep=True)
        self._coefficients = coefficients
        return self._newton

    def _blow_up(self, time: float) -> BlowUpError:
        remedy = "Check the data" if self._is_implicit else 'Take a smaller dt or scheme="implicit"'
        return BlowUpError(f"The solution blew up in the step to t = {time:.6g}. {remedy}, or refine the mesh.", time)

    @serial_blas
    def _solve(self, past: np.ndarray, guess: np.ndarray, boundary: np.ndarray, time: float) -> Outcome:
        """Solve inertia M (x - past) + L x + N = b."""
        equations, newton, size = self._equations, self._current(), len(boundary)
        system, start = newton.system, guess.copy()
        momentum = replace(system, block=equations.mass).operator.apply(past[:size])
        rhs = system.padded(system.drop.apply(equations.load()) + self._inertia * momentum)
        start[:size] = np.where(system.free[:size], guess[:size], boundary)
        if is_out_of_range(rhs) or is_out_of_range(start):
            raise self._blow_up(time)
        if self._is_implicit and not equations.is_linear:
            outcome = newton.solve(rhs, start, self._tol)
            return outcome if outcome.converged else continued(newton, rhs, start, None, self._tol, _PATIENCE)[0]
        if not equations.is_linear:
            term = system.padded(system.drop.apply(equations.value(system.lift.apply(guess[:size]))))
            if self._watch.is_runaway(newton.gauge.sizes(guess)[0], newton.gauge.norms(term)[0]):
                raise self._blow_up(time)
            rhs -= term
        return self._solver.solve(system, rhs, start, self._tol, newton.gauge).require(f"The step to t = {time:.6g}")

    def steps(self, first: np.ndarray) -> Iterator[tuple[float, Outcome]]:
        """The time and the outcome of each step from the unknowns `first`. Only Newton's may not have converged."""
        equations, schedule = self._equations, self._schedule
        time, boundary = schedule.set(1), equations.boundary_values()
        size = len(boundary)
        schedule.set(2 / 3)
        outcome = self._solve(first, first, (first[:size] + 2 * boundary) / 3, time)
        schedule.set(1)
        older, old, free = first.copy(), outcome.x.copy(), self._current().system.free[:size]
        old[:size] = np.where(free, (3 * old[:size] - first[:size]) / 2, boundary)
        older[size:] = old[size:]  # the initial value has no pressure to extrapolate from
        yield time, replace(outcome, x=old)
        for index in range(2, schedule.count + 1):
            time = schedule.set(index)
            outcome = self._solve((4 * old - older) / 3, 2 * old - older, equations.boundary_values(), time)
            older, old = old, outcome.x
            yield time, outcome
