"""A mesh cut open along inner boundaries, so that a continuous function may jump there.

The cells around a vertex fall into groups that reach each other without crossing the cut, and each group gets its own
copy of the vertex. Copies are numbered right after their original. So the vertices of each cell keep their order, on
which Netgen's curving and NGSolve's shape functions depend.
"""

from dataclasses import dataclass, fields

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..algebra.sparse import by_rows, first_places, view
from ..compat.curving import Bulges
from ..parallel.entry import entry
from .cells import Cells, joined
from .copies import Arrays, rebuilt, record_of
from .regions import boundary_mask
from .rims import prepared
from .transfer import from_portable, listed_unknowns

# The vertices of an element, by its dimension and its number of nodes. Further nodes only bend it.
_VERTICES = {0: {1: 1}, 1: {2: 2, 3: 2}, 2: {3: 3, 4: 4, 6: 3, 8: 4}, 3: {4: 4, 6: 6, 8: 8, 10: 4}}
# The order of the nodes that turns a boundary element's normal around.
_TURNED = {
    1: {2: [1, 0], 3: [1, 0, 2]},
    2: {3: [0, 2, 1], 4: [0, 3, 2, 1], 6: [0, 2, 1, 3, 5, 4], 8: [0, 3, 2, 1, 6, 7, 4, 5]},
}


@entry
def slit(mesh: ngs.Mesh, name: str | ngs.Region) -> ngs.Mesh:
    """A new mesh that is cut open along the inner boundaries `name`, such as a plate without thickness.

    Both sides keep the name. All other names, the curving and periodic identifications are kept too, but not the
    geometry: refine and curve the mesh first.
    """
    cells = Cells(mesh)
    cut = cells.facets_on(boundary_mask(mesh, name)) & ~cells.exterior
    if not cut.any():
        raise ValueError("The name stands for no boundary inside the fluid. Name one with cells on both of its sides.")
    record = record_of(mesh)
    copies = _Copies.of(cells, cut, len(record.arrays["points"]))
    if arrays := prepared(cells, record, cut, is_single=np.bincount(copies.originals) == 1):
        ready = rebuilt(record.settings, arrays)
        return slit(ready, ngs.Region(ready, ngs.BND, name.Mask()) if isinstance(name, ngs.Region) else name)
    result = rebuilt(record.settings | {"deformation_order": 0}, _opened(cells, record.arrays, copies))
    if order := record.settings["deformation_order"]:
        old = from_portable(ngs.VectorH1(mesh, order=order), record.arrays["deformation"])
        new = ngs.GridFunction(ngs.VectorH1(result, order=order))
        view(new.vec)[listed_unknowns(new.space)] = view(old.vec)[listed_unknowns(old.space)]
        result.SetDeformation(new)
    return result


@dataclass(frozen=True)
class _Copies:
    """`originals` has the old point of each new one. `in_cells` (cell, old vertex) has the new vertex, plus 1."""

    originals: np.ndarray
    in_cells: sp.csr_array

    @classmethod
    def of(cls, cells: Cells, cut: np.ndarray, points: int) -> "_Copies":
        # A corner is a cell with one of its vertices. Two corners at a vertex are joined by a facet that is not cut.
        vertices = joined(block.vertices for block in cells.blocks).astype(int)
        owners = joined(np.repeat(block.numbers, block.vertices.shape[1]) for block in cells.blocks)
        facets = cells.corner_facets()
        keys, joints = np.unique(vertices[:, None] * cells.facet_count + facets, return_inverse=True)
        links = by_rows(np.ones(1), np.where(cut[facets], -1, joints.reshape(facets.shape)), len(keys))
        count, groups = connected_components(links @ links.T, directed=False)
        # Points that are no vertices follow the groups, and stay single.
        originals = np.r_[vertices[first_places(groups, count)], np.setdiff1d(np.arange(points), vertices)]
        order = np.argsort(originals, kind="stable")
        in_cells = sp.csr_array((np.argsort(order)[groups] + 1, (owners, vertices)), shape=(cells.count, points))
        return cls(originals[order], in_cells)

    def of_elements(self, nodes: np.ndarray, is_vertex: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The copies of elements, whose `nodes` are filled up with -1: each one's old row, new nodes, and a cell."""
        vertices = by_rows(np.ones(1), np.where(is_vertex, nodes, -1), self.in_cells.shape[1])
        common = (vertices @ (self.in_cells > 0).T).tocoo()
        rows, cells = (index[common.data == is_vertex.sum(axis=1)[common.row]] for index in common.coords)
        new = np.where(nodes[rows] < 0, -1, np.searchsorted(self.originals, nodes[rows]))
        at, place = np.nonzero(is_vertex[rows])
        if len(at):
            new[at, place] = self.in_cells[cells[at], nodes[rows[at], place]] - 1
        kept = np.unique(np.column_stack([rows, new]), axis=0, return_index=True)[1]
        return rows[kept], new[kept], cells[kept]


def _is_vertex(nodes: np.ndarray, dim: int) -> np.ndarray:
    counts = np.array([_VERTICES[dim][size] for size in (nodes >= 0).sum(axis=1).tolist()], dtype=int)
    return np.arange(nodes.shape[1]) < counts[:, None]


def _opened(cells: Cells, old: Arrays, copies: _Copies) -> Arrays:
    """The arrays of the record of the new mesh."""
    new = {"points": old["points"][copies.originals]}
    for dim in range(cells.dim + 1):
        rows, nodes, beside = copies.of_elements(old[f"elements_{dim}"], _is_vertex(old[f"elements_{dim}"], dim))
        new |= {key: old[key][rows] for key in (f"regions_{dim}", f"curved_{dim}") if key in old}
        new[f"elements_{dim}"] = nodes
        if dim == cells.dim - 1:
            is_doubled = np.bincount(rows)[rows] > 1
            centres = cells.in_cell_order([old["points"][block.vertices].mean(axis=1) for block in cells.blocks])
            for row in np.nonzero(is_doubled)[0]:
                _turn_outwards(nodes[row], new["points"], centres[beside[row]])
            new["periodic"] = _identified(old["periodic"], nodes[~is_doubled], dim, copies.originals)
    for name in ("edge", "face") if "edge_corners" in old else ():
        bulges = Bulges(*(old[f"{name}_{part.name}"] for part in fields(Bulges)))
        rows, corners, _ = copies.of_elements(bulges.corners, bulges.corners >= 0)
        new |= {f"{name}_{part}": array for part, array in vars(bulges.moved(rows, corners)).items()}
    return new


def _turn_outwards(nodes: np.ndarray, points: np.ndarray, centre: np.ndarray) -> None:
    """Reorder a boundary element's nodes if its normal points towards the `centre` of its cell."""
    dim, size = len(centre) - 1, int(np.count_nonzero(nodes >= 0))
    corners = points[nodes[: _VERTICES[dim][size]]]
    tangents = corners[[1, -1][:dim]] - corners[0]
    if np.linalg.det([corners[0] - centre, *tangents]) < 0:
        nodes[:size] = nodes[_TURNED[dim][size]]


def _identified(seams: np.ndarray, facets: np.ndarray, dim: int, originals: np.ndarray) -> np.ndarray:
    """The periodic pairs of the new vertices. Those of two boundary elements that were identified still are."""
    if len(seams) == 0:
        return seams
    lists: list[list[int]] = [row[marks].tolist() for row, marks in zip(facets, _is_vertex(facets, dim), strict=True)]
    old_to_new: list[dict[int, int]] = [
        dict(zip(originals[vertices].tolist(), vertices, strict=True)) for vertices in lists
    ]
    by_old = {frozenset(facet): facet for facet in old_to_new}
    found = set()
    for number in np.unique(seams[:, 2]).tolist():
        partner = dict(seams[seams[:, 2] == number, :2].tolist())
        for facet in old_to_new:
            if other := by_old.get(frozenset(partner.get(old, -1) for old in facet)):
                found |= {(vertex, other[partner[old]], number) for old, vertex in facet.items()}
    pairs = np.array(sorted(found), dtype=int).reshape(-1, 3)
    if any(len(np.unique(pairs[:, [side, 2]], axis=0)) < len(pairs) for side in (0, 1)):
        raise ValueError("The slit ends on a periodic boundary. Shift the domain, so that the slit ends inside it.")
    return pairs
