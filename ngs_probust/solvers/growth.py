"""Telling a blow-up from a flow that merely grows."""

from collections.abc import Callable

import numpy as np

# Squares of larger values may overflow.
_HUGE = 1e60
# A mode is unstable if it doubles so many times in a row while its explicit term has at least this share of its size.
_DOUBLINGS, _ROUGH = 10, 0.4
# A field jitters if for so many steps its change differs from the last one by these shares of itself and of the field.
_JITTERS, _TURN, _NOTICEABLE = 6, 0.5, 1e-4


def is_out_of_range(x: np.ndarray) -> bool:
    return not np.abs(x).max(initial=0) < _HUGE


class ModeWatch:
    """Follows each field for an unstable mode, which grows only exponentially if its explicit term is linear.

    Such a mode keeps its shape, and the term is about as large as the field. In a field that merely starts from zero,
    the term's share soon falls.
    """

    def __init__(self) -> None:
        self._sizes = self._doublings = np.zeros(1)

    def is_runaway(self, sizes: np.ndarray, measure_terms: Callable[[], np.ndarray]) -> bool:
        has_doubled = sizes > 2 * self._sizes
        if not has_doubled.any():
            return False
        shares = measure_terms() / np.where(has_doubled, sizes, 1)
        self._doublings = np.where(has_doubled, (self._doublings + 1) * (shares > _ROUGH), self._doublings)
        self._sizes = np.where(has_doubled, sizes, self._sizes)
        return bool(self._doublings.max() >= _DOUBLINGS)


class GrowthWatch:
    """Follows the sizes of a state and of its explicit quadratic term, both in balanced norms.

    Once that term outweighs the state, an unstable scheme squares the state in each step. No resolved flow does that:
    its growth factor is near 1, or falls as it starts from rest.
    """

    def __init__(self) -> None:
        self._sizes, self._term = [0.0, 0.0], 0.0

    def is_runaway(self, size: float, measure_term: Callable[[], float]) -> bool:
        (older, old), old_term = self._sizes, self._term
        # The term matters only after the state has doubled.
        self._sizes = [old, size]
        self._term = measure_term() if size > 2 * old else 0.0
        if not older or not old > 2 * older:
            return False
        return size / old > old / older and self._term > size and self._term > 2 * old_term * size / old


class JitterWatch:
    """Follows a field for an oscillation that the steps do not resolve, and that does not fade.

    It shows as soon as it outweighs the field's true change in a step, which is long before it outweighs the field.
    """

    def __init__(self, total: Callable[[np.ndarray], np.ndarray]) -> None:
        """`total` sums over the ranks."""
        self._total = total
        self._jerks: list[float] = []
        self._patience = _JITTERS

    def is_unstable(self, values: list[np.ndarray], lengths: list[float]) -> bool:
        """`values` are those at the last times, which are `lengths` apart. The newest come first."""
        if len(values) < 3:
            return False
        change = values[0] - values[1]
        jerk = change - (values[1] - values[2]) * (lengths[0] / lengths[1])
        size, change_size, jerk_size = np.sqrt(self._total(np.array([x @ x for x in (values[0], change, jerk)])))
        is_rough = jerk_size > max(_TURN * change_size, _NOTICEABLE * size)
        self._jerks = [*self._jerks[1 - self._patience :], jerk_size] if is_rough else []
        if len(self._jerks) < self._patience or jerk_size < self._jerks[0]:
            return False
        self._jerks = []
        self._patience *= 3  # the noise takes a while to fade after the remedy
        return True
