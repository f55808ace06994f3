"""Polynomials on the facets, through which terms see the jumps of a velocity without a space of their own."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import block_inverse, grid_function, to_scipy, view
from ...compat.heap import with_enough_heap
from ...elements.cells import quadrature
from ...parallel.matrix import local_part
from ...parallel.sharing import Sharing
from ..cells import ELEMENT_TYPES, Cells
from ..geometry import integration_rule
from ..transfer import listed_unknowns
from .measures import skin


def facets_in_ngsolves_order(cells: Cells) -> np.ndarray:
    """The facets of each cell as NGSolve lists them, (cell, facet). Short rows are filled up with -1."""
    mesh, by_block = cells.mesh, []
    for block in cells.blocks:
        first = mesh[ngs.ElementId(ngs.VOL, int(block.numbers[0]))]
        ours = [set(block.vertices[0, corners].tolist()) for _, corners in block.cell.each_facet]
        places = [ours.index({vertex.nr for vertex in mesh[facet].vertices}) for facet in first.facets]
        by_block.append(block.facets[:, places])
    return cells.in_cell_order(by_block)


def on_facets(cells: Cells, values: np.ndarray) -> ngs.GridFunction:
    """The function that has one of the `values` on each facet of `cells`."""
    mesh, facets = cells.mesh, facets_in_ngsolves_order(cells)
    function = ngs.GridFunction(ngs.FacetFESpace(mesh, order=0))
    view(function.vec)[listed_unknowns(function.space)] = values[facets[facets >= 0]]
    return function


class FacetPolynomials:
    """Those of `degree`, for functions up to `trace_degree`. All integrals meet an inner facet twice."""

    def __init__(self, cells: Cells, degree: int, trace_degree: int) -> None:
        self._cells = cells
        self.space = cells.periodic_space(ngs.FacetFESpace(cells.mesh, order=degree))
        self.sharing = Sharing.of(self.space)
        # One rule for all integrals, so that a polynomial is its own projection.
        self._order = 2 * max(degree, trace_degree) + cells.geometry.adjugate_degree

    def moments(
        self, quantity: Callable[[Any], Any], space: ngs.FESpace, test: ngs.FESpace | None = None
    ) -> sp.csr_array:
        """The moments of `quantity(u)` for a function u of `space`, against the polynomials or those of `test`."""
        test = self.space if test is None else test
        rules = {
            ELEMENT_TYPES[cell]: integration_rule(*quadrature(cell, self._order)) for cell in self._cells.facet_types
        }
        form = ngs.BilinearForm(trialspace=space, testspace=test, check_unused=False)
        form += quantity(space.TrialFunction()) * test.TestFunction() * skin(intrules=rules)
        # NGSolve stores an entry for each pair of a cell's unknowns, also for those of two different facets.
        return to_scipy(local_part(with_enough_heap(form.Assemble).mat).DeleteZeroElements(0))

    @cached_property
    def mass(self) -> sp.csr_array:
        return self.moments(lambda u: u, self.space)

    @cached_property
    def inverse_mass(self) -> sp.csr_array:
        """It turns moments into the projection of the mean from both sides, which `sharing` has to sum."""
        holders = self.sharing.sum(np.ones(self.space.ndof))
        return block_inverse(sp.diags_array(holders) @ self.mass) if self.space.ndof else self.mass

    def mean_of(self, space: ngs.FESpace) -> sp.csr_array:
        """The matrix from a function of `space` to the mean of its two sides."""
        return self.inverse_mass @ self.moments(lambda u: u, space)

    def owners(self, constants: "FacetPolynomials") -> np.ndarray:
        """For each unknown, that of `constants` on the same facet."""
        numbers = grid_function(constants.space, np.arange(constants.space.ndof))
        numbered = self.moments(lambda u: numbers * u, self.space).diagonal()
        return np.rint(numbered / np.maximum(self.mass.diagonal(), 1e-300)).astype(int)

    def means(self, field: ngs.CoefficientFunction) -> np.ndarray:
        """The projection of a vector field, (unknown, component)."""
        # The time of a form grows with the square of its components, so each takes only three.
        field, moments = field.Compile(), []
        for start in range(0, field.dim, 3):
            part = ngs.CF(tuple(field[i] for i in range(start, min(start + 3, field.dim))))
            test = ngs.VectorValued(self.space, part.dim).TestFunction()
            form = ngs.LinearForm(ngs.InnerProduct(part.Compile(), test) * skin(2)).Assemble()
            moments.append(view(form.vec).reshape(part.dim, -1).copy())
        return self.sharing.sum(self.inverse_mass @ np.vstack(moments).T)
