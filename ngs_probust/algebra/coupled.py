"""The matrix of a form: blocks between NGSolve spaces, with a map from the form's unknowns on either side."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from .operators import Identity, Operator
from .sparse import from_entries, to_scipy, view

MappedBlock = tuple[Operator, Operator, Operator]


class Coupled(Operator):
    """The sum of `left.T @ block @ right` over the blocks (left, block, right). Each map is applied only once."""

    def __init__(self, blocks: Sequence[MappedBlock]) -> None:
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
        entries = (self._left @ to_scipy(host) @ self._right).tocoo()
        values = view(self.matrix.AsVector())
        values[:] = 0
        values[np.searchsorted(self._keys, self._flat(entries))] = entries.data
        return self.matrix
