"""A flow at one time, and the errors that hand back how far a solve has come."""

from dataclasses import dataclass

from ..solvers.newton import Iteration
from ..support.errors import SolverError
from .solution import Solution


@dataclass(frozen=True, eq=False)
class Step(Solution):
    """The solution at `time`. Its fields are its own, and later steps leave them alone."""

    time: float


class ConvergenceError(SolverError):
    """Newton's method gave up. `history` lists its steps, and `last` is the last iterate as a solution."""

    def __init__(self, message: str, history: tuple[Iteration, ...] = (), last: Solution | None = None) -> None:
        super().__init__(message)
        self.history, self.last = history, last


class BlowUpError(SolverError):
    """A time-dependent flow grew without bound in the step to `time`."""

    def __init__(self, message: str, time: float = float("nan")) -> None:
        super().__init__(message)
        self.time = time
