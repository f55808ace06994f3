"""Convection by a given wind: ((wind . grad) u, R v)."""

from typing import Any

import ngsolve as ngs

from ...forms.splitting import Integrals
from ...pairs import Pair
from ..data import sample
from ..fields import Fields, Symbols
from .base import Linear


class Wind(Linear):
    has_Rv = componentwise = True
    symmetric = False

    def __init__(self, pair: Pair, wind: ngs.CoefficientFunction) -> None:
        # The bonus is enough for a wind of the velocity's order and a little more.
        self.wind, self._cells, self.coefficients, self.bonus = wind, pair.cells, (wind,), pair.order + 2
        self.check()

    def check(self) -> None:
        sample("wind", self.wind, self._cells)

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return (ngs.grad(u.u) * self.wind) * v.Ru * ngs.dx

    def strong(self, solution: Any) -> Any:
        return -ngs.grad(solution.velocity) * self.wind

    def stiffness(self, solution: Any, length: Any) -> Any:
        return ngs.Norm(self.wind) * length
