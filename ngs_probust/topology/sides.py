"""Facets on the boundary, seen from their cells: their normals, and the traces of a space's shape functions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..elements.cells import Cell
from ..elements.moments import normals
from ..elements.polynomials import Polynomials
from .dofs import DofTable
from .geometry import Geometry, adjugate


@dataclass(frozen=True, eq=False)
class Sides:
    """The same local facet of some cells that have the same shape functions. `corners` are its local vertices."""

    facet: Cell
    corners: np.ndarray
    shapes: Polynomials
    geometry: Geometry
    cells: np.ndarray
    facets: np.ndarray
    index: np.ndarray  # (cell, local unknown), as is `sign`
    sign: np.ndarray

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Points of the reference facet as points of the reference cell."""
        return self.facet.hats(points) @ self.shapes.cell.vertices[self.corners]

    def normals(self, points: np.ndarray) -> np.ndarray:
        """Outer normals (cell, point, axis) at points of the reference cell, as long as the facet's area element."""
        corners = self.shapes.cell.vertices[self.corners]
        normal = normals(corners)
        normal = normal * np.sign(normal @ (corners[0] - self.shapes.cell.centre))
        signs = np.sign(self.geometry.determinants[self.cells])
        return signs[:, None, None] * (normal @ adjugate(self.geometry.jacobians(self.cells, points)))


def sides(table: DofTable, facets: np.ndarray) -> Iterator[Sides]:
    """Those of the marked facets."""
    for part in table.parts:
        block = part.block
        for group, shapes in part.groups:
            members = np.arange(block.count)[group]
            for local, (facet, corners) in enumerate(block.cell.each_facet):
                if len(own := members[facets[block.facets[members, local]]]):
                    numbers = block.numbers[own], block.facets[own, local], part.index[own], part.sign[own]
                    yield Sides(facet, corners, shapes, table.cells.geometry, *numbers)
