"""The continuous interior penalty sum_F weight h_F^2 speed_F / k^3.5 <[du/dn], [dv/dn]>_F over the inner facets.

h_F is the height of the cells over the facet, and k the field's degree, but at least 2. The speed is that of the
facet's mean wind. Along a facet much wider than h_F only a part of it counts, or the term would outweigh convection.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Diagonal, Operator, Sparse
from ...algebra.sparse import bit_mask, selection, view
from ...pairs import Pair
from ...support.checks import real_number
from ...topology.facets.polynomials import FacetPolynomials
from ...topology.regions import boundary_region
from ..fields import Fields
from ..scalars import ScalarField
from ..terms.across import AcrossFacets
from ..terms.base import Nonlinear
from ..terms.wind import Wind


@dataclass(frozen=True)
class GradientJump:
    """A penalty on the jumps of the normal derivative of the velocity and the scalars, for `stabilization=`.

    It damps the wiggles that a mesh cannot resolve. It does not see the pressure, and vanishes for a smooth flow.
    The default `weight` is small enough for an explicit step of the size that the convection allows; 1 is not.
    """

    weight: float = 0.1

    def __post_init__(self) -> None:
        real_number("weight", self.weight, above=0)


def _metric(pair: Pair, constants: FacetPolynomials) -> np.ndarray:
    """For each facet, the matrix with which h_F^2 speed_F, times the body's weight, is sqrt(wind . metric wind)."""
    mesh, dim, total = pair.mesh, pair.mesh.dim, constants.sharing.sum
    normal = ngs.specialcf.normal(dim)
    material = ngs.CF(np.unique(mesh.GetMaterials(), return_inverse=True)[1].astype(float).tolist())
    products = (normal[i] * normal[j] for i, j in product(range(dim), repeat=2))
    means = constants.means(ngs.CF((1 / ngs.specialcf.mesh_size, material, material**2, normal, *products)))
    inverse_height, mean_material, mean_square = means[:, :3].T
    mean_normal = means[:, 3 : 3 + dim]
    across = means[:, 3 + dim :].reshape(-1, dim, dim)

    areas = total(constants.mass.diagonal()) / 2
    height = 1 / np.maximum(inverse_height, 1e-50)
    width = np.maximum(areas, 1e-50) ** (1 / (dim - 1))
    along = np.minimum(1, 2 * height / width)[:, None, None] ** 2
    is_inner = (areas > 0) & (np.linalg.norm(mean_normal, axis=1) < 1e-3)
    # The exact flow has kinks at walls inside the domain, and between materials.
    is_wall = total(bit_mask(constants.space.GetDofs(boundary_region(mesh, pair.dirichlet)))) > 0
    is_smooth = is_inner & ~is_wall & (np.abs(mean_square - mean_material**2) < 0.1)
    scale = np.where(is_smooth, height**2, 0) * constants.means(pair.body.weight)[:, 0]
    return scale[:, None, None] ** 2 * (across + along * (np.eye(dim) - across))


class _FacetWinds:
    """What the terms of all fields share: the map from a velocity component to its facet means, and the metric."""

    def __init__(self, pair: Pair) -> None:
        self.constants = FacetPolynomials(pair.cells, 0, pair.degree)
        self.mean = self.constants.mean_of(pair.component_space)
        self.metric = _metric(pair, self.constants)


class Kinks:
    """The parts of the term that do not depend on the wind, for a scalar or for one component of the velocity."""

    def __init__(self, pair: Pair, weight: float, scalar: ScalarField | None = None) -> None:
        cells, normal = pair.cells, ngs.specialcf.normal(pair.mesh.dim)
        space, order, degree = pair.component_space, pair.order, pair.degree
        self.symbol = "u"
        if scalar is not None:
            space, order, degree = scalar.space, scalar.order, scalar.order
            self.symbol = scalar.key
        self.winds = pair.kept(_FacetWinds)
        self._weight = weight / max(degree, 2) ** 3.5
        slopes = FacetPolynomials(cells, order - 1 if cells.is_simplicial else order, degree)
        moments = slopes.moments(lambda u: ngs.grad(u) * normal, space)
        # The normals of a facet's two cells are opposite, so the mean of du/dn is half its jump.
        self._to_jump, self._moments = 2 * slopes.inverse_mass, moments
        self.tested = moments.T
        self.sharing = slopes.sharing
        self.facets = slopes.owners(self.winds.constants)

    def jumps(self, values: np.ndarray) -> np.ndarray:
        """Those of du/dn, from the field (unknown, component)."""
        return self.sharing.sum(self._to_jump @ (self._moments @ values))

    def coefficients(self, wind: np.ndarray) -> np.ndarray:
        """One for each facet, from the mean wind (facet, component)."""
        squares = np.einsum("fi,fi->f", np.einsum("fij,fj->fi", self.winds.metric, wind), wind)
        return self._weight * np.sqrt(np.maximum(squares, 0))

    def slopes(self, wind: np.ndarray) -> np.ndarray:
        """The derivatives of the coefficients by the mean wind."""
        turned = np.einsum("fij,fj->fi", self.winds.metric, wind)
        return self._weight**2 * turned / np.maximum(self.coefficients(wind), 1e-300)[:, None]

    def operator(self, f: Fields, wind: np.ndarray, *, own_cells: bool = False) -> Operator:
        weights = sp.diags_array(self.coefficients(wind)[self.facets])
        host = f.side(self.symbol).operator
        moments = Sparse(self._moments)
        jump = Sparse(weights @ self._to_jump) @ moments
        component = moments.T @ (jump if own_cells else self.sharing.summing @ jump)
        return host.T @ Diagonal([component] * (f.components if self.symbol == "u" else 1)) @ host


class WindKinks(AcrossFacets):
    componentwise = True

    def __init__(self, pair: Pair, choice: GradientJump, wind: Wind) -> None:
        self._kinks = Kinks(pair, choice.weight)
        self._wind = wind.wind
        self.coefficients = wind.coefficients

    def operator(self, f: Fields, *, own_cells: bool) -> Operator:
        return self._kinks.operator(f, self._kinks.winds.constants.means(self._wind), own_cells=own_cells)


def _by_components(function: ngs.GridFunction) -> np.ndarray:
    return np.ascontiguousarray(view(function.vec).reshape(function.dim, -1).T)


class FlowKinks(Nonlinear):
    """The term of the velocity or of a `scalar`, with the flow's own velocity as the wind."""

    def __init__(self, pair: Pair, choice: GradientJump, scalar: ScalarField | None = None) -> None:
        self._pair, self._weight, self.scalar = pair, choice.weight, scalar

    def is_factored(self, f: Fields) -> bool:
        """It couples neighbouring cells. From order 3 on that makes a flow's LU factors far more costly."""
        return not f.has_flow and f.cells.is_whole

    @cached_property
    def _kinks(self) -> Kinks:
        return Kinks(self._pair, self._weight, self.scalar)

    def _wind(self, f: Fields) -> np.ndarray:
        winds = self._kinks.winds
        return winds.constants.sharing.sum(winds.mean @ _by_components(f.now.u))

    def _jumps(self, f: Fields) -> np.ndarray:
        return self._kinks.jumps(_by_components(getattr(f.now, self._kinks.symbol)))

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        kinks = self._kinks
        weighted = kinks.coefficients(self._wind(f))[kinks.facets, None] * self._jumps(f)
        return f.side(kinks.symbol).operator.apply_transpose((kinks.tested @ weighted).T.ravel())

    def derivative(self, f: Fields, *, picard: bool) -> Operator:
        kinks, wind = self._kinks, self._wind(f)
        if picard or not f.has_flow:
            return kinks.operator(f, wind)
        change = sp.hstack([sp.diags_array(slope) @ kinks.winds.mean for slope in kinks.slopes(wind).T], format="csr")
        rows = [kinks.tested @ selection(kinks.facets, len(wind), jump) for jump in self._jumps(f).T]
        effect = f.side(kinks.symbol).operator.T @ Sparse(sp.vstack(rows, format="csr"))
        return kinks.operator(f, wind) + effect @ kinks.winds.constants.sharing @ Sparse(change) @ f.side("u").operator
