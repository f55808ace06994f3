"""A mesh as the arrays that a file holds, and the orientation of its elements."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ...elements.cells import Cell

UNNAMED = -1


@dataclass(frozen=True)
class ElementGroup:
    """Elements of one shape."""

    shape: Cell
    nodes: np.ndarray  # (elements, nodes): the corners; for second order one on each of `edges(shape)`; any others
    labels: np.ndarray  # (elements,): an index into the mesh's names, or UNNAMED


@dataclass(frozen=True)
class RawMesh:
    """A mesh as a file states it. An element that has several names is listed once for each."""

    points: np.ndarray
    blocks: list[ElementGroup]
    names: list[str]
    seams: list[np.ndarray] = field(default_factory=list)  # periodic: (pairs, 2), a point and its copy


def place(corners: np.ndarray) -> str:
    """The centre of an element, for a message."""
    return "(" + ", ".join(f"{value:.6g}" for value in corners.mean(axis=0)) + ")"


@cache
def edges(shape: Cell) -> np.ndarray:
    """The ends of the edges in VTK's order: around the base, around the top if there is one, then upwards."""
    corners = np.arange(len(shape.vertices))
    if shape.dim < 3:
        return np.c_[corners, np.roll(corners, -1)][: 1 if shape.dim == 1 else None]
    base, top = (corners[:3], corners[3:]) if shape.is_simplex else np.split(corners, 2)
    rings = [np.c_[ring, np.roll(ring, -1)] for ring in (base, top) if len(ring) > 1]
    return np.vstack([*rings, np.c_[base, np.resize(top, len(base))]])


@cache
def mirror(shape: Cell) -> np.ndarray:
    """The order of the corners that reverses the orientation."""
    image = 1 - shape.vertices if shape.dim == 1 else shape.vertices[:, [1, 0, 2][: shape.dim]]
    return (image[:, None] == shape.vertices).all(axis=2).argmax(axis=1)


@cache
def outward_facets(shape: Cell) -> list[np.ndarray]:
    """The corners of each facet, in the order that gives it an outward normal."""
    facets = [corners for _, corners in shape.each_facet]
    return [
        facet[:: int(np.sign(np.linalg.det(shape.vertices[facet[: shape.dim]] - shape.centre)))] for facet in facets
    ]
