"""Check a mesh that a file states, and mend what has only one right answer."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from ...support.errors import warn
from ...support.memory import batches
from ...topology.geometry import determinant
from ...topology.numbering import count_distinct, places_of, row_classes, row_keys, sorted_columns, vertex_keys
from .joining import with_shared_points
from .parsing import unsupported
from .seams import in_matching_order, mended_seams
from .second_order import curved_edges
from .shapes import UNNAMED, ElementGroup, RawMesh, edges, mirror, outward_facets, place

_FLAT = 1e-10  # thickness of a flat mesh, relative to its extent
_DEGENERATE = 1e-12  # determinant at a corner, relative to the product of its edge lengths
_TOUCHING = 1e-10  # distance between two points at one place, relative to the extent of the mesh
_LARGEST = 1e50  # of a coordinate, so that products of them stay finite


@dataclass(frozen=True)
class MendedMesh:
    """Positively oriented cells, given by their corners, with an outward element on all of the boundary."""

    points: np.ndarray  # (vertices, dim)
    cells: list[ElementGroup]
    facets: list[ElementGroup]
    names: list[str]
    curved_edges: np.ndarray  # (edges, 2) vertices
    bulges: np.ndarray  # (edges, dim): from the middle of the chord to the middle of the curved edge
    seams: list[np.ndarray]  # periodic: (pairs, 2), a vertex and its copy
    turned: dict[Cell, np.ndarray]  # which of the file's elements of each shape were the wrong way round
    completed: bool  # whether boundary elements were added
    facet_count: int  # inner ones too


def mend(raw: RawMesh) -> MendedMesh:
    """Mend `raw`, or raise a `ValueError` with the cause."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.shape.dim for block in blocks), default=0)
    if dim < 2:
        raise ValueError(
            "it has no 2D or 3D cells. Mesh the domain before saving; in Gmsh, put it in a physical group."
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(raw.points) for block in blocks):
        raise ValueError("an element refers to a point that is not in the file. Save the mesh again.")
    cell_blocks = [block for block in blocks if block.shape.dim == dim]
    points = _coordinates(raw.points, _used(cell_blocks), dim)
    blocks = _connected(points, blocks)
    cell_blocks = [block for block in blocks if block.shape.dim == dim]

    turned: dict[Cell, np.ndarray] = {}
    cells = []
    for shape in (TRIANGLE, QUADRILATERAL) if dim == 2 else (TETRAHEDRON, PRISM, HEXAHEDRON):
        stated = _gather(blocks, shape)
        turned[shape] = _inverted(points, stated)
        stated.nodes[turned[shape]] = stated.nodes[turned[shape]][:, mirror(shape)]
        cells.append(_listed_once(stated, raw.names))
    if dim == 3 and [len(block.nodes) > 0 for block in cells] == [True, False, True]:
        raise unsupported("tetrahedra and hexahedra, whose faces cannot match", "Use one of the two.")

    facets = []
    completed, facet_count = False, 0
    for shape in (SEGMENT,) if dim == 2 else (TRIANGLE, QUADRILATERAL):
        block, turned[shape], added, count = _facets(points, cells, _gather(blocks, shape), raw.names)
        facets.append(block)
        completed |= added
        facet_count += count

    used = _used(cells)
    seams = mended_seams(raw.seams, points, used)
    used = in_matching_order(used, seams)
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    cells, facets = (
        [ElementGroup(block.shape, number[block.nodes], block.labels) for block in group if len(block.nodes)]
        for group in (cells, facets)
    )
    bent, bulges = curved_edges(points, cell_blocks)
    seams = [number[pairs] for pairs in seams]
    bent = number[bent]
    return MendedMesh(points[used], cells, facets, raw.names, bent, bulges, seams, turned, completed, facet_count)


def _used(blocks: list[ElementGroup]) -> np.ndarray:
    return np.flatnonzero(np.bincount(np.concatenate([block.nodes.ravel() for block in blocks])))


def _coordinates(points: np.ndarray, used: np.ndarray, dim: int) -> np.ndarray:
    """The points with `dim` coordinates: a flat mesh loses its constant one."""
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise ValueError(f"its cells are {dim}D, but its points do not have {dim} coordinates.")
    inside = points[used]
    if not (np.abs(inside) < _LARGEST).all():
        raise ValueError("a point has a coordinate that is not a finite number below 1e50. Mesh the domain again.")
    if points.shape[1] == dim:
        return points
    extent = np.ptp(inside, axis=0)
    constant = np.flatnonzero(extent <= _FLAT * extent.max())
    if not len(constant):
        raise ValueError(
            "it is a surface in space without volume cells. Put a 2D mesh in the x-y plane; "
            "for a 3D mesh, mesh the volume and, in Gmsh, put it in a physical group."
        )
    return np.delete(points, constant[-1], axis=1)


def _connected(points: np.ndarray, blocks: list[ElementGroup]) -> list[ElementGroup]:
    """Join the cells if each has points of its own, as in files of results that show jumps."""
    cells = [block for block in blocks if block.shape.dim == points.shape[1]]
    corners = np.concatenate([block.nodes[:, : len(block.shape.vertices)].ravel() for block in cells])
    return blocks if np.bincount(corners).max() > 1 else with_shared_points(points, blocks)


def _gather(blocks: list[ElementGroup], shape: Cell) -> ElementGroup:
    """A copy of the corners of all elements of one shape."""
    alike = [block for block in blocks if block.shape is shape]
    nodes = [np.empty((0, len(shape.vertices)), int), *(block.nodes[:, : len(shape.vertices)] for block in alike)]
    labels = [np.empty(0, int), *(block.labels for block in alike)]
    return ElementGroup(shape, np.concatenate(nodes, dtype=int), np.concatenate(labels, dtype=int))


def _inverted(points: np.ndarray, cells: ElementGroup) -> np.ndarray:
    """Which cells have a negative Jacobian. It must have one sign at all corners of a cell."""
    positive = np.ones(len(cells.nodes), bool)
    negative = positive.copy()
    shape, ends = cells.shape, edges(cells.shape)
    for corner in range(1 if shape.is_simplex else len(shape.vertices)):
        neighbours = ends[:, ::-1][ends == corner]
        sign = np.linalg.det(shape.vertices[neighbours] - shape.vertices[corner])
        for rows in batches(np.arange(len(cells.nodes)), 50):
            nodes = cells.nodes[rows]
            spans = points.take(nodes[:, neighbours], axis=0) - points.take(nodes[:, [corner]], axis=0)
            volumes = sign * determinant(spans)
            least = _DEGENERATE * np.sqrt(np.einsum("cea,cea->ce", spans, spans)).prod(axis=1)
            positive[rows] &= volumes > least
            negative[rows] &= volumes < -least
    bad = cells.nodes[~(positive | negative)]
    if len(bad):
        raise ValueError(
            f"it has degenerate cells (flat, twisted or not convex): {len(bad)} in all, the first a "
            f"{cells.shape.name} at {place(points[bad[0]])}. Mesh the domain again."
        )
    return negative


def _listed_once(block: ElementGroup, names: list[str]) -> ElementGroup:
    """Keep each element once. NGSolve gives it one name: that of the smallest of its groups."""
    if count_distinct(reduce(np.add, map(vertex_keys, block.nodes.T))) == len(block.nodes):
        return block
    classes = row_classes(sorted_columns(block.nodes))
    named = block.labels != UNNAMED
    size = np.where(named, np.bincount(block.labels + 1)[block.labels + 1], len(classes) + 1)
    order = np.lexsort((block.labels, size, classes))
    kept = order[np.unique(classes[order], return_index=True)[1]]
    winners = block.labels[kept][classes]
    for lost, won in np.unique(np.c_[block.labels, winners][named & (winners != block.labels)], axis=0)[:100]:
        if names[lost] != names[won]:
            warn(
                f"The groups {names[lost]!r} and {names[won]!r} overlap, but an element can have only one "
                f"name. The shared elements are called {names[won]!r}."
            )
    kept.sort()
    return ElementGroup(block.shape, block.nodes[kept], block.labels[kept])


def _turning(facets: np.ndarray) -> np.ndarray:
    """True or False for each facet. Of two with the same corners, it is the same if their normals agree."""
    if facets.shape[1] == 2:
        return facets[:, 0] < facets[:, 1]
    if facets.shape[1] == 3:
        a, b, c = facets.T
        return (a < b) ^ (b < c) ^ (c < a)
    lowest, rows = facets.argmin(axis=1), np.arange(len(facets))
    return facets[rows, (lowest + 1) % 4] < facets[rows, lowest - 1]


def _facets(
    points: np.ndarray, cells: list[ElementGroup], stated: ElementGroup, names: list[str]
) -> tuple[ElementGroup, np.ndarray, bool, int]:
    """The whole boundary and the named interfaces; which stated facets face inwards; whether any lacked.

    The last result is the number of all facets of this shape.
    """
    size = len(stated.shape.vertices)
    parts = [block.nodes[:, facet] for block in cells for facet in outward_facets(block.shape) if len(facet) == size]
    listed = np.concatenate([*parts, stated.nodes], dtype=np.int32)
    count = len(listed) - len(stated.nodes)
    sides = listed[:count]
    of_side, of_stated = np.split(row_keys(sorted_columns(listed)), [count])

    # Two cells that lie on either side of a facet see it from opposite directions.
    views = np.sort(2 * of_side + _turning(sides))
    if len(repeated := views[1:][views[1:] == views[:-1]]):
        overlap = sides[np.argmax(of_side == repeated[0] // 2)]
        raise ValueError(f"its cells overlap at {place(points[overlap])}. Mesh the domain again.")
    keys = views // 2
    named = stated.labels != UNNAMED
    stray = np.flatnonzero(named & (np.searchsorted(keys, of_stated) == np.searchsorted(keys, of_stated, "right")))
    if len(stray):
        raise ValueError(
            f"the boundary {names[stated.labels[stray[0]]]!r} has an element at "
            f"{place(points[stated.nodes[stray[0]]])} that is no side of any cell. Remove it from that "
            "boundary, or save the cells next to it; in Gmsh, embed it or fragment the geometry."
        )

    is_new = np.r_[True, keys[1:] != keys[:-1], True][: count + 1]
    outer_keys = keys[is_new[:-1] & is_new[1:]]
    rows = np.flatnonzero(places_of(of_side, outer_keys) >= 0)
    outer = sides[rows[np.argsort(of_side[rows])]].astype(int)  # in the order of their keys
    _warn_of_slits(points, outer)
    places = places_of(of_stated, outer_keys)
    nodes = stated.nodes.copy()
    nodes[places >= 0] = outer[places[places >= 0]]
    inward = _turning(nodes) != _turning(stated.nodes)
    missing = np.delete(outer, places[named & (places >= 0)], axis=0)
    labels = np.concatenate([stated.labels[named], np.full(len(missing), UNNAMED)])
    facets = ElementGroup(stated.shape, np.concatenate([nodes[named], missing]), labels)
    return _listed_once(facets, names), inward, len(missing) > 0, int(is_new[:-1].sum())


def _warn_of_slits(points: np.ndarray, boundary: np.ndarray) -> None:
    """Parts that touch without sharing points have a wall between them. It may be meant, as a slit."""
    if not len(boundary):
        return
    corners = points[np.unique(boundary)]
    steps = np.rint((corners - corners.min(axis=0)) / (_TOUCHING * np.ptp(corners, axis=0).max()))
    classes = row_classes(list(steps.astype(int).T))
    twins = corners[np.bincount(classes)[classes] > 1]
    if len(twins):
        warn(
            f"Cells touch at {place(twins[:1])} without sharing their points, so the mesh has a wall "
            "there. Unless it is meant as a slit, merge the points or fragment the geometry."
        )
