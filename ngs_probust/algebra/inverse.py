"""The inverse of an operator that holds patch corrections.

Multiplied out, such an operator has six or more times the entries of the classical matrix. That pays for many solves.
A few are cheaper by GMRES, with the factors of a nearby matrix that has no corrections.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import netgen.meshing
import numpy as np
import scipy.sparse as sp

from ..support.errors import SolverError
from ..support.memory import machine_memory
from .factor import LDL, LU, factor
from .krylov import Map, gmres
from .operators import Operator, Sparse
from .refinement import EPSILON, Iterate, refine
from .saddle import constraints, factor_roughly, factor_symmetric
from .sparse import to_ngsolve

_TOLERANCE = 8 * EPSILON
_ROUGHEST = 1e-7  # the relative residual at which a late step of an outer iteration may stop
_RESTART = 80
_BYTES_PER_ENTRY = 400
_SHORT_ROWS = 600  # as they are in 2D
# Multiplying out and factoring costs about as much as this many iterations, times the squared length of a row.
_WORTH_LDL, _WORTH_LU = 3e-3, 1.5e-2
# A solve with those factors costs about as much as this many iterations, times the length of a row.
_SOLVE_LDL, _SOLVE_LU = 0.015, 0.08


def require_solver(method: Any) -> None:
    try:
        to_ngsolve(sp.eye_array(1)).Inverse(inverse=method)
    except (netgen.meshing.NgException, TypeError) as error:
        raise ValueError(f'This NGSolve has no sparse solver {method!r}. Use inverse="{LU}" or "{LDL}".') from error


def _column_length(operator: Operator) -> float:
    """About how many entries a column of the operator has, from a few of them."""
    size, rng = operator.shape[1], np.random.default_rng(0)

    def mean(columns: int) -> float:
        places = rng.integers(max(size, 1), size=(4, columns))
        return (
            sum(np.count_nonzero(operator.apply(1.0 * np.isin(np.arange(size), row))) for row in places) / places.size
        )

    # Single columns may miss a region of long ones, and many at once may overlap.
    return max(mean(1), mean(16))


def _fits_in_memory(entries: float) -> bool:
    """Whether a matrix of this size can be multiplied out and factored."""
    return _BYTES_PER_ENTRY * entries < machine_memory()


@dataclass(eq=False)
class _Preconditioner:
    """The factors of a nearby matrix, and the iterations of the first solve with them."""

    matrix: sp.csr_array
    solve: Map
    iterations: int = 0

    @cached_property
    def kernel(self) -> np.ndarray | None:
        """The unit vector that the matrix takes to zero, if it has one: the constant pressure of a closed domain."""
        x = self.solve(np.random.default_rng(0).random(self.matrix.shape[0]))
        for _ in range(2):
            x = x - self.solve(self.matrix @ x)
        size = np.linalg.norm(abs(self.matrix) @ np.abs(x))
        return x / np.linalg.norm(x) if np.linalg.norm(self.matrix @ x) < 1e-14 * size else None

    def suits(self, nearby: Operator) -> bool:
        if nearby.shape != self.matrix.shape:
            return False
        x = np.random.default_rng(0).uniform(-1, 1, nearby.shape[1])
        return bool((np.abs(nearby.apply(x) - self.matrix @ x) <= 0.1 * (abs(self.matrix) @ np.abs(x))).all())


@dataclass
class Habit:
    """What the latest inverse of a matrix leaves to the next, as in the steps of Newton's method."""

    solves: int | None = None
    preconditioner: _Preconditioner | None = None
    largest: float = 0.0  # of all right sides


class Inverse(Operator):
    """The inverse of an operator that does not change. `method` is NGSolve's sparse solver."""

    def __init__(self, operator: Operator, nearby: Operator | None, method: Any, habit: Habit) -> None:
        self._operator, self._nearby, self._method, self._habit = operator, nearby, method, habit
        self.shape, self._solves, self._iterations = operator.shape, 0, 0
        expect_reuse, earlier = habit.solves is None or habit.solves > 2, habit.preconditioner
        habit.solves, habit.preconditioner = 0, None
        # Without a preconditioner, `_solve` holds the operator's own factors.
        self._preconditioner = earlier if earlier and nearby and earlier.suits(nearby) else None
        self._is_inherited = self._preconditioner is not None
        self._stand_in = self._preconditioner.matrix if self._preconditioner else (nearby or operator).sparse()
        self._magnitudes = abs(self._stand_in)

        # The ways to factor that are still to be tried. Bound methods would keep the factors until a collection.
        self._ways: list[Callable[[Inverse], bool]] = [Inverse._factor_symmetric, Inverse._factor_whole]
        if method == LDL:
            self._ways.append(lambda inverse: inverse._factor_whole(LU))
        if nearby is None:
            self._operator, self._ways = Sparse(self._stand_in), self._ways[1:]
        elif not (expect_reuse and self._symmetry and self._is_small):
            self._ways[:0] = [Inverse._inherit, Inverse._factor_roughly, Inverse._factor_nearby]
        self._escalate()

    @cached_property
    def _row_length(self) -> float:
        return _column_length(self._operator)

    @property
    def _is_small(self) -> bool:
        return self._row_length <= _SHORT_ROWS and _fits_in_memory(self._row_length * self.shape[0])

    @cached_property
    def _weak(self) -> np.ndarray:
        return constraints(self._stand_in)

    @cached_property
    def _symmetry(self) -> float | None:
        """The factor for the constraints' rows that makes the operator symmetric, if there is one."""
        x, y = np.random.default_rng(0).random((2, self.shape[0]))
        weak, operator = self._weak, self._operator
        above, below = (y * ~weak) @ operator.apply(x * weak), (x * weak) @ operator.apply(y * ~weak)
        scale = float(above / below) if above and below else 1.0
        scales = np.where(weak, scale, 1.0)
        asymmetry = scales * operator.apply(x) - operator.apply_transpose(scales * x)
        return scale if (np.abs(asymmetry) <= 1e-10 * np.abs(scales) * (self._magnitudes @ x)).all() else None

    def _inherit(self) -> bool:
        self._habit.preconditioner = self._preconditioner
        return self._is_inherited

    def _precondition(self, factored: Callable[[sp.csr_array], Map]) -> bool:
        self._preconditioner = self._habit.preconditioner = None
        if self._is_inherited and self._nearby:
            self._stand_in, self._is_inherited = self._nearby.sparse(), False
        self._preconditioner = self._habit.preconditioner = _Preconditioner(self._stand_in, factored(self._stand_in))
        return True

    def _factor_roughly(self) -> bool:
        return self._method == LU and self._is_small and self._precondition(factor_roughly)

    def _factor_nearby(self) -> bool:
        return self._precondition(lambda matrix: factor(matrix, self._method))

    def _multiplied_out(self) -> sp.csr_array:
        self._preconditioner = self._habit.preconditioner = None
        self._operator, self._nearby = Sparse(self._operator.sparse()), None
        return self._operator.sparse()

    def _factor_symmetric(self) -> bool:
        if self._method not in (LU, LDL) or not self._symmetry:
            return False
        scales = np.where(self._weak, self._symmetry, 1.0)
        solve = factor_symmetric(sp.diags_array(scales) @ self._multiplied_out(), self._weak)
        self._solve: Map = lambda rhs: solve(scales * rhs)
        return True

    def _factor_whole(self, method: str | None = None) -> bool:
        self._solve = factor(self._multiplied_out(), method or self._method)
        return True

    def _escalate(self, is_stuck: bool = True) -> bool:
        """Turn to the next way to factor, if there is one."""
        while self._ways:
            try:
                if self._ways.pop(0)(self):
                    return True
            except SolverError:
                if not self._ways:
                    raise
        return False

    def _own_factors_would_pay(self) -> bool:
        """Whether the iterations so far have cost as much as those would."""
        if self._iterations < _RESTART:
            return False
        worth, each = (_WORTH_LDL, _SOLVE_LDL) if self._symmetry else (_WORTH_LU, _SOLVE_LU)
        length = self._row_length
        pays = self._iterations > max(worth * length**2, self._solves * each * length)
        return pays and _fits_in_memory(length * self.shape[0])

    def _correct(self, residual: np.ndarray, gain: float) -> tuple[np.ndarray, int]:
        if self._preconditioner and self._own_factors_would_pay():
            self._ways = [way for way in self._ways if way not in (Inverse._factor_roughly, Inverse._factor_nearby)]
            self._escalate()
        if not (preconditioner := self._preconditioner):
            return self._solve(residual), 1
        limit = min(preconditioner.iterations * 3 // 2 + 5, _RESTART) if self._is_inherited else _RESTART
        change, count = gmres(self._operator.apply, preconditioner.solve, residual, gain, limit)
        self._iterations += count
        preconditioner.iterations = preconditioner.iterations or count
        if self._is_inherited and count >= limit:
            self._escalate()
        return change, count

    def apply(self, x: np.ndarray) -> np.ndarray:
        scale = float(np.linalg.norm(x))
        if not np.isfinite(scale):
            raise SolverError("The right side holds NaN or infinity. If it comes from a time loop, that has blown up.")
        self._habit.solves = self._solves = self._solves + 1
        if scale == 0:
            return np.zeros(len(x))
        # The late residuals of an outer iteration carry the rounding errors of its first, and need no solve below them.
        largest = self._habit.largest = max(self._habit.largest, scale)
        is_late_step = self._is_inherited and self._solves == 1
        floor = min(EPSILON * largest, _ROUGHEST * scale) if is_late_step else EPSILON * scale
        kernel = self._preconditioner.kernel if self._preconditioner else None
        if kernel is not None and abs(kernel @ x) <= 1e-12 * largest:
            x = x - (kernel @ x) * kernel

        def measure(solution: np.ndarray) -> Iterate:
            residual = x - self._operator.apply(solution)
            norm, size = np.linalg.norm([residual, np.abs(x) + self._magnitudes @ np.abs(solution)], axis=1)[:, None]
            return Iterate(solution, residual, norm, size, np.maximum(EPSILON * size, floor))

        def correct(residual: np.ndarray, gain: float) -> tuple[np.ndarray, int]:
            enough = floor / 2 / max(float(np.linalg.norm(residual)), 5 * floor)
            return self._correct(residual, max(gain, 1e-13, enough))

        # `refine` calls a matrix singular by the first residual, so that is given the size of the largest.
        first = Iterate(np.zeros(len(x)), x, *np.array([[largest], [scale], [floor]]))
        result = refine(measure, correct, first, _TOLERANCE, self._escalate)
        if not result.solved:
            raise SolverError(
                f"The solve left a relative residual of {np.linalg.norm(result.iterate.residual) / scale:.1e}. "
                "The matrix is singular or holds NaN; in a closed domain, fix the pressure's constant."
            )
        return result.iterate.x

    @cached_property
    def _transposed(self) -> "Inverse":
        return Inverse(self._operator.T, self._nearby and self._nearby.T, self._method, Habit(0))

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        if self._symmetry and abs(self._symmetry - 1) < 1e-13:
            return self.apply(y)
        return self._transposed.apply(y)

    def sparse(self) -> sp.csr_array:
        raise TypeError("An inverse is not sparse. Apply it to vectors instead.")
