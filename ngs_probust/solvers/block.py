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
    `symmetric` says that `matrix` is symmetric and positive semidefinite. A stand-in that reaches across ranks is
    given as the operator `unassembled`, and then `matrix` only preconditions.
    """

    plain: Operator | None
    lifted: Operator | None
    assemble: Callable[[], sp.csr_array]
    copies: int = 1
    symmetric: bool = False
    unassembled: Operator | None = None

    @cached_property
    def matrix(self) -> sp.csr_array:
        return self.assemble()

    @cached_property
    def stand_in(self) -> Operator:
        return self.unassembled or Diagonal([Sparse(self.matrix)] * self.copies)

    def with_stand_in_times(self, weight: float) -> "MatrixBlock":
        unassembled = self.unassembled and Sum([(weight, self.unassembled)])
        return replace(self, assemble=lambda: weight * self.matrix, unassembled=unassembled)

    @classmethod
    def of(cls, matrix: sp.csr_array, copies: int = 1, *, symmetric: bool) -> "MatrixBlock":
        return cls(Diagonal([Sparse(matrix)] * copies), None, lambda: matrix, copies, symmetric)

    @classmethod
    def total(cls, terms: Sequence[tuple[float, "MatrixBlock"]]) -> "MatrixBlock":
        """A linear combination with positive weights."""
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        copies = min(block.copies for _, block in terms)

        def assemble() -> sp.csr_array:
            first, *others = (weight * repeated(block.matrix, block.copies // copies) for weight, block in terms)
            return sum(others, first)

        plain = [(weight, block.plain) for weight, block in terms if block.plain]
        lifted = [(weight, block.lifted) for weight, block in terms if block.lifted]
        symmetric = all(block.symmetric for _, block in terms)
        is_assembled = all(block.unassembled is None for _, block in terms)
        stand_in = None if is_assembled else Sum([(weight, block.stand_in) for weight, block in terms])
        return cls(
            Sum(plain) if plain else None, Sum(lifted) if lifted else None, assemble, copies, symmetric, stand_in
        )
