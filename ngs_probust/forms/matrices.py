"""The matrix of a form with R. A square one can be added to others, and inverted."""

from collections.abc import Callable
from functools import cache, cached_property
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.factor import CHOLESKY, UMFPACK, has_code
from ..algebra.matrix import Check, MatrixMethods, OperatorMatrix, Slot, snapshots
from ..algebra.operators import Native, Operator, Sparse, Sum
from ..algebra.sparse import bit_mask, selection
from ..compat.objects import LastingMatrix
from ..compat.wrappers import leave_sums_to
from ..pairs.base import unknowns_of
from ..parallel.matrix import distributed_form
from ..solvers.linear.inverse import Earlier, Inverse
from ..support.blas import serial_blas
from ..topology.cells import Cells


def form_matrix(operator: Operator, trial: ngs.FESpace, test: ngs.FESpace, cells: Cells, check: Check) -> Any:
    if not cells.is_whole:
        return distributed_form(operator, unknowns_of(trial), unknowns_of(test), check)
    is_square = operator.shape[0] == operator.shape[1]
    return SquareMatrix(operator, cells.dim, check) if is_square else OperatorMatrix(operator, check)


class SquareMatrix(MatrixMethods, LastingMatrix):
    """A square operator, whose sums and multiples can be inverted too."""

    def __init__(self, operator: Operator, dim: int, check: Check) -> None:
        _take_over_sums()
        self._dim, self._earlier = dim, Earlier()
        LastingMatrix.__init__(self, operator.shape[0])
        self._set_up(operator, check)

    Solve, SolveTrans = MatrixMethods.Mult, MatrixMethods.MultTrans

    @cached_property
    def T(self) -> "SquareMatrix":
        return SquareMatrix(self.operator.T, self._dim, self._check)

    def Inverse(self, freedofs: ngs.BitArray | None = None, inverse: Any = "", flags: object = None) -> "InverseMatrix":
        """The inverse on the free unknowns. `inverse` may name a sparse solver of NGSolve other than the usual two."""
        operator, dim, check, earlier = self.operator, self._dim, self._check, self._earlier
        size = operator.shape[0]
        if freedofs is not None and not (isinstance(freedofs, ngs.BitArray) and len(freedofs) == size):
            raise ValueError("freedofs must be a BitArray of the matrix's own space.")
        code = None if not inverse or inverse in (UMFPACK, CHOLESKY) else inverse
        if code is not None and (code.__hash__ is None or not has_code(code)):
            raise ValueError(f'This NGSolve has no sparse solver {code!r}. Use inverse="{UMFPACK}" or "{CHOLESKY}".')
        free = np.arange(size) if freedofs is None else np.nonzero(bit_mask(freedofs))[0]
        pick = Sparse(selection(free, size))

        def invert() -> Operator:
            check()
            exact, nearby = snapshots(operator)
            nearby = None if nearby is None else pick @ nearby @ pick.T
            return pick.T @ Inverse(pick @ exact @ pick.T, nearby, dim, code, earlier) @ pick

        return InverseMatrix(invert, size, dim, check)

    def _combined(self, own: float, factor: float, other: object) -> "SquareMatrix":
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self.__rmul__(own)
        if isinstance(other, ngs.IdentityMatrix):
            other = ngs.IdentityMatrix(self.height)
        if not isinstance(other, ngs.BaseMatrix) or other.is_complex or other.shape != self.shape:
            raise ValueError(f"To this matrix only a real matrix of the shape {self.shape} can be added.")
        term = other.operator if isinstance(other, MatrixMethods) else Native(other)
        return SquareMatrix(Sum([(own, self.operator), (factor, term)]), self._dim, self._check)

    def __add__(self, other: object) -> "SquareMatrix":
        return self._combined(1, 1, other)

    __radd__ = __iadd__ = __add__

    def __sub__(self, other: object) -> "SquareMatrix":
        return self._combined(1, -1, other)

    def __rsub__(self, other: object) -> "SquareMatrix":
        return self._combined(-1, 1, other)

    def __rmul__(self, factor: object) -> "SquareMatrix":
        if not isinstance(factor, Real):
            raise TypeError(f"This matrix can be scaled by a real number only, not by {type(factor).__name__}.")
        return SquareMatrix(float(factor) * self.operator, self._dim, self._check)

    def __neg__(self) -> "SquareMatrix":
        return self.__rmul__(-1)


class InverseMatrix(SquareMatrix):
    """Like NGSolve's inverses, it stays as it is when the form is assembled again, until `Update()`."""

    def __init__(self, invert: Callable[[], Operator], size: int, dim: int, check: Check) -> None:
        self._invert, self._slot = invert, Slot((size, size))
        super().__init__(self._slot, dim, check)

    @serial_blas
    def Factor(self) -> None:
        """NGSolve's `Update()` calls this, the first time while the matrix is being built."""
        self._slot.fill(self._invert())


@cache
def _take_over_sums() -> None:
    leave_sums_to(lambda matrix: isinstance(matrix, SquareMatrix) and not isinstance(matrix, InverseMatrix))
