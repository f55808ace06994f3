"""The moments (field, v) of given data, by a quadrature rule that is as fine as the data need.

A gradient force moves the fluid by its quadrature error over the viscosity, so that error must be as small as rounding.
The finest rule has 512 points in a tetrahedron of order 2. A smaller one is taken if it agrees with the next smaller
one in every moment. A few cells tell beforehand which two rules are worth comparing.
"""

import ngsolve as ngs
import numpy as np

from ..compat.printouts import compiled, may_have_kinks
from ..forms.assembly import Assembly
from .fields import Fields

# Relative to the largest moment. If rules of so few points agree this well, the finer one is a thousand times better.
# The sample must do better still, since the worst cell is seldom in it.
_AGREEMENT, _ON_SAMPLE = 1e-12, 1e-13
_SAMPLED_CELLS = 16
_OVERHEAD = 35  # of an assembly, in points a cell


class Moments:
    """`name` is the symbol of the test function. The rule's degree exceeds twice that one's by at most `bonus`."""

    def __init__(self, f: Fields, field: ngs.CoefficientFunction, name: str, bonus: int) -> None:
        self._f, self._name, self._largest = f, name, bonus
        self._field = compiled(field)
        self._side = f.side(name)
        self._forms: dict[int, Assembly] = {}
        # Up to twice the element's order, NGSolve would take one and the same rule of its own.
        first = 1 + 2 * max(f.cells.element_order(self._side.space) - self._side.degree, 0)
        # Each Gauss rule is two degrees better than the one before. Both together must be cheaper than the finest.
        finer = [b for b in range(first + 2, bonus, 2) if self._cost(b - 2) + self._cost(b) < self._cost(bonus)]
        # Two coarse rules can both miss a small piece of a piecewise field.
        self._candidates = [] if may_have_kinks(field) else finer
        by_size = np.argsort(-np.abs(f.cells.geometry.determinants))
        self._sample = by_size[:: f.cells.count // _SAMPLED_CELLS + 1]

    def _cost(self, bonus: int) -> int:
        cells = self._f.cells
        degree = 2 * self._side.degree + bonus + cells.geometry.adjugate_degree
        return (degree // 2 + 1) ** cells.dim + _OVERHEAD

    def _agree(self, coarse: np.ndarray, fine: np.ndarray, tolerance: float) -> bool:
        largest = self._f.cells.largest
        return bool(largest(np.abs(fine - coarse)) <= tolerance * largest(np.abs(fine)))

    def _form(self, bonus: int) -> Assembly:
        f = self._f
        if bonus not in self._forms:
            self._forms[bonus] = f.assembly(self._field * getattr(f.test, self._name) * ngs.dx, bonus, bilinear=False)
        return self._forms[bonus]

    def vector(self) -> np.ndarray:
        """On the lifted state, for the field as it is now."""
        width = self._f.width
        for bonus in self._candidates:
            coarse, fine = self._form(bonus - 2), self._form(bonus)
            if self._agree(coarse.on_cells(self._sample), fine.on_cells(self._sample), _ON_SAMPLE):
                moments = fine.vector(width)
                if self._agree(coarse.vector(width), moments, _AGREEMENT):
                    return moments
                self._candidates = []  # the field has features that the sample misses
                break
        return self._form(self._largest).vector(width)
