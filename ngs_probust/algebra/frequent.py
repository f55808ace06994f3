"""An operator that multiplies itself out once it has been applied often, as in a time loop."""

import numpy as np
import scipy.sparse as sp

from .operators import Operator, threaded

# Multiplying out costs about as much as a few dozen applications, so a solve that needs a handful does not pay for it.
_AFTER = 16
# The entries up to which the transpose is stored as well. Only then do threads help with it.
_MIRRORED = 20_000_000


class Frequent(Operator):
    """`left @ right`. Where the product of the two is sparse, those within `left` need not be."""

    def __init__(self, left: Operator, right: Operator) -> None:
        self._factors: tuple[Operator, Operator] | None = left, right
        self._forward, self._count = left @ right, 0
        self._backward, self.shape = self._forward.T, self._forward.shape

    def _multiply_out(self) -> None:
        if self._factors is None:
            return
        matrix, self._factors = sp.csr_array(self._factors[0].times(self._factors[1].sparse())), None
        self._forward = threaded(matrix)
        self._backward = threaded(sp.csr_array(matrix.T)) if matrix.nnz < _MIRRORED else self._forward.T

    def _note_use(self) -> None:
        self._count += 1
        if self._count > _AFTER:
            self._multiply_out()

    def apply(self, x: np.ndarray) -> np.ndarray:
        self._note_use()
        return self._forward.apply(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        self._note_use()
        return self._backward.apply(y)

    def sparse(self) -> sp.csr_array:
        self._multiply_out()
        return self._forward.sparse()
