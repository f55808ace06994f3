"""A solved flow, and what users measure on it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import ngsolve as ngs
import numpy as np

from ..parallel.ranks import Ranks
from ..solvers.linear import SolveInfo
from ..support.heap import with_enough_heap
from ..topology.regions import boundary_mask, boundary_region
from .data import rehearse, scalar_field, vector_field

if TYPE_CHECKING:
    from .flow import FlowProblem


@dataclass(frozen=True)
class Errors:
    """`velocity_h1` is the broken seminorm. `pressure_l2` is NaN if no exact pressure was given."""

    velocity_l2: float
    velocity_h1: float
    pressure_l2: float


def jacobian(velocity: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
    """The matrix of du_i / dx_j, of a formula or a GridFunction."""
    if isinstance(velocity, ngs.GridFunction):
        return ngs.Grad(velocity) if isinstance(velocity.space, ngs.HDiv) else ngs.grad(velocity)
    if "gridfunction" in str(velocity.Compile()).lower():  # NGSolve would take its derivative for zero
        raise ValueError("The velocity is an expression in GridFunctions. Give a formula, or one GridFunction.")
    dim = velocity.dim
    return ngs.CF(tuple(velocity.Diff(axis) for axis in (ngs.x, ngs.y, ngs.z)[:dim]), dims=(dim, dim)).trans


@dataclass(frozen=True, eq=False)
class Solution:
    """`velocity` and `pressure` are GridFunctions. In a closed domain the pressure has mean zero."""

    problem: "FlowProblem" = field(repr=False)
    velocity: ngs.GridFunction = field(repr=False)
    pressure: ngs.GridFunction = field(repr=False)
    _reactions: np.ndarray = field(repr=False)
    info: SolveInfo

    @property
    def mesh(self) -> ngs.Mesh:
        return self.problem.pair.mesh

    @property
    def _ranks(self) -> Ranks:
        return self.problem.pair.cells.ranks

    @cached_property
    def flux(self) -> ngs.GridFunction:
        """The reconstructed velocity, in H(div) and divergence-free."""
        return self.problem.reconstruction(self.velocity)

    def integrate(self, integrand: ngs.CoefficientFunction, **options: Any) -> Any:
        """ngsolve.Integrate, with a quadrature that is generous for this pair."""
        pair = self.problem.pair
        pair.cells.check_unchanged()
        if "definedon" not in options and "VOL_or_BND" not in options:
            rehearse(integrand, pair.cells, ngs.VOL, np.arange(pair.cells.count))
        order = pair.order + pair.degree + 10
        return with_enough_heap(lambda: ngs.Integrate(integrand.Compile(), self.mesh, order=order, **options))

    def pressure_error(self, p: Any) -> ngs.CoefficientFunction:
        """The field p - p_h, without its mean in each closed chamber."""
        difference, kernel = scalar_field("p", p) - self.pressure, self.problem.kernel
        if not kernel.closed.any():
            return difference
        by_cell = (np.array(self.integrate(f, element_wise=True)) for f in (difference, ngs.CF(1.0)))
        integrals, volumes = self._ranks.sum([np.bincount(kernel.labels, f, len(kernel.closed)) for f in by_cell])
        means = ngs.GridFunction(ngs.L2(self.mesh, order=0))
        means.vec.FV().NumPy()[:] = (kernel.closed * integrals / volumes)[kernel.labels]
        return difference - means

    def errors(self, u: Any, p: Any = None) -> Errors:
        """The errors against an exact solution, given as formulas in x, y, z or as GridFunctions."""
        self._ranks.require_same(u=u, p=p)
        exact = vector_field("u", u, self.mesh.dim)
        value, slope = exact - self.velocity, jacobian(exact) - ngs.grad(self.velocity)
        squares = [ngs.InnerProduct(value, value), ngs.InnerProduct(slope, slope)]
        if p is not None:
            difference = self.pressure_error(p)
            squares.append(difference * difference)
        norms = np.sqrt(np.array(self.integrate(ngs.CF(tuple(squares))))).tolist()
        if not np.isfinite(norms).all():
            raise ValueError("The exact solution or its gradient holds NaN or infinity. Check the formulas.")
        return Errors(norms[0], norms[1], norms[2] if p is not None else float("nan"))

    def boundary_force(self, name: str | ngs.Region) -> np.ndarray:
        """The force of the fluid on a boundary, by the volume formula.

        The momentum equation is tested with a field that is a unit vector on the boundary. Where that field
        reaches onto neighbouring boundaries, their share is taken off with the computed stress.
        """
        problem, pair, dim = self.problem, self.problem.pair, self.mesh.dim
        pair.cells.check_unchanged()
        self._ranks.require_same(name=name)
        mask = boundary_mask(self.mesh, name)
        if not mask.any():
            raise ValueError("Name the boundary whose force you want.")
        reactions, others = self._reactions, pair.cells.outer_boundaries & ~mask
        if others.any():
            slope, normal = ngs.grad(self.velocity), ngs.specialcf.normal(dim)
            stress = problem.nu * (
                slope + slope.trans if problem.symmetric_gradient else slope
            ) - self.pressure * ngs.Id(dim)
            ds = ngs.ds(skeleton=True, definedon=boundary_region(self.mesh, others), bonus_intorder=4)
            reactions = reactions + problem.blocks.linear(stress * normal * problem.blocks.v * ds).vector(
                len(reactions)
            )
        on_boundary = pair.velocity_on(mask)
        units = [pair.boundary_values(ngs.CF(tuple(axis)), mask) * on_boundary for axis in np.eye(dim).tolist()]
        return self._ranks.sum(np.array(units) @ reactions)
