"""Facets, seen from their cells: points on them, their normals, and the traces of a space's shape functions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...elements.cells import Cell
from ...elements.moments import normals
from ...elements.polynomials import Polynomials
from ..blocks import CellBlock
from ..cells import Cells
from ..dofs import DofTable
from ..geometry import Geometry, adjugate
from ..numbering import vertex_keys


@dataclass(frozen=True, eq=False)
class Sides:
    """The same local facet of some cells of one type. `corners` are its local vertices."""

    cell: Cell
    facet: Cell
    corners: np.ndarray
    geometry: Geometry
    cells: np.ndarray
    facets: np.ndarray
    vertices: np.ndarray  # (cell, corner), the same across a periodic seam

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Points of the reference facet as points of the reference cell."""
        return self.facet.hats(points) @ self.cell.vertices[self.corners]

    def normals(self, jacobians: np.ndarray) -> np.ndarray:
        """Outer normals (cell, point, axis) where the cells have these Jacobians, as long as the area element."""
        corners = self.cell.vertices[self.corners]
        normal = normals(corners)
        normal = normal * np.sign(normal @ (corners[0] - self.cell.centre))
        signs = np.sign(self.geometry.determinants[self.cells])
        return signs[:, None, None] * (normal @ adjugate(jacobians))

    def normals_at(self, points: np.ndarray) -> np.ndarray:
        """The same at points of the reference cell."""
        return self.normals(self.geometry.jacobians(self.cells, points))


@dataclass(frozen=True, eq=False)
class Trace:
    """The shape functions that some cells have in common. `index` and `sign` are (cell, local unknown)."""

    shapes: Polynomials
    index: np.ndarray
    sign: np.ndarray


def _sides(
    cells: Cells, block: CellBlock, members: np.ndarray, marked: np.ndarray
) -> Iterator[tuple[Sides, np.ndarray]]:
    """Those of some members of a block, each with the members that it is for."""
    for local, (facet, corners) in enumerate(block.cell.each_facet):
        own = members[marked[block.facets[members, local]]]
        if len(own):
            places = block.numbers[own], block.facets[own, local], block.masters[own][:, corners]
            yield Sides(block.cell, facet, corners, cells.geometry, *places), own


def all_sides(cells: Cells) -> Iterator[Sides]:
    """An inner facet has two, and one on the boundary has one."""
    for block in cells.blocks:
        for sides, _ in _sides(cells, block, np.arange(block.count), np.ones(cells.facet_count, dtype=bool)):
            yield sides


def traces(table: DofTable, marked: np.ndarray) -> Iterator[tuple[Sides, Trace]]:
    """The sides of the marked facets, with the shape functions of a space."""
    for part in table.parts:
        for group, shapes in part.groups:
            for sides, own in _sides(table.cells, part.block, np.arange(part.block.count)[group], marked):
                yield sides, Trace(shapes, part.index[own], part.sign[own])


@dataclass(frozen=True, eq=False)
class BoundaryPart:
    """NGSolve's boundary elements of one type, with the `facets` and `vertices` that their sides have."""

    facet: Cell
    numbers: np.ndarray
    facets: np.ndarray
    vertices: np.ndarray


def boundary_parts(cells: Cells, boundaries: np.ndarray) -> Iterator[BoundaryPart]:
    """Those of the marked boundaries."""
    boundary = cells.boundary
    for block in boundary.blocks:
        chosen = boundaries[boundary.regions[block.numbers]]
        if chosen.any():
            numbers = block.numbers[chosen]
            yield BoundaryPart(block.cell, numbers, boundary.facets[numbers], cells.masters[block.vertices[chosen]])


def node_keys(part: Sides | BoundaryPart, degree: int) -> np.ndarray:
    """A key for each Lagrange node of each facet. It is the same from both sides, and from the boundary element."""
    facet = part.facet
    weights = np.rint(facet.hats(facet.nodes(degree)) * degree**facet.dim).astype(np.uint64)
    of_facets = vertex_keys(-2 - part.facets)  # apart from those of the vertices
    return (vertex_keys(part.vertices) @ weights.T + of_facets[:, None]).ravel()
