"""Transport and diffusion of a scalar that is constant on each cell: sum_F (inflow_F + conductance_F) (c - c_other).

inflow_F is what R u brings into the cell through its facet F. All weights are positive, so each cell's value is a mean
of its neighbours', and stays within the bounds of the data. R u is divergence-free, so the scalar is conserved too.
The conductance is that of two half cells in a row, each with diffusivity times area over its centre's distance.
"""

from functools import cached_property

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Identity, Operator, Sparse
from ...algebra.sparse import grid_function, selection, view
from ...forms.assembly import Assembly, Side
from ...pairs import Pair
from ...topology.facets.measures import skin
from ...topology.facets.polynomials import facets_in_ngsolves_order
from ...topology.geometry import position
from ..data import boundary_points, require_in_range
from ..fields import Fields
from ..laws import Law
from ..scalars import ScalarField
from ..watch import OnChange
from .base import Nonlinear, exact_rule

# This share of the largest inflow passes every facet. It gives a value to a cell in a corner, which no fluid enters.
_TRICKLE = 1e-13


class _Sides:
    """Each facet as each of its cells sees it. `twins` has the other side, or on the boundary the side itself."""

    def __init__(self, pair: Pair) -> None:
        cells, mesh = pair.cells, pair.mesh
        self.space = ngs.Discontinuous(ngs.FacetFESpace(mesh, order=0))
        facets = facets_in_ngsolves_order(cells)
        self.cells, self.facets = np.nonzero(facets >= 0)[0], facets[facets >= 0]
        numbers = np.arange(len(self.facets))
        self.is_outer = cells.exterior[self.facets]
        self.twins = np.where(self.is_outer, numbers, np.bincount(self.facets, numbers)[self.facets] - numbers)
        self.twins = self.twins.astype(int)

        def integrated(density: ngs.CoefficientFunction) -> np.ndarray:
            return view(ngs.LinearForm(density * self.space.TestFunction() * skin(4)).Assemble().vec).copy()

        centre = ngs.CF(tuple(grid_function(ngs.L2(mesh, order=0), axis) for axis in cells.centres.T))
        distances = integrated((position(cells.dim) - centre) * ngs.specialcf.normal(cells.dim))
        self.area_over_distance = integrated(pair.body.weight) * integrated(ngs.CF(1.0)) / distances
        self.volumes = np.array(pair.body.integrate(1, element_wise=True))

    def outflows(self, f: Fields) -> sp.csr_array:
        """The matrix from the coefficients of R u to the flow out of each side."""
        flux = f.side("Ru")
        sides = [Side(space, Identity(space.ndof), flux.degree) for space in (self.space, flux.space)]
        integrals = f.trial.Ru * f.normal * self.space.TestFunction() * skin()
        assembly = Assembly(f.cells, bilinear=True, body=f.pair.body)
        matrix = assembly.add(integrals, sides, flux_bonus=0).matrix()[0].sparse()
        matrix.eliminate_zeros()
        return matrix


class FiniteVolumes(Nonlinear):
    scalar: ScalarField
    has_Ru = is_stiff = True
    has_share = False

    def __init__(self, pair: Pair, scalar: ScalarField, diffusivity: ngs.CoefficientFunction | Law) -> None:
        self.scalar, self._pair = scalar, pair
        self._boundary_means = OnChange(pair.cells, [field for _, field in scalar.values], self._means_of_the_data)
        if isinstance(diffusivity, Law):
            self.law, self.reads = diffusivity, diffusivity.scalars
        else:
            self._given_means = OnChange(pair.cells, [diffusivity], lambda: self._cell_means(diffusivity))
            self._given_means()

    @cached_property
    def _sides(self) -> _Sides:
        return self._pair.kept(_Sides)

    @cached_property
    def _is_fixed(self) -> np.ndarray:
        return self._pair.cells.facets_on(self.scalar.fixed)[self._sides.facets]

    def _means_of_the_data(self) -> np.ndarray:
        """The boundary value of each side, or zero."""
        cells, means = self._pair.cells, np.zeros(self._pair.cells.facet_count)
        for mask, field in self.scalar.values:
            for own, points, weights in boundary_points(cells, mask, 8):
                means[cells.boundary.facets[own]] = field(points).reshape(len(own), -1) @ weights / weights.sum()
        self.scalar.require_finite(means)
        return means[self._sides.facets]

    def _cell_means(self, diffusivity: ngs.CoefficientFunction) -> np.ndarray:
        require_in_range(self.scalar.argument("diffusivity"), diffusivity, self._pair.cells, self.scalar.given.range)
        return np.array(self._pair.body.integrate(diffusivity, order=2, element_wise=True)) / self._sides.volumes

    def _diffusivities(self, f: Fields) -> np.ndarray:
        return self._given_means() if self.law is None else self._cell_means(self.law.now(f).value)

    def _to_outflows(self, f: Fields) -> sp.csr_array:
        return f.kept(self._sides, lambda: self._sides.outflows(f))

    def _inflows(self, f: Fields) -> np.ndarray:
        inflows = np.maximum(-self._to_outflows(f) @ view(f.now.flux.vec), 0)
        return inflows + _TRICKLE * inflows.max()

    def _halves(self, diffusivities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each side, the conductance a of its half cell, and s = b / (a + b) with that of the other.

        The whole conductance is a s, and its change is s^2 da + (1 - s)^2 db.
        """
        sides = self._sides
        own = sides.area_over_distance * diffusivities[sides.cells]
        return own, np.where(self._is_fixed, 1, own[sides.twins] / np.maximum(own + own[sides.twins], 1e-300))

    def _weights(self, f: Fields, diffusivities: np.ndarray) -> np.ndarray:
        own, shares = self._halves(diffusivities)
        return self._inflows(f) + own * shares

    @cached_property
    def _summing(self) -> sp.sparray:
        return selection(self._sides.cells, self._pair.cells.count).T

    def _jumps(self, f: Fields) -> np.ndarray:
        """c - c_other on each side."""
        values = view(f.now[self.scalar].vec)[self._sides.cells]
        return values - np.where(self._is_fixed, self._boundary_means(), values[self._sides.twins])

    def _frozen(self, f: Fields, diffusivities: np.ndarray) -> Operator:
        sides, weights = self._sides, self._weights(f, diffusivities)
        start = f.parts[self.scalar.key].start
        rows, others = start + sides.cells, start + sides.cells[sides.twins]
        entries = np.r_[weights, -weights * ~self._is_fixed], (np.r_[rows, rows], np.r_[rows, others])
        return Sparse(sp.csr_array(entries, shape=(f.width, f.width)))

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        weights = self._weights(f, self._diffusivities(f))
        return f.side(self.scalar.key).operator.apply_transpose(self._summing @ (weights * self._jumps(f)))

    def derivative(self, f: Fields, *, picard: bool) -> Operator:
        diffusivities = self._diffusivities(f)
        matrix = self._frozen(f, diffusivities)
        if picard or not (f.has_flow or self.law):
            return matrix
        own = f.side(self.scalar.key).operator
        by_weights = own.T @ Sparse(sp.csr_array(self._summing @ sp.diags_array(self._jumps(f))))
        if f.has_flow:
            outflows = self._to_outflows(f)
            enters = outflows @ view(f.now.flux.vec) < 0
            matrix -= by_weights @ Sparse(sp.diags_array(1.0 * enters) @ outflows) @ f.side("Ru").operator
        if law := self.law:
            dx = f.cells.dx(lambda cell: exact_rule(cell, 2))
            totals = f.operator((self, "law"), lambda: law.now(f).change(f) * f.test[self.scalar] * dx)
            sides, shares = self._sides, self._halves(diffusivities)[1]
            halves = selection(sides.cells, f.cells.count, sides.area_over_distance / sides.volumes[sides.cells])
            slopes = sp.diags_array(shares**2) @ halves + sp.diags_array((1 - shares) ** 2) @ halves[sides.twins]
            matrix += by_weights @ Sparse(slopes) @ own @ totals
        return matrix

    def scale(self, f: Fields, first_shear_rate: float | None) -> sp.csr_array:
        return self._frozen(f, self._diffusivities(f)).sparse()
