"""The wall shear stress: the computed stress, made continuous and corrected by the reactions.

The reaction of a test function phi is minus the integral of (viscous stress - p I) n . phi over the boundary, with the
true pressure p. Only where phi is tangential on all its facets is it free of p. Elsewhere a large gradient force would
pass for a shear. So the reactions count in the vertices around which the wall is flat, and only their tangential part.
"""

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import grid_function
from ..equations.hats import boundary_hats
from ..pairs import Pair
from ..reconstruction.weights import cell_weights
from ..topology.regions import boundary_region
from .flow import Flow
from .forces import moving_boundaries, tested

# Reactions are right in the mean, but scatter from node to node. So many averagings spread one over a cell or two.
_AVERAGINGS = 8
# A wall is flat around a vertex if its mean normal is shorter than 1 by less than this: angles below 1e-6.
_FLAT = 1e-13
# The viscosity jumps at a vertex if its mean over the cells there is this many times its harmonic mean.
_JUMP = 1.5


def wall_shear_stress(flow: Flow) -> ngs.CoefficientFunction:
    """The tangential part of -nu (grad u + grad u^T) n."""
    pair, viscosity, dim = flow.problem.pair, flow.viscosity, flow.mesh.dim
    pair.cells.check_unchanged()
    normal = ngs.specialcf.normal(dim)
    viscous = viscosity.stress(flow.velocity)
    # The stress may jump where the viscosity does, and across a wall inside the fluid. There it is left as it is.
    has_jump = _viscosity_jumps(pair, viscosity.nu) | _vertices_on(pair, pair.dirichlet_facets & ~pair.cells.exterior)
    is_inner = pair.cells.facets_on(np.ones_like(pair.dirichlet)) & ~pair.cells.exterior
    is_left = pair.cells.vertex_incidence @ has_jump + pair.cells.facet_incidence @ is_inner
    stress = ngs.IfPos(_on_cells(pair, is_left), viscous, _continued(pair, viscous).Reshape((dim, dim)))
    traction = _correction(flow, stress * normal, has_jump) - stress * normal

    # Equations with the plain gradient lack the transposed one. Its shear vanishes on a wall at rest.
    slope = ngs.grad(flow.velocity)
    traction -= _on_cells(pair, _beside_motion(flow)) * (viscosity.nu * (slope + slope.trans) - viscous) * normal
    shear = traction - (traction * normal) * normal
    # Inside a cell, where mesh(x, y), Draw and VTKOutput evaluate, there is no normal.
    return ngs.BoundaryFromVolumeCF(ngs.IfPos(ngs.Norm(normal) - 0.5, shear, _continued(pair, shear)))


def _on_cells(pair: Pair, marks: np.ndarray) -> ngs.GridFunction:
    return grid_function(ngs.L2(pair.mesh, order=0), marks > 0)


def _vertices_on(pair: Pair, facets: np.ndarray) -> np.ndarray:
    """The vertices of the cells that have one of the marked facets."""
    return _vertices_of(pair, pair.cells.facet_incidence @ facets > 0)


def _vertices_of(pair: Pair, cells: np.ndarray) -> np.ndarray:
    return pair.cells.shared_vertices.any(pair.cells.vertex_incidence.T @ cells > 0)


def _viscosity_jumps(pair: Pair, nu: ngs.CoefficientFunction) -> np.ndarray:
    means = cell_weights(pair.cells, nu)
    columns = np.column_stack([means, 1 / means, np.ones(len(means))])
    total, of_inverses, count = pair.cells.shared_vertices.sum(pair.cells.vertex_incidence.T @ columns).T
    return total * of_inverses > _JUMP * count**2


def _beside_motion(flow: Flow) -> np.ndarray:
    """The cells at a boundary that is no wall at rest. Only a nonconforming velocity has a false slope along those."""
    pair = flow.problem.pair
    if pair.facet_degree is None:
        return np.ones(pair.cells.count)
    return pair.cells.facet_incidence @ pair.cells.facets_on(moving_boundaries(flow))


def _continued(pair: Pair, field: ngs.CoefficientFunction) -> ngs.GridFunction:
    """A continuous function that fits a field on the boundary, and falls to zero across one layer of cells."""
    function = ngs.GridFunction(ngs.VectorValued(ngs.H1(pair.mesh, order=pair.order), field.dim))
    outside = boundary_region(pair.mesh, pair.cells.outer_boundaries)
    function.Set(ngs.BoundaryFromVolumeCF(field.Reshape((field.dim,))), definedon=outside)
    return function


def _correction(flow: Flow, traction: ngs.CoefficientFunction, has_jump: np.ndarray) -> ngs.CoefficientFunction:
    """The shear that the reactions have beyond `traction`, as a function that is linear on each facet."""
    pair, dim = flow.problem.pair, flow.mesh.dim
    cells, outer, total = pair.cells, pair.cells.outer_boundaries, pair.cells.shared_vertices.sum
    if not outer.any():
        return ngs.CF((0.0,) * dim)
    hats = pair.kept(boundary_hats)
    mass, areas, normals = hats.mass, hats.areas, hats.normals
    # A nonconforming test function reaches all facets of its cell, so cells in a corner do not count either.
    in_corner = _vertices_of(pair, cells.facet_incidence @ (1.0 * cells.exterior) > 1)
    counts = (np.linalg.norm(normals, axis=1) > 1 - _FLAT) & ~in_corner & ~has_jump

    beyond = flow.reactions() + tested(flow.equations.fields.classical, traction, "u", outer)
    moments = total((pair.kept(Pair.from_vertices).T @ (beyond * pair.velocity_on(outer))).reshape(dim, -1).T)
    moments -= (moments * normals).sum(axis=1, keepdims=True) * normals
    values = counts[:, None] * moments / areas

    # Neighbours that count exchange values, which keeps the integral.
    exchange = sp.diags_array(1.0 * counts) @ mass @ sp.diags_array(1.0 * counts)
    given_away = total(exchange.sum(axis=1))[:, None]
    for _ in range(_AVERAGINGS):
        values += (total(exchange @ values) - given_away * values) / areas
    return ngs.CF(tuple(grid_function(cells.hat_space, component[cells.masters]) for component in values.T))
