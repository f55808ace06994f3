"""The estimate's term for a swirl, which has no pressure to ignore: how far its derivatives are from continuous fields.

The leading part of the error makes the first derivatives jump at an odd order, and the second ones at an even order.
"""

import ngsolve as ngs
import numpy as np

from .balance import Balance

# Fitted as the other weights are.
_FIRST, _SECOND = 1.5, 3.0


def swirl_squares(balance: Balance, swirl: ngs.CoefficientFunction) -> np.ndarray:
    pair = balance.pair
    continuous = pair.periodic_space(ngs.H1(pair.mesh, order=pair.order))

    def square_gap(field: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
        averaged = ngs.GridFunction(ngs.VectorValued(continuous, field.dim))
        averaged.Set(field)
        return ngs.InnerProduct(averaged - field, averaged - field)

    second = square_gap(swirl.Operator("hesse").Reshape((4,)))
    density = _FIRST * square_gap(ngs.grad(swirl)) + _SECOND * balance.length**2 * second
    return np.array(ngs.Integrate(density, pair.mesh, order=2 * pair.order, element_wise=True))
