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

from ..algebra.operators import Native, Operator, Sparse
from ..algebra.sparse import by_rows, from_entries, selection
from ..parallel.handover import Handover
from ..support.progress import progress
from ..topology.cells import Cells, joined
from ..topology.numbering import number
from .corners import Corners

_BATCH_ENTRIES = 1_000_000

Matrices = Callable[[np.ndarray], np.ndarray]  # from some corners to their matrices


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
    patches: np.ndarray,
    facets: np.ndarray,
    moments: np.ndarray,
    width: int,
    constraints: int,
    name: Callable[[int], str],
) -> Layout:
    """Number the unknowns, from each corner's patch, its facets (corner, d) and the number of moments on each.

    A corner has `width` places for each facet. `name` describes a patch.
    """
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
    owners, lengths = patches[first // dim], moments.ravel()[first]
    fluxes = np.bincount(owners, lengths, minlength=len(sizes)).astype(int)
    starts = np.r_[0, np.cumsum(np.where(sizes > 0, fluxes + sizes - 1 + constraints, 0))]

    index = np.full((count, dim * width + 1 + constraints), -1, dtype=np.int32)
    places = np.full((count * dim, width), -1, dtype=np.int32)
    within = np.cumsum(lengths) - lengths - (np.cumsum(fluxes) - fluxes)[owners]
    own = (starts[owners] + within)[:, None] + np.arange(width)
    places[first] = places[second] = np.where(np.arange(width) < lengths[:, None], own, -1)
    index[:, : dim * width] = places.reshape(count, dim * width)
    # The divergences of a patch add up to zero, so its first cell needs no multiplier.
    order = np.argsort(patches, kind="stable")
    rank = np.empty(count, dtype=int)
    rank[order] = np.arange(count) - (np.cumsum(sizes) - sizes)[patches[order]]
    index[:, dim * width] = np.where(rank > 0, (starts[:-1] + fluxes)[patches] + rank - 1, -1)
    index[:, dim * width + 1 :] = starts[1:][patches, None] - constraints + np.arange(constraints)
    return Layout(patches, index, starts)


def _describe(cells: Cells, vertex: int) -> str:
    return f"vertex {vertex} at {cells.mesh.vertices[vertex].point}"


def _corners(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The vertex of each corner, and its facets."""
    facets = joined(block.facets[:, block.cell.corner_facets] for block in cells.blocks)
    return joined(block.masters for block in cells.blocks), facets.reshape(-1, cells.dim)


def require_connected_patches(cells: Cells) -> None:
    """Refuse the meshes whose patch problems have no solution."""
    vertices, facets = _corners(cells)
    lay_out(vertices, facets, np.zeros_like(facets), 0, 0, partial(_describe, cells))


def _matrices(parts: list[Corners], corners: np.ndarray) -> np.ndarray:
    """The matrices of some corners, which are numbered block by block."""
    if len(parts) == 1:
        return parts[0].matrices(corners)
    matrices, start = np.empty((len(corners), parts[0].size, parts[0].size)), 0
    for part in parts:
        own = (start <= corners) & (corners < start + part.block.vertices.size)
        matrices[own] = part.matrices(corners[own] - start)
        start += part.block.vertices.size
    return matrices


def patch_solver(parts: list[Corners], max_stored_bytes: float, wanted: np.ndarray | None = None) -> Operator:
    """The map from the corners' right sides to their solutions. A patch that spans ranks is solved by one of them.

    If the mask `wanted` is given, the other vertices get no patch, and zero as their solution.
    """
    cells, first = parts[0].cells, parts[0]
    vertices, facets = _corners(cells)
    moments = cells.facet_sizes({part.block.cell: part.element for part in parts})[facets]

    def solver(patches: np.ndarray, facets: np.ndarray, moments: np.ndarray, matrices: Matrices) -> Operator:
        with cells.ranks.together():
            layout = lay_out(patches, facets, moments, first.width, first.constraints, partial(_describe, cells))
            return PatchSolver(layout, matrices, max_stored_bytes)

    def solved(vertices: np.ndarray, facets: np.ndarray, moments: np.ndarray, matrices: Matrices) -> Operator:
        if not cells.ranks.distributed:
            return solver(vertices, facets, moments, matrices)
        handover = Handover(cells.shared_vertices, cells.keys, vertices, first.size)
        facets, moments = number(handover.rows(cells.facet_keys[facets]))[0], handover.rows(moments)
        return handover.T @ solver(handover.patches, facets, moments, handover.matrices(matrices)) @ handover

    if wanted is None:
        return solved(vertices, facets, moments, partial(_matrices, parts))
    own = np.nonzero(wanted[vertices])[0]
    pick = Sparse(selection(own[:, None] * first.size + np.arange(first.size), len(vertices) * first.size))
    return pick.T @ solved(vertices[own], facets[own], moments[own], lambda some: _matrices(parts, own[some])) @ pick


class PatchSolver(Operator):
    """The symmetric map from the corners' right sides to their solutions.

    Patches are factored in batches. Those beyond `max_stored_bytes` are factored anew in each application.
    """

    def __init__(self, layout: Layout, matrices: Matrices, max_stored_bytes: float) -> None:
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

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        loads, starts = sp.csr_array(self._collect @ matrix), self._layout.starts
        parts = [self._responses((a, b), loads[starts[a] : starts[b]].tocoo()) for a, b in self._batches]
        return self._spread @ sp.vstack([*parts, loads[:0]], format="csr")

    def _responses(self, batch: tuple[int, int], loads: sp.coo_array) -> sp.csr_array:
        """A patch meets few columns of `loads`. So one solve serves a column of each patch in the batch."""
        width, sizes = loads.shape[1], np.diff(self._layout.starts[batch[0] : batch[1] + 1])
        patches = np.repeat(np.arange(len(sizes)), sizes)
        met, which = np.unique(patches[loads.row] * width + loads.col, return_inverse=True)
        owners = met // width
        turns = np.arange(len(met)) - np.searchsorted(owners, owners)
        count = turns.max(initial=0) + 1
        columns, values = np.full((len(sizes), count), -1), np.zeros((count, len(patches)))
        columns[owners, turns], values[turns[which], loads.row] = met % width, loads.data
        smoother = self._smoother(batch)
        return by_rows(np.column_stack([smoother.apply(rhs) for rhs in values]), columns[patches], width)
