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
        self.coefficients, self.bonus = ((), 0) if constant else ((rate,), pair.order + 2)
        self.check()

    def check(self) -> None:
        if (lowest := -self._cells.ranks.max(-sample("reaction", self.rate, self._cells).min(initial=0))) < 0:
            raise ValueError(f"reaction must be at least 0 everywhere, but takes the value {lowest:g}.")

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        pairings = [(1, u.u, v.u)] + [(2, u.Ru, v.Ru), (-1, u.u, v.Ru), (-1, u.Ru, v.u)] * bool(f.reconstruction)
        return sum(weight * self.rate * ngs.InnerProduct(a, b) * ngs.dx for weight, a, b in pairings)

    def strong(self, solution: Any) -> Any:
        return -self.rate * solution.velocity

    def stiffness(self, solution: Any, length: Any) -> Any:
        return self.rate * length**2
