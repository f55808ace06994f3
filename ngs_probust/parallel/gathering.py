"""Whole arrays on rank 0, which reads and writes the files, from and to the parts that the ranks hold."""

from collections.abc import Callable
from typing import Any

import ngsolve as ngs
import numpy as np

from .ranks import Ranks, Result


def communicator(comm: Any) -> Any:
    """The mpi4py communicator for a user's `comm=`, or None if there is only one process."""
    comm = getattr(comm, "mpi4py", comm)
    if comm is not None and not hasattr(comm, "bcast"):
        raise TypeError(f"comm must be a communicator such as MPI.COMM_WORLD, not a {type(comm).__name__}.")
    return None if comm is None or comm.size == 1 else comm


def on_rank_0(comm: Any, task: Callable[[], Result]) -> Result | Any:
    """The result of a task that rank 0 runs alone, and None on the others. Its error is raised on all."""
    if comm is None:
        return task()
    result = failure = None
    if comm.rank == 0:
        try:
            result = task()
        except Exception as error:
            failure = error
    if (told := comm.bcast(failure)) is not None:
        raise failure or told
    return result


class Gathering:
    """Each rank has a key for each of its rows. The whole array has one row for each key, in rising order.

    On all ranks but 0 it is empty. On an ordinary mesh this only sorts.
    """

    def __init__(self, mesh: ngs.Mesh, keys: np.ndarray) -> None:
        self._ranks = Ranks(mesh)
        parts = self._ranks.collect(keys)
        distinct, places = np.unique(np.concatenate([keys[:0], *parts]), return_inverse=True)
        self.size = len(distinct)
        self._places = np.split(places, np.cumsum([len(part) for part in parts], dtype=int))[:-1]

    def gathered(self, rows: np.ndarray, *, add: bool = False) -> np.ndarray:
        """Rows with the same key are equal, unless they are to be added."""
        whole = np.zeros((self.size, *rows.shape[1:]), rows.dtype)
        for places, part in zip(self._places, self._ranks.collect(rows), strict=True):
            whole[places] = whole[places] + part if add else part
        return whole

    def scattered(self, whole: np.ndarray) -> np.ndarray:
        """This rank's rows of the array that rank 0 gives."""
        return self._ranks.deal([whole[places] for places in self._places])
