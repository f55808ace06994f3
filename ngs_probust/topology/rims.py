"""What the rim of a slit needs for the slit to open.

The vertices on the rim stay single, and Netgen tells edges and faces apart by their vertices. So an edge between two
of them is halved, and a quadrilateral with three of them is renumbered.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .cells import Cells
from .copies import Arrays, MeshRecord


def prepared(cells: Cells, record: MeshRecord, cut: np.ndarray, is_single: np.ndarray) -> Arrays | None:
    """The arrays of a mesh in which more of the facets `cut` open, or None if all do."""
    if edges := _closed_edges(cells, cut, is_single):
        return _with_halved(cells, record.arrays, edges)
    for rings in _rings(cells, cut):
        if (is_shut := is_single[rings].all(axis=1)).any():
            place = record.arrays["points"][rings[is_shut][0]].mean(axis=0)
            raise _refusal(place, "the plate is a single facet", "Refine the mesh there")
    if len(faces := _closed_faces(cells, cut, is_single)):
        # From degree 3 on, the shape functions of the curving depend on the order of the vertices.
        if record.settings["curve_order"] > 2 or record.settings["deformation_order"]:
            place = record.arrays["points"][faces[0]].mean(axis=0)
            raise _refusal(place, "a quadrilateral has three vertices on its rim", "Curve it to order 2 at most")
        return _renumbered(record.arrays, np.argsort(is_single, kind="stable"))
    return None


def _refusal(place: np.ndarray, cause: str, remedy: str) -> ValueError:
    return ValueError(
        f"The slit cannot open at {np.round(place, 6).tolist()}, where {cause}. {remedy}, or use a pair with a "
        "discontinuous pressure, which needs no slit."
    )


def _rings(cells: Cells, facets: np.ndarray) -> Iterator[np.ndarray]:
    """The vertices (facet, vertex) of the marked facets in cyclic order, from each of their cells."""
    for block in cells.blocks:
        for local, (_, corners) in enumerate(block.cell.each_facet):
            yield block.vertices[facets[block.facets[:, local]]][:, corners]


def _edges_that_stay(cells: Cells, facets: np.ndarray, is_single: np.ndarray) -> Counter[tuple[int, int]]:
    """How often the rings of the marked facets have each edge between two single vertices."""
    counts: Counter[tuple[int, int]] = Counter()
    for rings in _rings(cells, facets):
        size = rings.shape[1]
        for first, second in combinations(range(size), 2):
            if size < 4 or second - first != 2:  # no diagonal
                ends = np.sort(rings[:, [first, second]], axis=1)
                counts.update(map(tuple, ends[is_single[ends].all(axis=1)].tolist()))
    return counts


def _closed_edges(cells: Cells, cut: np.ndarray, is_single: np.ndarray) -> list[tuple[int, int]]:
    """The edges that should open but cannot, because both their ends lie on the rim of the cut, and so stay single."""
    on_cut = _edges_that_stay(cells, cut, is_single)
    on_outside = _edges_that_stay(cells, cells.exterior, is_single)
    # Each facet was met from both its cells. In 3D, an inner edge of just one facet is the rim itself.
    return [edge for edge, count in on_cut.items() if cells.dim == 2 or count > 2 or edge in on_outside]


def _with_halved(cells: Cells, old: Arrays, edges: list[tuple[int, int]]) -> Arrays:
    """The arrays of a record with a new vertex in the middle of some edges. That takes straight simplices."""
    new, incidence = dict(old), cells.vertex_incidence
    for a, b in edges:
        middle = old["points"][[a, b]].mean(axis=0)
        around = incidence[:, [a, b]].sum(axis=1) == 2
        is_plain = (old[f"elements_{cells.dim}"][around] >= 0).sum(axis=1) == cells.dim + 1
        if not (is_plain & cells.geometry.affine[around]).all() or "deformation" in old:
            raise _refusal(middle, "an edge joins two vertices of its rim", "Refine the mesh there, leave it straight")
        number, new["points"] = len(new["points"]), np.vstack([new["points"], middle])
        for dim in range(1, cells.dim + 1):
            nodes = new[f"elements_{dim}"]
            has_edge = np.isin(nodes, (a, b)).sum(axis=1) == 2
            rows = np.repeat(np.arange(len(nodes)), 1 + has_edge)
            halves = nodes[rows]
            firsts = np.searchsorted(rows, np.nonzero(has_edge)[0])
            for places, end in (firsts, a), (firsts + 1, b):
                halves[places] = np.where(halves[places] == end, number, halves[places])
            new |= {key: new[key][rows] for key in (f"regions_{dim}", f"curved_{dim}") if key in new}
            new[f"elements_{dim}"] = halves
    return new


def _closed_faces(cells: Cells, cut: np.ndarray, is_single: np.ndarray) -> np.ndarray:
    """The vertices of the quadrilaterals whose two sides Netgen would take for one.

    It looks at three vertices only, and leaves out the higher neighbour of the lowest one.
    """
    faces = np.concatenate([np.zeros((0, 4), dtype=int), *(own for own in _rings(cells, cut) if own.shape[1] == 4)])
    from_lowest = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    lowest = from_lowest[:, 0]
    opposite = from_lowest[:, 2]
    neighbour = from_lowest[:, [1, 3]].min(axis=1)
    return faces[is_single[lowest] & is_single[neighbour] & is_single[opposite]]


def _renumbered(old: Arrays, order: np.ndarray) -> Arrays:
    """The arrays of a record with its points in this order."""
    numbers = np.r_[np.argsort(order), -1]
    new = old | {"points": old["points"][order]}
    new |= {key: numbers[array] for key, array in old.items() if key.startswith("elements_")}
    new |= {key: np.sort(numbers[array], axis=1) for key, array in old.items() if key.endswith("_corners")}
    new["periodic"] = np.column_stack([numbers[old["periodic"][:, :2]], old["periodic"][:, 2]])
    return new
