"""The developed profile of a flat face: -laplace w = 1 on it, with w = 0 where it meets a wall."""

from dataclasses import dataclass
from typing import Any

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import bit_mask, grid_function, to_scipy, view
from ...pairs import Pair
from ...parallel.matrix import local_part
from ...parallel.sharing import Sharing
from ...solvers.distributed.exact import exact_inverse
from ...support.coefficients import scalar_field
from ...topology.facets.measures import ds_on
from ...topology.regions import boundary_names, boundary_region
from ..data import uniform_value
from ..hats import Hats

# A face is flat if its mean normal is shorter than 1 by less than this: angles below a tenth of a degree.
_FLAT = 1e-6


@dataclass(frozen=True, eq=False)
class Inflow:
    """A value of `boundary=`: the flow of a long straight duct with the cross-section of that flat face.

    `rate` is the volume that enters in unit time, and may depend on time. Beside a slip wall the profile has no slope.
    """

    rate: Any

    def __post_init__(self) -> None:
        scalar_field("rate", self.rate)

    def field(self, pair: Pair, face: np.ndarray) -> ngs.CoefficientFunction:
        rate = scalar_field("rate", self.rate)
        uniform_value("The rate of an Inflow", rate, pair.cells)
        return -rate * _profile(pair, face) * ngs.CF(tuple(_normal(pair, face)))


def _normal(pair: Pair, face: np.ndarray) -> list[float]:
    name = "|".join(boundary_names(pair.mesh, face))
    if (face & pair.cells.inner_boundaries).any():
        raise ValueError(f"The Inflow at {name!r} lies inside the fluid, so no direction is inwards. Give a velocity.")
    hats, normal = pair.kept(Hats), ngs.specialcf.normal(pair.mesh.dim)
    densities = [1, *(normal[axis] for axis in range(pair.mesh.dim))]
    area, *vector = pair.cells.total([hats.vector(d * hats.q * ds_on(pair.mesh, face), 4).sum() for d in densities])
    if not np.linalg.norm(vector) > (1 - _FLAT) * area:
        raise ValueError(
            f"An Inflow needs a flat face, and {name!r} is none. Give each flat face its own name and Inflow, "
            "or give the velocity as a field."
        )
    return (vector / np.linalg.norm(vector)).tolist()


def _profile(pair: Pair, face: np.ndarray) -> ngs.CoefficientFunction:
    """With the integral 1."""
    mesh = pair.mesh
    space = pair.periodic_space(ngs.H1(mesh, order=max(pair.order, 2)))
    sharing = Sharing.of(space)
    on_face, on_walls = (
        sharing.any(bit_mask(space.GetDofs(boundary_region(mesh, mask)))) for mask in (face, pair.dirichlet & ~face)
    )
    (w, v), body = space.TnT(), pair.body
    ds = ds_on(mesh, face, 2 * pair.cells.geometry.adjugate_degree + body.degree, from_cells=False)
    if not sharing.anywhere(on_face & on_walls):
        return ngs.CF(1 / body.integrate(1, definedon=boundary_region(mesh, face), order=10))
    laplacian = ngs.BilinearForm(
        body.weighted(ngs.grad(w).Trace() * ngs.grad(v).Trace()) * ds, check_unused=False
    ).Assemble()
    load = ngs.LinearForm(body.weighted(v) * ds).Assemble()
    free, values = on_face & ~on_walls, np.zeros(space.ndof)
    matrix = to_scipy(local_part(laplacian.mat))[free][:, free]
    values[free] = exact_inverse(matrix, sharing.restricted(free), symmetric=True)(view(load.vec)[free])
    total = sharing.total(view(load.vec) @ values)
    if not total > 0:
        name = "|".join(boundary_names(mesh, face))
        raise ValueError(f"The Inflow at {name!r} has no unknowns off its rim. Refine the mesh there.")
    return grid_function(space, values / total)
