"""The convection term in its forms.

convective: ((u . grad) u, R v).  reconstructed: ((R u . grad) u, R v).
rotational: (curl u x R u, R v) + (|u|^2 / 2, R v . n) on the boundary, whose pressure is p + |u|^2 / 2.
conserving: ((R u . grad) u, R v) - ((R u . grad) v, R u - u), which for v = u leaves only a boundary term.
"""

from functools import partial
from typing import Any

import ngsolve as ngs
import numpy as np

from ...forms.splitting import Integrals
from ...topology.facets.measures import ds_on
from ..fields import Fields, Symbols
from .base import Nonlinear, fixed_dx, fixed_rule
from .pointwise import Pointwise

FORMS = ("convective", "reconstructed", "rotational", "conserving")


def _exact_degree(f: Fields) -> int:
    """Energy is kept to round-off only if ((R u . grad) u, u) is integrated exactly."""
    return 2 * f.pair.degree - f.cells.is_simplicial


class Convection(Nonlinear):
    has_Rv = True

    def __init__(self, form: str) -> None:
        self.form, self.has_Ru = form, form != "convective"

    def _volume(self, f: Fields, w: Symbols, slope: ngs.CoefficientFunction, v: Symbols) -> Integrals:
        # Exact for the polynomials that the pair holds, and fine enough to see its bubbles.
        dx = fixed_dx(f, max(2 * f.pair.order - f.cells.is_simplicial, f.pair.degree))
        return ((slope * (w.Ru if self.has_Ru else w.u)) * v.Ru).Compile() * dx

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        slope, outside = ngs.grad(u.u), f.cells.outer_boundaries
        if self.form == "conserving":
            dx = fixed_dx(f, _exact_degree(f))
            integrals = ((slope * w.Ru) * v.Ru).Compile() * dx
            return integrals + (ngs.grad(v.u) * w.Ru) * (u.u - u.Ru) * dx if f.reconstruction else integrals
        if self.form != "rotational":
            return self._volume(f, w, slope, v)
        integrals = self._volume(f, w, slope - slope.trans, v)
        if outside.any():
            ds = ds_on(f.pair.mesh, outside, 2 * f.pair.degree)
            integrals += ngs.InnerProduct(w.u, u.u) / 2 * (v.Ru * f.normal) * ds
        return integrals

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        if self.form != "conserving" or f.reconstruction is None:
            return super().value(f, data)
        return f.kept(self, lambda: Pointwise(f, partial(fixed_rule, f, _exact_degree(f)))).convection(f.lifted)

    def frozen(self, f: Fields) -> Integrals:
        if self.form != "rotational":
            return super().frozen(f)
        # Its own fixed point iteration converges badly.
        return self._volume(f, f.now, ngs.grad(f.trial.u), f.test)

    def excess_pressure(self, w: Symbols) -> Any:
        return ngs.InnerProduct(w.u, w.u) / 2 if self.form == "rotational" else None

    def strong(self, solution: Any) -> Any:
        return -ngs.grad(solution.velocity) * solution.velocity

    def stiffness(self, solution: Any, length: Any) -> Any:
        return ngs.Norm(solution.velocity) * length
