"""All vertex-patch problems, solved by NGSolve's block smoother.

Each patch has its own copy of its unknowns, so the matrix is block diagonal and one smoothing step solves it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..algebra.operators import Native, Operator
from ..algebra.sparse import from_entries, selection
from ..parallel.handover import Handover
from ..support.progress import progress
from ..topology.cells import Cells
from ..topology.numbering import number
from .corners import Corners

_BATCH_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Layout:
    """Where the unknowns of each corner stand among those of the patches; -1 marks one that is zero."""

    patches: np.ndarray  # the patch of each corner
    index: np.ndarray  # (corner, local unknown)
    starts: np.ndarray  # the first unknown of each patch, and the total


def _partners(facets: np.ndarray, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two places in `facets` of each facet that lies inside a patch, patch by patch."""
    keys = (patches[:, None] * (facets.max(initial=0) + 1) + facets).ravel()
    order = np.argsort(keys)
    twins = np.nonzero(keys[order[1:]] == keys[order[:-1]])[0]
    return order[twins], order[twins + 1]


def lay_out(
    patches: np.ndarray, facets: np.ndarray, per_facet: int, constraints: int, name: Callable[[int], str]
) -> Layout:
    """Number the unknowns, from each corner's patch and its facets (corner, d). `name` describes a patch."""
    count, dim = facets.shape
    first, second = _partners(facets, patches)
    sizes = np.bincount(patches)
    links = sp.coo_array((np.ones(len(first)), (first // dim, second // dim)), shape=(count, count))
    pieces, labels = connected_components(links, directed=False)
    if pieces > np.count_nonzero(sizes):
        broken = np.argmax(np.bincount(patches[np.unique(labels, return_index=True)[1]]))
        raise ValueError(
            f"The cells around {name(int(broken))} touch only in that vertex or along an edge, so no flux can "
            "pass between them. Separate the parts there, or join them by a facet."
        )
    owners = patches[first // dim]
    inner = np.bincount(owners, minlength=len(sizes))
    starts = np.r_[0, np.cumsum(np.where(sizes > 0, inner * per_facet + sizes - 1 + constraints, 0))]

    index = np.full((count, dim * per_facet + 1 + constraints), -1, dtype=np.int32)
    places = np.full((count * dim, per_facet), -1, dtype=np.int32)
    within = np.arange(len(first)) - (np.cumsum(inner) - inner)[owners]
    places[first] = places[second] = (starts[owners] + within * per_facet)[:, None] + np.arange(per_facet)
    index[:, : dim * per_facet] = places.reshape(count, dim * per_facet)
    # The divergences of a patch add up to zero, so its first cell needs no multiplier.
    order = np.argsort(patches, kind="stable")
    rank = np.empty(count, dtype=int)
    rank[order] = np.arange(count) - (np.cumsum(sizes) - sizes)[patches[order]]
    index[:, dim * per_facet] = np.where(rank > 0, (starts[:-1] + inner * per_facet)[patches] + rank - 1, -1)
    index[:, dim * per_facet + 1 :] = starts[1:][patches, None] - constraints + np.arange(constraints)
    return Layout(patches, index, starts)


def _describe(cells: Cells, vertex: int) -> str:
    return f"vertex {vertex} at {cells.mesh.vertices[vertex].point}"


def _corner_facets(cells: Cells) -> np.ndarray:
    return cells.facets[:, cells.cell.corner_facets].reshape(-1, cells.cell.dim)


def vertex_layout(cells: Cells, per_facet: int, constraints: int) -> Layout:
    return lay_out(cells.vertices.ravel(), _corner_facets(cells), per_facet, constraints, partial(_describe, cells))


def patch_solver(corners: Corners, max_stored_bytes: float) -> Operator:
    """The map from the corners' right sides to their solutions. A patch that spans ranks is solved by one of them."""
    cells, sizes = corners.cells, (corners.element.per_facet, corners.constraints)
    if not cells.ranks.distributed:
        return PatchSolver(vertex_layout(cells, *sizes), corners.matrices, max_stored_bytes)
    handover = Handover(cells.shared_vertices, cells.keys, cells.vertices.ravel(), corners.size)
    facets = number(handover.rows(cells.facet_keys[_corner_facets(cells)]))[0]
    matrices = handover.matrices(corners.matrices)
    with cells.ranks.together():
        layout = lay_out(handover.patches, facets, *sizes, partial(_describe, cells))
        solver = PatchSolver(layout, matrices, max_stored_bytes)
    return handover.T @ solver @ handover


class PatchSolver(Operator):
    """The symmetric map from the corners' right sides to their solutions.

    Patches are factored in batches. Those beyond `max_stored_bytes` are factored anew in each application.
    """

    def __init__(self, layout: Layout, matrices: Callable[[np.ndarray], np.ndarray], max_stored_bytes: float) -> None:
        self._layout, self._matrices = layout, matrices
        self.shape = (layout.index.size, layout.index.size)
        self._spread = selection(layout.index, int(layout.starts[-1]))
        self._collect = self._spread.T
        self._corners = np.argsort(layout.patches, kind="stable")
        self._first_corner = np.r_[0, np.cumsum(np.bincount(layout.patches))]

        entries = np.r_[0, np.cumsum(np.diff(layout.starts) ** 2)]
        cuts = np.unique(np.r_[np.searchsorted(entries, np.arange(0, entries[-1], _BATCH_ENTRIES)), len(entries) - 1])
        self._batches = [(a, b) for a, b in zip(cuts[:-1], cuts[1:], strict=True) if entries[b] > entries[a]]
        # The smoother keeps the dense inverse, and the sparse matrix that it came from.
        cost = 8 * entries + 12 * np.minimum(entries, self._first_corner * layout.index.shape[1] ** 2)
        kept = [batch for batch in self._batches if cost[batch[1]] <= max_stored_bytes]
        self._stored = {}
        with progress("Factoring vertex patches", len(kept)) as bar:
            for batch in kept:
                self._stored[batch] = self._factor(*batch)
                bar.update()

    def _factor(self, first: int, last: int) -> Native:
        corners = self._corners[self._first_corner[first] : self._first_corner[last]]
        starts = self._layout.starts[first : last + 1]
        index = self._layout.index[corners] - np.int32(starts[0])
        values = self._matrices(corners)
        rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None, :])
        keep = (index[:, :, None] >= 0) & (index[:, None, :] >= 0) & (values != 0)
        bounds = (starts - starts[0]).tolist()
        matrix = from_entries(rows[keep], columns[keep], values[keep], (bounds[-1], bounds[-1]))
        smoother: ngs.BaseMatrix = matrix.CreateBlockSmoother(
            [range(a, b) for a, b in zip(bounds[:-1], bounds[1:], strict=True) if b > a]
        )
        return Native(smoother)

    def _smoother(self, batch: tuple[int, int]) -> Native:
        return self._stored.get(batch) or self._factor(*batch)

    def apply(self, x: np.ndarray) -> np.ndarray:
        values, starts = self._collect @ x, self._layout.starts
        with progress("Solving vertex patches", len(self._batches)) as bar:
            for batch in self._batches:
                part = slice(starts[batch[0]], starts[batch[1]])
                values[part] = self._smoother(batch).apply(values[part])
                bar.update()
        return self._spread @ values

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.apply(y)

    def sparse(self) -> sp.csr_array:
        inverses = [self._smoother(batch).sparse() for batch in self._batches] or [sp.csr_array((0, 0))]
        return sp.csr_array(self._spread @ sp.block_diag(inverses, format="csr") @ self._collect)
