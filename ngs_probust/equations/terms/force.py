"""(force, R v)."""

from typing import Any

import ngsolve as ngs

from ...forms.splitting import Integrals
from ..fields import Fields, Symbols
from .base import Load


class Force(Load):
    def __init__(self, force: ngs.CoefficientFunction, bonus: int) -> None:
        self.force, self.bonus = force, bonus

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        # Compiling finds the subexpressions that a force repeats.
        return self.force.Compile() * v.Ru * ngs.dx

    def strong(self, solution: Any) -> Any:
        return self.force
