"""The scalar nonconforming elements. Their facet moments are single-valued and their values are not."""

from functools import cache

import numpy as np

from .cells import QUADRILATERAL, TRIANGLE, Cell
from .moments import MomentElement
from .polynomials import Polynomials, complete, leading, legendre

# A sum of Legendre products: the coefficient of each multi-index.
Combination = dict[tuple[int, ...], int]


def _element(space: Polynomials, cell_degree: int, facet_degree: int) -> MomentElement:
    cell = space.cell
    return MomentElement(space, (complete(cell.facet, facet_degree),), complete(cell, cell_degree))


@cache
def triangle(k: int) -> MomentElement:
    """P_k + (l_1 - l_2)(l_2 - l_3)(l_3 - l_1) P_(k-2), with the barycentric coordinates l_i."""

    def twisted_bubble(points: np.ndarray) -> np.ndarray:
        hats = TRIANGLE.hats(points)
        return (hats - np.roll(hats, 1, axis=1)).prod(axis=1)

    space = complete(TRIANGLE, k)
    if k > 1:
        space += leading(TRIANGLE, k - 2).times(twisted_bubble, 3)
    return _element(space, k - 2, k - 1)


@cache
def cubic_with_bubbles() -> MomentElement:
    """P_3 + l_1 l_2 l_3 P_1, the cubic element of Crouzeix and Raviart."""
    bubbles = leading(TRIANGLE, 1).times(lambda x: 27 * TRIANGLE.hats(x).prod(axis=1), 3)
    return _element(complete(TRIANGLE, 3) + bubbles, 1, 2)


def _span(cell: Cell, combinations: list[Combination]) -> Polynomials:
    exponents = sorted({t for combination in combinations for t in combination})
    weights = np.array([[combination.get(t, 0) for combination in combinations] for t in exponents])
    return legendre(cell, np.array(exponents)) @ weights


@cache
def box(cell: Cell, k: int, facet_degree: int) -> MomentElement:
    """The space of Hennart, Jaffre and Roberts for cell moments of degree k - 2 and these facet moments.

    It contains P_k. To P_(k-2), each multi-index t that passes the test below adds L_t, L_(t + e_a) for
    every axis a that holds its largest entry, and L_(t + 2 e_a) - L_(t + 2 e_b) for consecutive such axes.
    """
    unit = np.eye(cell.dim, dtype=int)
    combinations: list[Combination] = [{tuple(t): 1} for t in cell.exponents(k - 2)]
    for t in cell.exponents(max(facet_degree, k - 1), tensor=True):
        axes = np.nonzero(t == t.max())[0]
        # The facet across such an axis sees the other entries of t.
        seen = t.sum() - t.max() <= facet_degree
        if t.sum() == k - 1 if len(axes) == 1 else t.sum() >= k - 1 and seen:
            combinations.append({tuple(t): 1})
            combinations += [{tuple(t + unit[a]): 1} for a in axes]
            combinations += [
                {tuple(t + 2 * unit[a]): 1, tuple(t + 2 * unit[b]): -1}
                for a, b in zip(axes[:-1], axes[1:], strict=True)
            ]
    return _element(_span(cell, combinations), k - 2, facet_degree)


@cache
def matthies(cell: Cell, r: int, family: int) -> MomentElement:
    """Matthies's elements of order r. The families 2 and 3 exist on quadrilaterals and lie in P_(r+2)."""
    if family == 1:
        return box(cell, r, r - 1)
    extra: list[Combination]
    if family == 2:
        extra = [{(i + 2, r - 1 - i): 1, (i, r + 1 - i): -1} for i in range(r)]
        extra += [{(i + 2, r - i): 1, (i, r + 2 - i): -1} for i in range(1, r)]
    else:
        half = r // 2
        singles = [(i, r + 1 - i) for i in range(half)] + [(i, r + 2 - i) for i in range(1, (r + 1) // 2)]
        extra = [{t: 1} for i, j in singles for t in ((i, j), (j, i))]
        extra.append({(half + 2, half): 1, (half, half + 2): -1})
    return _element(complete(QUADRILATERAL, r) + _span(QUADRILATERAL, extra), r - 2, r - 1)
