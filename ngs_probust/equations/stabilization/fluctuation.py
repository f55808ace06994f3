"""The velocity's terms of the local projection stabilisation.

With the cellwise L2 projection pi and kappa = id - pi, each is
sum_T weight_T (kappa L u, kappa L v)_T = sum_T weight_T ((L u, L v)_T - (pi L u, pi L v)_T).
"""

from collections.abc import Callable
from typing import TypeAlias

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Operator, Sparse
from ...algebra.sparse import block_inverse, grid_function
from ...forms.assembly import FORCE_BONUS, Side
from ...pairs import Pair
from ...topology.dofs import DofTable
from ..fields import Fields
from ..terms.base import Linear, Nonlinear
from .theory import Space

Field: TypeAlias = ngs.CoefficientFunction


def _entries(field: Field) -> list[Field]:
    return [field] if field.dim == 1 else [field.Reshape((field.dim,))[i] for i in range(field.dim)]


class Fluctuation:
    """sum_T weight_T (kappa a, kappa b)_T. `weights` has one entry for each cell."""

    def __init__(self, pair: Pair, space: Space, weights: np.ndarray) -> None:
        self.weight = grid_function(ngs.L2(pair.mesh, order=0), weights)
        self._onto, self._inverses = None, dict[int, sp.csr_array]()
        if space.degree >= 0:
            host, basis = ngs.L2(pair.mesh, order=space.degree), space.basis
            # All sides claim one degree and so share one quadrature rule, which keeps the difference semidefinite.
            self._onto = Side(host, DofTable(host, pair.cells, space.degree).expand(basis), pair.degree)

    def _inverse_mass(self, f: Fields, onto: Side, bonus: int) -> sp.csr_array:
        if bonus not in self._inverses:
            a, b = onto.space.TnT()
            self._inverses[bonus] = block_inverse(f.sparse(a * b * ngs.dx, bonus, onto))
        return self._inverses[bonus]

    def matrix(self, f: Fields, trial: Field, test: Field, bonus: int) -> sp.csr_array:
        matrix = f.sparse(self.weight * ngs.InnerProduct(trial, test) * ngs.dx, bonus)
        onto = self._onto
        if onto is not None:
            inverse, (c, d) = self._inverse_mass(f, onto, bonus), onto.space.TnT()
            for a, b in zip(_entries(trial), _entries(test), strict=True):
                moments = f.sparse(a * d * ngs.dx, bonus, onto)
                matrix = matrix - f.sparse(self.weight * c * b * ngs.dx, bonus, onto) @ (inverse @ moments)
        return matrix

    def remainder(self, f: Fields, field: Field, bonus: int) -> Field:
        """kappa field, as it is now."""
        onto, entries = self._onto, _entries(field)
        if onto is None:
            return field
        for i, entry in enumerate(entries):
            inverse = self._inverse_mass(f, onto, bonus)
            moments = f.vector(entry.Compile() * onto.space.TestFunction() * ngs.dx, bonus, onto, size=inverse.shape[0])
            entries[i] = entry - grid_function(onto.space, onto.operator.apply(inverse @ moments))
        return ngs.CF(tuple(entries))

    def density(self, f: Fields, field: Field) -> Field:
        """weight |kappa field|^2. The matrix would lose a small error's digits to cancellation."""
        remainder = self.remainder(f, field, FORCE_BONUS)
        return self.weight * ngs.InnerProduct(remainder, remainder)


class Projected(Linear):
    """The term in which L u is `part` of the Jacobian of u."""

    def __init__(
        self, fluctuation: Fluctuation, part: Callable[[Field], Field], *winds: Field, bonus: int, componentwise: bool
    ) -> None:
        self.fluctuation, self.part = fluctuation, part
        self.coefficients, self.bonus, self.componentwise = winds, bonus, componentwise

    def matrix(self, f: Fields) -> sp.csr_array:
        return self.fluctuation.matrix(f, self.part(ngs.grad(f.trial.u)), self.part(ngs.grad(f.test.u)), self.bonus)


class Streamline(Nonlinear):
    """The term in which L v is (u . grad) v, with the flow's own velocity as the wind."""

    def __init__(self, fluctuation: Fluctuation, bonus: int) -> None:
        self._fluctuation, self.bonus = fluctuation, bonus

    def _weighted(self, f: Fields, wind: Field) -> Field:
        remainder = self._fluctuation.remainder(f, ngs.grad(f.now.u) * f.now.u, self.bonus)
        return self._fluctuation.weight * remainder * (ngs.grad(f.test.u) * wind) * ngs.dx

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        return f.vector(self._weighted(f, f.now.u), self.bonus)

    def derivative(self, f: Fields, *, picard: bool) -> Operator:
        now, u = f.now.u, f.trial.u
        change = ngs.grad(u) * now if picard else ngs.grad(u) * now + ngs.grad(now) * u
        matrix = self._fluctuation.matrix(f, change, ngs.grad(f.test.u) * now, self.bonus)
        return Sparse(matrix if picard else matrix + f.sparse(self._weighted(f, u), self.bonus))
