"""A first guess for the next step, by a polynomial through as many earlier steps as make it better."""

from collections.abc import Callable

import numpy as np

_MOST = 8


class Predictor:
    """It keeps the backward differences of the unknowns. Each digit that it gains saves a step two iterations."""

    def __init__(self) -> None:
        self._differences: list[np.ndarray] = []

    @property
    def count(self) -> int:
        """The steps that it knows."""
        return len(self._differences)

    def add(self, x: np.ndarray) -> None:
        new = [x]
        for old in self._differences[: _MOST - 1]:
            new.append(new[-1] - old)
        self._differences = new

    def guess(self, size: Callable[[np.ndarray], float], *, cautious: bool) -> np.ndarray:
        """The sum of the differences before the smallest one, whose `size` estimates the error.

        A `cautious` guess may be the last step itself. After a sudden change, a line could lead to another root.
        """
        least = 1 if cautious else 2
        smallest = int(np.argmin([size(difference) for difference in self._differences[least:]] or [0])) + least
        return np.sum(self._differences[:smallest], axis=0)
