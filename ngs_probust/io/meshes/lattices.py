"""A reference cell, with each edge cut into equal parts. Points are whole numbers, in units of one part."""

from itertools import permutations

import numpy as np

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TRIANGLE, Cell
from .shapes import mirror


def _box(dim: int, count: int) -> np.ndarray:
    return np.indices((count,) * dim).reshape(dim, -1).T


def _summed_axes(cell: Cell) -> int:
    """The cell is the part of a box in which so many coordinates add up to 1 at most."""
    return cell.dim if cell.is_simplex else 2 if cell is PRISM else 1


def lattice(cell: Cell, parts: int) -> np.ndarray:
    """The points, in rising order."""
    points = _box(cell.dim, parts + 1)
    return points[points[:, : _summed_axes(cell)].sum(axis=1) <= parts]


def small_cells(cell: Cell, parts: int) -> np.ndarray:
    """The corners (small cell, corner, axis) of cells of the same shape. They match those of any neighbour."""
    if cell in (QUADRILATERAL, HEXAHEDRON):
        return _box(cell.dim, parts)[:, None] + cell.vertices.astype(int)
    if cell is not PRISM:
        return small_simplices(cell, cell, parts)
    triangles = np.pad(small_cells(TRIANGLE, parts), ((0, 0), (0, 0), (0, 1)))
    lowest = np.hstack([triangles, triangles + [0, 0, 1]])
    return np.concatenate([lowest + [0, 0, layer] for layer in range(parts)])


def small_simplices(cell: Cell, simplex: Cell, parts: int) -> np.ndarray:
    """The same for the triangles or tetrahedra that fill the cell, all with a positive volume."""
    # Each way along the edges of a box to the opposite corner is a simplex. A reference simplex is the part
    # of the lattice in which the coordinates fall, and its own coordinates are their differences.
    falling = _summed_axes(cell)
    steps = np.array(list(permutations(np.eye(cell.dim, dtype=int))))
    ways = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    corners = (_box(cell.dim, parts)[:, None, None] + ways).reshape(-1, cell.dim + 1, cell.dim)
    corners[..., : falling - 1] -= corners[..., 1:falling].copy()
    corners = corners[(corners >= 0).all(axis=(1, 2))]
    negative = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[negative] = corners[negative][:, mirror(simplex)]
    return corners
