"""D(u, v) = (R u, R v) + (u - R u, v - R v), times a rate.

(u, R v) is indefinite, and fails where it outweighs the viscosity. (R u, R v) alone hardly sees some velocities. The
last term makes the sum equivalent to the mass matrix.
"""

from typing import Any

import ngsolve as ngs

from ...forms.splitting import Integrals
from ...pairs import Pair
from ..data import sample
from ..fields import Fields, Symbols
from .base import Linear


class Reaction(Linear):
    has_Rv = has_Ru = componentwise = True

    def __init__(self, pair: Pair, rate: ngs.CoefficientFunction, *, constant: bool) -> None:
        self.rate, self._cells = rate, pair.cells
        if not constant:
            self.coefficients = (rate,)
            self.bonus = pair.order + 2
        self.check()

    def check(self) -> None:
        lowest = self._cells.smallest(sample("reaction", self.rate, self._cells))
        if lowest < 0:
            raise ValueError(f"reaction must be at least 0 everywhere, but takes the value {lowest:g}.")

    def measure(self, f: Fields) -> ngs.comp.DifferentialSymbol:
        return ngs.dx

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        pairings = [(1, u.u, v.u)]
        if f.reconstruction is not None:
            pairings += [(2, u.Ru, v.Ru), (-1, u.u, v.Ru), (-1, u.Ru, v.u)]
        dx = self.measure(f)
        return sum(weight * self.rate * ngs.InnerProduct(a, b) * dx for weight, a, b in pairings)

    def strong(self, solution: Any) -> Any:
        return -self.rate * solution.velocity

    def stiffness(self, solution: Any, length: Any) -> Any:
        return self.rate * length**2
