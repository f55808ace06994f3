"""The solver of the vertex patches: NGSolve's block smoother.

A batch of patches is one sparse matrix, and each patch is one block of the smoother. No block is coupled to another,
so one Jacobi step solves them all exactly. Only its answers to the patches' few loads are kept. They take far less
room than the smoother, which holds the inverse of each block.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import from_entries, view
from ..support.progress import progress
from ..support.threads import in_threads
from .patch_numbering import PatchNumbering

# The entries of a batch's inverses and answers for each thread: as many as stay in a core's cache.
_ENTRIES_PER_THREAD = 300_000
# So many batches for each thread are assembled side by side, before the smoother takes them one after the other.
_ASSEMBLED_PER_THREAD = 4

Matrices = Callable[[np.ndarray], np.ndarray]  # from some corners to their matrices, with the loads as further columns


@dataclass(frozen=True, eq=False)
class Batch:
    """Patches with `size` unknowns. `corners` is (patch, corner). Their unknowns and loads take up two ranges."""

    corners: np.ndarray
    size: int
    unknowns: slice
    loads: slice

    @property
    def answer_bytes(self) -> int:
        return 8 * self.size * (self.loads.stop - self.loads.start)


def in_batches(numbering: PatchNumbering, loads: int) -> list[Batch]:
    """All patches that have unknowns. Each corner has so many `loads`."""
    sizes, counts = numbering.sizes, numbering.counts
    first_unknown = np.r_[0, np.cumsum(sizes)]
    first_corner = np.r_[0, np.cumsum(counts)]
    starts_a_run = np.diff(sizes, prepend=0) | np.diff(counts, prepend=0)
    cuts = [*np.nonzero(starts_a_run)[0].tolist(), len(sizes)]
    batches = []
    for run_start, run_stop in zip(cuts[:-1], cuts[1:], strict=True):
        size, count = int(sizes[run_start]), int(counts[run_start])
        if size == 0:
            continue
        step = ngs.GetNumThreads() * max(_ENTRIES_PER_THREAD // (size * (size + count * loads)), 1)
        for start in range(run_start, run_stop, step):
            stop = min(start + step, run_stop)
            corners = numbering.corners[first_corner[start] : first_corner[stop]].reshape(-1, count)
            unknowns = slice(first_unknown[start], first_unknown[stop])
            batches.append(
                Batch(corners, size, unknowns, slice(loads * first_corner[start], loads * first_corner[stop]))
            )
    return batches


@dataclass(frozen=True, eq=False)
class _System:
    """A batch's matrix by its entries, and the right sides (load, unknown). Each has one load of every patch."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    right_sides: np.ndarray


def _assembled(batch: Batch, numbering: PatchNumbering, matrices: Matrices) -> _System:
    patches, count = batch.corners.shape
    corners, unknowns = batch.corners.ravel(), patches * batch.size
    index = numbering.index[corners] - int(batch.unknowns.start)
    square, loads = np.split(matrices(corners), [index.shape[1]], axis=2)

    is_used = index < unknowns
    is_entry = is_used[:, :, None] & is_used[:, None, :] & (square != 0)
    rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None, :])

    right_sides = np.zeros((count, loads.shape[2], unknowns))
    corner = np.nonzero(is_used)[0]
    right_sides[corner % count, :, index[is_used]] = loads[is_used]
    return _System(rows[is_entry], columns[is_entry], square[is_entry], right_sides.reshape(-1, unknowns))


def _smoothed(system: _System, size: int) -> np.ndarray:
    """The solutions, in the place of the right sides."""
    unknowns = system.right_sides.shape[1]
    matrix = from_entries(system.rows, system.columns, system.values, (unknowns, unknowns))
    smoother = matrix.CreateBlockSmoother(np.arange(unknowns).reshape(-1, size).tolist())
    load, solution = matrix.CreateColVector(), matrix.CreateRowVector()
    load_values, solution_values = view(load), view(solution)
    for values in system.right_sides:
        load_values[:] = values
        smoother.Mult(load, solution)
        values[:] = solution_values
    return system.right_sides


def answers(batches: Sequence[Batch], numbering: PatchNumbering, matrices: Matrices) -> Iterator[np.ndarray]:
    """For each batch, the solutions (patch, corner and load, unknown)."""
    at_once = _ASSEMBLED_PER_THREAD * ngs.GetNumThreads()
    with progress("Solving vertex patches", len(batches)) as bar:
        for start in range(0, len(batches), at_once):
            some = batches[start : start + at_once]
            systems = in_threads(lambda batch: _assembled(batch, numbering, matrices), some)
            for batch, system in zip(some, systems, strict=True):
                solutions = _smoothed(system, batch.size)
                yield solutions.reshape(len(solutions), -1, batch.size).swapaxes(0, 1).copy()
                bar.update()
