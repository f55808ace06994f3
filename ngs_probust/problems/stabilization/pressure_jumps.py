"""J(p, q) = sum_E weight_E <[p], [q]>_E over the inner facets."""

from functools import cached_property
from itertools import chain

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Sparse
from ...algebra.sparse import to_scipy, view
from ...elements.polynomials import natural
from ...pairs import Pair
from ...support.heap import with_enough_heap
from ...topology.cells import Cells
from ...topology.dofs import DofTable
from ..terms.base import Term


def _facet_order(cells: Cells) -> list[int]:
    """For each of a cell's facets in NGSolve's local order, its place in `cells.facets`."""
    mesh, known = cells.mesh, [set(corners) for corners in cells.vertices[0, cells.cell.facets].tolist()]
    facets = mesh[ngs.ElementId(ngs.VOL, 0)].facets
    return [known.index({vertex.nr for vertex in mesh[facet].vertices}) for facet in facets]


class PressureJumps(Term):
    """The block C of the system. `weights` has one entry for each facet of each cell."""

    def __init__(self, pair: Pair, weights: np.ndarray) -> None:
        self._pair, cells, space = pair, pair.cells, ngs.FacetFESpace(pair.mesh, order=0)
        # Across a wall inside the domain the exact pressure jumps too.
        inner = ~(cells.exterior | pair.dirichlet_facets)[cells.facets]
        unknowns = np.fromiter(chain.from_iterable(element.dofs for element in space.Elements(ngs.VOL)), int)
        self._weight = ngs.GridFunction(space)
        view(self._weight.vec)[unknowns] = (weights.reshape(inner.shape) * inner)[:, _facet_order(cells)].ravel()

    @cached_property
    def matrix(self) -> sp.csr_array:
        # The pressure is embedded in a space whose matrices have room for couplings across facets.
        pair, table, degree = self._pair, self._pair.pressure_table, self._pair.pressure_order
        host, basis = ngs.L2(pair.mesh, order=degree, dgjumps=True), natural(pair.cells.cell, degree)
        modes = table.cellwise(basis.coefficients_of) @ Sparse(table.gather)
        embedding = (DofTable(host, pair.cells, degree).expand(basis) @ modes).sparse()
        p, q = host.TnT()
        dx = ngs.dx(skeleton=True, bonus_intorder=2 * pair.cells.geometry.adjugate_degree)
        form = ngs.BilinearForm(self._weight * (p - p.Other()) * (q - q.Other()) * dx)
        return sp.csr_array(embedding.T @ to_scipy(with_enough_heap(form.Assemble).mat) @ embedding)

    def square(self, pressure: ngs.GridFunction) -> float:
        jump = pressure - pressure.Other()
        dx = ngs.dx(element_boundary=True, bonus_intorder=2 * self._pair.pressure_order + 2)
        return ngs.Integrate(self._weight * jump * jump * dx, self._pair.mesh) / 2
