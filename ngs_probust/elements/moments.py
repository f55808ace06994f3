"""Finite elements whose unknowns are moments: on each facet in turn, then on the cell.

A scalar element has the moments  int_F v q  and  int_T v r.  A vector element has  int_F (v . n) q  and
int_T v . r.  Facet integrals run over the reference facet, and n is the cross product of the tangents of
its parametrisation, so the Piola map keeps these moments.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .cells import Cell, quadrature
from .polynomials import Polynomials, without_noise


def normals(corners: np.ndarray) -> np.ndarray:
    """The normals, not normalised, of flat facets with the vertices `corners` (..., vertex, axis)."""
    if corners.shape[-1] == 2:
        tangent = corners[..., 0, :] - corners[..., 1, :]
        return np.stack([tangent[..., 1], -tangent[..., 0]], axis=-1)
    return np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., -1, :] - corners[..., 0, :])


def reorientation(tests: Polynomials, order: np.ndarray, *, normal: bool) -> np.ndarray:
    """The orthogonal matrix from the moments of a facet with its vertices in `order` to its own moments."""
    return _reorientation(tests, tuple(order.tolist()), normal)


@lru_cache(maxsize=256)
def _reorientation(tests: Polynomials, order: tuple[int, ...], normal: bool) -> np.ndarray:
    facet = tests.cell
    corners = facet.vertices[list(order)]
    moved = Polynomials(facet, tests.degree, lambda s: tests(facet.hats(s) @ corners))
    matrix = without_noise(moved.inner(tests))
    matrix = np.where(np.abs(np.abs(matrix) - 1) < 1e-13, np.sign(matrix), matrix)
    if not normal:
        return matrix
    lift = ((0, 0), (0, 1))
    return matrix * np.sign(normals(np.pad(corners, lift)) @ normals(np.pad(facet.vertices, lift)))


@dataclass(frozen=True, eq=False)
class MomentElement:
    """A polynomial space, and the test functions of its moments.

    `on_facet_groups` has orthonormal tests, by rising degree, for each of the cell's `facet_groups`.
    """

    space: Polynomials
    on_facet_groups: tuple[Polynomials, ...]
    cell_tests: Polynomials

    @property
    def cell(self) -> Cell:
        return self.space.cell

    @cached_property
    def is_vector(self) -> bool:
        return self.space(self.cell.centre[None]).shape[1] > 1

    def tests_on(self, facet: Cell) -> Polynomials:
        return next(tests for tests in self.on_facet_groups if tests.cell is facet)

    @property
    def facet_tests(self) -> Polynomials:
        """The tests of a cell with one type of facet, and `per_facet` their number."""
        return self.tests_on(self.cell.facet)

    @cached_property
    def per_facet(self) -> int:
        return len(self.facet_tests)

    @cached_property
    def facet_sizes(self) -> np.ndarray:
        """The number of moments on each facet."""
        return np.array([len(self.tests_on(facet)) for facet, _ in self.cell.each_facet])

    @cached_property
    def facet_starts(self) -> np.ndarray:
        """The first moment of each facet, and then that of the cell."""
        return np.r_[0, np.cumsum(self.facet_sizes)]

    @property
    def on_facets(self) -> int:
        return int(self.facet_starts[-1])

    @cached_property
    def size(self) -> int:
        return self.on_facets + len(self.cell_tests)

    def rules(self, degree: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each facet and then the cell: points, and weights (moment, point, component).

        They give the moments of every polynomial of `degree` exactly.
        """
        cell, rules = self.cell, []
        for facet, group in cell.facet_groups:
            points, weights = quadrature(facet, degree + self.tests_on(facet).degree)
            tests = self.tests_on(facet)(points)[:, 0].T * weights
            for corners in cell.vertices[group]:
                direction = normals(corners) if self.is_vector else np.ones(1)
                rules.append((facet.hats(points) @ corners, tests[:, :, None] * direction))
        points, weights = quadrature(cell, degree + self.cell_tests.degree)
        return [*rules, (points, self.cell_tests(points).transpose(2, 0, 1) * weights[:, None])]

    def moments(self, functions: Polynomials) -> np.ndarray:
        """The matrix (moment, function)."""
        rows = [np.tensordot(weights, functions(points), 2) for points, weights in self.rules(functions.degree)]
        return np.concatenate([without_noise(np.concatenate(rows[:-1])), rows[-1]])

    @cached_property
    def basis(self) -> Polynomials:
        """The basis of the space that is dual to the moments."""
        return self.space @ np.linalg.inv(self.moments(self.space))
