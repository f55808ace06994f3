"""Linear terms that couple the two cells of a facet. Where those are on two ranks, no rank's matrix can hold that."""

from dataclasses import replace

import scipy.sparse as sp

from ...algebra.operators import Operator
from ...solvers.block import MatrixBlock
from ..fields import Fields
from .base import Linear


class AcrossFacets(Linear):
    """Such a term, without R. On a distributed mesh it is applied as an operator, and its matrix only preconditions."""

    def operator(self, f: Fields, *, own_cells: bool) -> Operator:
        """With `own_cells`, the velocity counts as zero in the cells of other ranks."""
        raise NotImplementedError

    def matrix(self, f: Fields) -> sp.csr_array:
        return self.operator(f, own_cells=True).sparse()

    def block(self, f: Fields) -> MatrixBlock:
        block = super().block(f)
        if f.cells.is_whole:
            return block
        exact = self.operator(f.classical, own_cells=False)
        return replace(block, plain=exact, unassembled=exact)
