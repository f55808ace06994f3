"""The hat functions of a pair's mesh, one for each vertex. What does not depend on the flow is kept with the pair."""

from dataclasses import dataclass

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Identity
from ..algebra.sparse import bit_mask
from ..forms.assembly import Assembly, Side
from ..forms.splitting import Integrals
from ..pairs import Pair
from ..topology.facets.measures import ds_on
from ..topology.regions import boundary_region


class Hats:
    """Forms in the trial function `p` and the test function `q`, as arrays over the vertices."""

    def __init__(self, pair: Pair) -> None:
        self._cells, self._count = pair.cells, pair.mesh.nv
        self._body = pair.body
        self.space = pair.periodic_space(ngs.H1(pair.mesh, order=1))
        self.p, self.q = self.space.TnT()
        self._sides = [Side(self.space, Identity(self.space.ndof), 1)]

    def matrix(self, integrals: Integrals) -> sp.csr_array:
        assembly = Assembly(self._cells, bilinear=True, body=self._body).add(integrals, self._sides, flux_bonus=0)
        return assembly.matrix()[0].sparse()[: self._count, : self._count]

    def vector(self, integrals: Integrals, bonus: int = 0) -> np.ndarray:
        assembly = Assembly(self._cells, bilinear=False, body=self._body)
        assembly.add(integrals, self._sides, flux_bonus=0, plain_bonus=bonus)
        return assembly.vector(self.space.ndof)[: self._count]


@dataclass(frozen=True, eq=False)
class BoundaryHats:
    """On the outer boundary: the mass matrix; each hat's integral, or 1 if it is zero; and its mean of the normal."""

    mass: sp.csr_array
    areas: np.ndarray  # (vertex, 1)
    normals: np.ndarray  # (vertex, axis)


def boundary_hats(pair: Pair) -> BoundaryHats:
    hats, cells = pair.kept(Hats), pair.cells
    ds = ds_on(pair.mesh, cells.outer_boundaries)
    normal = ngs.specialcf.normal(cells.dim)
    densities = [1, *(normal[axis] for axis in range(cells.dim))]
    moments = np.column_stack([hats.vector(density * hats.q * ds, bonus=4) for density in densities])
    areas, normals = np.hsplit(cells.shared_vertices.sum(moments), [1])
    # Rounding leaves the hats of the next vertices inside a trace of the boundary.
    on_elements = bit_mask(hats.space.GetDofs(boundary_region(pair.mesh, cells.outer_boundaries)))
    is_outside = cells.shared_vertices.any(on_elements[: pair.mesh.nv])[:, None]
    areas = np.where(is_outside & (areas > 0), areas, 1)
    return BoundaryHats(hats.matrix(hats.p * hats.q * ds), areas, is_outside * normals / areas)
