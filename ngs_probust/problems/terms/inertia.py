"""The matrix M of the time derivative: (R u, R v)."""

import ngsolve as ngs

from ...forms.splitting import Integrals
from ..fields import Fields, Symbols
from .base import Linear


class Inertia(Linear):
    has_Rv = has_Ru = componentwise = True

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return u.Ru * v.Ru * ngs.dx
