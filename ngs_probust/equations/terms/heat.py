"""The terms of T' - div(kappa grad T) + R u . grad T = source, and the buoyancy (T buoyancy, R v).

The buoyancy is linear, but counts towards N. So L stays symmetric, and the share of N acts like a common divisor of
nu and kappa.
"""

from typing import Any

import ngsolve as ngs

from ...compat.printouts import compiled
from ...forms.splitting import Integrals
from ...support.checks import is_literal
from ...support.coefficients import scalar_field
from ...topology.cells import Cells
from ...topology.facets.measures import ds_on
from ..data import Pieces, check_positive, without_overlap
from ..fields import Fields, Symbols
from .base import Linear, Load, Nonlinear, fixed_dx


class HeatCapacity(Linear):
    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return u.T * v.T * ngs.dx


class Conduction(Linear):
    bonus = 4

    def __init__(self, cells: Cells, kappa: Any) -> None:
        self.kappa, self._cells = scalar_field("kappa", kappa), cells
        self.coefficients = () if is_literal(kappa) else (self.kappa,)
        self.check()

    def check(self) -> None:
        check_positive("kappa", self.kappa, self._cells)

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return self.kappa * ngs.grad(u.T) * ngs.grad(v.T) * ngs.dx


class HeatSupply(Load):
    def __init__(self, source: ngs.CoefficientFunction | None, fluxes: Pieces, bonus: int) -> None:
        self._source = source
        self._fluxes = without_overlap(fluxes)
        self.bonus = bonus

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        integrals = [flux * v.T * ds_on(f.pair.mesh, mask, from_cells=False) for mask, flux in self._fluxes]
        if self._source is not None:
            integrals.insert(0, compiled(self._source) * v.T * ngs.dx)
        return sum(integrals)


class HeatTransport(Nonlinear):
    has_Rv = has_Ru = True

    def __init__(self, buoyancy: ngs.CoefficientFunction, buoyancy_degree: int) -> None:
        self.buoyancy, self._degree = buoyancy, buoyancy_degree

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        order = f.side("T").degree
        carried = (w.Ru * ngs.grad(u.T)) * v.T * fixed_dx(f, 2 * order - f.cells.is_simplicial)
        return carried - w.T * (self.buoyancy * v.Ru) * fixed_dx(f, order + self._degree)

    def strong(self, solution: Any) -> Any:
        return solution.temperature * self.buoyancy
