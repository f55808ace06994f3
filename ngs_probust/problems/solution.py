"""A solved flow, and what users measure on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function
from ..forms.assembly import FORCE_BONUS
from ..solvers.linear import Outcome
from ..support.checks import real_number
from ..support.heap import with_enough_heap
from ..topology.regions import boundary_mask, boundary_region
from .data import rehearse, scalar_field, vector_field
from .equations import Equations
from .stabilization.fluctuation import Projected
from .stabilization.pressure_jumps import PressureJumps
from .terms.heat import Conduction
from .terms.reaction import Reaction

if TYPE_CHECKING:
    from .problem import FlowProblem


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


def _root(squares: Any) -> Any:
    if not np.isfinite(squares).all():
        raise ValueError("The exact solution or its gradient holds NaN or infinity. Check the formulas.")
    return np.sqrt(squares).tolist()


class Solution:
    """`velocity`, `pressure` and a Boussinesq flow's `temperature` are GridFunctions.

    In a closed domain the pressure has mean zero. `info` tells how the solve went.
    """

    def __init__(self, problem: "FlowProblem", equations: Equations, outcome: Outcome) -> None:
        self.problem, self._equations, self.info, self.mesh = problem, equations, outcome.info, problem.pair.mesh
        self._ranks, f = problem.pair.cells.ranks, equations.fields
        pressure, self._reactions = equations.results(outcome.x, outcome.residual)
        self.velocity, self.pressure = problem.pair.fields(np.concatenate([outcome.x[: f.velocities], pressure]))
        if equations.temperature is not None:
            self.temperature = grid_function(equations.temperature.space, outcome.x[f.velocities : f.size])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.info})"

    @cached_property
    def flux(self) -> ngs.GridFunction:
        """The reconstructed velocity, in H(div) and divergence-free."""
        return self.problem.reconstruction_for(in_time=isinstance(self, Step))(self.velocity)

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
        difference, kernel = scalar_field("p", p) - self.pressure, self._equations.kernel
        if not kernel.closed.any():
            return difference
        by_cell = (np.array(self.integrate(f, element_wise=True)) for f in (difference, ngs.CF(1.0)))
        integrals, volumes = self._ranks.sum([np.bincount(kernel.labels, f, len(kernel.closed)) for f in by_cell])
        means = (kernel.closed * integrals / volumes)[kernel.labels]
        return difference - grid_function(ngs.L2(self.mesh, order=0), means)

    def errors(self, u: Any, p: Any = None) -> Errors:
        """The errors against an exact solution, given as formulas in x, y, z or as GridFunctions."""
        self._ranks.require_same(u=u, p=p)
        exact = vector_field("u", u, self.mesh.dim)
        value, slope = exact - self.velocity, jacobian(exact) - ngs.grad(self.velocity)
        squares = [ngs.InnerProduct(value, value), ngs.InnerProduct(slope, slope)]
        if p is not None:
            difference = self.pressure_error(p)
            squares.append(difference * difference)
        norms = _root(self.integrate(ngs.CF(tuple(squares))))
        return Errors(norms[0], norms[1], norms[2] if p is not None else float("nan"))

    def local_projection_error(self, u: Any, p: Any) -> float:
        """The error (e, r) = (u - u_h, p - p_h) of an Oseen flow in the norm of Matthies and Tobiska. Its square is

        nu |e|_1^2 + reaction |e|_0^2 + (nu + reaction) |r|_0^2 + S(e, e) + J(r, r).
        """
        equations, nu, exact = self._equations, self.problem.nu, vector_field("u", u, self.mesh.dim)
        if not equations.is_linear:
            raise TypeError("The local projection norm is that of the Oseen problem. Use errors().")
        value, slope = exact - self.velocity, jacobian(exact) - ngs.grad(self.velocity)
        pressure, reaction = self.pressure_error(p), sum(term.rate for term in equations.of(Reaction))
        density = nu * ngs.InnerProduct(slope, slope) + reaction * ngs.InnerProduct(value, value)
        density += (nu + reaction) * pressure * pressure
        density += sum(term.fluctuation.density(equations.fields, term.part(slope)) for term in equations.of(Projected))
        return _root(self.integrate(density) + sum(term.square(self.pressure) for term in equations.of(PressureJumps)))

    def _tested(self, density: ngs.CoefficientFunction, name: str, boundaries: np.ndarray) -> np.ndarray:
        """The moments of a density on some boundaries against the test functions of the field `name`."""
        f = self._equations.fields.classical
        if not boundaries.any():
            return np.zeros(f.size)
        ds = ngs.ds(skeleton=True, definedon=boundary_region(self.mesh, boundaries), bonus_intorder=4)
        return f.vector(density * getattr(f.test, name) * ds, FORCE_BONUS)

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
        stress = problem.viscosity.stress(self.velocity) - self.pressure * ngs.Id(dim)
        others = self._tested(stress * ngs.specialcf.normal(dim), "u", pair.cells.outer_boundaries & ~mask)
        on_boundary = pair.velocity_on(mask)
        units = [pair.boundary_values(ngs.CF(tuple(axis)), mask) * on_boundary for axis in np.eye(dim).tolist()]
        return self._ranks.sum(np.array(units) @ (self._reactions() + others)[: len(on_boundary)])

    def nusselt(self, name: str | ngs.Region, *, length: float = 1.0, difference: float = 1.0) -> float:
        """The mean of dT/dn on a boundary with a fixed temperature, times `length` / `difference`.

        It is positive where the boundary heats the fluid. The heat equation is tested with a function that is 1 there.
        The share of neighbours with a fixed temperature is taken off with the computed gradient.
        """
        scale = real_number("length", length, above=0) / real_number("difference", difference, above=0)
        heat, cells, mask = self._equations.temperature, self.problem.pair.cells, boundary_mask(self.mesh, name)
        cells.check_unchanged()
        if heat is None or not mask.any() or (mask & ~heat.fixed).any():
            raise ValueError(f"The Nusselt number needs a boundary that is named in temperature=, and {name!r} is not.")
        kappa, ones = self._equations.of(Conduction)[0].kappa, heat.interpolated([(mask, ngs.CF(1.0))])
        inflow = kappa * ngs.grad(self.temperature) * ngs.specialcf.normal(self.mesh.dim)
        lost = self._reactions() + self._tested(inflow, "T", heat.fixed & cells.outer_boundaries & ~mask)
        return float(-scale * (lost[-len(ones) :] @ ones) / (self._tested(kappa, "T", mask)[-len(ones) :] @ ones))


class Step(Solution):
    """The solution at `time`. Its fields are its own, and later steps leave them alone."""

    def __init__(self, problem: "FlowProblem", equations: Equations, outcome: Outcome, time: float) -> None:
        super().__init__(problem, equations, outcome)
        self.time = time
