"""Forces and heat flows through boundaries, by the volume formulas that `Solution` describes."""

from typing import TYPE_CHECKING

import ngsolve as ngs
import numpy as np

from ..forms.assembly import FORCE_BONUS
from ..support.checks import real_number
from ..topology.regions import boundary_mask, boundary_region
from .terms.heat import Conduction

if TYPE_CHECKING:
    from .solution import Solution


def tested(solution: "Solution", density: ngs.CoefficientFunction, name: str, boundaries: np.ndarray) -> np.ndarray:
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
    others = tested(solution, traction, "u", outer & (direct | ~mask))
    on_boundary = pair.velocity_on(mask)
    units = [pair.boundary_values(ngs.CF(tuple(axis)), mask) * on_boundary for axis in np.eye(dim).tolist()]
    force = pair.cells.ranks.sum(np.array(units) @ (solution._reactions() + others)[: len(on_boundary)])
    if direct.any():
        force -= solution.integrate(traction, definedon=boundary_region(solution.mesh, direct))
    return force


def nusselt(solution: "Solution", name: str | ngs.Region, length: float, difference: float) -> float:
    scale = real_number("length", length, above=0) / real_number("difference", difference, above=0)
    heat, cells, mask = solution._equations.temperature, solution.problem.pair.cells, boundary_mask(solution.mesh, name)
    cells.check_unchanged()
    if heat is None or not mask.any() or (mask & ~heat.fixed).any():
        raise ValueError(f"The Nusselt number needs a boundary that is named in temperature=, and {name!r} is not.")
    kappa, ones = solution._equations.of(Conduction)[0].kappa, heat.interpolated([(mask, ngs.CF(1.0))])
    inflow = kappa * ngs.grad(solution.temperature) * ngs.specialcf.normal(solution.mesh.dim)
    lost = solution._reactions() + tested(solution, inflow, "T", heat.fixed & cells.outer_boundaries & ~mask)
    parts = np.array([lost, tested(solution, kappa, "T", mask)])[:, len(lost) - len(ones) :]
    loss, conductance = cells.ranks.sum(parts @ ones)
    return float(-scale * loss / conductance)
