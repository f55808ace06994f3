"""The lumped unknowns of a system are eliminated around its method, which never sees them.

With the system's answers Z = inv(K) F^T to their forces, a step z of the method is completed to z - Z y, where
(G + F Z) y = F z - r. That solves their own equations exactly, however large or small G is.
"""

from collections.abc import Callable

import numpy as np

from ...algebra.operators import Operator
from ...algebra.refinement import Iterate, refine
from ...support.errors import SolverError
from ..gauge import Gauge
from ..system import SaddlePoint

# From a residual and the gain to aim for, to a step and its iterations.
Pass = Callable[[np.ndarray, float], tuple[np.ndarray, int]]


def _answer(system: SaddlePoint, exact: Operator, one_pass: Pass, force: np.ndarray) -> np.ndarray:
    gauge = Gauge(system)

    def measure(x: np.ndarray) -> Iterate:
        residual = force - system.apply(x, exact)
        residual[system.lumped] = 0
        return gauge.measure(x, residual, force)

    return refine(measure, one_pass, measure(0 * force), 1e-12, lambda is_stuck: False).iterate.x


class Elimination:
    """For the system with `exact` as A. It also serves similar systems, as factors do."""

    def __init__(self, system: SaddlePoint, exact: Operator, one_pass: Pass) -> None:
        self._system = system
        forces = (system.padded(row) for row in system.border.functionals.toarray())
        self._answers = np.array([_answer(system, exact, one_pass, force) for force in forces])
        matrix = system.border.conductances + np.array([system.currents(answer) for answer in self._answers]).T
        try:
            self._inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            raise SolverError("No force can give the flow its mean_velocity. Is the channel blocked?") from None

    def completed(self, step: np.ndarray, residual: np.ndarray) -> np.ndarray:
        system = self._system
        lumped = self._inverse @ (system.currents(step) - residual[system.lumped])
        step = step - lumped @ self._answers
        step[system.lumped] = lumped
        return step
