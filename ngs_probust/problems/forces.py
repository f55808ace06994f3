"""Forces, wall stresses and heat flows on boundaries, by the volume formulas that `Solution` describes."""

from typing import TYPE_CHECKING

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..parallel.sharing import cumulated
from ..support.checks import real_number
from ..topology.regions import boundary_mask, boundary_region
from .terms.heat import Conduction

if TYPE_CHECKING:
    from .solution import Solution


def _tested(solution: "Solution", density: ngs.CoefficientFunction, name: str, boundaries: np.ndarray) -> np.ndarray:
    """The moments of a density on some boundaries against the test functions of the field `name`."""
    f = solution._equations.fields.classical
    if not boundaries.any():
        return np.zeros(f.size)
    ds = ngs.ds(skeleton=True, definedon=boundary_region(solution.mesh, boundaries), bonus_intorder=4)
    return f.vector(density * getattr(f.test, name) * ds, FORCE_BONUS)


def boundary_force(solution: "Solution", name: str | ngs.Region) -> np.ndarray:
    problem, pair, dim = solution.problem, solution.problem.pair, solution.mesh.dim
    pair.cells.check_unchanged()
    pair.cells.ranks.require_same(name=name)
    mask = boundary_mask(solution.mesh, name)
    if not mask.any():
        raise ValueError("Name the boundary whose force you want.")
    stress = problem.viscosity.stress(solution.velocity) - solution.pressure * ngs.Id(dim)
    traction, outer = stress * ngs.specialcf.normal(dim), pair.cells.outer_boundaries
    # No test function crosses a slip wall. Then the computed stress gives the force, and the formula corrects it.
    direct = mask & outer & pair.slip.any()
    others = _tested(solution, traction, "u", outer & (direct | ~mask))
    on_boundary = pair.velocity_on(mask)
    units = [pair.boundary_values(ngs.CF(tuple(axis)), mask) * on_boundary for axis in np.eye(dim).tolist()]
    force = pair.cells.ranks.sum(np.array(units) @ (solution._reactions() + others)[: len(on_boundary)])
    if direct.any():
        force -= solution.integrate(traction, definedon=boundary_region(solution.mesh, direct))
    return force


def _reactions_beyond_the_stress(solution: "Solution") -> list[np.ndarray]:
    """For each wall, the moments (vertex, axis) of the reactions that the computed stress does not account for."""
    pair, equations, normal = solution.problem.pair, solution._equations, ngs.specialcf.normal(solution.mesh.dim)
    traction = solution.problem.viscosity.stress(solution.velocity) * normal - solution.pressure * normal
    outer, own = pair.cells.outer_boundaries, pair.velocity_range
    beyond = (solution._reactions() + _tested(solution, traction, "u", outer))[own]
    # On curved slip walls and nonconforming facets the equations see a pressure only through the flux of R v.
    # That makes a difference even for a constant pressure, which must not pass for a shear.
    one = ngs.GridFunction(pair.pressure_space)
    one.Set(1)
    of_one = -equations.divergence.T @ cumulated(one.vec) - _tested(solution, normal, "u", outer)[own]
    level = cumulated(_continued(pair, solution.pressure).vec)[: solution.mesh.nv, None]
    walls = equations.walls
    return [walls.on_hats(wall, beyond) - level * walls.on_hats(wall, of_one) for wall in walls.each]


def wall_shear_stress(solution: "Solution") -> ngs.CoefficientFunction:
    """The tangential part of -nu (grad u + grad u^T) n.

    The computed stress is made continuous, and then corrected on each wall by what the reactions have beyond it.
    """
    pair, viscosity, dim = solution.problem.pair, solution.problem.viscosity, solution.mesh.dim
    pair.cells.check_unchanged()
    walls, normal = solution._equations.walls, ngs.specialcf.normal(dim)
    viscous = viscosity.stress(solution.velocity)
    smooth = _continued(pair, viscous).Reshape((dim, dim))
    speeds = np.abs(pair.velocity_restriction.apply(view(solution.velocity.vec)))
    is_nonzero = speeds > 1e-12 * pair.cells.ranks.max(speeds.max(initial=0))
    values = []
    for wall, beyond in zip(walls.each, _reactions_beyond_the_stress(solution), strict=True):
        density = wall.density(beyond + wall.moments(smooth - viscous))
        moves = pair.cells.ranks.any(is_nonzero[wall.unknowns].any())
        values.append(np.column_stack([density, np.tile([1, moves], (len(density), 1))]))
    found = walls.function(values, dim + 2)
    correction, is_outer, is_moving = found[:dim], found[dim], found[dim + 1]

    # Equations with the plain gradient lack this part. Its shear vanishes on a wall at rest.
    slope = ngs.grad(solution.velocity)
    lacking = (viscosity.nu * (slope + slope.trans) - viscous) * normal
    on_outside = correction - smooth * normal - is_moving * lacking
    traction = ngs.IfPos(is_outer - 0.5, on_outside, -viscous * normal - lacking)
    shear = traction - (traction * normal) * normal
    # Inside a cell, where mesh(x, y), Draw and VTKOutput evaluate, there is no normal.
    return ngs.BoundaryFromVolumeCF(ngs.IfPos(ngs.Norm(normal) - 0.5, shear, _continued(pair, shear)))


def _continued(pair: Pair, field: ngs.CoefficientFunction) -> ngs.GridFunction:
    """A continuous function that fits a field on the boundary, and falls to zero across one layer of cells."""
    function = ngs.GridFunction(ngs.VectorValued(ngs.H1(pair.mesh, order=pair.order), field.dim))
    outside = boundary_region(pair.mesh, pair.cells.outer_boundaries)
    function.Set(ngs.BoundaryFromVolumeCF(field.Reshape((field.dim,))), definedon=outside)
    return function


def nusselt(solution: "Solution", name: str | ngs.Region, length: float, difference: float) -> float:
    scale = real_number("length", length, above=0) / real_number("difference", difference, above=0)
    heat, cells, mask = solution._equations.temperature, solution.problem.pair.cells, boundary_mask(solution.mesh, name)
    cells.check_unchanged()
    if heat is None or not mask.any() or (mask & ~heat.fixed).any():
        raise ValueError(f"The Nusselt number needs a boundary that is named in temperature=, and {name!r} is not.")
    kappa, ones = solution._equations.of(Conduction)[0].kappa, heat.interpolated([(mask, ngs.CF(1.0))])
    inflow = kappa * ngs.grad(solution.temperature) * ngs.specialcf.normal(solution.mesh.dim)
    lost = solution._reactions() + _tested(solution, inflow, "T", heat.fixed & cells.outer_boundaries & ~mask)
    parts = np.array([lost, _tested(solution, kappa, "T", mask)])[:, len(lost) - len(ones) :]
    loss, conductance = cells.ranks.sum(parts @ ones)
    return float(-scale * loss / conductance)
