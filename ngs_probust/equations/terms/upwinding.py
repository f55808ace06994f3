"""The facet terms that convection lacks if the velocity jumps: sum_T <(a |b . n| - c b . n) (u - mean u), v>.

The central part, with c = 1, takes off the energy that the broken form makes in the jumps. With a = 1 as well that is
upwinding, without which the error diverges on triangles as nu tends to zero. On the Dirichlet boundary the mean is
that of u and the boundary data.
"""

from collections.abc import Callable
from typing import Any

import ngsolve as ngs
import numpy as np

from ...algebra.operators import Operator
from ...algebra.sparse import view
from ...forms.splitting import Integrals
from ...pairs import Pair
from ...topology.facets.measures import ds_on, skin
from ...topology.regions import boundary_region
from ..data import Pieces, without_overlap
from ..fields import Fields, Symbols
from ..watch import OnChange
from .across import AcrossFacets
from .base import Load, Nonlinear
from .wind import Wind


def _weight(f: Fields, wind: Any, direction: Any, upwind: bool = True) -> ngs.CoefficientFunction:
    """|wind . n| - wind . n, with the sign taken from `direction`; without `upwind`, its second part alone."""
    return (ngs.IfPos(direction * f.normal, 0, -2) if upwind else -1) * (wind * f.normal)


def _walls(f: Fields) -> ngs.comp.DifferentialSymbol:
    # One rule for the jump and for the data, or the kink in |b . n| would leave a consistency error.
    return ds_on(f.pair.mesh, f.pair.dirichlet & f.cells.outer_boundaries, f.pair.order + 2)


def _jumps(f: Fields, weight: Any, u: Symbols, mean: Any, v: Symbols) -> Integrals:
    # On the boundary a cell is alone, and `mean` is its own value.
    return weight * ((u.u - mean) * v.u) * skin(f.pair.order + 2) + weight / 2 * (u.u * v.u) * _walls(f)


class _Upstream:
    """The boundary data, copied onto the facets. There the cells see them, which they would not a BoundaryCF."""

    def __init__(self, pair: Pair, boundary: Pieces) -> None:
        self._pieces = [(boundary_region(pair.mesh, mask), field) for mask, field in without_overlap(boundary)]
        self.function = ngs.GridFunction(ngs.VectorValued(ngs.FacetFESpace(pair.mesh, order=pair.degree)))
        self.values = OnChange(pair.cells, [field for _, field in self._pieces], self._interpolated)

    def _interpolated(self) -> np.ndarray:
        total = np.zeros(len(self.function.vec))
        for region, field in self._pieces:
            self.function.Set(field, definedon=region, bonus_intorder=4)
            total += view(self.function.vec)
        return total

    def integral(self, f: Fields, weight: Any, v: Symbols) -> Integrals:
        return weight / 2 * (self.function * v.u) * _walls(f)


class WindJumps(AcrossFacets):
    symmetric, componentwise = False, True

    def __init__(self, wind: Wind) -> None:
        self._wind, self.coefficients = wind.wind, wind.coefficients

    def operator(self, f: Fields, *, own_cells: bool) -> Operator:
        mean = f.trial.own_mean if own_cells else f.trial.mean
        return f.assembly(_jumps(f, _weight(f, self._wind, self._wind), f.trial, mean, f.test), 0).matrix()[0]


class WindInflow(Load):
    def __init__(self, pair: Pair, wind: Wind, boundary: Pieces) -> None:
        self._wind, self._data = wind.wind, _Upstream(pair, boundary)

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        return self._data.integral(f, _weight(f, self._wind, self._wind), v)

    def assembler(self, f: Fields) -> Callable[[], np.ndarray]:
        assemble = super().assembler(f)

        def vector() -> np.ndarray:
            view(self._data.function.vec)[:] = self._data.values()
            return assemble()

        return vector


class FlowJumps(Nonlinear):
    """Both of those for a flow that carries itself. The wind is R u, whose normal part is single-valued."""

    has_Ru = True

    def __init__(self, pair: Pair, boundary: Pieces, *, upwind: bool) -> None:
        self._data, self._upwind = _Upstream(pair, boundary), upwind

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        weight = _weight(f, w.Ru, f.now.Ru, self._upwind)
        return _jumps(f, weight, u, u.mean, v) - self._data.integral(f, weight, v)

    def data(self) -> np.ndarray:
        return self._data.values()

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        view(self._data.function.vec)[:] = data
        return super().value(f, data)
