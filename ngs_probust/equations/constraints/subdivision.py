"""Integrals over facets whose data have a jump or a kink, which no fixed rule gets right.

A part of a facet is halved for as long as a polynomial does not fit its samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...elements.cells import TRIANGLE, Cell, quadrature
from ...elements.polynomials import natural

# Along a jump in 3D the parts double with each halving. It stops at so many points, or so many halvings.
_MOST_POINTS, _MOST_HALVINGS = 60_000, 40
_DEGREE_ON_PARTS = 10

# From the facet that each part lies in, and its reference points (part, point, axis), to the values (part, point).
Density = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Rule:
    """Gauss points, and then one beside each vertex, whose weight is zero. Those see a jump that is close to a side."""

    points: np.ndarray
    weights: np.ndarray
    to_misfit: np.ndarray  # from the samples to what a polynomial leaves of them

    @property
    def is_corner(self) -> np.ndarray:
        return self.weights == 0

    def doubts(self, samples: np.ndarray) -> np.ndarray:
        """A generous estimate of the error of each row's integral."""
        return np.abs(samples @ self.to_misfit.T).max(axis=1) * self.weights.max()


@cache
def rule_of(cell: Cell, degree: int) -> Rule:
    points, weights = quadrature(cell, degree)
    points = np.vstack([points, cell.vertices + 1e-6 * (cell.centre - cell.vertices)])
    weights = np.r_[weights, np.zeros(len(cell.vertices))]
    basis = natural(cell, degree // 2 - 1)(points)[:, 0]
    to_misfit = np.eye(len(points)) - basis @ np.linalg.pinv(basis)
    return Rule(points, weights, to_misfit)


def _halved(cell: Cell, corners: np.ndarray) -> np.ndarray:
    """The corners (part, child, vertex, axis) of the children of some parts."""
    children = (corners[:, :, None] + corners[:, None]) / 2
    if cell is not TRIANGLE:
        return children
    middle = (corners + np.roll(corners, 1, axis=1)) / 2
    return np.concatenate([children, middle[:, None]], axis=1)


def subdivided(cell: Cell, count: int, density: Density, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of a density over `count` reference facets, and the doubt that is left of each."""
    rule = rule_of(cell, _DEGREE_ON_PARTS)
    integrals = np.zeros(count)
    doubts = np.zeros(count)
    facets, corners = np.arange(count), np.tile(cell.vertices, (count, 1, 1))
    children = 2**cell.dim
    for level in range(1, _MOST_HALVINGS + 1):
        facets = np.repeat(facets, children)
        corners = np.concatenate(list(_halved(cell, corners)))
        samples = density(facets, cell.hats(rule.points) @ corners) / children**level
        samples[~np.isfinite(samples)] = 0  # rounding has put a point onto a singularity of the data
        errors = rule.doubts(samples)
        is_open = errors > tolerance
        if level == _MOST_HALVINGS or is_open.sum() * children * len(rule.points) > _MOST_POINTS:
            is_open[:] = False
        integrals += np.bincount(facets, samples @ rule.weights * ~is_open, count)
        doubts += np.bincount(facets, errors * ~is_open, count)
        facets, corners = facets[is_open], corners[is_open]
        if len(facets) == 0:
            break
    return integrals, doubts
