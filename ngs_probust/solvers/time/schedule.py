"""The times of a run: equal steps to its end, and the rule by which a limit on the CFL number changes them.

The CFL number is `rate` times dt, where the rate is how fast the flow crosses its cells. Each change of dt costs a
factorisation, so there is a wide band in which dt stays. The rule looks only at the last steps, which a saved step
holds too. So a resumed run chooses as an unbroken one would.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, isclose, sqrt

# As shares of the limit: a new dt aims at the first, and it is lengthened once the CFL number is below the second.
_AIM, _LOW = 0.9, 0.75
# A dt that had to be shortened shall last for so many steps, if the flow keeps speeding up as it does.
_LASTING = 20
# The most that a step grows at once, and the least that is left of it.
_GROWTH, _CUT = 1.5, 0.2
# A step that is less than this share of the longest one would never get to the end.
_HOPELESS = 1e-7


def are_equal(one: float, other: float) -> bool:
    """Whether two steps differ by rounding only."""
    return isclose(one, other, rel_tol=1e-9)


@dataclass(frozen=True)
class Schedule:
    """`count` equal steps from `start` to `end`. `clock` tells the data the time."""

    start: float
    end: float
    count: int
    clock: Callable[[float], None]

    @classmethod
    def of(cls, start: float, end: float, longest: float, clock: Callable[[float], None]) -> "Schedule":
        return cls(start, end, ceil((end - start) / longest * (1 - 1e-9)), clock)

    @property
    def dt(self) -> float:
        return (self.end - self.start) / self.count

    def time(self, index: float) -> float:
        """That after so many steps."""
        return self.end if index == self.count else self.start + (self.end - self.start) * index / self.count

    def set(self, index: float) -> float:
        """Set the clock to the time after so many steps, and return that time."""
        self.clock(self.time(index))
        return self.time(index)

    def rest(self, index: int, longest: float) -> "Schedule":
        """What is left after so many steps, in steps of at most `longest`."""
        return Schedule.of(self.time(index), self.end, longest, self.clock)


@dataclass(frozen=True)
class CflLimit:
    """No step has a CFL number above `cfl`, and none is longer than `longest`."""

    cfl: float
    longest: float

    def is_hopeless(self, dt: float) -> bool:
        return dt < _HOPELESS * self.longest

    def _aimed(self, rate: float) -> float:
        return min(self.longest, _AIM * self.cfl / rate) if rate else self.longest

    def shortened(self, dt: float, rate: float, acceleration: float) -> float:
        """What replaces a `dt` that is too long. The flow has this `rate`, which rises by `acceleration`."""
        # The root of (rate + _LASTING acceleration new) new = cfl.
        lasting = 2 * self.cfl / (rate + sqrt(rate**2 + 4 * _LASTING * max(acceleration, 0) * self.cfl))
        return max(min(lasting, _AIM * dt), _CUT * dt)

    def after_a_failure(self, dt: float) -> float:
        return _CUT * dt

    def chosen(self, rates: list[float], lengths: list[float]) -> float:
        """The next dt, from the last one or two rates and the lengths of the last steps. The newest come first."""
        rate = rates[0]
        if not lengths:
            return self._aimed(rate)
        dt = min(lengths[0], self.longest)
        acceleration = max(rate - rates[1], 0) / lengths[0]
        if (rate + acceleration * dt) * dt > self.cfl:
            return min(self.shortened(dt, rate, acceleration), self._aimed(rate))
        ahead = rate + _LASTING * acceleration * _GROWTH * dt
        has_settled = len(lengths) > 1 and are_equal(*lengths)
        return min(_GROWTH * dt, self._aimed(ahead)) if has_settled and ahead * dt < _LOW * self.cfl else dt
