"""D(u, v) = (R u, R v) + (u - R u, v - R v), with a rate in each product. The rate is a scalar or a matrix.

(u, R v) is indefinite, and fails where it outweighs the viscosity. (R u, R v) alone hardly sees some velocities. The
last term makes the sum equivalent to the mass matrix.
"""

from typing import Any

import ngsolve as ngs
import numpy as np

from ...forms.splitting import Integrals
from ...pairs import Pair
from ..data import NOT_NEGATIVE, require_samples_in_range, sample_with_cells
from ..fields import Fields, Symbols
from .base import Linear


class Reaction(Linear):
    """`mean_rate` is a scalar: the rate's mean over all directions."""

    has_Rv = has_Ru = True

    def __init__(self, pair: Pair, rate: ngs.CoefficientFunction, *, constant: bool) -> None:
        self.rate, self._cells = rate, pair.cells
        self.componentwise = rate.dim == 1
        self.mean_rate = rate if rate.dim == 1 else ngs.Trace(rate) / pair.mesh.dim
        if not constant:
            self.coefficients = (rate,)
            self.bonus = pair.order + 2
        self.check()

    def check(self) -> None:
        """This also finds out whether the term is symmetric, and whether it damps every direction."""
        cells, size = self._cells, 1 if self.componentwise else self._cells.dim
        values, owners = sample_with_cells("reaction", self.rate, cells)
        matrices = values.reshape(-1, size, size)
        rounding = 1e-12 * np.abs(matrices).max(axis=(1, 2), initial=0)
        least = values[:, 0] if size == 1 else np.linalg.eigvalsh(matrices + matrices.swapaxes(1, 2))[:, 0] / 2
        least[np.abs(least) < rounding] = 0
        name = "reaction" if size == 1 else "The least eigenvalue of reaction"
        require_samples_in_range(name, least, owners, cells, NOT_NEGATIVE)
        self.symmetric = cells.everywhere(np.abs(matrices - matrices.swapaxes(1, 2)) <= rounding[:, None, None])
        self.is_damping = cells.anywhere(least)

    def measure(self, f: Fields) -> ngs.comp.DifferentialSymbol:
        return ngs.dx

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        pairings = [(1, u.u, v.u)]
        if f.reconstruction is not None:
            pairings += [(2, u.Ru, v.Ru), (-1, u.u, v.Ru), (-1, u.Ru, v.u)]
        dx = self.measure(f)
        return sum(weight * ngs.InnerProduct(self.rate * a, b) * dx for weight, a, b in pairings)

    def strong(self, solution: Any) -> Any:
        return -self.rate * solution.velocity

    def stiffness(self, solution: Any, length: Any) -> Any:
        return self.mean_rate * length**2
