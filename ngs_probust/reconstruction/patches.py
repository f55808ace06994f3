"""All vertex-patch problems as one linear map: from the amounts of the corners' loads to the corners' solutions."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Operator, sections
from ..algebra.sparse import block_diagonal, by_rows, selection
from ..parallel.handover import to_owners
from ..support.threads import in_threads
from ..topology.cells import Cells, joined
from .corners import Corners
from .patch_numbering import PatchNumbering, inner_facets, number_patches
from .smoother import Batch, Matrices, answers, in_batches

# From this size on, the stored answers are applied by several threads.
_THREADED_BYTES = 100e6

Result = TypeVar("Result")


def _describe(cells: Cells, vertex: int) -> str:
    return f"vertex {vertex} at {cells.mesh.vertices[vertex].point}"


def _corners(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The vertex of each corner, and its facets."""
    return joined(block.masters for block in cells.blocks), cells.corner_facets()


def require_connected_patches(cells: Cells) -> None:
    """Refuse the meshes whose patch problems have no solution."""
    inner_facets(*_corners(cells), partial(_describe, cells))


def _matrices(parts: list[Corners], corners: np.ndarray) -> np.ndarray:
    """The matrices of some corners, which are numbered block by block."""
    if len(parts) == 1:
        return parts[0].matrices(corners)
    matrices = np.empty((len(corners), parts[0].size, parts[0].size + parts[0].loads))
    start = 0
    for part in parts:
        own = (start <= corners) & (corners < start + part.block.vertices.size)
        matrices[own] = part.matrices(corners[own] - start)
        start += part.block.vertices.size
    return matrices


def patch_solver(parts: list[Corners], max_stored_bytes: float, wanted: np.ndarray | None = None) -> Operator:
    """The map from the amounts of the corners' loads to their solutions.

    If the mask `wanted` is given, the other vertices get no patch, and zero as their solution.
    """
    cells, first = parts[0].cells, parts[0]
    vertices, facets = _corners(cells)
    moments = cells.facet_sizes({part.block.cell: part.element for part in parts})[facets]

    def solved(vertices: np.ndarray, facets: np.ndarray, moments: np.ndarray, matrices: Matrices) -> Operator:
        handover = to_owners(cells.shared_vertices, cells.keys, vertices, first.size)
        facets = handover.numbers(facets, cells.facet_keys)
        moments = handover.rows(moments)
        matrices = handover.matrices(matrices, first.size + first.loads)
        with cells.together():
            name = partial(_describe, cells)
            numbering = number_patches(handover.patches, facets, moments, first.width, first.constraints, name)
            solver = PatchSolver(numbering, matrices, first.loads, max_stored_bytes)
        return handover.T @ solver @ handover.resized(first.loads)

    if wanted is None:
        return solved(vertices, facets, moments, partial(_matrices, parts))
    own = np.nonzero(wanted[vertices])[0]
    back, pick = (sections(own, size, len(vertices)) for size in (first.size, first.loads))
    return back.T @ solved(vertices[own], facets[own], moments[own], lambda some: _matrices(parts, own[some])) @ pick


class PatchSolver(Operator):
    """The map from the amounts of each corner's `loads` to the corners' solutions.

    The answers to the loads are stored up to `max_stored_bytes`. The others are found anew in each application.
    """

    def __init__(self, numbering: PatchNumbering, matrices: Matrices, loads: int, max_stored_bytes: float) -> None:
        self._corners = numbering.corners
        self._index = numbering.index.ravel()
        self._total = numbering.total
        self._loads = loads
        self.shape = len(self._index), len(self._corners) * loads
        batches = in_batches(numbering, loads)
        needed = np.cumsum([batch.answer_bytes for batch in batches])
        kept = int(np.searchsorted(needed, max_stored_bytes, side="right"))
        self._is_large = needed[:kept].max(initial=0) > _THREADED_BYTES
        self._stored = list(zip(batches[:kept], answers(batches[:kept], numbering, matrices), strict=True))
        self._unstored = batches[kept:]
        # The corners' matrices take much room, so they are kept only if they are needed again.
        self._solve_unstored = partial(answers, self._unstored, numbering, matrices) if self._unstored else list

    def _for_each(self, task: Callable[[Batch, np.ndarray], Result]) -> list[Result]:
        """What `task` makes of each batch and its answers (patch, corner and load, unknown)."""
        if self._is_large:
            results = in_threads(lambda stored: task(*stored), self._stored)
        else:
            results = [task(batch, solutions) for batch, solutions in self._stored]
        for batch, solutions in zip(self._unstored, self._solve_unstored(), strict=True):
            results.append(task(batch, solutions))
        return results

    def apply(self, x: np.ndarray) -> np.ndarray:
        amounts = x.reshape(-1, self._loads)[self._corners].ravel()
        values = np.zeros(self._total + 1)  # the last one stands for the unknowns that are zero

        def respond(batch: Batch, solutions: np.ndarray) -> None:
            values[batch.unknowns] = (amounts[batch.loads].reshape(len(solutions), 1, -1) @ solutions).ravel()

        self._for_each(respond)
        return values.take(self._index)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        values = np.bincount(self._index, y, self._total + 1)
        amounts = np.zeros(self.shape[1])

        def weigh(batch: Batch, solutions: np.ndarray) -> None:
            amounts[batch.loads] = (solutions @ values[batch.unknowns].reshape(len(solutions), -1, 1)).ravel()

        self._for_each(weigh)
        x = np.empty((len(self._corners), self._loads))
        x[self._corners] = amounts.reshape(x.shape)
        return x.ravel()

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        amounts = sp.csr_array(sections(self._corners, self._loads, len(self._corners)).times(matrix))
        parts = self._for_each(lambda batch, solutions: block_diagonal(solutions.swapaxes(1, 2)) @ amounts[batch.loads])
        return sp.vstack([*parts, sp.csr_array((1, matrix.shape[1]))], format="csr")[self._index]

    def after(self, matrix: sp.csr_array) -> sp.csr_array:
        """Only the patches that the matrix reaches are multiplied out."""
        on_unknowns = matrix @ selection(self._index, self._total + 1)
        is_reached = np.bincount(on_unknowns.indices, minlength=self._total + 1) > 0

        def rows(batch: Batch, solutions: np.ndarray) -> sp.csr_array:
            reached = is_reached[batch.unknowns]
            patches, unknowns = np.divmod(np.nonzero(reached)[0], batch.size)
            loads = batch.corners[:, :, None] * self._loads + np.arange(self._loads)
            return by_rows(solutions[patches, :, unknowns], loads.reshape(len(loads), -1)[patches], self.shape[1])

        answers = sp.vstack([sp.csr_array((0, self.shape[1])), *self._for_each(rows)], format="csr")
        return on_unknowns[:, np.nonzero(is_reached[:-1])[0]] @ answers

    def sparse(self) -> sp.csr_array:
        return self.times(sp.eye_array(self.shape[1], format="csr"))
