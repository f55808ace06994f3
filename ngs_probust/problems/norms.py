"""The errors of a solution against an exact one. `Solution` documents each."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function
from ..support.coefficients import scalar_field, vector_field
from .stabilization.fluctuation import Projected
from .stabilization.pressure_jumps import PressureJumps
from .terms.reaction import Reaction

if TYPE_CHECKING:
    from .solution import Solution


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


def pressure_error(solution: "Solution", p: Any) -> ngs.CoefficientFunction:
    difference, kernel = scalar_field("p", p) - solution.pressure, solution._equations.kernel
    if not kernel.closed.any():
        return difference
    by_cell = (np.array(solution.integrate(f, element_wise=True)) for f in (difference, ngs.CF(1.0)))
    integrals, volumes = solution.problem.pair.cells.ranks.sum(
        [np.bincount(kernel.labels, f, len(kernel.closed)) for f in by_cell]
    )
    means = (kernel.closed * integrals / volumes)[kernel.labels]
    return difference - grid_function(ngs.L2(solution.mesh, order=0), means)


def errors(solution: "Solution", u: Any, p: Any) -> Errors:
    solution.problem.pair.cells.ranks.require_same(u=u, p=p)
    exact = vector_field("u", u, solution.mesh.dim)
    value, slope = exact - solution.velocity, jacobian(exact) - ngs.grad(solution.velocity)
    squares = [ngs.InnerProduct(value, value), ngs.InnerProduct(slope, slope)]
    if p is not None:
        difference = solution.pressure_error(p)
        squares.append(difference * difference)
    norms = _root(solution.integrate(ngs.CF(tuple(squares))))
    return Errors(norms[0], norms[1], norms[2] if p is not None else float("nan"))


def local_projection_error(solution: "Solution", u: Any, p: Any) -> float:
    equations, nu, exact = solution._equations, solution.problem.nu, vector_field("u", u, solution.mesh.dim)
    if not equations.is_linear:
        raise TypeError("The local projection norm is that of the Oseen problem. Use errors().")
    value, slope = exact - solution.velocity, jacobian(exact) - ngs.grad(solution.velocity)
    pressure, reaction = solution.pressure_error(p), sum(term.rate for term in equations.of(Reaction))
    density = nu * ngs.InnerProduct(slope, slope) + reaction * ngs.InnerProduct(value, value)
    density += (nu + reaction) * pressure * pressure
    density += sum(term.fluctuation.density(equations.fields, term.part(slope)) for term in equations.of(Projected))
    return _root(
        solution.integrate(density) + sum(term.square(solution.pressure) for term in equations.of(PressureJumps))
    )
