"""What a solve reports."""

from dataclasses import dataclass, field

import numpy as np

from ...support.errors import SolverError
from .plan import ITERATIVE


@dataclass(frozen=True)
class Iteration:
    """One step: "linear", "Picard" or "Newton", and the relative residual after it.

    `share` is the factor on the nonlinear terms, and `damping` that on the step; 0 if the step was rejected.
    """

    kind: str
    share: float
    damping: float
    residual: float
    linear_iterations: int


@dataclass(frozen=True)
class SolveInfo:
    """The method that solved a system, its iterations, the residual relative to the solution, and each step.

    `tried` has the name of each method that was left before, with the reason.
    """

    method: str
    iterations: int
    residual: float
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    tried: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, eq=False)
class Outcome:
    x: np.ndarray
    residual: np.ndarray
    converged: bool
    info: SolveInfo

    def require(self, task: str) -> "Outcome":
        if self.converged:
            return self
        remedy = 'Try solver="direct", or refine' if self.info.method in ITERATIVE else "Refine"
        raise SolverError(
            f"{task} left a relative residual of {self.info.residual:.1e} after {self.info.iterations} iterations of "
            f"{self.info.method}. {remedy} the mesh: where it is too coarse, or where other terms far outweigh the "
            "viscosity, the system can be singular."
        )
