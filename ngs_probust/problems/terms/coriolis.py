"""(coriolis x R u, R v). R stands on both sides, because R u is divergence-free and u is not."""

import ngsolve as ngs

from ...forms.splitting import Integrals
from ..fields import Fields, Symbols
from .base import Linear


class Coriolis(Linear):
    has_Rv = has_Ru = True
    symmetric, bonus = False, 4

    def __init__(self, rate: ngs.CoefficientFunction, *, constant: bool) -> None:
        self.rate, self.coefficients = rate, () if constant else (rate,)

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        turned = self.rate * ngs.CF((-u.Ru[1], u.Ru[0])) if self.rate.dim == 1 else ngs.Cross(self.rate, u.Ru)
        return turned * v.Ru * ngs.dx
