"""The facet terms that convection lacks if the velocity jumps: sum_T <|b . n| (u - u_upstream), v> on the inflow.

Without them the broken form feeds energy into the jumps, and diverges on triangles as nu tends to zero. Upstream
of the Dirichlet boundary lie the boundary data.
"""

from typing import Any

import ngsolve as ngs

from ...forms.splitting import Integrals
from ...topology.regions import boundary_region
from ..data import Pieces, is_defined_in_cells, without_overlap
from ..fields import Fields, Symbols
from .base import Linear, Load, Nonlinear
from .wind import Wind


def _inflow(f: Fields, wind: Any, direction: Any) -> ngs.CoefficientFunction:
    """-wind . n where `direction` enters a cell, and zero where it leaves."""
    return ngs.IfPos(direction * f.normal, 0, -1) * (wind * f.normal)


def _ds(f: Fields, boundaries: Any) -> ngs.comp.DifferentialSymbol:
    # One rule for the jump and for the data, or the kink in |b . n| would leave a consistency error.
    region = boundary_region(f.pair.mesh, boundaries & f.cells.outer_boundaries)
    return ngs.ds(skeleton=True, definedon=region, bonus_intorder=f.pair.order + 2)


def _jumps(f: Fields, inflow: Any, u: Symbols, v: Symbols) -> Integrals:
    # The jump is twice the distance to the mean. That vanishes on the boundary, where a cell is alone.
    skin, ds = ngs.dx(element_boundary=True, bonus_intorder=f.pair.order + 2), _ds(f, f.pair.dirichlet)
    return 2 * inflow * u.u * v.u * skin - 2 * inflow * u.mean * v.u * skin + inflow * u.u * v.u * ds


def _data(f: Fields, inflow: Any, boundary: Pieces, v: Symbols) -> list[Integrals]:
    if not all(is_defined_in_cells(field, f.cells) for _, field in boundary):
        raise ValueError(
            "The upwinding of a nonconforming pair reads the boundary data from the cells, where a BoundaryCF has no "
            "values. Give boundary= as a dict by boundary name."
        )
    return [inflow * field * v.u * _ds(f, mask) for mask, field in without_overlap(boundary)]


class WindJumps(Linear):
    symmetric, componentwise = False, True

    def __init__(self, wind: Wind) -> None:
        self._wind, self.coefficients = wind.wind, wind.coefficients

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return _jumps(f, _inflow(f, self._wind, self._wind), u, v)


class WindInflow(Load):
    def __init__(self, wind: Wind, boundary: Pieces) -> None:
        self._wind, self._boundary = wind.wind, boundary

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        return sum(_data(f, _inflow(f, self._wind, self._wind), self._boundary, v))


class Upwinding(Nonlinear):
    """Both of those for a flow that carries itself. The wind is R u, whose normal part is single-valued."""

    has_Ru = True

    def __init__(self, boundary: Pieces) -> None:
        self._boundary = boundary

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        inflow = _inflow(f, w.Ru, f.now.Ru)
        return sum(_data(f, -inflow, self._boundary, v), _jumps(f, inflow, u, v))
