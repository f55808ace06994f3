"""Second-order backward differences for M x' + L x + N(x) = b:

    M (3 x[n+1] - 4 x[n] + x[n-1]) / (2 dt) + L x[n+1] + N(y) = b(t[n+1]),

with y = x[n+1] in the implicit scheme and y = 2 x[n] - x[n-1] in the IMEX scheme. The lagged scheme is IMEX with one
solve: what M and L have beyond their stand-ins is extrapolated as well. The first step is an Euler step of 2 dt / 3,
extended linearly to dt. It has the same matrix, and its error of order dt^2 is made only once.

No scheme extrapolates the stiff part of N. The extension would overshoot with it, so a second solve with the same
matrix completes the first step instead. Unknowns that must keep their bounds take Euler steps throughout, since no
method of second order keeps them for every dt.

After a change of dt, the polynomial through the last levels gives their values at the new, equal distances. So the
formula stays the same, and the matrix changes once for each change of dt.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...support.blas import serial_blas
from ...support.errors import BlowUpError, OutOfRangeError, warn
from ..block import MatrixBlock
from ..equations import Equations
from ..growth import GrowthWatch, ModeWatch, is_out_of_range
from ..linear.info import Outcome
from ..linear.plan import Use
from ..linear.solver import LinearSolver
from ..nonlinear.continuation import continued
from ..nonlinear.newton import Newton
from .lagging import least_weight
from .prediction import Predictor
from .schedule import Schedule, are_equal

SCHEMES = ("implicit", "imex", "lagged")
# The iterations that continuation may take in a step where the predictor is too far off.
_PATIENCE = 60
# The weight of the classical mass matrix in a lagged step: for each dimension what shape-regular meshes need, the
# margin over an estimate, and the most that leaves the step as accurate as the others.
_USUAL_WEIGHT, _MARGIN, _LARGEST_WEIGHT = {2: 1.2, 3: 1.3}, 1.12, 2.5
# A step that is so many times as long as the last would extrapolate its noise, and is taken as a first one.
_LEAP = 10


@dataclass(frozen=True, eq=False)
class Level:
    """The unknowns at one time, their lifted state, and the data of N."""

    x: np.ndarray
    lifted: np.ndarray
    data: list[np.ndarray]


def _combined(levels: list[Level], *weights: float) -> Level:
    """A linear combination of the newest levels, which come first."""
    arrays = zip(*((level.x, level.lifted, *level.data) for level in levels[: len(weights)]), strict=True)
    x, lifted, *data = (np.dot(weights, each) for each in arrays)
    return Level(x, lifted, data)


def _equally_spaced(levels: list[Level], lengths: list[float], dt: float) -> list[Level]:
    """The levels at the distances dt, if they are `lengths` apart."""
    ages = np.cumsum([0, *lengths]) / dt
    weights = np.linalg.solve(np.vander(ages).T, np.vander(np.arange(len(ages))).T).T
    return [levels[0], *(_combined(levels, *row) for row in weights[1:])]


def _mass_in_a_step(equations: Equations) -> MatrixBlock:
    """An Euler step has two thirds of the inertia of the others."""
    if equations.bounded is None:
        return equations.mass
    excess = sp.csr_array(sp.diags_array(equations.bounded * equations.mass.matrix.diagonal() / 3))
    return MatrixBlock.total([(1.0, equations.mass), (1.0, MatrixBlock.of(-excess, symmetric=True))])


class Stepper:
    """`levels` holds the last three times or fewer, and `lengths` the steps between them. The newest come first.

    A step is first tried, and then either accepted or tried again with another dt.
    """

    def __init__(self, equations: Equations, dt: float, scheme: str, solver: str, tol: float) -> None:
        self._equations, self._tol = equations, tol
        self._is_stiff = bool(equations.stiff)
        self._scheme = "imex" if scheme == "lagged" and self._is_stiff else scheme
        self._implicit = equations.nonlinear if scheme == "implicit" else equations.stiff
        self._explicit = None if scheme == "implicit" else equations.mild
        self._mass = _mass_in_a_step(equations)
        self.levels: list[Level] = []
        self.lengths: list[float] = []
        self._origin: Level | None = None  # the initial level with a pressure, if the last attempt was a first step
        self._solver = LinearSolver(solver, Use.STAND_IN if self._lags_the_mass else Use.OFTEN)
        self._usual_from = np.inf  # the shortest dt for which the usual weight has proved enough
        self._take_dt(dt)

    @property
    def _lags_the_mass(self) -> bool:
        return self._scheme == "lagged" and self._mass.lifted is not None

    def _take_dt(self, dt: float) -> None:
        self._dt = dt
        self._inertia = 1.5 / dt
        self._watch, self._modes = GrowthWatch(), ModeWatch()
        self._predictor = Predictor()
        self._weight = _USUAL_WEIGHT[self._equations.dim] if self._lags_the_mass else 1.0
        self._solver.discard()
        self._renew()
        if self._lags_the_mass and dt < self._usual_from:  # a longer step needs less weight
            self._balance_lagging()

    def _renew(self) -> None:
        """Take up L as it is now."""
        equations, mass = self._equations, self._mass
        self._coefficients = equations.coefficients()
        self._steady = equations.system(in_time=True)
        weighted = mass.with_stand_in_times(self._weight)
        block = MatrixBlock.total([(1.0, self._steady.block), (self._inertia, weighted)])
        self._system = replace(
            self._steady,
            block=block,
            border=self._steady.border.with_inertia(self._inertia),
            transport_hints=equations.wind_hints(block),
            schur_hints=lambda: equations.schur_hints(self._inertia * self._weight),
            has_inertia=True,
        )
        self._newton = Newton(self._implicit, self._system, self._solver, keep=True)
        self._size = len(self._system.fields)

    @serial_blas
    def _balance_lagging(self) -> None:
        system, dt, size = self._system, self._dt, self._size
        exact = replace(system, block=self._mass).operator
        steady = self._steady.block.stand_in

        def solve(force: np.ndarray) -> np.ndarray:
            gain = 0.3 if self._solver.projects(system) else 1e-5  # the field only has to be divergence-free
            return self._solver.correction(system, system.padded(force), gain, stand_in=True)[0][:size]

        def stiff(x: np.ndarray) -> np.ndarray:
            return (8 * exact.apply(x) - dt * (steady.apply(x) + steady.apply_transpose(x)) / 2) / 12

        needed = _MARGIN * least_weight(stiff, self._mass.stand_in.apply, solve, size, system.sharing.total)
        if needed > _LARGEST_WEIGHT:
            self._scheme = "imex"
            self._solver.use = Use.OFTEN
            self._solver.discard()
            warn(
                'scheme="lagged" is not stable here, so each step iterates as with scheme="imex". The inertia is up to '
                f'{1.5 * needed / _MARGIN:.0f} times the classical one, as on stretched cells or with flux="RT". '
                "On a round wall, Netgen makes better cells with GenerateMesh(..., curvaturesafety=3)."
            )
        elif needed > self._weight:
            self._weight = needed
            self._solver.discard()
            self._renew()
        else:
            self._usual_from = dt

    def _level(self, x: np.ndarray) -> Level:
        data = self._explicit.data() if self._explicit else []
        return Level(x, self._system.lift.apply(x[: self._size]), data)

    def _blow_up(self, time: float) -> BlowUpError:
        remedy = "Check the data" if self._scheme == "implicit" else 'Take a smaller dt or cfl, or scheme="implicit"'
        return BlowUpError(f"The solution blew up in the step to t = {time:.6g}. {remedy}, or refine the mesh.", time)

    def _is_runaway(self, x: np.ndarray, term: np.ndarray) -> bool:
        """`term` is the explicit one, lifted. The scalars' rows of it need no transpose of R."""
        system, gauge = self._system, self._newton.gauge
        sizes = gauge.sizes(x)
        if self._watch.is_runaway(sizes[0], lambda: gauge.norms(system.padded(system.drop.apply(term)))[0]):
            return True
        return self._modes.is_runaway(sizes, lambda: gauge.norms(system.padded(term[: self._size])))

    def _right_side(self, *blocks: tuple[MatrixBlock, Level], carried: Level, time: float) -> np.ndarray:
        """b, minus the explicit part of N(carried) and each block times its level, with one transpose of the lift."""
        system = self._system
        plain = np.zeros(len(self._system.free))
        lifted = self._equations.load()
        if self._explicit:
            term = self._explicit.value(carried.lifted, carried.data)
            lifted -= term
            if self._is_runaway(carried.x, term):
                raise self._blow_up(time)
        for block, level in blocks:
            lifted -= block.lifted.apply(level.lifted) if block.lifted else 0
            plain[: self._size] -= block.plain.apply(level.x[: self._size]) if block.plain else 0
        plain[: self._size] += system.drop.apply(lifted)
        if system.sharing.anywhere(is_out_of_range(plain)):
            raise self._blow_up(time)
        return plain

    def _lumped_side(self, past: np.ndarray) -> np.ndarray:
        return self._equations.lumped_load() - self._inertia * self._system.border.capacities * past

    def _with_boundary(self, x: np.ndarray, boundary: np.ndarray) -> np.ndarray:
        size = self._size
        return np.concatenate([np.where(self._system.free[:size], x[:size], boundary), x[size:]])

    def _by_newton(self, rhs: np.ndarray, start: np.ndarray, boundary: np.ndarray) -> Outcome:
        try:
            outcome = self._newton.solve(rhs, start, self._tol)
        except OutOfRangeError:  # the guess has overshot
            start = self._with_boundary(self.levels[0].x, boundary)
            outcome = self._newton.solve(rhs, start, self._tol)
        return outcome if outcome.converged else continued(self._newton, rhs, start, None, self._tol, _PATIENCE)[0]

    def _solve(self, past: Level, carried: Level, start: np.ndarray, boundary: np.ndarray, time: float) -> Outcome:
        """Solve inertia M (x - past) + L x + N = b from the guess `start`."""
        system, start = self._system, self._with_boundary(start, boundary)
        if (bounded := self._equations.bounded) is not None:
            past.x[bounded.nonzero()] = self.levels[0].x[bounded.nonzero()]
        rhs = self._right_side((self._mass, _combined([past], -self._inertia)), carried=carried, time=time)
        rhs[system.lumped] = self._lumped_side(past.x[system.lumped])
        if self._implicit:
            return self._by_newton(rhs, start, boundary)
        gauge = self._newton.gauge
        if self._scheme == "lagged" and self._solver.projects(system):
            residual = rhs - system.apply(start)
            outcome = self._solver.solve_lagged(system, start, residual, self._tol, gauge, stand_in=False)
        else:
            outcome = self._solver.solve(system, rhs, start, self._tol, gauge)
        return outcome.require(f"The step to t = {time:.6g}")

    def _lagged(self, levels: list[Level], boundary: np.ndarray, time: float) -> Outcome:
        """One correction of the quadratic predictor, whose time derivative is extrapolated from three levels."""
        system, size, dt = self._system, self._size, self._dt
        guess, rate = _combined(levels, 2, -1), _combined(levels, 2.5 / dt, -4 / dt, 1.5 / dt)
        residual = self._right_side((self._mass, rate), (self._steady.block, guess), carried=guess, time=time)
        residual[system.lumped] = self._lumped_side((4 * levels[0].x[system.lumped] - levels[1].x[system.lumped]) / 3)
        predicted = (guess.x + (levels[0].x - 2 * levels[1].x + levels[2].x))[:size]
        state = np.where(system.free[:size], predicted, boundary)
        x = np.concatenate([state, guess.x[size:]])
        # The stand-in for L acts on the distance to the linear predictor, and that for M on the one to the quadratic.
        residual -= system.constraints(x)
        residual[:size] -= self._steady.block.stand_in.apply(state - guess.x[:size])
        if system.sharing.anywhere(state != predicted):
            residual[:size] -= self._inertia * self._weight * self._mass.stand_in.apply(state - predicted)
        outcome = self._solver.solve_lagged(system, x, residual, self._tol, self._newton.gauge, stand_in=True)
        return outcome.require(f"The step to t = {time:.6g}")

    def _first_step(self, schedule: Schedule, index: int, boundary: np.ndarray, time: float) -> Outcome:
        """The clock stands at two thirds of the step."""
        system, old = self._system, self.levels[0]
        outcome = self._solve(old, old, old.x, (old.x[: self._size] + 2 * boundary) / 3, time)
        schedule.set(index)
        has_rate = np.arange(len(old.x)) < self._size
        has_rate[system.lumped] = system.border.capacities > 0
        # The initial value has no pressure to extrapolate from.
        old = self._origin = replace(old, x=np.where(has_rate, old.x, outcome.x))
        if self._is_stiff and outcome.converged:
            stage = self._level(outcome.x)
            return self._solve(_combined([stage, old], 0.5, 0.5), stage, stage.x, boundary, time)
        return replace(outcome, x=self._with_boundary((3 * outcome.x - old.x) / 2, boundary))

    def _past(self) -> list[Level]:
        """The levels that the next step builds on, dt apart."""
        if not self.lengths or self._dt > _LEAP * self.lengths[0]:
            return self.levels[:1]
        if all(are_equal(length, self._dt) for length in self.lengths):
            return self.levels
        return _equally_spaced(self.levels, self.lengths, self._dt)

    def _guess(self, levels: list[Level]) -> np.ndarray:
        if self._predictor.count < len(levels):
            self._predictor = Predictor()
            for level in reversed(levels):
                self._predictor.add(level.x)
        return self._predictor.guess(lambda change: self._newton.gauge.sizes(change)[0], cautious=self._is_stiff)

    @serial_blas
    def attempt(self, schedule: Schedule, index: int) -> tuple[Outcome, Level]:
        """The step of that number, and its new level. Only an outcome of Newton's method may not have converged."""
        equations = self._equations
        time, boundary = schedule.set(index), equations.boundary_values()
        if not are_equal(schedule.dt, self._dt):
            self._take_dt(schedule.dt)
        levels = self._past()
        if len(levels) == 1:
            schedule.set(index - 1 / 3)
        if self._system.sharing.anywhere(not all(map(np.array_equal, equations.coefficients(), self._coefficients))):
            self._renew()
        self._origin = None
        if len(levels) == 1:
            outcome = self._first_step(schedule, index, boundary, time)
        elif len(levels) == 3 and self._scheme == "lagged":
            outcome = self._lagged(levels, boundary, time)
        else:
            past, carried = _combined(levels, 4 / 3, -1 / 3), _combined(levels, 2, -1)
            outcome = self._solve(past, carried, self._guess(levels), boundary, time)
        return outcome, self._level(outcome.x)

    def accept(self, level: Level) -> None:
        """Go on from the level of the last attempt."""
        if self._origin is not None:
            self.levels, self.lengths = [self._origin], []
        self.levels = [level, *self.levels[:2]]
        self.lengths = [self._dt, *self.lengths[:1]]
        if self._scheme != "lagged":
            self._predictor.add(level.x)

    def start(self, time: float, clock: Callable[[float], None], known: list[np.ndarray], lengths: list[float]) -> None:
        """Take the unknowns at `time`, and at up to two earlier times that are `lengths` apart."""
        self.lengths = list(lengths)
        for age, x in reversed(list(zip(np.cumsum([0, *lengths]), known, strict=True))):
            clock(time - age)
            self.levels.insert(0, self._level(x))
