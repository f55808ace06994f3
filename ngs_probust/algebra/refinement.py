"""The one loop that improves a solution of a linear system until its true residual is small.

A residual is judged field by field, against the size of that field. Judging it against the right side would throw
pressure-robustness away whenever the force is nearly a gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

EPSILON = float(np.finfo(float).eps)
_PASSES, _POOR_PASSES, _TINY = 30, 3, 1e-140


@dataclass(frozen=True, eq=False)
class Iterate:
    """`x` with its residual. For each field: that residual's norm, the field's size, and what rounding leaves."""

    x: np.ndarray
    residual: np.ndarray
    norms: np.ndarray
    sizes: np.ndarray
    noise: np.ndarray

    def scales(self, tol: float) -> np.ndarray:
        """Each field's size, or more where rounding would keep the residual above `tol` times that."""
        return np.maximum(np.maximum(self.sizes, self.noise / tol), _TINY)

    def against(self, scales: np.ndarray) -> float:
        return float(np.hypot.reduce(self.norms / scales, initial=0))

    def error(self, tol: float) -> float:
        return self.against(self.scales(tol))

    def is_solved(self, tol: float) -> bool:
        # Rounding may keep a residual above its estimate, but never by much.
        return bool((self.norms <= np.maximum(tol * self.sizes, 400 * self.noise)).all())


@dataclass(frozen=True, eq=False)
class Refined:
    """The last iterate, and for each pass the error after it and the iterations in it."""

    iterate: Iterate
    solved: bool
    passes: tuple[tuple[float, int], ...]

    @property
    def iterations(self) -> int:
        return sum(count for _, count in self.passes)


def refine(
    measure: Callable[[np.ndarray], Iterate],
    correct: Callable[[np.ndarray, float], tuple[np.ndarray, int]],
    first: Iterate,
    tol: float,
    escalate: Callable[[bool], bool],
    probe: Callable[[Iterate], Iterate] | None = None,
    scale: float = 0.0,
) -> Refined:
    """`correct(residual, gain)` gives a change that shrinks a residual by about `gain`, and its iterations.

    After a pass that gains too little, `probe` may find that rounding is the cause. If not, `escalate(is_stuck)` may
    turn to a stronger method, and says whether it has. `scale` is a size of right side that is known to be usual.
    """
    # A singular system has huge solutions whose residual is small only against themselves.
    scale = max(scale, np.hypot.reduce(first.norms), np.hypot.reduce(first.noise) / EPSILON)
    ceiling = max(1e-7, tol**0.5) * scale

    def is_solved(iterate: Iterate) -> bool:
        return iterate.is_solved(tol) and np.hypot.reduce(iterate.norms) <= ceiling

    now, poor = first, 0
    passes: list[tuple[float, int]] = []
    while not (now.error(tol) <= tol and is_solved(now)) and len(passes) < _PASSES:
        gain = min(max(tol / now.error(tol), tol) / 2, 0.1) if now.norms.any() else 1
        change, count = correct(now.residual, gain)
        last, now = now, measure(now.x + change)
        passes.append((now.error(tol), count))
        error, before = now.error(tol), last.against(now.scales(tol))
        if error < before / 10:
            continue
        if probe is not None and not is_solved(now):
            now = probe(now)
        if is_solved(now):
            break
        if not error < before / 2:
            poor += 1 if np.isfinite(error) else _POOR_PASSES
        if escalate(poor >= _POOR_PASSES):
            now, poor = first, 0  # the passes so far may have left large errors that the residual hardly shows
        elif poor >= _POOR_PASSES:
            break
    return Refined(now, is_solved(now), tuple(passes))
