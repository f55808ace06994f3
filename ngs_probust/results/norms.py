"""The errors of a solution against an exact one. `Solution` documents each."""

from dataclasses import dataclass
from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function
from ..compat.printouts import holds_gridfunction
from ..equations.scalars import without_swirl
from ..equations.stabilization.fluctuation import Projected
from ..equations.stabilization.pressure_jumps import PressureJumps
from ..equations.terms.reaction import Reaction
from ..support.coefficients import scalar_field, vector_field
from .flow import Flow
from .quantities import integrate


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
    if holds_gridfunction(velocity):  # NGSolve would take its derivative for zero
        raise ValueError("The velocity is an expression in GridFunctions. Give a formula, or one GridFunction.")
    if velocity.dim == 1:  # a swirl
        return ngs.CF((velocity.Diff(ngs.x), velocity.Diff(ngs.y)))
    dim = velocity.dim
    return ngs.CF(tuple(velocity.Diff(axis) for axis in (ngs.x, ngs.y, ngs.z)[:dim]), dims=(dim, dim)).trans


def _root(squares: Any) -> Any:
    if not np.isfinite(squares).all():
        raise ValueError("The exact solution or its gradient holds NaN or infinity. Check the formulas.")
    return np.sqrt(squares).tolist()


def pressure_error(flow: Flow, p: Any) -> ngs.CoefficientFunction:
    difference = scalar_field("p", p) - flow.pressure
    kernel = flow.equations.kernel
    if not kernel.closed.any():
        return difference
    by_cell = (np.array(integrate(flow.problem.pair, f, element_wise=True)) for f in (difference, ngs.CF(1.0)))
    integrals, volumes = flow.problem.pair.cells.total(
        [np.bincount(kernel.labels, f, len(kernel.closed)) for f in by_cell]
    )
    means = (kernel.closed * integrals / volumes)[kernel.labels]
    return difference - grid_function(ngs.L2(flow.mesh, order=0), means)


def errors(flow: Flow, u: Any, p: Any) -> Errors:
    body = flow.problem.pair.body
    u, swirl = without_swirl(u) if body.is_revolved else (u, None)
    exact = vector_field("u", u, flow.mesh.dim)
    value, computed = exact - flow.velocity, body.gradient(flow.velocity)
    if swirl is not None:
        swirl = scalar_field("u", swirl)
        value, computed = ngs.CF((value, swirl - flow.swirl)), flow.gradient
    slope = body.gradient(exact, swirl, jacobian) - computed
    squares = [ngs.InnerProduct(value, value), ngs.InnerProduct(slope, slope)]
    if p is not None:
        difference = pressure_error(flow, p)
        squares.append(difference * difference)
    norms = _root(integrate(flow.problem.pair, ngs.CF(tuple(squares))))
    return Errors(norms[0], norms[1], norms[2] if p is not None else float("nan"))


def local_projection_error(flow: Flow, u: Any, p: Any) -> float:
    equations = flow.equations
    nu = flow.viscosity.nu
    exact = vector_field("u", u, flow.mesh.dim)
    if equations.nonlinear or flow.problem.pair.axisymmetric:
        raise TypeError("The local projection norm is that of the Oseen problem in 2D or 3D. Use errors().")
    value = exact - flow.velocity
    slope = jacobian(exact) - ngs.grad(flow.velocity)
    pressure = pressure_error(flow, p)
    density = nu * (ngs.InnerProduct(slope, slope) + pressure * pressure)
    for term in equations.of(Reaction):
        density += ngs.InnerProduct(term.rate * value, value) + term.mean_rate * pressure * pressure
    density += sum(term.fluctuation.density(equations.fields, term.part(slope)) for term in equations.of(Projected))
    return _root(
        integrate(flow.problem.pair, density) + sum(term.square(flow.pressure) for term in equations.of(PressureJumps))
    )
