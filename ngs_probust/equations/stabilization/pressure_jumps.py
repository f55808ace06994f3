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
from ...topology.facets.measures import skin
from ...topology.facets.polynomials import FacetPolynomials, on_facets
from ..terms.base import Term


class PressureJumps(Term):
    """The block C of the system. `weights` has one entry for each facet of each cell."""

    def __init__(self, pair: Pair, weights: np.ndarray) -> None:
        self._pair, cells = pair, pair.cells
        by_facet = np.zeros(cells.facet_count)
        by_facet[cells.facets.ravel()] = weights
        # Across a wall inside the domain the exact pressure jumps too.
        self._weight = on_facets(cells, by_facet * ~(cells.exterior | pair.dirichlet_facets))
        self._facets = FacetPolynomials(cells, pair.pressure_order, pair.degree)

    @cached_property
    def _mean(self) -> sp.csr_array:
        return self._facets.mean_of(self._pair.pressure_space)

    @cached_property
    def matrix(self) -> sp.csr_array:
        space, weight = self._pair.pressure_space, 2 * self._weight
        own, mixed = (self._facets.moments(lambda p: weight * p, space, test) for test in (space, self._facets.space))
        return sp.csr_array(own - mixed.T @ self._mean)

    def square(self, pressure: ngs.GridFunction) -> float:
        mean = ngs.GridFunction(self._facets.space)
        view(mean.vec)[:] = self._mean @ view(pressure.vec)
        dx = skin(2 * self._pair.pressure_order + 2)
        return ngs.Integrate(2 * self._weight * (pressure - mean) * (pressure - mean) * dx, self._pair.mesh)
