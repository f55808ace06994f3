"""The one norm: the size of a residual, relative to the fields that it belongs to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algebra.refinement import EPSILON, Iterate
from .system import SaddlePoint


class Gauge:
    """Balanced norms for each field of a system.

    The pressure's equations count towards field 0, the velocity, but the pressure's size does not: otherwise a
    large gradient force would loosen the tolerance.
    """

    def __init__(self, system: SaddlePoint) -> None:
        scale = system.scale
        self._sharing = system.sharing
        self._split = len(system.fields)
        count = self._sharing.largest(system.fields) + 1
        members = (system.padded(system.fields) == np.arange(count)[:, None]) * self._sharing.counted
        self._rows = members * (scale * system.free) ** 2
        self._whole = members * np.divide(1, scale**2, out=np.zeros(len(scale)), where=scale > 0)

    def _root(self, squares: np.ndarray) -> np.ndarray:
        return np.sqrt(self._sharing.total(squares))

    def norms(self, residual: np.ndarray) -> np.ndarray:
        return self._root(self._rows @ self._sharing.sum(residual) ** 2)

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """The norms of the fields without the pressure, on the scale of `norms`."""
        return self._root(self._whole[:, : self._split] @ x[: self._split] ** 2)

    def measure(self, x: np.ndarray, residual: np.ndarray, *terms: np.ndarray) -> Iterate:
        """`terms` are what the residual sums besides the system applied to `x`. They set its rounding error."""
        noise = EPSILON * self._root(self._whole @ x**2 + sum(self._rows @ term**2 for term in terms))
        # A field that should be zero picks up traces of the others' rounding from a preconditioner that mixes them.
        noise = np.maximum(noise, 1e-8 * noise.max())
        return Iterate(x, residual, self.norms(residual), self.sizes(x), noise)

    def probed(self, measure: Callable[[np.ndarray], Iterate], iterate: Iterate) -> Iterate:
        """With the rounding error as measured, by a change of the last digit. On thin cells R magnifies it."""
        change = self.norms(measure(iterate.x * (1 + 4 * EPSILON)).residual - iterate.residual)
        return replace(iterate, noise=np.maximum(iterate.noise, change / 100))
