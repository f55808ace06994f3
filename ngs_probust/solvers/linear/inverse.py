"""The inverse of a user's own matrix, to round-off."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
import scipy.sparse as sp

from ...algebra import thresholds
from ...algebra.operators import Operator
from ...algebra.refinement import EPSILON, Iterate
from ...support.errors import SolverError
from .methods import Factorization
from .plain import PlainSystem
from .plan import Use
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
    solves: float = inf  # with the latest inverse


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
        self._solver = LinearSolver(use=Use.OFTEN if earlier.solves > thresholds.FEW_SOLVES else Use.ONCE)
        takes_over = self._system.is_like_earlier and earlier.solver and self._solver.take_over(earlier.solver)
        earlier.system, earlier.solver, earlier.solves = self._system, self._solver, 0
        if self._takes_to_zero(earlier.kernel):
            self._system.kernel = earlier.kernel
        elif not takes_over:
            self._look_for_a_kernel()
        earlier.kernel = self._system.kernel
        self._solver.method(self._system)
        self._pass_on()

    def _pass_on(self) -> None:
        """Only a stand-in's factors can serve the next inverse. Any others must not outlive this one."""
        if self._earlier.solver is self._solver and not self._solver.factors_a_stand_in:
            self._earlier.system = self._earlier.solver = None

    def _look_for_a_kernel(self) -> None:
        """It is what the factors magnify most: in a closed domain, the constant pressure."""
        factors = self._solver.method(self._system)
        assert isinstance(factors, Factorization)
        if factors.is_exact and self._system.has_pressure_term:
            return  # however small that term is, it is there to choose the constant
        x = factors.solve(np.random.default_rng(0).random(self.shape[0]))
        for _ in range(0 if factors.is_exact else 2):  # these take off what the regularisation has added
            x = x - factors.solve(self._system.stand_in.apply(x))
        if np.isfinite(x).all() and self._takes_to_zero(x):
            self._system.kernel = x / np.linalg.norm(x)
            if factors.is_exact:  # they have a pivot that is zero but for rounding
                self._solver.discard()

    def _takes_to_zero(self, x: np.ndarray | None) -> bool:
        if x is None or len(x) != self.shape[1]:
            return False
        image, terms = self._system.stand_in.apply(x), self._system.magnitudes @ np.abs(x)
        return bool(np.linalg.norm(image) < 1e-14 * np.linalg.norm(terms))

    def apply(self, x: np.ndarray) -> np.ndarray:
        system, size = self._system, float(np.linalg.norm(x))
        if not np.isfinite(size):
            raise SolverError("The right side holds NaN or infinity. If it comes from a time loop, that has blown up.")
        if size == 0:
            return np.zeros(len(x))
        self._earlier.solves += 1
        self._earlier.largest = max(self._earlier.largest, size)
        if system.kernel is not None and abs(system.kernel @ x) <= 1e-12 * self._earlier.largest:
            x = x - (system.kernel @ x) * system.kernel

        def measure(solution: np.ndarray) -> Iterate:
            residual = x - system.operator.apply(solution)
            terms = np.abs(x) + system.magnitudes @ np.abs(solution)
            return _iterate(solution, residual, float(np.linalg.norm(terms)))

        first = _iterate(np.zeros(len(x)), x, size)
        result = self._solver.improve(system, measure, first, _TOLERANCE, scale=self._earlier.largest)
        self._pass_on()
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
