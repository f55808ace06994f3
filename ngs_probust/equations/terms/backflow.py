"""-1/2 <min(u . n, 0) u, v> on open boundaries. It takes off the energy that fluid brings in through them."""

from typing import Any

import ngsolve as ngs
import numpy as np

from ...forms.splitting import Integrals
from ...pairs import Pair
from ...topology.regions import boundary_mask, boundary_names, boundary_region
from ..fields import Fields, Symbols
from .base import Linear, Nonlinear
from .wind import Wind


def _ds(pair: Pair, boundaries: np.ndarray) -> ngs.comp.DifferentialSymbol:
    return ngs.ds(skeleton=True, definedon=boundary_region(pair.mesh, boundaries), bonus_intorder=pair.degree)


def open_boundaries(pair: Pair) -> np.ndarray:
    return pair.cells.outer_boundaries & ~pair.dirichlet & ~pair.slip


def backflow_boundaries(pair: Pair, names: Any) -> np.ndarray:
    mask = boundary_mask(pair.mesh, names)
    if (mask & ~open_boundaries(pair)).any():
        raise ValueError(f"backflow names {names!r}, which is no open boundary. Leave it out of the pair's dirichlet=.")
    return mask


def entrances(pair: Pair, velocity: ngs.GridFunction, boundaries: np.ndarray) -> list[str]:
    """The names of those of `boundaries` through which fluid enters."""
    names, across = np.array(pair.mesh.GetBoundaries()), velocity * ngs.specialcf.normal(pair.mesh.dim)
    test, found = ngs.NumberSpace(pair.mesh).TestFunction(), []
    for name in boundary_names(pair.mesh, boundaries):
        ds = _ds(pair, boundaries & (names == name))
        parts = (ngs.LinearForm(part * test * ds).Assemble().vec[0] for part in (ngs.Norm(across), across))
        through, net = pair.cells.ranks.sum(list(parts))
        found += [name] * bool(through - net > 1e-3 * through)
    return found


class Backflow(Nonlinear):
    is_traction = has_Ru = True

    def __init__(self, boundaries: np.ndarray) -> None:
        self.boundaries = boundaries

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        return ngs.IfPos(f.now.Ru * f.normal, 0, -0.5) * (w.Ru * f.normal) * (u.u * v.u) * _ds(f.pair, self.boundaries)


class WindBackflow(Linear):
    componentwise = True

    def __init__(self, boundaries: np.ndarray, wind: Wind) -> None:
        self._boundaries, self._wind, self.coefficients = boundaries, wind.wind, wind.coefficients

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        across = self._wind * f.normal
        return ngs.IfPos(across, 0, -across / 2) * (u.u * v.u) * _ds(f.pair, self._boundaries)


class InflowGap(Nonlinear):
    """The same on u - R u alone, which vanishes for a resolved flow. The conserving form has it on open boundaries.

    That form loses no energy elsewhere, so without this the wiggles that enter would grow where the flow does not.
    """

    has_Ru = has_Rv = True

    def __init__(self, boundaries: np.ndarray) -> None:
        self._boundaries = boundaries

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        inflow, ds = ngs.IfPos(f.now.Ru * f.normal, 0, -0.5) * (w.Ru * f.normal), _ds(f.pair, self._boundaries)
        return inflow * ((u.u - u.Ru) * v.u) * ds - inflow * ((u.u - u.Ru) * v.Ru) * ds
