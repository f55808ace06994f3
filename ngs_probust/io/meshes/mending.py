"""Check a mesh that a file states, and mend what has only one right answer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from ...support.errors import warn
from .parsing import unsupported
from .seams import in_matching_order, joined, mended_seams
from .shapes import UNNAMED, ElementGroup, RawMesh, edges, mirror, outward_facets

_FLAT = 1e-10  # thickness of a flat mesh, relative to its extent
_DEGENERATE = 1e-12  # determinant at a corner, relative to the product of its edge lengths
_TOUCHING = 1e-10  # distance between two points at one place, relative to the extent of the mesh
_LOOSE = 1e-4  # distance between the copies of a point in cells that share none, relative to the shortest edge
_STRAIGHT = 1e-9  # offset of a node from the middle of a straight edge, relative to the edge's length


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
    points = _coordinates(raw.points, np.concatenate([block.nodes.ravel() for block in cell_blocks]), dim)
    blocks = _connected(points, blocks)
    cell_blocks = [block for block in blocks if block.shape.dim == dim]

    turned: dict[Cell, np.ndarray] = {}
    cells = []
    for shape in (TRIANGLE, QUADRILATERAL) if dim == 2 else (TETRAHEDRON, PRISM, HEXAHEDRON):
        stated = _gather(blocks, shape)
        turned[shape] = _inverted(points, stated)
        nodes = np.where(turned[shape][:, None], stated.nodes[:, mirror(shape)], stated.nodes)
        cells.append(_listed_once(ElementGroup(shape, nodes, stated.labels), raw.names))
    if dim == 3 and [len(block.nodes) > 0 for block in cells] == [True, False, True]:
        raise unsupported("tetrahedra and hexahedra, whose faces cannot match", "Use one of the two.")

    facets = []
    completed = False
    for shape in (SEGMENT,) if dim == 2 else (TRIANGLE, QUADRILATERAL):
        block, turned[shape], added = _facets(points, cells, _gather(blocks, shape), raw.names)
        facets.append(block)
        completed |= added

    used = np.unique(np.concatenate([block.nodes.ravel() for block in cells]))
    seams = mended_seams(raw.seams, points, used)
    used = in_matching_order(used, seams)
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    cells, facets = (
        [ElementGroup(block.shape, number[block.nodes], block.labels) for block in group if len(block.nodes)]
        for group in (cells, facets)
    )
    bent, bulges = _curved_edges(points, cell_blocks)
    seams = [number[pairs] for pairs in seams]
    return MendedMesh(points[used], cells, facets, raw.names, number[bent], bulges, seams, turned, completed)


def place(corners: np.ndarray) -> str:
    """The centre of an element, for a message."""
    return "(" + ", ".join(f"{value:.6g}" for value in corners.mean(axis=0)) + ")"


def _coordinates(points: np.ndarray, used: np.ndarray, dim: int) -> np.ndarray:
    """The points with `dim` coordinates: a flat mesh loses its constant one."""
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise ValueError(f"its cells are {dim}D, but its points do not have {dim} coordinates.")
    inside = points[used]
    if not np.isfinite(inside).all():
        raise ValueError("a point has a coordinate that is not a finite number. Mesh the domain again.")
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
    if np.bincount(corners).max() > 1:
        return blocks
    ends = np.concatenate([block.nodes[:, edges(block.shape)].reshape(-1, 2) for block in cells])
    shortest = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1).min()
    twins = KDTree(points[corners]).query_pairs(_LOOSE * shortest, output_type="ndarray")
    first = joined(corners[twins], len(points))
    return [replace(block, nodes=first[block.nodes]) for block in blocks]


def _gather(blocks: list[ElementGroup], shape: Cell) -> ElementGroup:
    """The corners of all elements of one shape."""
    alike = [block for block in blocks if block.shape is shape]
    nodes = [np.empty((0, len(shape.vertices)), int), *(block.nodes[:, : len(shape.vertices)] for block in alike)]
    labels = [np.empty(0, int), *(block.labels for block in alike)]
    return ElementGroup(shape, np.concatenate(nodes, dtype=int), np.concatenate(labels, dtype=int))


def _classes(rows: np.ndarray) -> np.ndarray:
    """Number the rows from 0, equal rows alike. Several times faster than `np.unique` along an axis."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    classes = np.zeros(len(rows), int)
    classes[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return classes


def _inverted(points: np.ndarray, cells: ElementGroup) -> np.ndarray:
    """Which cells have a negative Jacobian. It must have one sign at all corners of a cell."""
    positive = np.ones(len(cells.nodes), bool)
    negative = positive.copy()
    shape, ends = cells.shape, edges(cells.shape)
    for corner in range(1 if shape.is_simplex else len(shape.vertices)):
        neighbours = ends[:, ::-1][ends == corner]
        spans = points[cells.nodes[:, neighbours]] - points[cells.nodes[:, [corner]]]
        determinant = np.linalg.det(spans) * np.linalg.det(shape.vertices[neighbours] - shape.vertices[corner])
        least = _DEGENERATE * np.linalg.norm(spans, axis=2).prod(axis=1)
        positive &= determinant > least
        negative &= determinant < -least
    bad = cells.nodes[~(positive | negative)]
    if len(bad):
        raise ValueError(
            f"it has degenerate cells (flat, twisted or not convex): {len(bad)} in all, the first a "
            f"{cells.shape.name} at {place(points[bad[0]])}. Mesh the domain again."
        )
    return negative


def _listed_once(block: ElementGroup, names: list[str]) -> ElementGroup:
    """Keep each element once. NGSolve gives it one name: that of the smallest of its groups."""
    classes = _classes(np.sort(block.nodes, axis=1))
    named = block.labels != UNNAMED
    size = np.where(named, np.bincount(block.labels + 1)[block.labels + 1], len(classes) + 1)
    order = np.lexsort((block.labels, size, classes))
    kept = order[np.unique(classes[order], return_index=True)[1]]
    winners = block.labels[kept][classes]
    for lost, won in np.unique(np.c_[block.labels, winners][named & (winners != block.labels)], axis=0):
        if names[lost] != names[won]:
            warn(
                f"The groups {names[lost]!r} and {names[won]!r} overlap, but an element can have only one "
                f"name. The shared elements are called {names[won]!r}."
            )
    kept.sort()
    return ElementGroup(block.shape, block.nodes[kept], block.labels[kept])


def _same_way_round(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For pairs of facets with the same corners: whether their normals agree."""
    if first.shape[1] == 2:
        return first[:, 0] == second[:, 0]
    start = (second == first[:, :1]).argmax(axis=1)
    return second[np.arange(len(second)), (start + 1) % second.shape[1]] == first[:, 1]


def _facets(
    points: np.ndarray, cells: list[ElementGroup], stated: ElementGroup, names: list[str]
) -> tuple[ElementGroup, np.ndarray, bool]:
    """The whole boundary and the named interfaces; which stated facets face inwards; whether any lacked."""
    shape = stated.shape
    parts = [block.nodes[:, facet] for block in cells for facet in outward_facets(block.shape)]
    sides = np.concatenate([part for part in parts if part.shape[1] == len(shape.vertices)])
    classes = _classes(np.sort(np.concatenate([sides, stated.nodes]), axis=1))
    of_side, of_stated = classes[: len(sides)], classes[len(sides) :]
    neighbours = np.bincount(of_side, minlength=len(classes))
    one_side = np.zeros((len(classes), len(shape.vertices)), int)
    one_side[of_side] = sides

    # Two cells that lie on either side of a facet see it from opposite directions.
    agreeing = np.bincount(of_side, _same_way_round(sides, one_side[of_side]), minlength=len(classes))
    overlaps = one_side[(neighbours > 2) | (agreeing > 1)]
    if len(overlaps):
        raise ValueError(f"its cells overlap at {place(points[overlaps[0]])}. Mesh the domain again.")
    named = stated.labels != UNNAMED
    stray = np.flatnonzero(named & (neighbours[of_stated] == 0))
    if len(stray):
        raise ValueError(
            f"the boundary {names[stated.labels[stray[0]]]!r} has an element at "
            f"{place(points[stated.nodes[stray[0]]])} that is no side of any cell. Remove it from that "
            "boundary, or save the cells next to it; in Gmsh, embed it or fragment the geometry."
        )

    outer = neighbours == 1
    _warn_of_slits(points, one_side[outer])
    inward = outer[of_stated] & ~_same_way_round(stated.nodes, one_side[of_stated])
    nodes = np.where(outer[of_stated, None], one_side[of_stated], stated.nodes)
    outer[of_stated[named]] = False
    missing = one_side[outer]
    labels = np.concatenate([stated.labels[named], np.full(len(missing), UNNAMED)])
    facets = ElementGroup(shape, np.concatenate([nodes[named], missing]), labels)
    return _listed_once(facets, names), inward, len(missing) > 0


def _warn_of_slits(points: np.ndarray, boundary: np.ndarray) -> None:
    """Parts that touch without sharing points have a wall between them. It may be meant, as a slit."""
    if not len(boundary):
        return
    corners = points[np.unique(boundary)]
    classes = _classes(np.rint((corners - corners.min(axis=0)) / (_TOUCHING * np.ptp(corners, axis=0).max())))
    twins = corners[np.bincount(classes)[classes] > 1]
    if len(twins):
        warn(
            f"Cells touch at {place(twins[:1])} without sharing their points, so the mesh has a wall "
            "there. Unless it is meant as a slit, merge the points or fragment the geometry."
        )


def _curved_edges(points: np.ndarray, cells: list[ElementGroup]) -> tuple[np.ndarray, np.ndarray]:
    """The edges of second-order cells that are not straight, and their bulges."""
    bent, bulges = [np.empty((0, 2), int)], [np.empty((0, points.shape[1]))]
    for block in cells:
        corners = len(block.shape.vertices)
        stated = edges(block.shape)
        if block.nodes.shape[1] > corners:
            ends = block.nodes[:, stated].reshape(-1, 2)
            middles = points[block.nodes[:, corners : corners + len(stated)].ravel()]
            start, end = points[ends[:, 0]], points[ends[:, 1]]
            bulge = middles - (start + end) / 2
            curved = np.linalg.norm(bulge, axis=1) > _STRAIGHT * np.linalg.norm(end - start, axis=1)
            bent.append(ends[curved])
            bulges.append(bulge[curved])
    return np.concatenate(bent), np.concatenate(bulges)
