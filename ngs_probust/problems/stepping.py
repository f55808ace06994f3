"""Second-order backward differences for M x' + L x + N(x) = rhs:

    M (3 x[n+1] - 4 x[n] + x[n-1]) / (2 dt) + L x[n+1] + N(y) = rhs(t[n+1]),

with y = x[n+1] in the implicit scheme and y = 2 x[n] - x[n-1] in the IMEX scheme. The first step is an Euler step
of 2 dt / 3, extended linearly to dt. It has the same matrix, and its error of order dt^2 is made only once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import ngsolve as ngs
import numpy as np

from ..solvers.continuation import continued
from ..solvers.growth import GrowthWatch, is_out_of_range
from ..solvers.inertia import RememberedMass
from ..solvers.newton import Newton, Outcome
from ..support.blas import serial_blas
from ..support.progress import progress
from .equations import Equations
from .results import BlowUpError, ConvergenceError, Step

SCHEMES = ("implicit", "imex")
# The iterations that continuation may take in a step where the predictor is too far off.
_PATIENCE = 60


@dataclass(frozen=True)
class Schedule:
    """`count` equal steps from `start` to `end`. `clock` is the Parameter that the data depend on."""

    start: float
    end: float
    count: int
    clock: ngs.Parameter | None

    @property
    def dt(self) -> float:
        return (self.end - self.start) / self.count

    def set(self, index: float) -> float:
        """Set the clock to the time after so many steps, and return that time."""
        time = self.end if index == self.count else self.start + (self.end - self.start) * index / self.count
        if self.clock is not None:
            self.clock.Set(time)
        return time


@dataclass(frozen=True, eq=False)
class _Level:
    """The unknowns at one time, and M times their state."""

    x: np.ndarray
    momentum: np.ndarray


class Stepper:
    def __init__(self, equations: Equations, schedule: Schedule, scheme: str, solver: str, tol: float) -> None:
        self._equations, self._schedule, self._solver, self._tol = equations, schedule, solver, tol
        self._is_implicit, self._inertia = scheme == "implicit", 1.5 / schedule.dt
        self._newton: Newton | None = None
        self._coefficients: list[np.ndarray] = []
        self._watch, self._mass = GrowthWatch(), RememberedMass(equations.mass[0], equations.free)

    def _current_solver(self) -> Newton:
        equations, coefficients = self._equations, self._equations.coefficients()
        if self._newton is None:
            linear = equations.linear(self._inertia, self._mass)
            self._newton = Newton(linear, equations.terms, equations.fields, self._solver, repeated=True)
        elif not all(map(np.array_equal, coefficients, self._coefficients)):
            self._newton.use(equations.linear(self._inertia, self._mass))
        self._coefficients = coefficients
        return self._newton

    def _blow_up(self, time: float) -> BlowUpError:
        remedy = "Check the data" if self._is_implicit else 'Take a smaller dt or scheme="implicit"'
        return BlowUpError(f"The solution blew up in the step to t = {time:.6g}. {remedy}, or refine the mesh.", time)

    def _solve(
        self, past: np.ndarray, guess: np.ndarray, boundary: np.ndarray, time: float
    ) -> tuple[Outcome, np.ndarray]:
        """Solve inertia (M x - past) + L x + N = rhs. Also returns the reactions."""
        equations, newton, size = self._equations, self._current_solver(), self._equations.size
        (rhs, traction), start = equations.loads(), guess.copy()
        rhs[:size] += self._inertia * past
        start[:size] = np.where(equations.free, guess[:size], boundary)
        if is_out_of_range(rhs) or is_out_of_range(start):
            raise self._blow_up(time)
        if equations.terms is not None and self._is_implicit:
            outcome = newton.solve(rhs, start, self._tol)
            if not outcome.converged:
                outcome, _ = continued(newton, rhs, start, None, self._tol, _PATIENCE)
            if not outcome.converged:
                last = equations.step(outcome.iterate.x, outcome.iterate.residual - traction, outcome.info, time)
                message = (
                    f"Newton's method failed in the step to t = {time:.6g}. Take a smaller dt, or refine the mesh."
                )
                raise ConvergenceError(message, outcome.info.history, last)
        else:
            if equations.terms is not None:
                term = equations.padded(equations.terms.value(guess[:size]))
                if self._watch.is_runaway(newton.gauge.sizes(guess)[0], newton.gauge.norms(term)[0]):
                    raise self._blow_up(time)
                rhs -= term
            outcome = newton.solve_linear(rhs, start, self._tol)
            outcome.require(f"The step to t = {time:.6g}")
        return outcome, outcome.iterate.residual - traction

    def _level(self, x: np.ndarray) -> _Level:
        return _Level(x, self._mass.apply(x[: self._equations.size]))

    @serial_blas
    def _first(self, initial: list[ngs.CoefficientFunction]) -> tuple[_Level, _Level, Step]:
        equations, schedule, size = self._equations, self._schedule, self._equations.size
        schedule.set(0)
        state = equations.projection(initial, self._solver)
        old, time, boundary = self._level(equations.padded(state)), schedule.set(1), equations.boundary_values()
        schedule.set(2 / 3)
        outcome, reactions = self._solve(old.momentum, old.x, (state + 2 * boundary) / 3, time)
        schedule.set(1)
        x = outcome.iterate.x.copy()
        x[:size] = np.where(equations.free, (3 * x[:size] - state) / 2, boundary)
        old.x[size:] = x[size:]  # the initial value has no pressure to extrapolate from
        return old, self._level(x), equations.step(x, reactions, outcome.info, time)

    @serial_blas
    def _next(self, older: _Level, old: _Level, index: int) -> tuple[_Level, _Level, Step]:
        equations, time, guess = self._equations, self._schedule.set(index), 2 * old.x - older.x
        equations.pair.cells.check_unchanged()
        self._mass.remember(guess[: equations.size], 2 * old.momentum - older.momentum)
        past = (4 * old.momentum - older.momentum) / 3
        outcome, reactions = self._solve(past, guess, equations.boundary_values(), time)
        x = outcome.iterate.x
        return old, self._level(x), equations.step(x, reactions, outcome.info, time)

    def steps(self, initial: list[ngs.CoefficientFunction]) -> Iterator[Step]:
        with progress("Time steps", self._schedule.count) as bar:
            older, old, step = self._first(initial)
            for index in range(2, self._schedule.count + 1):
                bar.update()
                yield step
                older, old, step = self._next(older, old, index)
        yield step
