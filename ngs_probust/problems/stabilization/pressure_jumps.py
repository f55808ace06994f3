"""J(p, q) = sum_E weight_E <[p], [q]>_E over the inner facets.

The jump is twice the distance to the mean of both sides. NGSolve's own jumps would be wrong across a periodic seam
whose sides are numbered in different orders.
"""

from functools import cached_property
from itertools import chain

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import block_inverse, to_scipy, view
from ...pairs import Pair
from ...support.heap import with_enough_heap
from ...topology.cells import Cells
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
        self._facets = pair.periodic_space(ngs.FacetFESpace(pair.mesh, order=pair.pressure_order))
        self._skin = ngs.dx(element_boundary=True, bonus_intorder=2 * cells.geometry.adjugate_degree)

    def _mass(self, test: ngs.FESpace, trial: ngs.FESpace, weight: ngs.CoefficientFunction | float) -> sp.csr_array:
        form = ngs.BilinearForm(weight * trial.TrialFunction() * test.TestFunction() * self._skin)
        return to_scipy(with_enough_heap(form.Assemble).mat)

    @cached_property
    def _mean(self) -> sp.csr_array:
        facets = self._facets
        return block_inverse(self._mass(facets, facets, 1.0)) @ self._mass(facets, self._pair.pressure_space, 1.0)

    @cached_property
    def matrix(self) -> sp.csr_array:
        space, weight = self._pair.pressure_space, 2 * self._weight
        return sp.csr_array(self._mass(space, space, weight) - self._mass(space, self._facets, weight) @ self._mean)

    def square(self, pressure: ngs.GridFunction) -> float:
        mean = ngs.GridFunction(self._facets)
        view(mean.vec)[:] = self._mean @ view(pressure.vec)
        dx = ngs.dx(element_boundary=True, bonus_intorder=2 * self._pair.pressure_order + 2)
        return ngs.Integrate(2 * self._weight * (pressure - mean) * (pressure - mean) * dx, self._pair.mesh)
