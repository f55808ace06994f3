"""All vertex-patch problems, solved once for each of the few loads that their corners can have.

Patches of one size are solved together, as a stack of dense matrices. Only the solutions are kept, which take far
less room than factors would.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..algebra.operators import Operator, sections
from ..algebra.sparse import block_diagonal
from ..parallel.handover import Handover
from ..support.progress import progress
from ..support.threads import in_threads
from ..topology.cells import Cells, joined
from ..topology.numbering import number
from .corners import Corners

_BATCH_ENTRIES = 400_000
# From this size on, the stored solutions are applied by several threads.
_THREADED_BYTES = 100e6

Result = TypeVar("Result")
Matrices = Callable[[np.ndarray], np.ndarray]  # from some corners to their matrices, with the loads as further columns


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
    return joined(block.masters for block in cells.blocks), cells.corner_facets()


def require_connected_patches(cells: Cells) -> None:
    """Refuse the meshes whose patch problems have no solution."""
    vertices, facets = _corners(cells)
    lay_out(vertices, facets, np.zeros_like(facets), 0, 0, partial(_describe, cells))


def _matrices(parts: list[Corners], corners: np.ndarray) -> np.ndarray:
    """The matrices of some corners, which are numbered block by block."""
    if len(parts) == 1:
        return parts[0].matrices(corners)
    matrices, start = np.empty((len(corners), parts[0].size, parts[0].size + parts[0].loads)), 0
    for part in parts:
        own = (start <= corners) & (corners < start + part.block.vertices.size)
        matrices[own] = part.matrices(corners[own] - start)
        start += part.block.vertices.size
    return matrices


def patch_solver(parts: list[Corners], max_stored_bytes: float, wanted: np.ndarray | None = None) -> Operator:
    """The map from the amounts of the corners' loads to their solutions. A patch that spans ranks is solved by one.

    If the mask `wanted` is given, the other vertices get no patch, and zero as their solution.
    """
    cells, first = parts[0].cells, parts[0]
    vertices, facets = _corners(cells)
    moments = cells.facet_sizes({part.block.cell: part.element for part in parts})[facets]

    def solver(patches: np.ndarray, facets: np.ndarray, moments: np.ndarray, matrices: Matrices) -> Operator:
        with cells.ranks.together():
            layout = lay_out(patches, facets, moments, first.width, first.constraints, partial(_describe, cells))
            return PatchSolver(layout, matrices, first.loads, max_stored_bytes)

    def solved(vertices: np.ndarray, facets: np.ndarray, moments: np.ndarray, matrices: Matrices) -> Operator:
        if not cells.ranks.distributed:
            return solver(vertices, facets, moments, matrices)
        handover = Handover(cells.shared_vertices, cells.keys, vertices, first.size)
        facets, moments = number(handover.rows(cells.facet_keys[facets]))[0], handover.rows(moments)
        matrices = handover.matrices(matrices, first.size + first.loads)
        return handover.T @ solver(handover.patches, facets, moments, matrices) @ handover.resized(first.loads)

    if wanted is None:
        return solved(vertices, facets, moments, partial(_matrices, parts))
    own = np.nonzero(wanted[vertices])[0]
    back, pick = (sections(own, size, len(vertices)) for size in (first.size, first.loads))
    return back.T @ solved(vertices[own], facets[own], moments[own], lambda some: _matrices(parts, own[some])) @ pick


@dataclass(frozen=True, eq=False)
class _Batch:
    """Patches with `size` unknowns. `corners` is (patch, corner); their unknowns and loads take up two ranges."""

    corners: np.ndarray
    size: int
    unknowns: slice
    loads: slice


class PatchSolver(Operator):
    """The map from the amounts of each corner's `loads` to the corners' solutions.

    The solutions beyond `max_stored_bytes` are found anew in each application.
    """

    def __init__(self, layout: Layout, matrices: Matrices, loads: int, max_stored_bytes: float) -> None:
        self._loads, self.shape = loads, (layout.index.size, len(layout.index) * loads)
        sizes = np.diff(layout.starts)
        counts = np.bincount(layout.patches, minlength=len(sizes))
        # Patches are renumbered so that equal ones stand together.
        order = np.lexsort((counts, sizes))
        places, sizes, counts = np.argsort(order), sizes[order], counts[order]
        starts, firsts = (np.r_[0, np.cumsum(values)] for values in (sizes, counts))
        self._corners, self._count = np.argsort(places[layout.patches], kind="stable"), int(starts[-1])
        shifts = (starts[places] - layout.starts[:-1]).astype(np.int32)[layout.patches, None]
        self._index = np.where(layout.index < 0, np.int32(self._count), layout.index + shifts)

        self._batches = []
        runs = np.r_[0, np.nonzero(np.diff(sizes) | np.diff(counts))[0] + 1, len(sizes)].tolist()
        for first, last in zip(runs[:-1], runs[1:], strict=True):
            if first == last or not (size := int(sizes[first])):
                continue
            step = max(_BATCH_ENTRIES // (size * loads * int(counts[first])), 1)
            for a, b in ((a, min(a + step, last)) for a in range(first, last, step)):
                corners = self._corners[firsts[a] : firsts[b]].reshape(b - a, -1)
                ranges = slice(starts[a], starts[b]), slice(loads * firsts[a], loads * firsts[b])
                self._batches.append(_Batch(corners, size, *ranges))
        cost = np.cumsum([8 * batch.size * batch.corners.size * loads for batch in self._batches])
        kept = self._batches[: np.searchsorted(cost, max_stored_bytes, side="right")]
        self._stored: dict[_Batch, np.ndarray] = {}
        self._matrices: Matrices | None = matrices
        self._is_large = cost.max(initial=0) > _THREADED_BYTES
        self._stored = dict(zip(kept, self._for_each(lambda batch, solutions: solutions, kept), strict=True))
        if len(kept) == len(self._batches):
            self._matrices = None  # they take much room

    def _solve(self, batch: _Batch, matrices: Matrices) -> np.ndarray:
        """The solutions (patch, unknown, corner and load), found for a few patches at a time to stay in the cache."""
        (patches, count), size = batch.corners.shape, batch.size
        firsts = batch.unknowns.start + size * np.arange(patches)[:, None, None]
        parts = np.array_split(np.arange(patches), min(patches, 1 + patches * size * (size + count) // _BATCH_ENTRIES))
        return np.vstack([self._solve_few(batch.corners[own], firsts[own], size, matrices) for own in parts])

    def _solve_few(self, corners: np.ndarray, firsts: np.ndarray, size: int, matrices: Matrices) -> np.ndarray:
        (patches, count), loads = corners.shape, self._loads
        # The unknowns that are zero go to a spare row and column.
        rows = np.minimum(self._index[corners] - firsts, size)
        own = np.broadcast_to(size + 1 + np.arange(count * loads).reshape(count, loads), (patches, count, loads))
        width, columns = size + 1 + count * loads, np.concatenate([rows, own], axis=2)
        rows = (rows + (size + 1) * np.arange(patches)[:, None, None]) * width
        places, values = rows[..., None] + columns[:, :, None], matrices(corners.ravel())
        whole = np.bincount(places.ravel(), values.ravel(), patches * (size + 1) * width).reshape(patches, -1, width)
        return np.linalg.solve(whole[:, :size, :size], whole[:, :size, size + 1 :])

    def _for_each(self, task: Callable[[_Batch, np.ndarray], Result], batches: list[_Batch]) -> list[Result]:
        """What `task` makes of each batch and its solutions."""
        matrices, stored = self._matrices, self._stored
        if matrices is None:
            if not self._is_large:
                return [task(batch, stored[batch]) for batch in batches]
            return in_threads(lambda batch: task(batch, stored[batch]), batches)
        with progress("Solving vertex patches", len(batches)) as bar:

            def solved(batch: _Batch) -> Result:
                bar.update()
                return task(batch, stored[batch] if batch in stored else self._solve(batch, matrices))

            return in_threads(solved, batches)

    def apply(self, x: np.ndarray) -> np.ndarray:
        amounts, values = x.reshape(-1, self._loads)[self._corners].ravel(), np.zeros(self._count + 1)

        def respond(batch: _Batch, solutions: np.ndarray) -> None:
            values[batch.unknowns] = (solutions @ amounts[batch.loads].reshape(len(solutions), -1, 1)).ravel()

        self._for_each(respond, self._batches)
        return values.take(self._index.ravel())

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        values, amounts = np.bincount(self._index.ravel(), y, self._count + 1), np.zeros(self.shape[1])

        def weigh(batch: _Batch, solutions: np.ndarray) -> None:
            amounts[batch.loads] = (values[batch.unknowns].reshape(len(solutions), 1, -1) @ solutions).ravel()

        self._for_each(weigh, self._batches)
        x = np.empty((len(self._corners), self._loads))
        x[self._corners] = amounts.reshape(x.shape)
        return x.ravel()

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        amounts = sp.csr_array(sections(self._corners, self._loads, len(self._corners)).times(matrix))
        parts = self._for_each(lambda batch, solutions: block_diagonal(solutions) @ amounts[batch.loads], self._batches)
        return sp.vstack([*parts, sp.csr_array((1, matrix.shape[1]))], format="csr")[self._index.ravel()]

    def sparse(self) -> sp.csr_array:
        return self.times(sp.eye_array(self.shape[1], format="csr"))
