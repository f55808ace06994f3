"""The inertia D(u, v) = (R u, R v) + (u - R u, v - R v), and a sparse matrix that is near it.

That is D without the patch corrections: the plain mass matrix for Taylor-Hood on simplices, and D itself for a
discontinuous pressure. But the patches pass no flux through the boundary, and so make D several times larger where
the velocity is free on it. So do the lines of a wall layer, and an axis. In the cells nearby they are kept.
"""

from dataclasses import replace
from functools import partial

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Identity, Operator, Sparse, threaded
from ...algebra.sparse import grid_function, repeated, selection
from ...algebra.thresholds import PROJECTED_FROM
from ...elements.cells import Cell
from ...pairs import Pair
from ...reconstruction.layers import layers_for
from ...solvers.block import MatrixBlock
from ..fields import Fields
from .base import exact_rule
from .pointwise import Pointwise
from .reaction import Reaction

# For each dimension, the rings of further cells that keep them. In 3D each ring would double the time of a step.
_RINGS = {2: 2, 3: 0}
# The cells times their squared flux unknowns from which D is too large to assemble in 3D.
_ASSEMBLED_ENTRIES = 1e7


def _keeping_corrections(pair: Pair, flux: str) -> np.ndarray:
    """The mask of the cells in which the sparse matrix is D itself. The layers of a 3D mesh would make it too full."""
    cells, layers = pair.cells, layers_for(pair, flux)
    chosen = cells.facet_incidence @ (cells.exterior & ~pair.dirichlet_facets) > 0
    for _ in range(_RINGS[cells.dim]):
        chosen = cells.vertex_incidence @ cells.shared_vertices.any(cells.vertex_incidence.T @ chosen > 0) > 0
    if layers is not None and cells.dim == 2:
        chosen |= cells.vertex_incidence @ (layers.lines >= 0) > 0
    return chosen


def _on_state(lifted: sp.csr_array, lift: Operator) -> sp.csr_array:
    lifted.eliminate_zeros()
    used = selection(np.nonzero(np.diff(lifted.indptr))[0], lifted.shape[0])
    rows = lift.after(used)
    return sp.csr_array(rows.T @ ((used @ lifted @ used.T) @ rows))


def _on_cells(f: Fields, chosen: np.ndarray) -> sp.csr_array:
    return Inertia(f.pair, grid_function(ngs.L2(f.pair.mesh, order=0), chosen)).matrix(f)


def _rule(f: Fields, cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """No rule is exact on curved cells. With only one, D is the same whether it is assembled or not."""
    degree = max(2 * f.pair.degree + f.pair.body.degree, 2 * f.side("Ru").degree)
    return exact_rule(cell, degree + f.cells.geometry.adjugate_degree)


def _is_interpolated_exactly(f: Fields) -> bool:
    return f.cells.is_simplicial and f.pair.degree + f.pair.axisymmetric <= f.side("Ru").degree


def _is_large(f: Fields) -> bool:
    """Whether D takes too much room, or would not be factored anyway."""
    entries = f.cells.count * f.cells.element_size(f.side("Ru").space) ** 2
    return f.cells.dim == 3 and f.cells.anywhere(entries > _ASSEMBLED_ENTRIES or f.pair.ndof > PROJECTED_FROM)


class _Applied(Operator):
    """D on the `chosen` cells, without a matrix. It acts on the lifted state, or with a `lift` on the state."""

    def __init__(
        self, f: Fields, chosen: np.ndarray, lift: Operator | None = None, *, multiplied: bool = False
    ) -> None:
        self._terms = Pointwise(f, partial(_rule, f), chosen)
        self._lift = lift or Identity(f.width)
        gather = self._terms.gather
        self._gather = threaded(self._lift.after(gather)) if multiplied else Sparse(gather) @ self._lift
        self.shape = (self._lift.shape[1],) * 2
        self._assemble = partial(_on_cells, f, chosen)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._gather.apply_transpose(self._terms.inertia(self._gather.apply(x)))

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.apply(y)

    def sparse(self) -> sp.csr_array:
        return (self._lift.T @ Sparse(self._assemble()) @ self._lift).sparse()


class Inertia(Reaction):
    def __init__(self, pair: Pair, rate: ngs.CoefficientFunction | float = 1.0) -> None:
        super().__init__(pair, ngs.CF(rate), constant=True)

    def measure(self, f: Fields) -> ngs.comp.DifferentialSymbol:
        return ngs.dx if f.reconstruction is None else f.cells.dx(partial(_rule, f))

    def block(self, f: Fields) -> MatrixBlock:
        pair, reconstruction = f.pair, f.reconstruction
        if reconstruction is None:
            return super().block(f)
        interpolated = f.lift_with(reconstruction.interpolation)
        if _is_large(f) or not f.cells.is_whole:
            return self._unassembled(f, interpolated)
        lifted = self.matrix(f)
        if reconstruction.correction is None:
            return MatrixBlock.of(_on_state(lifted, interpolated), symmetric=True)
        if _is_interpolated_exactly(f):
            plain = Reaction(pair, self.rate, constant=True).block(f.classical)
            matrix, copies = plain.matrix, plain.copies
        else:
            matrix, copies = _on_state(lifted, interpolated), 1
        if (chosen := _keeping_corrections(pair, reconstruction.flux)).any():
            part = _on_cells(f, chosen)
            matrix = repeated(matrix, copies) + _on_state(part, f.lift) - _on_state(part, interpolated)
            copies = 1
        return MatrixBlock(None, threaded(lifted), lambda: matrix, copies, symmetric=True)

    def _unassembled(self, f: Fields, interpolated: Operator) -> MatrixBlock:
        """The same block where products with R cannot be multiplied out: on a distributed mesh, or for want of room."""
        assert f.reconstruction is not None
        plain = Reaction(f.pair, self.rate, constant=True).block(f.classical)
        lifted = _Applied(f, np.ones(f.cells.count, dtype=bool))
        whole = interpolated.T @ lifted @ interpolated
        if f.reconstruction.correction is None:
            return replace(plain, plain=whole, unassembled=whole)
        stand_in = None if _is_interpolated_exactly(f) else whole
        chosen, addition = _keeping_corrections(f.pair, f.reconstruction.flux), None
        if f.cells.anywhere(chosen):
            # R has short rows in these few cells, unless they reach other ranks or along the lines of a layer.
            multiplied = f.cells.is_whole and layers_for(f.pair, f.reconstruction.flux) is None
            exact, rough = (_Applied(f, chosen, lift, multiplied=multiplied) for lift in (f.lift, interpolated))
            if multiplied and stand_in is None:
                addition = exact - rough
            else:
                stand_in = (stand_in or plain.stand_in) + exact - rough
        return replace(plain, plain=None, lifted=lifted, addition=addition, unassembled=stand_in)
