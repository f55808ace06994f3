"""Forces and heat flows through boundaries, by the volume formulas that `Solution` describes."""

import ngsolve as ngs
import numpy as np

from ..equations.terms.heat import Conduction
from ..forms.assembly import FORCE_BONUS
from ..support.checks import real_number
from ..topology.facets.measures import ds_on
from ..topology.regions import boundary_mask, boundary_region
from .flow import Flow
from .quantities import integrate


def tested(flow: Flow, density: ngs.CoefficientFunction, name: str, boundaries: np.ndarray) -> np.ndarray:
    """The moments of a density on some boundaries against the test functions of the field `name`."""
    f = flow.equations.fields.classical
    if not boundaries.any():
        return np.zeros(f.size)
    ds = ds_on(flow.mesh, boundaries, 4)
    return f.vector(density * getattr(f.test, name) * ds, FORCE_BONUS)


def boundary_force(flow: Flow, name: str | ngs.Region) -> np.ndarray:
    problem, pair, dim = flow.problem, flow.problem.pair, flow.mesh.dim
    pair.cells.check_unchanged()
    mask = boundary_mask(flow.mesh, name)
    if not mask.any():
        raise ValueError("Name the boundary whose force you want.")
    stress = problem.viscosity.stress(flow.velocity) - flow.pressure * ngs.Id(dim)
    traction = stress * ngs.specialcf.normal(dim)
    outer = pair.cells.outer_boundaries
    # No test function crosses a slip wall. Then the computed stress gives the force, and the formula corrects it.
    direct = mask & outer & pair.slip.any()
    others = tested(flow, traction, "u", outer & (direct | ~mask))
    on_boundary = pair.velocity_on(mask)
    units = [pair.boundary_values(ngs.CF(tuple(axis)), mask) * on_boundary for axis in np.eye(dim).tolist()]
    force = pair.cells.total(np.array(units) @ (flow.reactions() + others)[: len(on_boundary)])
    if direct.any():
        force -= integrate(flow.problem.pair, traction, definedon=boundary_region(flow.mesh, direct))
    return force


def nusselt(flow: Flow, name: str | ngs.Region, length: float, difference: float) -> float:
    scale = real_number("length", length, above=0) / real_number("difference", difference, above=0)
    heat = flow.equations.temperature
    cells = flow.problem.pair.cells
    mask = boundary_mask(flow.mesh, name)
    cells.check_unchanged()
    if heat is None or not mask.any() or (mask & ~heat.fixed).any():
        raise ValueError(f"The Nusselt number needs a boundary that is named in temperature=, and {name!r} is not.")
    kappa = flow.equations.of(Conduction)[0].kappa
    ones = heat.interpolated([(mask, ngs.CF(1.0))])
    inflow = kappa * ngs.grad(flow.temperature) * ngs.specialcf.normal(flow.mesh.dim)
    lost = flow.reactions() + tested(flow, inflow, "T", heat.fixed & cells.outer_boundaries & ~mask)
    parts = np.array([lost, tested(flow, kappa, "T", mask)])[:, len(lost) - len(ones) :]
    loss, conductance = cells.total(parts @ ones)
    return float(-scale * loss / conductance)
