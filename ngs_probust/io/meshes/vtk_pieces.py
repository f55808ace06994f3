"""Files of results, in which each cell is cut into small ones that share their points with no other cell.

`write_vtk` and NGSolve's `VTKOutput` write these. A cell is a *piece* there: a run of points that is a lattice with
2, 4, 8... parts along each edge. Both cut prisms, and NGSolve tetrahedra, in ways that do not match across the cells.
So those are cut anew.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Cell
from .joining import joined, with_shared_points
from .lattices import lattice, small_cells
from .parsing import rows_by_value
from .shapes import ElementGroup, RawMesh, edges

OWN_POINTS = "CellsHaveOwnPoints"  # an attribute by which `write_vtk` says so, for pieces that are no lattices

# What the writers cut each shape into.
_CUTS = {
    TRIANGLE: {TRIANGLE, QUADRILATERAL},
    QUADRILATERAL: {QUADRILATERAL},
    TETRAHEDRON: {TETRAHEDRON, PRISM, HEXAHEDRON},
    PRISM: {TETRAHEDRON, PRISM, HEXAHEDRON},
    HEXAHEDRON: {HEXAHEDRON},
}


@cache
def _lattices(dim: int) -> dict[int, tuple[Cell, int]]:
    """The shape and the number of parts, by the number of points."""
    return {shape.node_count(2**k): (shape, 2**k) for shape in _CUTS if shape.dim == dim for k in range(10)}


def in_one_piece(mesh: RawMesh, *, is_known: bool = False) -> RawMesh:
    """The mesh with its pieces joined. Any other mesh is returned itself, unless it `is_known` to be in pieces."""
    blocks = mesh.blocks
    if not blocks or any(block.nodes.min() < 0 or block.nodes.max() >= len(mesh.points) for block in blocks):
        return mesh
    matching = _cut_to_match(blocks, len(mesh.points))
    if matching is None and not is_known:
        return mesh
    return replace(mesh, blocks=with_shared_points(mesh.points, matching or blocks))


def _cut_to_match(blocks: list[ElementGroup], count: int) -> list[ElementGroup] | None:
    """None if the cells are not in pieces that are lattices."""
    dim = blocks[0].shape.dim
    if dim < 2 or any(block.shape.dim != dim for block in blocks):
        return None
    links = [np.c_[block.nodes[:, 0], column] for block in blocks for column in block.nodes[:, 1:].T]
    first = joined(np.concatenate(links), count)
    if len(np.unique(np.concatenate([first[block.nodes[:, 0]] for block in blocks]))) == 1:
        return None  # it is whole, and may have a slit
    last = np.zeros(count, int)
    np.maximum.at(last, first, np.arange(count))

    by_size: dict[int, list[ElementGroup]] = {}
    for block in blocks:
        starts = first[block.nodes[:, 0]]
        for size, rows in rows_by_value(last[starts] + 1 - starts):
            if size not in _lattices(dim):
                return None
            by_size.setdefault(size, []).append(ElementGroup(block.shape, block.nodes[rows], block.labels[rows]))
    matching = []
    for size, groups in by_size.items():
        cut = _pieces(*_lattices(dim)[size], groups, first)
        if cut is None:
            return None
        matching += cut
    return matching


def _pieces(shape: Cell, parts: int, groups: list[ElementGroup], first: np.ndarray) -> list[ElementGroup] | None:
    """The cells of all pieces that have as many points as this lattice. `first` is the start of each point's piece."""
    shapes = {group.shape for group in groups}
    orders = {1 + (group.nodes.shape[1] > len(group.shape.vertices)) for group in groups}
    order = max(orders)
    if not shapes <= _CUTS[shape] or len(orders) > 1 or parts < order:
        return None
    points = lattice(shape, parts)
    if shape is PRISM and shapes != {TETRAHEDRON}:  # NGSolve lists them layer by layer
        points = points[np.argsort(points[:, 2], kind="stable")]
    label = np.zeros(len(first), int)
    for group in groups:
        label[first[group.nodes[:, 0]]] = group.labels
    for group in groups:
        starts = first[group.nodes[:, :1]]
        is_small = np.ptp(points[group.nodes - starts], axis=1) <= order
        if not is_small.all() or (label[starts[:, 0]] != group.labels).any():
            return None
    if shape not in (TETRAHEDRON, PRISM) or shapes == {shape}:
        return groups

    corners = order * small_cells(shape, parts // order)
    nodes = np.hstack([corners, corners[:, edges(shape)].sum(axis=2) // 2]) if order == 2 else corners
    place = np.zeros((parts + 1,) * 3, int)
    place[tuple(points.T)] = np.arange(len(points))
    pattern = place[tuple(np.moveaxis(nodes, 2, 0))]
    starts = np.unique(np.concatenate([first[group.nodes[:, 0]] for group in groups]))
    if len(starts) * len(pattern) > 6 * sum(len(group.nodes) for group in groups):  # a box is six tetrahedra
        return None
    cells = (starts[:, None, None] + pattern).reshape(-1, pattern.shape[1])
    return [ElementGroup(shape, cells, np.repeat(label[starts], len(pattern)))]
