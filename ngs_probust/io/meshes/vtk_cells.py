"""VTK's cell types, which VTU, legacy VTK, SU2 and XDMF files all use."""

import numpy as np

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE
from .parsing import rows_at, rows_by_value, unsupported_cells
from .shapes import ElementGroup

_POINTS, _PIXEL, _VOXEL, _LAGRANGE_HEXAHEDRON = (0, 1, 2), 8, 11, 72
_PYRAMIDS = (14, 27, 37, 74, 81)

# For each shape, its types with their numbers of nodes. Types 4, 7 and those from 68 on take any number.
_TYPES = {
    SEGMENT: ((3, 2), (4, 2), (21, 3), (68, 2), (68, 3)),
    TRIANGLE: ((5, 3), (7, 3), (22, 6), (34, 7), (69, 3), (69, 6), (69, 7)),
    QUADRILATERAL: ((9, 4), (7, 4), (_PIXEL, 4), (23, 8), (28, 9), (70, 4), (70, 9)),
    TETRAHEDRON: ((10, 4), (24, 10), (71, 4), (71, 10), (71, 15)),
    PRISM: ((13, 6), (26, 15), (32, 18), (73, 6), (73, 18), (73, 21)),
    HEXAHEDRON: ((12, 8), (_VOXEL, 8), (25, 20), (29, 27), (72, 8), (72, 27)),
}
_SHAPES = {entry: shape for shape, entries in _TYPES.items() for entry in entries}
_FIXED = {kind for kind, _ in _SHAPES if kind not in (4, 7) and kind < 68}
_OTHERS = {4: "polylines", 6: "triangle strips", 7: "polygons", 42: "polyhedra"}


def vtk_blocks(
    types: np.ndarray,
    nodes: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    groups: np.ndarray,
    *,
    before_vtk_9: bool = False,
) -> list[ElementGroup]:
    """Sort cells into blocks. Cell `i` has the `sizes[i]` entries of `nodes` from `starts[i]` on."""
    if not len(types) == len(starts) == len(groups):
        raise ValueError("its lists of cells differ in length")
    if len(starts) and (starts.min() < 0 or sizes.min() < 0 or (starts + sizes).max() > len(nodes)):
        raise ValueError("a cell lies outside the list of nodes")
    blocks = []
    for kind, of_kind in rows_by_value(types):
        for size, rows in rows_by_value(sizes[of_kind]):
            chosen = of_kind[rows]
            blocks += alike_blocks(kind, rows_at(nodes, starts[chosen], size), groups[chosen], before_vtk_9)
    return blocks


def alike_blocks(kind: int, rows: np.ndarray, groups: np.ndarray, before_vtk_9: bool = False) -> list[ElementGroup]:
    """The block of cells of one type and size. Points give none."""
    size = rows.shape[1]
    if kind in _POINTS or not len(rows):
        return []
    if (kind, size) not in _SHAPES:
        if kind in _FIXED:
            raise ValueError(f"a cell of type {kind} has {size} nodes")
        other = _OTHERS.get(kind, f"cells of VTK's type {kind} with {size} nodes")
        raise unsupported_cells("pyramids" if kind in _PYRAMIDS else other)
    if kind in (_PIXEL, _VOXEL):
        rows = rows[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
    elif (kind, size) == (_LAGRANGE_HEXAHEDRON, 27) and before_vtk_9:
        rows = rows[:, [*range(18), 19, 18, *range(20, 27)]]
    return [ElementGroup(_SHAPES[kind, size], rows, groups)]
