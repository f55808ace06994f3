"""Operators as NGSolve matrices that can be applied and transposed."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..support.blas import serial_blas
from .coupled import Coupled
from .operators import Native, Operator, Sum, Transposed
from .sparse import from_entries, to_scipy, to_vector, view

Check = Callable[[], None]

# What only a sparse matrix has. These multiply the operator out first.
_OF_SPARSE = ("COO", "CreateTranspose", "CreateSmoother", "CreateBlockSmoother", "DeleteZeroElements")
_NO_ENTRIES = (
    "A matrix with R does not store its entries, so it has no CreateMatrix() or AsVector(). Add the matrices "
    "themselves, as in `mstar = m.mat + dt * a.mat`; the sum has Inverse(). CreateSparseMatrix() gives the entries."
)


class Slot(Operator):
    """An operator that each assembly replaces, with a sparser one that may precondition it."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def fill(self, operator: Operator, nearby: Operator | None = None) -> None:
        self.operator, self.nearby = operator, nearby

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.operator.apply(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.operator.apply_transpose(y)

    def sparse(self) -> sp.csr_array:
        return self.operator.sparse()


def _entries(matrix: ngs.BaseMatrix) -> Native:
    """A copy without the zeros, of which a form on a product space has many."""
    try:
        sparse = matrix if isinstance(matrix, ngs.la.BaseSparseMatrix) else matrix.CreateSparseMatrix()
        copy = Native(sparse.DeleteZeroElements(0))
        probe = np.cos(np.arange(matrix.width))
        expected = Native(matrix).apply(probe)
        if np.allclose(copy.apply(probe), expected, atol=1e-10 * np.abs(expected).max(initial=0)):
            return copy
    except netgen.meshing.NgException:
        pass
    raise TypeError(
        "This sum holds a matrix whose entries NGSolve does not hand out. Add only the matrices of assembled forms "
        "without symmetric_storage, or solve with a Krylov method."
    )


def snapshots(root: Operator) -> tuple[Operator, Operator | None]:
    """Copies of an operator and of its nearby one, which later assemblies leave alone."""
    entries, slots = cache(_entries), []

    def copy(operator: Operator, nearby: bool) -> Operator:
        if isinstance(operator, Slot):
            slots.append(operator)
            return copy(operator.nearby if nearby and operator.nearby else operator.operator, nearby)
        if isinstance(operator, Sum):
            return Sum([(factor, copy(term, nearby)) for factor, term in operator.terms])
        if isinstance(operator, Transposed):
            return copy(operator.operator, nearby).T
        if isinstance(operator, Coupled):
            return Coupled([(left, copy(block, nearby), right) for left, block, right in operator.blocks])
        return entries(operator.matrix) if isinstance(operator, Native) else operator

    exact = copy(root, False)
    return exact, copy(root, True) if any(slot.nearby for slot in slots) else None


class MatrixMethods:
    """NGSolve's interface for an operator. `check` runs before each use."""

    def _set_up(self, operator: Operator, check: Check) -> None:
        self.operator, self._check = operator, check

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
        return operator.apply(checked(x, length, operator.shape))

    def Mult(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] = self._product(self.operator, x, len(y))

    def MultAdd(self, value: float, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] += value * self._product(self.operator, x, len(y))

    def MultTrans(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] = self._product(self.operator.T, x, len(y))

    def MultTransAdd(self, value: float, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        view(y)[:] += value * self._product(self.operator.T, x, len(y))

    def __mul__(self, x: object) -> object:
        # NGSolve would put off the product, and by then a temporary matrix may have lost its Python methods.
        if isinstance(x, ngs.la.DynamicVectorExpression):
            x = x.Evaluate()
        if isinstance(x, ngs.MultiVector):
            return ngs.BaseMatrix.__mul__(self, x)
        if isinstance(x, np.ndarray) and x.ndim == 1 and np.isrealobj(x):
            x = to_vector(x)
        if not isinstance(x, ngs.BaseVector):
            raise TypeError(f"A matrix multiplies a vector such as gf.vec, not {type(x).__name__}. Write 2 * mat.")
        y = self.CreateColVector()
        self.Mult(x, y)
        y.Evaluate = ngs.la.DynamicVectorExpression(y).Evaluate  # as NGSolve's products have it
        return y

    @cached_property
    def T(self) -> Any:
        return OperatorMatrix(self.operator.T, self._check)

    @serial_blas
    def CreateSparseMatrix(self) -> ngs.BaseMatrix:
        """The operator multiplied out. With a patch correction in 3D this takes much memory."""
        self._check()
        entries = snapshots(self.operator)[0].sparse().tocoo()
        # Smoothers and factorisations need a place for each diagonal entry.
        diagonal = np.arange(entries.shape[0] if entries.shape[0] == entries.shape[1] else 0)
        rows, columns = np.r_[entries.row, diagonal], np.r_[entries.col, diagonal]
        return from_entries(rows, columns, np.r_[entries.data, 0 * diagonal], entries.shape)

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_SPARSE:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}. CreateSparseMatrix() may have it.")
        return getattr(self.CreateSparseMatrix(), name)

    def CSR(self) -> tuple[Any, np.ndarray, np.ndarray]:
        matrix = to_scipy(self.CreateSparseMatrix())  # NGSolve's own arrays would point into a matrix that is gone
        return ngs.Vector(matrix.data), matrix.indices, matrix.indptr

    @property
    def nze(self) -> int:
        return self.CreateSparseMatrix().nze

    def CreateMatrix(self) -> None:
        raise TypeError(_NO_ENTRIES)

    def AsVector(self) -> None:
        raise TypeError(_NO_ENTRIES)

    def Inverse(self, freedofs: ngs.BitArray | None = None, inverse: Any = "", flags: object = None) -> Any:
        raise ValueError("Only the square matrix of a form has an inverse.")


def checked(x: ngs.BaseVector, length: int, shape: tuple[int, int]) -> np.ndarray:
    """The entries of `x`, if a real matrix of this shape can map it to a vector of this length."""
    if not isinstance(x, ngs.BaseVector) or isinstance(x, ngs.BlockVector):
        raise TypeError(f"Expected a vector such as gf.vec, not {type(x).__name__}.")
    if x.is_complex or (length, len(x)) != shape:
        kind = "complex vector" if x.is_complex else "vector"
        raise ValueError(
            f"This real matrix maps {shape[1]} entries to {shape[0]}, but got a {kind} of {len(x)} and is to fill one "
            f"of {length}. Make the vectors with CreateRowVector() and CreateColVector()."
        )
    return view(x)


class OperatorMatrix(MatrixMethods, ngs.BaseMatrix):
    """An operator of any shape. As with every matrix written in Python, a variable must hold it while it is used."""

    def __init__(self, operator: Operator, check: Check) -> None:
        ngs.BaseMatrix.__init__(self)
        self._set_up(operator, check)
