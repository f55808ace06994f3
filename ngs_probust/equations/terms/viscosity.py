"""(nu grad u, grad v), or the same with the symmetric gradient."""

from typing import Any

import ngsolve as ngs

from ...forms.splitting import Integrals
from ...pairs import Pair
from ...support.checks import is_literal
from ...support.coefficients import scalar_field
from ..data import POSITIVE, require_in_range
from ..fields import Fields, Symbols
from ..laws import strain
from .base import Linear


def require_korn(pair: Pair, symmetric_gradient: bool) -> None:
    if symmetric_gradient and pair.facet_degree == 0:
        raise ValueError(
            "Korn's inequality fails for a velocity that is continuous in its facet means only, so the symmetric "
            "gradient is unstable. Use the gradient, a conforming pair or a higher order."
        )


class Viscosity(Linear):
    def __init__(self, pair: Pair, nu: Any, symmetric_gradient: bool) -> None:
        self.nu = scalar_field("nu", nu)
        self.number = float(nu) if is_literal(nu) else None
        self._cells = pair.cells
        self.symmetric_gradient = symmetric_gradient
        self.componentwise = not symmetric_gradient
        if not is_literal(nu):
            self.coefficients = (self.nu,)
            self.bonus = 4
        self.check()
        require_korn(pair, symmetric_gradient)

    def at(self, state: object) -> "Viscosity":
        """That of one flow. It is the same for all."""
        return self

    def check(self) -> None:
        require_in_range("nu", self.nu, self._cells, POSITIVE)

    def stress(self, gradient: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
        return self.nu * strain(gradient, self.symmetric_gradient)

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return ngs.InnerProduct(self.stress(u.gradient), v.gradient) * ngs.dx
