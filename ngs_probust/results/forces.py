"""Forces, torques and heat flows through boundaries, by the volume formulas that `Solution` describes."""

from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import view
from ..equations.fields import Fields
from ..equations.scalars import SWIRL, TEMPERATURE
from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..support.checks import real_number
from ..topology.facets.measures import ds_on
from ..topology.geometry import position
from ..topology.regions import boundary_mask, boundary_names, boundary_region
from .flow import Flow
from .quantities import integrate
from .wall_points import WallPoints, kept_on


def _tested(f: Fields, density: ngs.CoefficientFunction, symbol: str, boundaries: np.ndarray) -> np.ndarray:
    """The moments of a density on some boundaries against the test functions of one of the classical fields `f`."""
    moments = np.zeros(f.size)
    if boundaries.any():
        moments = f.vector(density * getattr(f.test, symbol) * ds_on(f.pair.mesh, boundaries, 4), FORCE_BONUS)
    return moments[f.parts[symbol]]


def _named(flow: Flow, name: str | ngs.Region, quantity: str) -> np.ndarray:
    flow.problem.pair.cells.check_unchanged()
    mask = flow.problem.pair.off_axis(boundary_mask(flow.mesh, name))
    if not mask.any():
        raise ValueError(f"Name the boundary whose {quantity} you want.")
    return mask


def _integrals(flow: Flow, traction: ngs.CoefficientFunction, motions: list, mask: np.ndarray) -> np.ndarray:
    powers = ngs.CF(tuple(traction * motion for motion in motions))
    return np.array(integrate(flow.problem.pair, powers, definedon=boundary_region(flow.mesh, mask)))


def _turns(centre: np.ndarray) -> list[ngs.CoefficientFunction]:
    arm = position(len(centre)) - ngs.CF(tuple(centre.tolist()))
    if len(centre) == 2:
        return [ngs.CF((-arm[1], arm[0]))]
    return [ngs.Cross(ngs.CF(tuple(axis)), arm) for axis in np.eye(3).tolist()]


class _RigidMotions:
    """The test functions that move some boundaries along each axis, and then turn them about the `centre`."""

    def __init__(self, pair: Pair, mask: np.ndarray) -> None:
        cells, dim = pair.cells, pair.mesh.dim
        self.centre = cells.total(cells.centres.sum(axis=0)) / cells.total(cells.count)
        motions = [ngs.CF(tuple(axis)) for axis in np.eye(dim).tolist()] + _turns(self.centre)
        tests = np.array([pair.boundary_values(motion, mask) for motion in motions]) * pair.velocity_on(mask)
        self._tests = sp.csr_array(tests)

        # No test function crosses a slip wall. Then the computed stress gives the force, and the formula corrects it.
        own = cells.facets_on(mask) & cells.exterior
        direct = own & pair.slip.any()
        hosted = [pair.velocity_map.apply(test) for test in tests]
        is_used = np.any(hosted, axis=0).reshape(dim, pair.component_table.ndof).any(axis=0)
        reached = cells.facet_incidence.T @ np.r_[is_used, False][pair.component_table.index].any(axis=1) > 0
        neighbours = reached & cells.facets_on(cells.outer_boundaries) & cells.exterior & ~own
        degree = 2 * pair.degree + cells.geometry.adjugate_degree + 4
        points = self._points = WallPoints(pair, direct | neighbours, degree)
        values = np.array([points.velocities @ points.by_components(test) for test in hosted])
        values -= np.array([points.sample(motion) for motion in motions]) * direct[points.facets, None]
        self._levers = values * points.weights[:, None]  # (motion, point, axis)

    def powers(self, flow: Flow) -> np.ndarray:
        """The power of the fluid's force on these boundaries, for each motion."""
        points = self._points
        traction = points.times_normal(points.viscous_stress(flow.velocity, flow.viscosity))
        traction -= (points.pressures @ view(flow.pressure.vec))[:, None] * points.normals
        return flow.problem.pair.cells.total(self._tests @ flow.reactions() + np.tensordot(self._levers, traction))


def boundary_force(flow: Flow, name: str | ngs.Region) -> np.ndarray:
    pair = flow.problem.pair
    powers = kept_on(_RigidMotions, pair, _named(flow, name, "force")).powers(flow)
    return np.where(pair.body.moves, powers[: flow.mesh.dim], 0)  # radial forces cancel around the axis


def _torque_about_the_axis(flow: Flow, mask: np.ndarray) -> float:
    """The swirl's equation is tested with the radius."""
    if not flow.has_swirl:
        return 0.0
    pair, swirl, viscosity = flow.problem.pair, flow.scalar_fields[SWIRL], flow.viscosity
    normal, outer = ngs.specialcf.normal(2), pair.cells.outer_boundaries
    shear = viscosity.stress(flow.gradient)[2, :2] * normal
    of_neighbours = _tested(Fields(pair, None, [swirl]), shear, swirl.key, swirl.fixed & outer & ~mask)
    torque = (flow.scalar_reactions[SWIRL] + of_neighbours) @ swirl.interpolated([(mask, ngs.x)])
    if not viscosity.symmetric_gradient and (mask & outer).any():  # the equations lack the transposed gradient
        region = boundary_region(flow.mesh, mask & outer)
        torque += integrate(pair, viscosity.nu * flow.swirl * normal[0], definedon=region)
    return float(torque)


def boundary_torque(flow: Flow, name: str | ngs.Region, about: Any) -> np.ndarray | float:
    dim, mask = flow.mesh.dim, _named(flow, name, "torque")
    if flow.problem.pair.axisymmetric:
        if about is not None:
            raise ValueError("The torque of an axisymmetric flow is that about its axis. Leave about= out.")
        return _torque_about_the_axis(flow, mask)
    about = (0.0,) * dim if about is None else about
    if not isinstance(about, (tuple, list, np.ndarray)) or len(about) != dim:
        raise ValueError(f"about must be a point with {dim} coordinates, not {about!r}.")
    pivot = np.array([real_number("about", coordinate) for coordinate in about])
    motions, turns = kept_on(_RigidMotions, flow.problem.pair, mask), _turns(pivot)
    force, torque = np.split(motions.powers(flow), [dim])
    arm = motions.centre - pivot
    torque += np.cross(arm, force) if dim == 3 else arm[0] * force[1] - arm[1] * force[0]
    viscosity, moving = flow.viscosity, mask & flow.problem.pair.cells.outer_boundaries & moving_boundaries(flow)
    if not viscosity.symmetric_gradient and moving.any():
        # The equations lack the transposed gradient, which brakes a wall that turns. Written so, it has only
        # derivatives along the wall, which the boundary data fix.
        slope, normal = ngs.grad(flow.velocity), ngs.specialcf.normal(dim)
        torque -= _integrals(flow, viscosity.nu * (slope.trans * normal - ngs.Trace(slope) * normal), turns, moving)
    return float(torque[0]) if dim == 2 else torque


def moving_boundaries(flow: Flow) -> np.ndarray:
    """The boundaries that are neither walls at rest nor seams."""
    pair, names = flow.problem.pair, np.array(flow.mesh.GetBoundaries())
    speeds = np.abs(pair.velocity_restriction.apply(view(flow.velocity.vec)))
    is_nonzero = speeds > 1e-12 * pair.cells.largest(speeds)
    moves = ~pair.dirichlet & ~pair.cells.boundaries_with(pair.cells.on_seams(pair.cells.seams))
    for name in boundary_names(pair.mesh, pair.dirichlet):
        moves[names == name] |= pair.cells.anywhere(is_nonzero[pair.velocity_on(names == name)])
    return moves


def nusselt(flow: Flow, name: str | ngs.Region, length: float, difference: float) -> float:
    scale = real_number("length", length, above=0) / real_number("difference", difference, above=0)
    heat, pair = flow.scalar_fields.get(TEMPERATURE), flow.problem.pair
    mask = pair.off_axis(boundary_mask(flow.mesh, name))
    pair.cells.check_unchanged()
    if heat is None or not mask.any() or (mask & ~heat.fixed).any():
        raise ValueError(f"The Nusselt number needs a boundary that is named in temperature=, and {name!r} is not.")
    if heat.order == 0:
        raise ValueError("The Nusselt number needs a temperature of order 1 or more.")
    f, kappa = Fields(pair, None, [heat]), flow.diffusivity(TEMPERATURE)
    inflow = kappa * ngs.grad(flow.transported[TEMPERATURE]) * ngs.specialcf.normal(flow.mesh.dim)
    neighbours = heat.fixed & pair.cells.outer_boundaries & ~mask
    lost = flow.scalar_reactions[TEMPERATURE] + _tested(f, inflow, heat.key, neighbours)
    ones = heat.interpolated([(mask, ngs.CF(1.0))])
    loss, conductance = pair.cells.total(np.array([lost, _tested(f, kappa, heat.key, mask)]) @ ones)
    if not conductance > 0:
        raise ValueError("The Nusselt number needs a positive diffusivity.")
    return float(-scale * loss / conductance)
