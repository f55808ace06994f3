"""Solves with a sequence of Jacobians, by factors that are renewed only when they stop paying."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..algebra.operators import Operator
from ..support.errors import SolverError
from .linear import LinearSolver
from .methods import Factorization
from .system import Balanced, SaddlePoint

# A factorisation costs about as much as this many Krylov iterations.
_WORTH = 25


@dataclass(frozen=True, eq=False)
class Jacobian:
    """`linear` with `extra` added to its block A. `nearby` makes a sparse stand-in for `extra`, unless it is sparse."""

    linear: SaddlePoint
    extra: Operator | None = None
    nearby: Callable[[], sp.csr_array] | None = None

    @property
    def operator(self) -> Operator:
        return self.linear.velocity_operator if self.extra is None else self.linear.velocity_operator + self.extra

    @property
    def is_sparse(self) -> bool:
        return self.linear.exact is None and self.nearby is None

    def assembled(self, multiply_out: bool) -> SaddlePoint:
        """A sparse system: this one, or its stand-in."""
        linear = self.linear
        if multiply_out and not self.is_sparse:
            block = self.operator.sparse()
        elif self.extra is not None:
            block = linear.velocity + (self.nearby or self.extra.sparse)()
        else:
            block = linear.velocity
        return replace(linear, velocity=block, exact=None, symmetric=linear.symmetric and self.extra is None)


class _TrustedFactorization(Factorization):
    """Factors that have solved their own system once are not checked again: the caller takes the true residual."""

    _is_proven = False

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator | None) -> tuple[np.ndarray, int]:
        if exact is not None:
            return super().reduce(residual, tol, exact)
        if self._is_proven:
            return self._solve(residual), 1
        change, count = super().reduce(residual, min(tol, 1e-3), None)
        self._is_proven = count == 1
        return change, count


class _PivotedFactorization(Factorization):
    """SuperLU with partial pivoting.

    A mass matrix with R is singular, so at a tiny viscosity A is nearly so. The faster factorisations pivot on the
    regularised pressure block, and their rounding then hides the small eigenvalues.
    """

    def __init__(self, balanced: Balanced, method: str, *, multiply_out: bool = False) -> None:
        self.name, self._balanced, self._factored = "pivoted LU", balanced, None
        try:
            self._solve = splu(balanced.matrix(1e-11).tocsc()).solve
        except RuntimeError as error:
            raise SolverError(f"The matrix is singular ({error}). The mesh may be too coarse.") from error


class Factors:
    """Factors of a stand-in precondition each Jacobian. If even new ones fail in 2D, the Jacobian itself is factored.

    With `repeated` that is done from the start, since one pass then replaces an iteration.
    """

    def __init__(self, solver: str, dim: int, *, repeated: bool) -> None:
        self._solver = solver
        self._may_multiply = dim == 2 and solver != "iterative"
        self._multiply_out = self._at_first = repeated and self._may_multiply
        self._linear: LinearSolver | None = None
        self._factored: Jacobian | None = None
        self._is_exact = self._was_direct = self._pivots = False
        self._first_count = 0
        self.method = "none"

    def discard(self) -> None:
        self._linear = self._factored = None

    def reset(self) -> None:
        """Also give the stand-in a new chance."""
        self.discard()
        self._multiply_out = self._at_first

    def sharpen(self) -> bool:
        """After a poor pass with a Jacobian's own factors, turn to stricter pivoting, and say whether that is new."""
        if self._pivots or not self._was_direct or self.method not in ("LDL^T", "LU"):
            return False
        self._pivots = True
        self.discard()
        return True

    def _factor(self, jacobian: Jacobian) -> LinearSolver:
        self.discard()
        self._is_exact = self._multiply_out or jacobian.is_sparse
        system = jacobian.assembled(self._multiply_out)
        kind = _PivotedFactorization if self._pivots else _TrustedFactorization
        self._linear = LinearSolver(system, self._solver, repeated=True, factorization=kind)
        self._factored, self.method = jacobian, self._linear.method
        return self._linear

    def correction(self, jacobian: Jacobian, residual: np.ndarray, tol: float) -> tuple[np.ndarray, int]:
        """One unchecked pass that aims to shrink `residual` by `tol`, and its iterations."""
        linear = self._linear or self._factor(jacobian)
        is_own = jacobian is self._factored
        self._was_direct = is_own and self._is_exact
        change, count = linear.correction(residual, tol, None if self._was_direct else jacobian.operator)
        if is_own:
            self._first_count = count
            if count > 2 * _WORTH and self._may_multiply and not self._is_exact:
                self._multiply_out = True
                self.discard()
        elif count > self._first_count + _WORTH:
            self.discard()
        return change, count
