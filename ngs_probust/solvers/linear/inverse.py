"""The inverse of a user's own matrix, to round-off."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Operator
from ...algebra.refinement import EPSILON, Iterate
from ...support.errors import SolverError
from .methods import Factorization
from .plain import PlainSystem
from .solver import LinearSolver

_TOLERANCE = 8 * EPSILON


@dataclass
class Earlier:
    """What the inverses of one matrix pass on as it is assembled anew, as in the steps of Newton's method.

    The largest right side so far decides only whether a solve is refused. A late residual is mostly the rounding error
    of the first, and in a closed domain a part of that has no solution. In the first residual, that would be a mistake.
    """

    system: PlainSystem | None = None
    solver: LinearSolver | None = None
    kernel: np.ndarray | None = None
    largest: float = 0.0


def _iterate(solution: np.ndarray, residual: np.ndarray, size: float) -> Iterate:
    """All unknowns count as one field. `size` is that of the terms whose sum the residual is."""
    return Iterate(
        solution, residual, np.array([np.linalg.norm(residual)]), np.array([size]), np.array([EPSILON * size])
    )


class Inverse(Operator):
    """The arguments are those of `PlainSystem`."""

    def __init__(
        self, operator: Operator, nearby: Operator | None, dim: int, code: str | None, earlier: Earlier
    ) -> None:
        self.shape = operator.shape
        self._given, self._earlier = (operator, nearby, dim, code), earlier
        self._system = PlainSystem(operator, nearby, dim, code, earlier.system)
        self._solver = LinearSolver()
        if self._system.is_like_earlier and earlier.solver is not None and self._solver.take_over(earlier.solver):
            candidate = earlier.kernel
        else:
            candidate = self._least_seen()
        self._kernel = candidate if candidate is not None and self._takes_to_zero(candidate) else None
        earlier.system, earlier.solver, earlier.kernel = self._system, self._solver, self._kernel

    def _least_seen(self) -> np.ndarray | None:
        """The unit vector that regularised factors magnify most: in a closed domain, the constant pressure."""
        factors = self._solver.method(self._system)
        if not isinstance(factors, Factorization) or factors.is_exact:
            return None
        x = factors.solve(np.random.default_rng(0).random(self.shape[0]))
        for _ in range(2):
            x = x - factors.solve(self._system.stand_in.apply(x))
        return x / np.linalg.norm(x) if x.any() else None

    def _takes_to_zero(self, x: np.ndarray) -> bool:
        image = self._system.stand_in.apply(x)
        terms = self._system.magnitudes @ np.abs(x)
        return bool(np.linalg.norm(image) < 1e-14 * np.linalg.norm(terms))

    def apply(self, x: np.ndarray) -> np.ndarray:
        system, size = self._system, float(np.linalg.norm(x))
        if not np.isfinite(size):
            raise SolverError("The right side holds NaN or infinity. If it comes from a time loop, that has blown up.")
        if size == 0:
            return np.zeros(len(x))
        self._earlier.largest = max(self._earlier.largest, size)
        if self._kernel is not None and abs(self._kernel @ x) <= 1e-12 * self._earlier.largest:
            x = x - (self._kernel @ x) * self._kernel

        def measure(solution: np.ndarray) -> Iterate:
            residual = x - system.operator.apply(solution)
            terms = np.abs(x) + system.magnitudes @ np.abs(solution)
            return _iterate(solution, residual, float(np.linalg.norm(terms)))

        first = _iterate(np.zeros(len(x)), x, size)
        result = self._solver.improve(system, measure, first, _TOLERANCE, scale=self._earlier.largest)
        if not result.solved:
            raise SolverError(
                f"The solve left a relative residual of {np.linalg.norm(result.iterate.residual) / size:.1e}. "
                "The matrix is singular or holds NaN; in a closed domain, fix the pressure's constant."
            )
        return result.iterate.x

    @cached_property
    def _transposed(self) -> "Inverse":
        operator, nearby, dim, code = self._given
        return Inverse(operator.T, None if nearby is None else nearby.T, dim, code, Earlier())

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        symmetry = self._system.symmetry
        is_symmetric = symmetry is not None and abs(symmetry - 1) < 1e-13
        return self.apply(y) if is_symmetric else self._transposed.apply(y)

    def sparse(self) -> sp.csr_array:
        raise TypeError("An inverse is not sparse. Apply it to vectors instead.")
