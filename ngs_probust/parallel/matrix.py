"""Operators and arrays as NGSolve's matrices and vectors, parallel ones if the mesh is distributed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import ngsolve as ngs
import numpy as np

from ..algebra.matrix import OperatorMatrix
from ..algebra.operators import Operator
from ..algebra.sparse import to_vector, view
from ..compat.objects import is_torn
from ..support.blas import serial_blas
from .limits import refuse
from .ranks import Ranks, is_distributed
from .sharing import CUMULATED, DISTRIBUTED, Sharing

# The unknowns of a space, or others on its mesh.
Unknowns: TypeAlias = ngs.FESpace | Sharing


@dataclass(frozen=True)
class Vectors:
    """The vectors on one side of a matrix: a space's functions, which are cumulated, or its functionals."""

    mesh: ngs.Mesh
    dofs: ngs.la.ParallelDofs
    status: Any

    @classmethod
    def of(cls, space: Unknowns, status: Any) -> "Vectors":
        if isinstance(space, Sharing):
            return cls(space.mesh, space.parallel_dofs, status)
        return cls(space.mesh, Sharing.of(space).parallel_dofs if is_torn(space) else space.ParallelDofs(), status)

    @property
    def dual(self) -> "Vectors":
        return replace(self, status=DISTRIBUTED if self.status == CUMULATED else CUMULATED)

    def new(self, values: np.ndarray | float = 0.0) -> ngs.BaseVector:
        vector = ngs.la.CreateParallelVector(self.dofs, self.status)
        view(vector)[:] = values
        return vector

    def convert(self, vector: ngs.BaseVector) -> None:
        if self.status == CUMULATED:
            vector.Cumulate()
        else:
            vector.Distribute()

    def check(self, vector: ngs.BaseVector) -> None:
        if vector.is_complex or len(vector) != self.dofs.ndoflocal or vector.GetParallelStatus() not in _PARALLEL:
            raise ValueError(
                "This matrix needs real, parallel vectors of its own spaces. "
                "Make them with CreateRowVector() and CreateColVector(), or take a GridFunction's vec."
            )


_PARALLEL = CUMULATED, DISTRIBUTED


class DistributedMatrix(OperatorMatrix):
    """Like NGSolve's ParallelMatrix, it first brings a vector into the status that it needs."""

    def __init__(self, operator: Operator, source: Vectors, target: Vectors, check: Callable[[], None]) -> None:
        super().__init__(operator, check)
        self._source = source
        self._target = target
        self._ranks = Ranks(source.mesh)
        self.row_pardofs, self.col_pardofs = source.dofs, target.dofs

    def CreateRowVector(self) -> ngs.BaseVector:
        return self._source.new()

    def CreateColVector(self) -> ngs.BaseVector:
        return self._target.new()

    @serial_blas
    def _image(self, x: ngs.BaseVector, y: ngs.BaseVector) -> np.ndarray:
        self._check()
        with self._ranks.together():
            self._source.check(x)
            self._target.check(y)
        self._source.convert(x)
        return self.operator.apply(view(x))

    def Mult(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        # An assignment passes on the ParallelDofs too, which y lacks if it comes from a torn space.
        y.data = self._target.new(self._image(x, y))

    def MultAdd(self, value: float, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        image = value * self._image(x, y)
        total = replace(self._target, status=y.GetParallelStatus()).new(view(y))
        self._target.convert(total)
        view(total)[:] += image
        y.data = total

    def MultTrans(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        self.T.Mult(x, y)

    def MultTransAdd(self, value: float, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        self.T.MultAdd(value, x, y)

    @cached_property
    def T(self) -> "DistributedMatrix":
        return DistributedMatrix(self.operator.T, self._target.dual, self._source.dual, self._check)

    def CreateSparseMatrix(self) -> ngs.BaseMatrix:
        refuse(self._source.mesh, "multiplying out")

    def Inverse(self, freedofs: ngs.BitArray | None = None, inverse: Any = "", flags: object = None) -> Any:
        refuse(self._source.mesh, "direct inverse")


def function_map(operator: Operator, source: Unknowns, target: Unknowns, check: Callable[[], None]) -> Any:
    """The matrix of a map between the functions of two spaces."""
    if not is_distributed(source.mesh):
        return OperatorMatrix(operator, check)
    return DistributedMatrix(operator, Vectors.of(source, CUMULATED), Vectors.of(target, CUMULATED), check)


def distributed_form(
    operator: Operator, trial: Unknowns, test: Unknowns, check: Callable[[], None]
) -> DistributedMatrix:
    """The matrix of a bilinear form on a distributed mesh."""
    functions = Vectors.of(trial, CUMULATED)
    tests = functions if test is trial else Vectors.of(test, CUMULATED)
    return DistributedMatrix(operator, functions, tests.dual, check)


def form_vector(values: np.ndarray, space: Unknowns, vector: ngs.BaseVector | None) -> ngs.BaseVector:
    """The vector of a linear form, written into `vector` if there is one already."""
    distributed = is_distributed(space.mesh)
    if vector is None:
        vector = Vectors.of(space, DISTRIBUTED).new() if distributed else to_vector(values)
    view(vector)[:] = values
    if distributed:
        vector.SetParallelStatus(DISTRIBUTED)
    return vector


def needs_wrapping(space: Unknowns) -> bool:
    """Whether the matrices that NGSolve assembles on this space would miss the coupling between ranks."""
    return is_distributed(space.mesh) and (isinstance(space, Sharing) or is_torn(space))


def local_part(matrix: ngs.BaseMatrix) -> ngs.BaseMatrix:
    """What this rank's cells contribute to an assembled matrix."""
    return getattr(matrix, "local_mat", matrix)
