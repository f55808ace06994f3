"""The continuous interior penalty sum_F weight h_F^2 speed_F / k^3.5 <[du/dn], [dv/dn]>_F over the inner facets.

h_F is the height of the cells over the facet, and k the velocity's degree, but at least 2. The speed is that of the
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
from ..terms.across import AcrossFacets
from ..terms.base import Nonlinear
from ..terms.wind import Wind


@dataclass(frozen=True)
class GradientJump:
    """A penalty on the jumps of the velocity's normal derivative, for `stabilization=`.

    It damps the wiggles that a mesh cannot resolve. It does not see the pressure, and vanishes for a smooth flow.
    The default `weight` is small enough for an explicit step of the size that the convection allows; 1 is not.
    """

    weight: float = 0.1

    def __post_init__(self) -> None:
        real_number("weight", self.weight, above=0)


def _metric(pair: Pair, constants: FacetPolynomials, weight: float) -> np.ndarray:
    """For each facet, the matrix with which its coefficient is sqrt(wind . metric wind)."""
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
    scale = np.where(is_smooth, weight * height**2 / max(pair.degree, 2) ** 3.5, 0)
    return scale[:, None, None] ** 2 * (across + along * (np.eye(dim) - across))


class Kinks:
    """The parts of the term that do not depend on the wind, for one component of the host's velocity."""

    def __init__(self, pair: Pair, weight: float) -> None:
        cells, normal = pair.cells, ngs.specialcf.normal(pair.mesh.dim)
        self.constants = FacetPolynomials(cells, 0, pair.degree)
        self.mean = self.constants.mean_of(pair.component_space)
        slopes = FacetPolynomials(cells, pair.order - 1 if cells.is_simplicial else pair.order, pair.degree)
        moments = slopes.moments(lambda u: ngs.grad(u) * normal, pair.component_space)
        # The normals of a facet's two cells are opposite, so the mean of du/dn is half its jump.
        self._to_jump, self._moments = 2 * slopes.inverse_mass, moments
        self.tested = moments.T
        self.sharing = slopes.sharing
        self.facets = slopes.owners(self.constants)
        self.metric = _metric(pair, self.constants, weight)

    def jumps(self, velocity: np.ndarray) -> np.ndarray:
        """Those of du/dn, from the velocity (unknown, component)."""
        return self.sharing.sum(self._to_jump @ (self._moments @ velocity))

    def coefficients(self, wind: np.ndarray) -> np.ndarray:
        """One for each facet, from the mean wind (facet, component)."""
        return np.sqrt(np.maximum(np.einsum("fi,fi->f", np.einsum("fij,fj->fi", self.metric, wind), wind), 0))

    def operator(self, f: Fields, wind: np.ndarray, *, own_cells: bool = False) -> Operator:
        weights = sp.diags_array(self.coefficients(wind)[self.facets])
        host = f.side("u").operator
        moments = Sparse(self._moments)
        jump = Sparse(weights @ self._to_jump) @ moments
        component = moments.T @ (jump if own_cells else self.sharing.summing @ jump)
        return host.T @ Diagonal([component] * f.components) @ host


class WindKinks(AcrossFacets):
    componentwise = True

    def __init__(self, pair: Pair, choice: GradientJump, wind: Wind) -> None:
        self._kinks = Kinks(pair, choice.weight)
        self._wind = wind.wind
        self.coefficients = wind.coefficients

    def operator(self, f: Fields, *, own_cells: bool) -> Operator:
        return self._kinks.operator(f, self._kinks.constants.means(self._wind), own_cells=own_cells)


class FlowKinks(Nonlinear):
    """The term with the flow's own velocity as the wind."""

    is_factored = False  # it couples neighbouring cells, and from order 3 on that makes LU factors far more costly

    def __init__(self, pair: Pair, choice: GradientJump) -> None:
        self._pair, self._weight = pair, choice.weight

    @cached_property
    def _kinks(self) -> Kinks:
        return Kinks(self._pair, self._weight)

    def _velocity(self, f: Fields) -> np.ndarray:
        return np.ascontiguousarray(view(f.now.u.vec).reshape(self._pair.mesh.dim, -1).T)

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        kinks, velocity = self._kinks, self._velocity(f)
        wind = kinks.constants.sharing.sum(kinks.mean @ velocity)
        jumps = kinks.jumps(velocity)
        weighted = kinks.coefficients(wind)[kinks.facets, None] * jumps
        return f.side("u").operator.apply_transpose((kinks.tested @ weighted).T.ravel())

    def derivative(self, f: Fields, *, picard: bool) -> Operator:
        kinks = self._kinks
        velocity = self._velocity(f)
        host = f.side("u").operator
        wind = kinks.constants.sharing.sum(kinks.mean @ velocity)
        if picard:
            return kinks.operator(f, wind)
        slopes = np.einsum("fij,fj->fi", kinks.metric, wind) / np.maximum(kinks.coefficients(wind), 1e-300)[:, None]
        change = sp.hstack([sp.diags_array(slope) @ kinks.mean for slope in slopes.T], format="csr")
        jumps = kinks.jumps(velocity).T
        effect = sp.vstack([kinks.tested @ selection(kinks.facets, len(wind), jump) for jump in jumps], format="csr")
        of_the_wind = host.T @ Sparse(effect) @ kinks.constants.sharing @ Sparse(change) @ host
        return kinks.operator(f, wind) + of_the_wind
