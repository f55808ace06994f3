"""The inertia D(u, v) = (R u, R v) + (u - R u, v - R v), and a sparse matrix that is near it.

That is D without the patch corrections: the plain mass matrix for Taylor-Hood on simplices, and D itself for a
discontinuous pressure. But the patches pass no flux through the boundary, and so make D several times larger where
the velocity is free on it. In the cells nearby they are kept.
"""

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Operator, threaded
from ...algebra.sparse import grid_function, repeated, selection
from ...pairs import Pair
from ...solvers.block import Block
from ..fields import Fields
from .reaction import Reaction

_RINGS = 2


def _near_free_boundary(pair: Pair) -> np.ndarray:
    cells = pair.cells
    chosen = cells.facet_incidence @ (cells.exterior & ~pair.dirichlet_facets) > 0
    for _ in range(_RINGS):
        chosen = cells.vertex_incidence @ (cells.vertex_incidence.T @ chosen) > 0
    return chosen


def _on_state(lifted: sp.csr_array, lift: Operator) -> sp.csr_array:
    lifted.eliminate_zeros()
    used = selection(np.nonzero(np.diff(lifted.indptr))[0], lifted.shape[0])
    rows = lift.after(used)
    return sp.csr_array(rows.T @ ((used @ lifted @ used.T) @ rows))


class Inertia(Reaction):
    def __init__(self, pair: Pair) -> None:
        super().__init__(pair, ngs.CF(1.0), constant=True)

    def block(self, f: Fields) -> Block:
        pair, reconstruction = f.pair, f.reconstruction
        if reconstruction is None or f.cells.ranks.distributed:
            return super().block(f)
        interpolated, lifted = f.lift_with(reconstruction.interpolation), self.matrix(f)
        if reconstruction.correction is None:
            return Block.of(_on_state(lifted, interpolated), symmetric=True)
        if pair.cells.is_simplicial and pair.degree <= reconstruction.flux_degree:  # the interpolation changes nothing
            plain = Reaction(pair, self.rate, constant=True).block(f.classical)
            matrix, copies = plain.matrix, plain.copies
        else:
            matrix, copies = _on_state(lifted, interpolated), 1
        if (chosen := _near_free_boundary(pair)).any():
            part = Reaction(pair, grid_function(ngs.L2(pair.mesh, order=0), chosen), constant=True).matrix(f)
            matrix, copies = repeated(matrix, copies) + _on_state(part, f.lift) - _on_state(part, interpolated), 1
        return Block(None, threaded(lifted), lambda: matrix, copies, symmetric=True)
