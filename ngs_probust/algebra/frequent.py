"""Operators that keep their matrices, because they are applied or multiplied out often, as in a time loop."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .operators import Operator, Sparse, threaded


class Frequent(Operator):
    """`plain` at first, and `multiplied()`, the same map, once it has been applied `after` times."""

    def __init__(self, plain: Operator, multiplied: Callable[[], Operator], after: float) -> None:
        self._plain, self._multiplied, self._left, self.shape = plain, multiplied, after, plain.shape

    @cached_property
    def _fast(self) -> Operator:
        return self._multiplied()

    def _current(self) -> Operator:
        self._left -= 1
        return self._plain if self._left >= 0 else self._fast

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._current().apply(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._current().apply_transpose(y)

    def _kept_if_wanted(self) -> Operator:
        return self._fast if self._left < np.inf else self._multiplied()

    def sparse(self) -> sp.csr_array:
        return self._kept_if_wanted().sparse()

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        return self._kept_if_wanted().times(matrix)

    def after(self, matrix: sp.csr_array) -> sp.csr_array:
        return self._plain.after(matrix)


class Kept(Operator):
    """An operator that is applied as it stands until someone asks for its matrix, and as that matrix from then on."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.shape = operator, operator.shape

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._operator.apply(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._operator.apply_transpose(y)

    def sparse(self) -> sp.csr_array:
        self._operator = Sparse(self._operator.sparse())
        return self._operator.sparse()


class Stored(Operator):
    """`left @ right` as one matrix. Where that is sparse, the products within `left` need not be."""

    def __init__(self, left: Operator, right: Operator) -> None:
        matrix = sp.csr_array(left.times(right.sparse()))
        # Threads help with the transpose only if it is stored as well.
        self._forward = threaded(matrix)
        self._backward = threaded(sp.csr_array(matrix.T))
        self.shape = matrix.shape

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._forward.apply(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._backward.apply(y)

    def sparse(self) -> sp.csr_array:
        return self._forward.sparse()
