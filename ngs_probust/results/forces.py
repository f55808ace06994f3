"""Forces, torques and heat flows through boundaries, by the volume formulas that `Solution` describes."""

from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..equations.fields import Fields
from ..equations.scalars import TEMPERATURE
from ..forms.assembly import FORCE_BONUS
from ..support.checks import real_number
from ..topology.facets.measures import ds_on
from ..topology.geometry import position
from ..topology.regions import boundary_mask, boundary_names, boundary_region
from .flow import Flow
from .quantities import integrate


def tested(f: Fields, density: ngs.CoefficientFunction, symbol: str, boundaries: np.ndarray) -> np.ndarray:
    """The moments of a density on some boundaries against the test functions of one of the classical fields `f`."""
    moments = np.zeros(f.size)
    if boundaries.any():
        moments = f.vector(density * getattr(f.test, symbol) * ds_on(f.pair.mesh, boundaries, 4), FORCE_BONUS)
    return moments[f.parts[symbol]]


def _named(flow: Flow, name: str | ngs.Region, quantity: str) -> np.ndarray:
    flow.problem.pair.cells.check_unchanged()
    mask = boundary_mask(flow.mesh, name)
    if not mask.any():
        raise ValueError(f"Name the boundary whose {quantity} you want.")
    return mask


def _integrals(flow: Flow, traction: ngs.CoefficientFunction, motions: list, mask: np.ndarray) -> np.ndarray:
    powers = ngs.CF(tuple(traction * motion for motion in motions))
    return np.array(integrate(flow.problem.pair, powers, definedon=boundary_region(flow.mesh, mask)))


def _powers(flow: Flow, motions: list[ngs.CoefficientFunction], mask: np.ndarray) -> np.ndarray:
    """The power of the fluid's force on a boundary, for each rigid motion of that."""
    pair, dim = flow.problem.pair, flow.mesh.dim
    stress = flow.viscosity.stress(flow.velocity) - flow.pressure * ngs.Id(dim)
    traction = stress * ngs.specialcf.normal(dim)
    outer = pair.cells.outer_boundaries
    # No test function crosses a slip wall. Then the computed stress gives the force, and the formula corrects it.
    direct = mask & outer & pair.slip.any()
    others = tested(flow.equations.fields.classical, traction, "u", outer & (direct | ~mask))
    tests = np.array([pair.boundary_values(motion, mask) for motion in motions]) * pair.velocity_on(mask)
    powers = pair.cells.total(tests @ (flow.reactions() + others))
    return powers - _integrals(flow, traction, motions, direct) if direct.any() else powers


def boundary_force(flow: Flow, name: str | ngs.Region) -> np.ndarray:
    shifts = [ngs.CF(tuple(axis)) for axis in np.eye(flow.mesh.dim).tolist()]
    return _powers(flow, shifts, _named(flow, name, "force"))


def boundary_torque(flow: Flow, name: str | ngs.Region, about: Any) -> np.ndarray | float:
    dim, mask = flow.mesh.dim, _named(flow, name, "torque")
    about = (0.0,) * dim if about is None else about
    if not isinstance(about, (tuple, list, np.ndarray)) or len(about) != dim:
        raise ValueError(f"about must be a point with {dim} coordinates, not {about!r}.")
    arm = position(dim) - ngs.CF(tuple(real_number("about", coordinate) for coordinate in about))
    if dim == 2:
        turns = [ngs.CF((-arm[1], arm[0]))]
    else:
        turns = [ngs.Cross(ngs.CF(tuple(axis)), arm) for axis in np.eye(3).tolist()]
    torque = _powers(flow, turns, mask)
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
    mask = boundary_mask(flow.mesh, name)
    pair.cells.check_unchanged()
    if heat is None or not mask.any() or (mask & ~heat.fixed).any():
        raise ValueError(f"The Nusselt number needs a boundary that is named in temperature=, and {name!r} is not.")
    if heat.order == 0:
        raise ValueError("The Nusselt number needs a temperature of order 1 or more.")
    f, kappa = Fields(pair, None, [heat]), flow.diffusivity(TEMPERATURE)
    inflow = kappa * ngs.grad(flow.transported[TEMPERATURE]) * ngs.specialcf.normal(flow.mesh.dim)
    neighbours = heat.fixed & pair.cells.outer_boundaries & ~mask
    lost = flow.scalar_reactions[TEMPERATURE] + tested(f, inflow, heat.key, neighbours)
    ones = heat.interpolated([(mask, ngs.CF(1.0))])
    loss, conductance = pair.cells.total(np.array([lost, tested(f, kappa, heat.key, mask)]) @ ones)
    if not conductance > 0:
        raise ValueError("The Nusselt number needs a positive diffusivity.")
    return float(-scale * loss / conductance)
