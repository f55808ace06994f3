"""-1/2 <min(u . n, 0) u, v> on open boundaries. It takes off the energy that fluid brings in through them."""

from typing import Any

import ngsolve as ngs
import numpy as np

from ...forms.splitting import Integrals
from ...pairs import Pair
from ...topology.facets.measures import ds_on
from ...topology.regions import boundary_mask, boundary_names
from ..data import Pieces
from ..fields import Fields, Symbols
from .base import Linear, Nonlinear
from .wind import Wind

# A traction is a pressure where its tangential part is below this share of it, which rounding of the normal may leave.
_NO_SHEAR = 1e-10


def open_boundaries(pair: Pair) -> np.ndarray:
    return pair.cells.outer_boundaries & ~pair.dirichlet & ~pair.slip


def backflow_boundaries(pair: Pair, names: Any) -> np.ndarray:
    mask = boundary_mask(pair.mesh, names)
    if (mask & ~open_boundaries(pair)).any():
        raise ValueError(f"backflow names {names!r}, which is no open boundary. Leave it out of the pair's dirichlet=.")
    return mask


def entrances(pair: Pair, velocity: ngs.GridFunction, boundaries: np.ndarray) -> list[str]:
    """The names of those of `boundaries` through which fluid enters."""
    names = np.array(pair.mesh.GetBoundaries())
    across = velocity * ngs.specialcf.normal(pair.mesh.dim)
    test, found = ngs.NumberSpace(pair.mesh).TestFunction(), []
    for name in boundary_names(pair.mesh, boundaries):
        ds = ds_on(pair.mesh, boundaries & (names == name), pair.degree)
        parts = (ngs.LinearForm(part * test * ds).Assemble().vec[0] for part in (ngs.Norm(across), across))
        through, net = pair.cells.total(list(parts))
        if through - net > 1e-3 * through:
            found.append(name)
    return found


class Backflow(Nonlinear):
    is_traction = has_Ru = True

    def __init__(self, boundaries: np.ndarray) -> None:
        self.boundaries = boundaries

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        inflow = ngs.IfPos(f.now.Ru * f.normal, 0, -0.5) * (w.Ru * f.normal)
        return inflow * (u.whole * v.whole) * ds_on(f.pair.mesh, self.boundaries, f.pair.degree)


class NormalEntry(Nonlinear):
    """-<min(u . n, 0) u_t, v> where the traction is a pressure: fluid that enters there brings no tangential velocity.

    Without it such an inlet amplifies each disturbance, and a pipe flow at a Reynolds number of 180 drifts away.
    """

    is_traction = has_Ru = True

    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self.boundaries = np.any([mask for mask, _ in pieces], axis=0)

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        def tangential(vector: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
            return vector - (vector * f.normal) * f.normal

        inflow = ngs.IfPos(f.now.Ru * f.normal, 0, -1) * (w.Ru * f.normal)
        integrals = []
        for mask, traction in self._pieces:
            has_shear = ngs.Norm(tangential(traction)) - _NO_SHEAR * ngs.Norm(traction)
            integrand = ngs.IfPos(has_shear, 0, 1) * inflow * (u.whole * v.whole - (u.u * f.normal) * (v.u * f.normal))
            integrals.append(integrand.Compile() * ds_on(f.pair.mesh, mask, f.pair.degree))
        return sum(integrals)


class WindBackflow(Linear):
    componentwise = True

    def __init__(self, boundaries: np.ndarray, wind: Wind) -> None:
        self._boundaries, self._wind, self.coefficients = boundaries, wind.wind, wind.coefficients

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        across = self._wind * f.normal
        return ngs.IfPos(across, 0, -across / 2) * (u.u * v.u) * ds_on(f.pair.mesh, self._boundaries, f.pair.degree)


class InflowGap(Nonlinear):
    """The same on u - R u alone, which vanishes for a resolved flow. The conserving form has it on open boundaries.

    That form loses no energy elsewhere, so without this the wiggles that enter would grow where the flow does not.
    """

    has_Ru = has_Rv = True

    def __init__(self, boundaries: np.ndarray) -> None:
        self._boundaries = boundaries

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        inflow = ngs.IfPos(f.now.Ru * f.normal, 0, -0.5) * (w.Ru * f.normal)
        ds = ds_on(f.pair.mesh, self._boundaries, f.pair.degree)
        return inflow * ((u.u - u.Ru) * v.u) * ds - inflow * ((u.u - u.Ru) * v.Ru) * ds
