"""The terms of c' - div(k grad c) + R u . grad c = source for a scalar c, and the buoyancy (T buoyancy, R v).

The buoyancy is linear, but counts towards N. So L stays symmetric, and the share of N acts like a common divisor of
nu and kappa.
"""

from functools import partial
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import view
from ...compat.printouts import compiled
from ...forms.splitting import Integrals
from ...support.checks import is_literal
from ...topology.cells import Cells
from ...topology.facets.measures import ds_on
from ..data import require_in_range, without_overlap
from ..fields import Fields, Symbols
from ..scalars import ScalarField
from .base import Linear, Load, Nonlinear, fixed_dx, fixed_rule
from .pointwise import Pointwise


class Capacity(Linear):
    scalar: ScalarField

    def __init__(self, scalar: ScalarField) -> None:
        self.scalar = scalar

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return u[self.scalar] * v[self.scalar] * ngs.dx


class Diffusion(Linear):
    scalar: ScalarField
    bonus = 4

    def __init__(self, scalar: ScalarField, diffusivity: ngs.CoefficientFunction, cells: Cells) -> None:
        self.scalar, self.diffusivity, self._cells = scalar, diffusivity, cells
        self.coefficients = () if is_literal(scalar.given.diffusivity) else (diffusivity,)
        self.check()

    def check(self) -> None:
        require_in_range(self.scalar.argument("diffusivity"), self.diffusivity, self._cells, self.scalar.given.range)

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return self.diffusivity * ngs.grad(u[self.scalar]) * ngs.grad(v[self.scalar]) * ngs.dx


class Supply(Load):
    """The source, and what enters through the boundary."""

    scalar: ScalarField

    def __init__(self, scalar: ScalarField, source: ngs.CoefficientFunction | None, bonus: int) -> None:
        self.scalar, self._source, self.bonus = scalar, source, bonus

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        test, mesh = v[self.scalar], f.pair.mesh
        from_cells = self.scalar.order == 0  # then there are no boundary elements
        pieces = without_overlap(self.scalar.fluxes)
        integrals = [flux * test * ds_on(mesh, mask, from_cells=from_cells) for mask, flux in pieces]
        if self._source is not None:
            integrals.insert(0, compiled(self._source) * test * ngs.dx)
        return sum(integrals)


class Transport(Nonlinear):
    """It is integrated exactly, and R u is divergence-free. So it neither makes nor loses any of the scalar."""

    scalar: ScalarField
    has_Ru = True

    def __init__(self, scalar: ScalarField, diffusivity: ngs.CoefficientFunction | None) -> None:
        """`diffusivity` is None if it depends on the flow."""
        self.scalar, self.diffusivity = scalar, diffusivity

    def _degree(self, f: Fields) -> int:
        return 2 * self.scalar.order - f.cells.is_simplicial

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        return ((w.Ru * ngs.grad(u[self.scalar])) * v[self.scalar]).Compile() * fixed_dx(f, self._degree(f))

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        flow = f.carrier or f
        if flow.reconstruction is None:
            return super().value(f, data)
        pointwise = f.kept(self, lambda: Pointwise(flow, partial(fixed_rule, f, self._degree(f)), scalar=self.scalar))
        moments = pointwise.transport(view(f.now[self.scalar].vec), view(f.now.flux.vec))
        return f.side(self.scalar.key).operator.apply_transpose(moments)

    def scale(self, f: Fields, first_shear_rate: float | None) -> sp.csr_array | None:
        """The diffusion that upwinding would add. A first guess needs some even where nothing moves yet."""

        def integrals() -> Integrals:
            added = ngs.Norm(f.now.u) * ngs.specialcf.mesh_size / (2 * self.scalar.order)
            if first_shear_rate is not None and self.diffusivity is not None:
                added += ngs.IfPos(self.diffusivity + added, 0, 1)
            return added.Compile() * ngs.grad(f.trial[self.scalar]) * ngs.grad(f.test[self.scalar]) * ngs.dx

        return f.operator((self, "scale", first_shear_rate is None), integrals).sparse()


class Buoyancy(Nonlinear):
    has_Rv = True

    def __init__(self, temperature: ScalarField, buoyancy: ngs.CoefficientFunction, buoyancy_degree: int) -> None:
        self.temperature, self.buoyancy, self._degree = temperature, buoyancy, buoyancy_degree
        self.reads = frozenset({temperature.name})

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        return -w[self.temperature] * (self.buoyancy * v.Ru) * fixed_dx(f, self.temperature.order + self._degree)

    def strong(self, solution: Any) -> Any:
        return solution.temperature * self.buoyancy
