"""The state of a run: its equations, its last levels and its times. With `cfl=` it chooses them as it goes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..equations.equations import Equations
from ..equations.scalars import SWIRL_KEY
from ..results.crossing import cfl_rate
from ..results.history import Past, Unknowns
from ..solvers.growth import JitterWatch
from ..solvers.linear.info import Outcome
from ..solvers.time.schedule import CflLimit, Schedule
from ..solvers.time.schemes import Level, Stepper
from ..support.errors import BlowUpError, OutOfRangeError, SolverError, warn
from .stability import SAFE_CFL

# A step whose solve fails is shortened so many times.
_RETRIES = 4
# What is left of a CFL number that has proved unstable.
_CALMING = 0.7


@dataclass(frozen=True)
class Method:
    """The user's choices. Before each step, `renewed` gives the equations for it from the old ones and the unknowns."""

    scheme: str
    solver: str
    tol: float
    limit: CflLimit | None
    renewed: Callable[[Equations, np.ndarray], Equations]


class _Steppers:
    """That of the flow, and after it that of the passive scalars. They go on from the `past` after `index` steps."""

    def __init__(self, equations: Equations, schedule: Schedule, index: int, past: Past, method: Method) -> None:
        self.equations = equations
        self._own = [equations, equations.passive] if equations.passive else [equations]
        # The scalars have no R to lag, and only a solve to the full tolerance conserves them.
        schemes = method.scheme, "imex" if method.scheme == "lagged" else method.scheme
        self._steppers: list[Stepper] = []
        self._new: list[Level] = []
        for own, scheme in zip(self._own, schemes, strict=False):
            time = schedule.set(index)
            stepper = Stepper(own, schedule.dt, scheme, method.solver, method.tol)
            stepper.start(time, schedule.clock, [own.joined(level) for level in past.levels], past.lengths)
            self._steppers.append(stepper)

    def attempt(self, schedule: Schedule, index: int) -> list[Outcome]:
        outcome, level = self._steppers[0].attempt(schedule, index)
        self._new = [level]
        if self.equations.passive is None or not outcome.converged:
            return [outcome]
        self.equations.carry(outcome.x, level.lifted)
        carried, level = self._steppers[1].attempt(schedule, index)
        self._new.append(level)
        return [outcome, carried]

    def accept(self) -> Past:
        for stepper, level in zip(self._steppers, self._new, strict=False):
            stepper.accept(level)
        levels: list[Unknowns] = [{} for _ in self._steppers[0].levels]
        for own, stepper in zip(self._own, self._steppers, strict=True):
            for named, level in zip(levels, stepper.levels, strict=False):
                named.update(own.named(level.x))
        return Past(levels, self._steppers[0].lengths)


class EqualSteps:
    """A run that has taken `index` steps of its `schedule`. `cfl` is that of the last one, if it was needed."""

    cfl: float | None = None

    def __init__(self, equations: Equations, schedule: Schedule, past: Past, method: Method) -> None:
        self.equations, self.past = equations, past
        self.schedule, self.index = schedule, 0
        self._method = method
        self._steppers: _Steppers | None = None

    @property
    def time(self) -> float:
        return self.schedule.time(self.index)

    @property
    def steps_left(self) -> int:
        return self.schedule.count - self.index

    def _attempt(self) -> list[Outcome]:
        self.schedule.set(self.index + 1)
        self.equations = self._method.renewed(self.equations, self.equations.joined(self.past.levels[0]))
        if self._steppers is None or self._steppers.equations is not self.equations:
            self._steppers = _Steppers(self.equations, self.schedule, self.index, self.past, self._method)
        return self._steppers.attempt(self.schedule, self.index + 1)

    def _accept(self) -> None:
        assert self._steppers is not None
        self.past = self._steppers.accept()
        self.index += 1

    def advance(self) -> list[Outcome]:
        """The outcomes for the flow and for the passive scalars. The last one may not have converged."""
        outcomes = self._attempt()
        self._accept()
        return outcomes


class ChosenSteps(EqualSteps):
    """A run whose schedule starts anew whenever the limit on its CFL number asks for another dt."""

    def __init__(self, equations: Equations, schedule: Schedule, past: Past, method: Method) -> None:
        super().__init__(equations, schedule, past, method)
        assert method.limit is not None
        self._limit = method.limit
        self._rates = [self._rate(level) for level in past.levels[:2]]
        self._jitter = JitterWatch(equations.pair.cells.total)

    def _rate(self, level: Unknowns) -> float:
        pair = self.equations.pair
        return cfl_rate(pair, self.equations.all_scalars, pair.velocity_map.apply(level["u"]), level.get(SWIRL_KEY))

    def _take(self, dt: float) -> float:
        """Divide the time that is left into steps of at most `dt`, and return their length."""
        if self._limit.is_hopeless(dt) and dt < min(self.past.lengths[:1], default=np.inf):
            raise BlowUpError(
                f"At t = {self.time:.6g} the flow is so fast that cfl= asks for steps of {dt:.2g}. "
                'If it should not be, take a smaller cfl or scheme="implicit", or refine the mesh.',
                self.time,
            )
        rest = self.schedule.rest(self.index, dt)
        if rest.count != self.steps_left:
            self.schedule, self.index = rest, 0
        return self.schedule.dt

    def _solved(self, dt: float) -> list[Outcome]:
        """Try ever shorter steps until one can be solved."""
        for _ in range(_RETRIES):
            dt = self._take(dt)
            try:
                outcomes = self._attempt()
            except BlowUpError:  # its cause lies in the steps before
                raise
            except (SolverError, OutOfRangeError):
                outcomes = []
            if outcomes and outcomes[-1].converged:
                return outcomes
            dt = self._limit.after_a_failure(dt)
        self._take(dt)
        return self._attempt()

    def advance(self) -> list[Outcome]:
        dt = self._limit.chosen(self._rates, self.past.lengths)
        while True:
            outcomes = self._solved(dt)
            dt, rate = self.schedule.dt, self._rate(self.equations.named(outcomes[0].x))
            if rate * dt <= self._limit.cfl or not outcomes[-1].converged:
                break
            dt = self._limit.shortened(dt, self._rates[0], (rate - self._rates[0]) / dt)
        self._accept()
        self._rates, self.cfl = [rate, self._rates[0]], rate * dt
        if self._method.scheme != "implicit" and self.cfl > SAFE_CFL:
            self._calm(self.cfl)
        return outcomes

    def _calm(self, cfl: float) -> None:
        """An instability would not end such a run. It would shorten the steps, and stay as a large noise."""
        if self._jitter.is_unstable([level["u"] for level in self.past.levels], self.past.lengths):
            self._limit = replace(self._limit, cfl=max(_CALMING * cfl, SAFE_CFL))
            warn(
                f"At t = {self.time:.4g} the velocity jitters from step to step, at a CFL number of {cfl:.2g}. The run "
                f'goes on with cfl={self._limit.cfl:.2g}. Start with a smaller cfl, or use scheme="implicit".'
            )
