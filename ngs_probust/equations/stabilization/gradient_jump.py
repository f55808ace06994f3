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

from ...algebra.operators import Diagonal, Operator, Sparse, Sum
from ...algebra.sparse import bit_mask, grid_function, selection, view
from ...pairs import Pair
from ...support.checks import real_number
from ...topology.regions import boundary_region
from ..facets import FacetPolynomials
from ..fields import Fields
from ..terms.base import Linear, Nonlinear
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


class Kinks:
    """The parts of the term that do not depend on the wind, for one component of the host's velocity."""

    def __init__(self, pair: Pair, weight: float) -> None:
        mesh, dim, normal = pair.mesh, pair.mesh.dim, ngs.specialcf.normal(pair.mesh.dim)
        self.constants, kinks = FacetPolynomials(pair, 0), FacetPolynomials(pair, pair.order - pair.cells.is_simplicial)
        self.mean = self.constants.inverse_mass @ self.constants.moments(lambda u: u, pair.component_space)
        moments = kinks.moments(lambda u: ngs.grad(u) * normal, pair.component_space)
        # The normals of a facet's two cells are opposite, so the mean of du/dn is half its jump.
        self.jump, self.tested = 2 * (kinks.inverse_mass @ moments), sp.csr_array(moments.T)
        self.sharing, total = kinks.sharing, self.constants.sharing.sum
        numbers = grid_function(self.constants.space, np.arange(self.constants.space.ndof))
        numbered = kinks.moments(lambda u: numbers * u, kinks.space).diagonal()
        self.facets = np.rint(numbered / np.maximum(kinks.mass.diagonal(), 1e-300)).astype(int)

        label = ngs.CF(np.unique(mesh.GetMaterials(), return_inverse=True)[1].astype(float).tolist())
        products = (normal[i] * normal[j] for i, j in product(range(dim), repeat=2))
        means = self.constants.means(ngs.CF((1 / ngs.specialcf.mesh_size, label, label**2, normal, *products)))
        height, areas = 1 / np.maximum(means[:, 0], 1e-50), total(self.constants.mass.diagonal()) / 2
        along = np.minimum(1, 2 * height / np.maximum(areas, 1e-50) ** (1 / (dim - 1)))[:, None, None] ** 2
        across = means[:, 3 + dim :].reshape(-1, dim, dim)
        is_inner = (areas > 0) & (np.linalg.norm(means[:, 3 : 3 + dim], axis=1) < 1e-3)
        # The exact flow has kinks at walls inside the domain, and between materials.
        walled = total(bit_mask(self.constants.space.GetDofs(boundary_region(mesh, pair.dirichlet)))) > 0
        smooth = is_inner & ~walled & (np.abs(means[:, 2] - means[:, 1] ** 2) < 0.1)
        scale = np.where(smooth, weight * height**2 / max(pair.degree, 2) ** 3.5, 0)
        # The coefficient of a facet is sqrt(wind . metric wind).
        self.metric = scale[:, None, None] ** 2 * (across + along * (np.eye(dim) - across))

    def coefficients(self, wind: np.ndarray) -> np.ndarray:
        """One for each facet, from the mean wind (facet, component)."""
        return np.sqrt(np.maximum(np.einsum("fi,fi->f", np.einsum("fij,fj->fi", self.metric, wind), wind), 0))

    def operator(self, f: Fields, wind: np.ndarray) -> Operator:
        weights, host = sp.diags_array(self.coefficients(wind)[self.facets]), f.side("u").operator
        component = Sparse(self.tested) @ Sparse(weights) @ self.sharing @ Sparse(self.jump)
        return (
            host.T @ Diagonal([component] * (1 if f.side("u").space is f.pair.component_space else f.cells.dim)) @ host
        )


class WindKinks(Linear):
    componentwise = True

    def __init__(self, pair: Pair, choice: GradientJump, wind: Wind) -> None:
        self._kinks, self._wind, self.coefficients = Kinks(pair, choice.weight), wind.wind, wind.coefficients

    def matrix(self, f: Fields) -> sp.csr_array:
        return self._kinks.operator(f, self._kinks.constants.means(self._wind)).sparse()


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
        wind, jumps = kinks.constants.sharing.sum(kinks.mean @ velocity), kinks.sharing.sum(kinks.jump @ velocity)
        weighted = kinks.coefficients(wind)[kinks.facets, None] * jumps
        return f.side("u").operator.apply_transpose((kinks.tested @ weighted).T.ravel())

    def derivative(self, f: Fields, *, picard: bool) -> Operator:
        kinks, velocity, host = self._kinks, self._velocity(f), f.side("u").operator
        wind = kinks.constants.sharing.sum(kinks.mean @ velocity)
        if picard:
            return kinks.operator(f, wind)
        slopes = np.einsum("fij,fj->fi", kinks.metric, wind) / np.maximum(kinks.coefficients(wind), 1e-300)[:, None]
        change = sp.hstack([sp.diags_array(slope) @ kinks.mean for slope in slopes.T], format="csr")
        jumps = kinks.sharing.sum(kinks.jump @ velocity).T
        effect = sp.vstack([kinks.tested @ selection(kinks.facets, len(wind), jump) for jump in jumps], format="csr")
        return Sum(
            [
                (1.0, kinks.operator(f, wind)),
                (1.0, host.T @ Sparse(effect) @ kinks.constants.sharing @ Sparse(change) @ host),
            ]
        )
