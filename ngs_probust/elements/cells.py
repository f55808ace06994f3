"""The reference cells, with NGSolve's vertex order, and their quadrature rules and Lagrange nodes.

Each is a product of simplices: a box of segments, a prism of a triangle and a segment. Unless it is called total,
a degree bounds the degree in each factor.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import comb, prod

import numpy as np
from scipy.special import roots_jacobi


@dataclass(frozen=True, eq=False)
class Cell:
    """A reference simplex, box or prism. The vertices of a quadrilateral facet are listed in cyclic order."""

    name: str
    plural: str
    factors: tuple[tuple[int, ...], ...]  # the axes of each simplex that it is a product of
    vertices: np.ndarray
    facet_groups: "tuple[tuple[Cell, np.ndarray], ...]"  # each type of facet, with the vertices (facet, vertex)

    @property
    def dim(self) -> int:
        return self.vertices.shape[1]

    @property
    def is_simplex(self) -> bool:
        return len(self.factors) == 1

    @cached_property
    def each_facet(self) -> "list[tuple[Cell, np.ndarray]]":
        """The type and the vertices of each facet."""
        return [(facet, vertices) for facet, group in self.facet_groups for vertices in group]

    def _only_facet_group(self) -> "tuple[Cell, np.ndarray]":
        if len(self.facet_groups) != 1:
            raise ValueError(f"This needs cells with one type of facet, not {self.plural}.")
        return self.facet_groups[0]

    @property
    def facet(self) -> "Cell":
        """The type of the facets, if there is only one."""
        return self._only_facet_group()[0]

    @property
    def facets(self) -> np.ndarray:
        """The vertices of the facets, (facet, vertex), if they are of one type."""
        return self._only_facet_group()[1]

    @property
    def centre(self) -> np.ndarray:
        return self.vertices.mean(axis=0)

    @cached_property
    def corner_facets(self) -> np.ndarray:
        """The `dim` facets that meet at each vertex."""
        facets = list(enumerate(self.each_facet))
        return np.array([[f for f, (_, vertices) in facets if v in vertices] for v in range(len(self.vertices))])

    def hats(self, points: np.ndarray) -> np.ndarray:
        """The vertex functions of degree 1, (point, vertex)."""

        def barycentric(x: np.ndarray) -> np.ndarray:
            return np.column_stack([x, 1 - x.sum(axis=1)])

        parts = [barycentric(points[:, axes]) @ barycentric(self.vertices[:, axes]).T for axes in self.factors]
        return np.prod(parts, axis=0)

    def degrees(self, exponents: np.ndarray) -> np.ndarray:
        """The degree of each multi-index in each factor."""
        return np.column_stack([exponents[:, axes].sum(axis=1) for axes in self.factors])

    def exponents(self, degree: int, *, tensor: bool = False) -> np.ndarray:
        """The multi-indices up to a total degree, or with `tensor` up to a degree, by rising total degree."""
        indices = np.array(sorted(product(range(degree + 1), repeat=self.dim), key=sum), dtype=int)
        indices = indices.reshape(-1, self.dim)
        return indices[(self.degrees(indices).max(axis=1) if tensor else indices.sum(axis=1)) <= degree]

    def nodes(self, degree: int) -> np.ndarray:
        """The equispaced Lagrange nodes: those of P_degree on a simplex, of Q_degree on a box."""
        return self.exponents(degree, tensor=True) / degree

    def node_count(self, degree: int) -> int:
        return prod(comb(degree + len(axes), degree) for axes in self.factors)


def _cell(name: str, plural: str, factors: list, vertices: list, facets: dict[Cell, list]) -> Cell:
    groups = tuple((facet, np.array(group)) for facet, group in facets.items())
    return Cell(name, plural, tuple(map(tuple, factors)), np.array(vertices, dtype=float), groups)


SEGMENT = _cell("segment", "segments", [[0]], [[1], [0]], {})
TRIANGLE = _cell("triangle", "triangles", [[0, 1]], [[1, 0], [0, 1], [0, 0]], {SEGMENT: [[1, 2], [2, 0], [0, 1]]})
QUADRILATERAL = _cell(
    "quadrilateral",
    "quadrilaterals",
    [[0], [1]],
    [[0, 0], [1, 0], [1, 1], [0, 1]],
    {SEGMENT: [[0, 1], [1, 2], [2, 3], [3, 0]]},
)
TETRAHEDRON = _cell(
    "tetrahedron",
    "tetrahedra",
    [[0, 1, 2]],
    [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]],
    {TRIANGLE: [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]},
)
PRISM = _cell(
    "prism",
    "prisms",
    [[0, 1], [2]],
    [[1, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 1], [0, 1, 1], [0, 0, 1]],
    {TRIANGLE: [[0, 1, 2], [3, 4, 5]], QUADRILATERAL: [[0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]]},
)
HEXAHEDRON = _cell(
    "hexahedron",
    "hexahedra",
    [[0], [1], [2]],
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]],
    {QUADRILATERAL: [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]},
)
SIMPLICES = (TRIANGLE, TETRAHEDRON)
BOXES = (QUADRILATERAL, HEXAHEDRON)


def _gauss(count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule on (0, 1) for the weight (1 - t)^power."""
    if power == 0:
        t, w = np.polynomial.legendre.leggauss(count)
    else:
        t, w = roots_jacobi(count, power, 0)
    return (t + 1) / 2, w / 2 ** (power + 1)


@cache
def quadrature(cell: Cell, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that are exact up to `degree`: for P_degree on a simplex, for Q_degree on a box."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    for axes in cell.factors:
        for power, axis in enumerate(axes):
            # A simplex is a cone over the one before it, whose section shrinks like (1 - t)^power.
            t, w = _gauss(degree // 2 + 1, power)
            shrink = np.where(np.arange(axis) >= axes[0], 1 - t[:, None], 1.0)
            section = (shrink[:, None] * points).reshape(len(t) * len(points), axis)
            weights = np.outer(w, weights).ravel()
            points = np.column_stack([section, np.repeat(t, len(points))])
    return points, weights
