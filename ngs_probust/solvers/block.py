"""A matrix on the state, in the two forms that solvers need: to apply it exactly, and to factor something near it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import scipy.sparse as sp

from ..algebra.operators import Diagonal, Operator, Sparse, Sum
from ..algebra.sparse import repeated


@dataclass(frozen=True, eq=False)
class MatrixBlock:
    """The matrix `plain + drop @ lifted @ lift`, with the costly maps `lift` and `drop` of its system.

    `copies` times `matrix` along the diagonal is the block itself if nothing is lifted, and a stand-in otherwise.
    `symmetric` says that `matrix` is symmetric and positive semidefinite. The stand-in may have an `addition`, which
    is cheap to apply but too full to store. One that is costly to apply as well is given whole, as the operator
    `unassembled`. In both cases `matrix` only preconditions.
    """

    plain: Operator | None
    lifted: Operator | None
    assemble: Callable[[], sp.csr_array]
    copies: int = 1
    symmetric: bool = False
    unassembled: Operator | None = None
    addition: Operator | None = None

    @cached_property
    def matrix(self) -> sp.csr_array:
        return self.assemble()

    @cached_property
    def stand_in(self) -> Operator:
        if self.unassembled is not None:
            return self.unassembled
        copies = Diagonal([Sparse(self.matrix)] * self.copies)
        return copies if self.addition is None else copies + self.addition

    def with_stand_in_times(self, weight: float) -> "MatrixBlock":
        unassembled, addition = (None if part is None else weight * part for part in (self.unassembled, self.addition))
        return replace(self, assemble=lambda: weight * self.matrix, unassembled=unassembled, addition=addition)

    @classmethod
    def of(cls, matrix: sp.csr_array, copies: int = 1, *, symmetric: bool) -> "MatrixBlock":
        return cls(Diagonal([Sparse(matrix)] * copies), None, lambda: matrix, copies, symmetric)

    @classmethod
    def total(cls, terms: Sequence[tuple[float, "MatrixBlock"]]) -> "MatrixBlock":
        """A linear combination with positive weights. The sum of symmetric blocks must be semidefinite."""
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        copies = min(block.copies for _, block in terms)

        def assemble() -> sp.csr_array:
            first, *others = (weight * repeated(block.matrix, block.copies // copies) for weight, block in terms)
            return sum(others, first).copy()  # which frees the room that scipy keeps for both summands

        def summed(name: str) -> Operator | None:
            parts = [(weight, getattr(block, name)) for weight, block in terms if getattr(block, name)]
            return Sum(parts) if parts else None

        symmetric = all(block.symmetric for _, block in terms)
        unassembled = summed("stand_in") if any(block.unassembled for _, block in terms) else None
        return cls(summed("plain"), summed("lifted"), assemble, copies, symmetric, unassembled, summed("addition"))
