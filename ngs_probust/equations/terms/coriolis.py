"""(coriolis x R u, R v). R stands on both sides, because R u is divergence-free and u is not."""

from typing import Any

import ngsolve as ngs

from ...forms.splitting import Integrals
from ..fields import Fields, Symbols
from .base import Linear


class Coriolis(Linear):
    has_Rv = has_Ru = True
    symmetric, bonus = False, 4

    def __init__(self, rate: ngs.CoefficientFunction, *, constant: bool) -> None:
        self.rate, self.coefficients = rate, () if constant else (rate,)

    def _turned(self, u: Any) -> Any:
        return self.rate * ngs.CF((-u[1], u[0])) if self.rate.dim == 1 else ngs.Cross(self.rate, u)

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return self._turned(u.Ru) * v.Ru * ngs.dx

    def strong(self, solution: Any) -> Any:
        return -self._turned(solution.velocity)

    def stiffness(self, solution: Any, length: Any) -> Any:
        return ngs.Norm(self.rate) * length**2
