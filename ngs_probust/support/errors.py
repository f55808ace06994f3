"""The package's own exceptions, and its warnings."""

import sys
import warnings
from typing import Any


class SolverError(RuntimeError):
    """A solve did not reach its tolerance."""


class ConvergenceError(SolverError):
    """Newton's method gave up. `history` lists its steps, and `last` is the last iterate as a solution."""

    def __init__(self, message: str, history: tuple = (), last: Any = None) -> None:
        super().__init__(message)
        self.history, self.last = history, last


class BlowUpError(SolverError):
    """A time-dependent flow grew without bound in the step to `time`."""

    def __init__(self, message: str, time: float = float("nan")) -> None:
        super().__init__(message)
        self.time = time


class OutOfRangeError(ValueError):
    """A coefficient is NaN or has the wrong sign somewhere. If it depends on the flow, a shorter step may cure that."""


class TooLargeError(MemoryError, ValueError):
    """A request needs more memory than the machine has."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause is found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("ngs_probust", "ngsolve", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
