"""Operators as NGSolve matrices that can be applied, transposed and solved with."""

from collections.abc import Callable
from functools import cached_property

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..support.blas import serial_blas
from ..support.errors import SolverError
from .factor import LU, factor
from .krylov import gmres
from .operators import Operator, Sparse
from .refinement import EPSILON, Iterate, refine
from .sparse import bit_mask, selection, to_ngsolve, to_vector, view


class OperatorMatrix(ngs.BaseMatrix):
    """An operator behind NGSolve's interface.

    `nearby` is a sparser operator that may precondition it. `check` runs before each use.
    """

    def __init__(
        self, operator: Operator, nearby: Operator | None = None, check: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__()
        self.operator, self.nearby, self._check = operator, nearby, check

    def replace(self, operator: Operator, nearby: Operator | None) -> None:
        """Change the matrix in place, so that those who hold it or its transpose see the new one."""
        self.operator, self.nearby = operator, nearby
        if "T" in vars(self):
            self.T.replace(operator.T, None if nearby is None else nearby.T)

    def Shape(self) -> tuple[int, int]:
        return self.operator.shape

    def IsComplex(self) -> bool:
        return False

    def CreateRowVector(self) -> ngs.BaseVector:
        return to_vector(np.zeros(self.operator.shape[1]))

    def CreateColVector(self) -> ngs.BaseVector:
        return to_vector(np.zeros(self.operator.shape[0]))

    @serial_blas
    def _product(self, operator: Operator, x: ngs.BaseVector, length: int) -> np.ndarray:
        self._check()
        if x.is_complex or (length, len(x)) != operator.shape:
            raise ValueError(
                f"This real matrix maps {operator.shape[1]} entries to {operator.shape[0]}, but got a "
                f"{'complex ' * x.is_complex}vector of {len(x)} and is to fill one of {length}. "
                "Make the vectors with CreateRowVector() and CreateColVector()."
            )
        return operator.apply(view(x))

    def Mult(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] = self._product(self.operator, x, len(y))

    def MultAdd(self, value: float, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] += value * self._product(self.operator, x, len(y))

    def MultTrans(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] = self._product(self.operator.T, x, len(y))

    def MultTransAdd(self, value: float, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] += value * self._product(self.operator.T, x, len(y))

    def __mul__(self, x: object) -> object:
        # NGSolve would put off the product, and by then a temporary matrix has lost its Python methods.
        if isinstance(x, ngs.la.DynamicVectorExpression):
            x = x.Evaluate()
        if isinstance(x, ngs.BaseVector):
            return to_vector(self._product(self.operator, x, self.operator.shape[0]))
        return super().__mul__(x)

    @cached_property
    def T(self) -> "OperatorMatrix":
        return OperatorMatrix(self.operator.T, None if self.nearby is None else self.nearby.T, self._check)

    def CreateSparseMatrix(self) -> ngs.BaseMatrix:
        """The operator multiplied out. With a patch correction in 3D this takes much memory."""
        self._check()
        return to_ngsolve(self.operator.sparse())

    @serial_blas
    def Inverse(self, freedofs: ngs.BitArray | None = None, inverse: str = "") -> "OperatorMatrix":
        """The inverse on the free unknowns. `inverse` names NGSolve's sparse solver; UMFPACK by default."""
        self._check()
        size = self.operator.shape[0]
        if self.operator.shape[1] != size or (freedofs is not None and len(freedofs) != size):
            raise ValueError("Only a square matrix has an inverse, and freedofs must come from its own space.")
        pick = Sparse(selection(np.arange(size) if freedofs is None else np.nonzero(bit_mask(freedofs))[0], size))
        nearby = None if self.nearby is None else pick @ self.nearby @ pick.T
        solver = _Inverse(pick @ self.operator @ pick.T, nearby, inverse or LU)
        return OperatorMatrix(pick.T @ solver @ pick, check=self._check)


class _Inverse(Operator):
    """GMRES with the factors of a nearby matrix. If that stalls, the operator itself is factored."""

    def __init__(self, operator: Operator, nearby: Operator | None, method: str) -> None:
        self.operator, self.nearby, self.method, self.shape = operator, nearby, method, operator.shape
        self._factor()

    def _factor(self) -> None:
        matrix = (self.nearby or self.operator).sparse()
        self._magnitudes, self._solve = abs(matrix), factor(matrix, self.method)

    def _escalate(self, is_stuck: bool) -> bool:
        if self.nearby is None:
            return False
        self.nearby = None
        self._factor()
        return True

    def apply(self, x: np.ndarray) -> np.ndarray:
        def measure(solution: np.ndarray) -> Iterate:
            residual = x - self.operator.apply(solution) if solution.any() else x
            norm, size = np.linalg.norm([residual, np.abs(x) + self._magnitudes @ np.abs(solution)], axis=1)[:, None]
            return Iterate(solution, residual, norm, size, EPSILON * size)

        def correct(residual: np.ndarray, gain: float) -> tuple[np.ndarray, int]:
            return gmres(self.operator.apply, self._solve, residual, 1e-6, 60)

        result = refine(measure, correct, measure(np.zeros(len(x))), EPSILON, self._escalate)
        if not result.solved:
            raise SolverError(
                f"The solve left a relative residual of {result.iterate.norms[0] / np.linalg.norm(x):.1e}. The matrix "
                "is singular or holds NaN; in a closed domain, fix the pressure's constant."
            )
        return result.iterate.x

    @cached_property
    def _transposed(self) -> "_Inverse":
        return _Inverse(self.operator.T, None if self.nearby is None else self.nearby.T, self.method)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._transposed.apply(y)

    def sparse(self) -> sp.csr_array:
        raise TypeError("An inverse is not sparse. Apply it to vectors instead.")
