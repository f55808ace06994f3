"""Polynomials on the facets, through which terms see the jumps of a velocity without a space of their own."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import block_inverse, to_scipy, view
from ..compat.heap import with_enough_heap
from ..elements.cells import quadrature
from ..pairs import Pair
from ..parallel.matrix import local_part
from ..parallel.sharing import Sharing
from ..topology.cells import ELEMENT_TYPES
from ..topology.geometry import integration_rule


class FacetPolynomials:
    """All integrals run over the boundaries of the cells, so they meet an inner facet twice, on one rank or two."""

    def __init__(self, pair: Pair, degree: int) -> None:
        self._pair, self.space = pair, pair.periodic_space(ngs.FacetFESpace(pair.mesh, order=degree))
        self.sharing = Sharing.of(self.space)
        # One rule for all integrals, so that a polynomial is its own projection.
        self._order = 2 * max(degree, pair.degree) + pair.cells.geometry.adjugate_degree

    def moments(
        self, quantity: Callable[[Any], Any], space: ngs.FESpace, test: ngs.FESpace | None = None
    ) -> sp.csr_array:
        """The moments of `quantity(u)` for a function u of `space`, against the polynomials or those of `test`."""
        test = self.space if test is None else test
        rules = {
            ELEMENT_TYPES[cell]: integration_rule(*quadrature(cell, self._order))
            for cell in self._pair.cells.facet_types
        }
        form = ngs.BilinearForm(trialspace=space, testspace=test, check_unused=False)
        form += quantity(space.TrialFunction()) * test.TestFunction() * ngs.dx(element_boundary=True, intrules=rules)
        # NGSolve stores an entry for each pair of a cell's unknowns, also for those of two different facets.
        return to_scipy(local_part(with_enough_heap(form.Assemble).mat).DeleteZeroElements(0))

    @cached_property
    def mass(self) -> sp.csr_array:
        return self.moments(lambda u: u, self.space)

    @cached_property
    def inverse_mass(self) -> sp.csr_array:
        """It turns moments into the projection of the mean from both sides, of which ranks have to sum their parts."""
        holders = self.sharing.sum(np.ones(self.space.ndof))
        return block_inverse(sp.diags_array(holders) @ self.mass) if self.space.ndof else self.mass

    def means(self, field: ngs.CoefficientFunction) -> np.ndarray:
        """The projection of a vector field, (unknown, component)."""
        test = ngs.VectorValued(self.space, field.dim).TestFunction()
        moments = view(ngs.LinearForm(field * test * ngs.dx(element_boundary=True, bonus_intorder=2)).Assemble().vec)
        return self.sharing.sum(self.inverse_mass @ moments.reshape(field.dim, -1).T)
