"""The shape of second-order cells. Netgen curves their edges, and blends the faces and the inside from those."""

import numpy as np

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Cell
from ...support.errors import warn
from .shapes import ElementGroup, edges, outward_facets, place

_STRAIGHT = 1e-9  # offset of a node from the middle of a straight edge, relative to the edge's length
_BLENDED = 1e-4  # offset of a further node from the blended place, relative to the longest edge

# How much of each edge's bulge reaches the centre.
_SHARES = {
    TRIANGLE: [4 / 9] * 3,
    QUADRILATERAL: [1 / 2] * 4,
    TETRAHEDRON: [1 / 4] * 6,
    PRISM: [2 / 9] * 6 + [1 / 3] * 3,
    HEXAHEDRON: [1 / 4] * 12,
}


def curved_edges(points: np.ndarray, cells: list[ElementGroup]) -> tuple[np.ndarray, np.ndarray]:
    """The edges of second-order cells that are not straight, and their bulges."""
    bent, bulges = [np.empty((0, 2), int)], [np.empty((0, points.shape[1]))]
    lost = []
    for block in cells:
        corners, stated = len(block.shape.vertices), edges(block.shape)
        if block.nodes.shape[1] > corners:
            ends = block.nodes[:, stated]
            start, end = points[ends[..., 0]], points[ends[..., 1]]
            bulge = points[block.nodes[:, corners : corners + len(stated)]] - (start + end) / 2
            lengths = np.linalg.norm(end - start, axis=2)
            curved = np.linalg.norm(bulge, axis=2) > _STRAIGHT * lengths
            bent.append(ends[curved])
            bulges.append(bulge[curved])
            offsets = _offsets(points, block, bulge) / lengths.max(axis=1)
            lost.append((offsets.max(), place(points[block.nodes[offsets.argmax(), :corners]])))
    offset, where = max(lost, default=(0, ""))
    if offset > _BLENDED:
        warn(
            "The face and centre nodes of the second-order cells are not used: only their edges are curved. That moves "
            f"such a node by up to {offset:.2%} of the size of its cell, in the cell at {where}. "
            "If that matters, use smaller cells there."
        )
    return np.concatenate(bent), np.concatenate(bulges)


def _offsets(points: np.ndarray, block: ElementGroup, bulges: np.ndarray) -> np.ndarray:
    """How far each cell's further nodes are from the nearest centre, since the formats list them in many orders."""
    shape = block.shape
    corners = len(shape.vertices)
    further = block.nodes[:, corners + len(edges(shape)) :]
    offsets = np.zeros(len(block.nodes))
    if further.size:
        weights = _centres(shape)
        centres = weights[:, :corners] @ points[block.nodes[:, :corners]] + weights[:, corners:] @ bulges
        for nodes in further.T:
            offsets = np.maximum(offsets, np.linalg.norm(centres - points[nodes, None], axis=2).min(axis=1))
    return offsets


def _centres(shape: Cell) -> np.ndarray:
    """For the centre of the cell and those of its faces: the weights of the corners, and then those of the bulges."""
    count = len(shape.vertices)
    rows = [np.r_[np.full(count, 1 / count), _SHARES[shape]]]
    for face in outward_facets(shape) if shape.dim == 3 else ():
        share = _SHARES[TRIANGLE if len(face) == 3 else QUADRILATERAL][0]
        rows.append(np.r_[np.isin(range(count), face) / len(face), share * np.isin(edges(shape), face).all(axis=1)])
    return np.array(rows)
