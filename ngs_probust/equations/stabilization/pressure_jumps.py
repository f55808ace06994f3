"""J(p, q) = sum_E weight_E <[p], [q]>_E over the inner facets.

The jump is twice the distance to the mean of both sides. NGSolve's own jumps would be wrong across a periodic seam
whose sides are numbered in different orders.
"""

from functools import cached_property

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import view
from ...pairs import Pair
from ...topology.cells import Cells
from ...topology.transfer import listed_unknowns
from ..facets import FacetPolynomials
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
        unknowns = listed_unknowns(space)
        self._weight = ngs.GridFunction(space)
        view(self._weight.vec)[unknowns] = (weights.reshape(inner.shape) * inner)[:, _facet_order(cells)].ravel()
        self._facets = FacetPolynomials(pair, pair.pressure_order)

    @cached_property
    def _mean(self) -> sp.csr_array:
        return self._facets.inverse_mass @ self._facets.moments(lambda p: p, self._pair.pressure_space)

    @cached_property
    def matrix(self) -> sp.csr_array:
        space, weight = self._pair.pressure_space, 2 * self._weight
        own, mixed = (self._facets.moments(lambda p: weight * p, space, test) for test in (space, self._facets.space))
        return sp.csr_array(own - mixed.T @ self._mean)

    def square(self, pressure: ngs.GridFunction) -> float:
        mean = ngs.GridFunction(self._facets.space)
        view(mean.vec)[:] = self._mean @ view(pressure.vec)
        dx = ngs.dx(element_boundary=True, bonus_intorder=2 * self._pair.pressure_order + 2)
        return ngs.Integrate(2 * self._weight * (pressure - mean) * (pressure - mean) * dx, self._pair.mesh)
