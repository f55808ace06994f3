"""The matrix of a form: blocks between NGSolve spaces, with a map from the form's unknowns on either side."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..support.memory import machine_memory
from .operators import Identity, Native, Operator
from .sparse import from_entries, to_ngsolve, to_scipy, view

Block = tuple[Operator, Operator, Operator]

_LOOP, _SHORT_COLUMNS, _BYTES_PER_ENTRY = 30, 200, 400


class Coupled(Operator):
    """The sum of `left.T @ block @ right` over the blocks (left, block, right). Each map is applied only once."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self.shape = blocks, (blocks[0][0].shape[1], blocks[0][2].shape[1])

    def apply(self, x: np.ndarray) -> np.ndarray:
        mapped = {right: right.apply(x) for right in dict.fromkeys(right for _, _, right in self.blocks)}
        images: dict[Operator, Any] = {}
        for left, block, right in self.blocks:
            images[left] = images.get(left, 0) + block.apply(mapped[right])
        return reduce(add, (left.apply_transpose(image) for left, image in images.items()))

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.T.apply(y)

    @property
    def T(self) -> "Coupled":
        return Coupled([(right, block.T, left) for left, block, right in self.blocks])

    def sparse(self) -> sp.csr_array:
        maps = dict.fromkeys(side for left, _, right in self.blocks for side in (left, right))
        matrices = {side: side.sparse() for side in maps if not isinstance(side, Identity)}
        rows: dict[Operator, list[sp.csr_array]] = {}
        for left, block, right in self.blocks:
            rows.setdefault(left, []).append(block.sparse() @ matrices[right] if right in matrices else block.sparse())
        sums = {left: reduce(add, row) for left, row in rows.items()}
        return reduce(add, (matrices[left].T.tocsr() @ row if left in matrices else row for left, row in sums.items()))


def column_length(operator: Operator) -> float:
    """About how many entries a column of the operator has, from a few of them."""
    size, rng = operator.shape[1], np.random.default_rng(0)

    def mean(columns: int) -> float:
        places = rng.integers(max(size, 1), size=(4, columns))
        return (
            sum(np.count_nonzero(operator.apply(1.0 * np.isin(np.arange(size), row))) for row in places) / places.size
        )

    # Single columns may miss a region of long ones, and many at once may overlap.
    return max(mean(1), mean(16))


def fits_in_memory(entries: float) -> bool:
    """Whether a matrix of this size can be multiplied out and factored."""
    return _BYTES_PER_ENTRY * entries < machine_memory()


class Remembered(Operator):
    """An operator that is multiplied out only once."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.shape = operator, operator.shape

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._operator.apply(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._operator.apply_transpose(y)

    @cached_property
    def _matrix(self) -> sp.csr_array:
        return self._operator.sparse()

    def sparse(self) -> sp.csr_array:
        return self._matrix


class Hastened(Operator):
    """A product that is multiplied out once it proves to be in a loop, if its columns are short enough to gain."""

    def __init__(self, operator: Operator) -> None:
        self._forward, self._backward, self.shape = operator, operator.T, operator.shape
        self._uses, self._is_tried = 0, False

    def _count(self) -> None:
        self._uses += 1
        if self._uses == _LOOP:
            self._multiply_out()

    def _multiply_out(self) -> None:
        if self._is_tried:
            return
        self._is_tried, length = True, column_length(self._forward)
        if length <= _SHORT_COLUMNS and fits_in_memory(length * self.shape[1]):
            matrix = to_ngsolve(self._forward.sparse())
            # NGSolve uses its threads for a product with a matrix, but not with its transpose.
            self._forward, self._backward = Native(matrix), Native(matrix.CreateTranspose())

    def apply(self, x: np.ndarray) -> np.ndarray:
        self._count()
        return self._forward.apply(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        self._count()
        return self._backward.apply(y)

    def sparse(self) -> sp.csr_array:
        self._multiply_out()
        return self._forward.sparse()


class Restricted:
    """`matrix` is `left.T @ host @ right` as an NGSolve matrix. Like that of `host`, its pattern ignores the values."""

    def __init__(self, left: Operator, host: ngs.BaseMatrix, right: Operator) -> None:
        self._left, self._right = left.sparse().T.tocsr(), right.sparse()
        ones = to_scipy(host)
        ones.data[:] = 1
        pattern = (abs(self._left) @ ones @ abs(self._right)).sorted_indices().tocoo()
        self._keys = self._flat(pattern)
        self.matrix = from_entries(pattern.row, pattern.col, pattern.data, pattern.shape)

    @staticmethod
    def _flat(entries: sp.coo_array) -> np.ndarray:
        return entries.row.astype(np.int64) * entries.shape[1] + entries.col

    def update(self, host: ngs.BaseMatrix) -> ngs.BaseMatrix:
        entries, values = (self._left @ to_scipy(host) @ self._right).tocoo(), view(self.matrix.AsVector())
        values[:] = 0
        values[np.searchsorted(self._keys, self._flat(entries))] = entries.data
        return self.matrix
