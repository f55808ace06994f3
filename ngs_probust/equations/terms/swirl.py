"""What the swirl w of an axisymmetric flow has beyond a transported scalar. Its viscous term is the velocity's."""

from functools import partial
from typing import Any

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import view
from ...forms.splitting import Integrals
from ..fields import Fields, Symbols
from ..scalars import ScalarField
from .base import Linear, Nonlinear, fixed_dx, fixed_rule
from .pointwise import Pointwise
from .reaction import Reaction


class Centrifugal(Nonlinear):
    """(R u_r w / r, t) - (w^2 / r, R v_r). With v = u and t = w the two cancel, so it makes no energy."""

    has_Ru = has_Rv = True

    def __init__(self, swirl: ScalarField) -> None:
        self._swirl = swirl

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        if f.reconstruction is None:
            return super().value(f, data)
        pointwise = f.kept(self, lambda: Pointwise(f, partial(fixed_rule, f, 2 * f.pair.order), scalar=self._swirl))
        swirl, flux = pointwise.centrifugal(view(f.now[self._swirl].vec), view(f.now.flux.vec))
        return f.side(self._swirl.key).operator.apply_transpose(swirl) + f.side("Ru").operator.apply_transpose(flux)

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        turning, dx = f.pair.body.over_radius(u.swirl), fixed_dx(f, 2 * f.pair.order)
        return (turning * w.Ru[0] * v.swirl).Compile() * dx - (turning * w.swirl * v.Ru[0]).Compile() * dx

    def strong(self, solution: Any) -> Any:
        return ngs.CF((solution.problem.pair.body.over_radius(solution.swirl**2), 0))


class SwirlDrag(Linear):
    scalar: ScalarField

    def __init__(self, swirl: ScalarField, drag: Reaction) -> None:
        if drag.rate.dim > 1:
            raise ValueError("With swirl=, the reaction must be a scalar: a matrix does not say what brakes the swirl.")
        self.scalar, self._rate = swirl, drag.rate
        self.coefficients, self.bonus = drag.coefficients, drag.bonus

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return self._rate * u.swirl * v.swirl * ngs.dx
