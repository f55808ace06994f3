"""The wall shear stress: the computed stress, made continuous and corrected by the reactions.

The reaction of a test function phi is minus the integral of (viscous stress - p I) n . phi over the boundary, with the
true pressure p. Only where phi is tangential on all its facets is it free of p. Elsewhere a large gradient force would
pass for a shear. So the reactions count in the vertices around which the wall is flat, and only their tangential part.
"""

from functools import cached_property

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import grid_function, selection
from ..equations.hats import boundary_hats
from ..equations.laws import strain
from ..pairs import Pair
from ..parallel.sharing import Sharing
from ..reconstruction.weights import cell_weights
from ..topology.dofs import DofTable
from .flow import Flow
from .forces import moving_boundaries
from .wall_points import WallPoints

# Reactions are right in the mean, but scatter from node to node. So many averagings spread one over a cell or two.
_AVERAGINGS = 8
# A wall is flat around a vertex if its mean normal is shorter than 1 by less than this: angles below 1e-6.
_FLAT = 1e-13
# The viscosity jumps at a vertex if its mean over the cells there is this many times its harmonic mean.
_JUMP = 1.5


class _Walls:
    """What does not depend on the flow."""

    def __init__(self, pair: Pair) -> None:
        cells, self._pair = pair.cells, pair
        # Beside a flat wall, only a box or a prism has a gradient that is no polynomial.
        degree = pair.order + pair.degree + (0 if cells.is_simplicial or cells.geometry.is_affine else 4)
        self.points = WallPoints(
            pair, cells.facets_on(cells.outer_boundaries & ~pair.body.axis) & cells.exterior, degree
        )
        self.owners = (cells.facet_incidence.T @ np.arange(cells.count))[self.points.facets].astype(int)
        self.constants = ngs.L2(pair.mesh, order=0)
        self._continuous = ngs.H1(pair.mesh, order=pair.order)
        table = DofTable(self._continuous, cells, pair.order)
        self.values, self._fit = self.points.values_of(table), self.points.fit_of(table)
        self._sharing = Sharing.of(self._continuous)
        self._counts = np.maximum(self._sharing.sum(self._facets_at_unknowns()), 1)[:, None]
        self._spaces = {count: ngs.VectorValued(self._continuous, count) for count in (cells.dim, cells.dim**2)}
        self._spaces[1] = self._continuous
        self.hats = self.points.values_of(DofTable(cells.hat_space, cells, 1))[:, : pair.mesh.nv]
        self.is_outside = pair.velocity_on(cells.outer_boundaries)

    def _facets_at_unknowns(self) -> np.ndarray:
        own = selection(self.points.facets, self._pair.cells.facet_count)
        return np.diff(sp.csr_array(abs(self.values).T @ own).indptr).astype(float)

    def continued(self, values: np.ndarray) -> np.ndarray:
        """The unknowns of a continuous function that fits values at the points, and is zero a layer of cells away."""
        return self._sharing.sum(self._fit @ values) / self._counts

    def function(self, unknowns: np.ndarray) -> ngs.GridFunction:
        return grid_function(self._spaces[unknowns.shape[1]], unknowns.T.ravel())

    @cached_property
    def for_one_viscosity(self) -> "_Marks":
        return _Marks(self._pair, np.zeros(self._pair.mesh.nv, dtype=bool))


class _Marks:
    """The cells whose stress `is_left` as it is, and the vertices whose reactions count."""

    def __init__(self, pair: Pair, viscosity_jumps: np.ndarray) -> None:
        cells, hats = pair.cells, pair.kept(boundary_hats)
        # The stress may jump where the viscosity does, and across a wall inside the fluid.
        beside_plates = cells.facet_incidence @ (pair.dirichlet_facets & ~cells.exterior)
        has_jump = viscosity_jumps | _vertices_of(pair, beside_plates)
        is_inner = cells.facets_on(np.ones_like(pair.dirichlet)) & ~cells.exterior
        self.is_left = cells.vertex_incidence @ has_jump + cells.facet_incidence @ is_inner > 0
        # A nonconforming test function reaches all facets of its cell, so cells in a corner do not count either.
        in_corner = _vertices_of(pair, cells.facet_incidence @ (1.0 * cells.exterior) > 1)
        self.counts = (np.linalg.norm(hats.normals, axis=1) > 1 - _FLAT) & ~in_corner & ~has_jump
        self.exchange = sp.diags_array(1.0 * self.counts) @ hats.mass @ sp.diags_array(1.0 * self.counts)
        self.given_away = cells.shared_vertices.sum(self.exchange.sum(axis=1))[:, None]


def wall_shear_stress(flow: Flow) -> ngs.CoefficientFunction:
    """The tangential part of -nu (grad u + grad u^T) n. It is built as a formula, and as values at the points.

    With a swirl it has a third component, which is the computed stress as it is.
    """
    pair, viscosity, dim = flow.problem.pair, flow.viscosity, flow.mesh.dim
    pair.cells.check_unchanged()
    walls, normal = pair.kept(_Walls), ngs.specialcf.normal(dim)
    points = walls.points
    marks = _Marks(pair, _viscosity_jumps(pair, viscosity.nu)) if viscosity.coefficients else walls.for_one_viscosity

    viscous = points.viscous_stress(flow.velocity, viscosity)
    unknowns = walls.continued(viscous.reshape(-1, dim * dim))
    stress = walls.function(unknowns).Reshape((dim, dim))
    stress_values = (walls.values @ unknowns).reshape(viscous.shape)
    if pair.cells.anywhere(marks.is_left):
        stress = ngs.IfPos(
            grid_function(walls.constants, marks.is_left), viscosity.stress(ngs.grad(flow.velocity)), stress
        )
        stress_values = np.where(marks.is_left[walls.owners, None, None], viscous, stress_values)
    correction = _correction(flow, points.times_normal(stress_values), marks)

    if not viscosity.symmetric_gradient:
        # Such equations lack the transposed gradient. Its shear vanishes on a wall at rest.
        moves = _beside_motion(flow)
        stress += grid_function(walls.constants, moves) * viscosity.stress(ngs.grad(flow.velocity)).trans
        stress_values += moves[walls.owners, None, None] * viscous.swapaxes(1, 2)
    linear = ngs.CF(tuple(grid_function(pair.cells.hat_space, component) for component in correction.T))
    traction = linear - stress * normal
    values = walls.hats @ correction - points.times_normal(stress_values)
    values -= (values * points.normals).sum(axis=1, keepdims=True) * points.normals
    # Inside a cell, where mesh(x, y), Draw and VTKOutput evaluate, there is no normal.
    inside = walls.function(walls.continued(values))
    shear = traction - (traction * normal) * normal
    if flow.has_swirl:
        around = -viscosity.nu * strain(flow.gradient, symmetric_gradient=True)[2, :2]
        values = (points.sample(around) * points.normals).sum(axis=1, keepdims=True)
        shear = ngs.CF((shear, around * normal))
        inside = ngs.CF((inside, walls.function(walls.continued(values))))
    return ngs.BoundaryFromVolumeCF(ngs.IfPos(ngs.Norm(normal) - 0.5, shear, inside).Compile())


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
        return np.ones(pair.cells.count, dtype=bool)
    return pair.cells.facet_incidence @ pair.cells.facets_on(moving_boundaries(flow)) > 0


def _correction(flow: Flow, traction: np.ndarray, marks: _Marks) -> np.ndarray:
    """The shear that the reactions have beyond the `traction` at the points, as values (vertex, axis)."""
    pair, total = flow.problem.pair, flow.problem.pair.cells.shared_vertices.sum
    walls, hats = pair.kept(_Walls), pair.kept(boundary_hats)
    beyond = (flow.reactions() + walls.points.moments(traction)) * walls.is_outside
    moments = total((pair.kept(Pair.from_vertices).T @ beyond).reshape(flow.mesh.dim, -1).T)
    moments -= (moments * hats.normals).sum(axis=1, keepdims=True) * hats.normals
    values = marks.counts[:, None] * moments / hats.areas
    # Neighbours that count exchange values, which keeps the integral.
    for _ in range(_AVERAGINGS):
        values += (total(marks.exchange @ values) - marks.given_away * values) / hats.areas
    return values[pair.cells.masters]
