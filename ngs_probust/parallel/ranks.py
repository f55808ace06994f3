"""The processes that hold a mesh, and what they do as one. On an ordinary mesh every method is trivial."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

import ngsolve as ngs
import numpy as np

from ..compat.requests import repair_on_use
from ..support.errors import OutOfRangeError, SolverError, TooLargeError

Result = TypeVar("Result")

_TAG = 7411  # apart from NGSolve's tags, which end below 2000
_ERRORS = (TooLargeError, OutOfRangeError, SolverError, ValueError, TypeError, MemoryError, Exception)


def is_distributed(mesh: object) -> bool:
    return isinstance(mesh, ngs.Mesh) and mesh.comm.size > 1


class Ranks:
    """All ranks must call each method, in the same order; `exchange` concerns only those that it names."""

    def __init__(self, mesh: ngs.Mesh) -> None:
        self.distributed = is_distributed(mesh)
        self.comm: Any = mesh.comm.mpi4py if self.distributed else None
        self.rank: int = mesh.comm.rank
        if self.distributed:
            repair_on_use()

    def sum(self, values: Any) -> Any:
        if not self.distributed:
            return values
        own = np.array(values, dtype=float, order="C")
        total = np.empty_like(own)
        self.comm.Allreduce(own, total)
        return total[()]

    def any(self, condition: object) -> bool:
        return bool(self.sum(bool(condition)))

    def max(self, values: Any) -> Any:
        return np.max(self.gather(values), axis=0) if self.distributed else values

    def gather(self, value: Result) -> list[Result]:
        """A small object from each rank."""
        return self.comm.allgather(value) if self.distributed else [value]

    def collect(self, value: Result) -> list[Result]:
        """On rank 0 an object from each rank, and on the others none. One by one they may pass MPI's limit of 2 GB."""
        if self.rank > 0:
            self.comm.send(value, 0, _TAG)
            return []
        others = range(1, self.comm.size) if self.distributed else ()
        return [value, *(self.comm.recv(source=rank, tag=_TAG) for rank in others)]

    def deal(self, values: list[Result]) -> Result:
        """The reverse: this rank's object from the list of rank 0."""
        if self.rank > 0:
            return self.comm.recv(source=0, tag=_TAG)
        for rank, value in enumerate(values[1:], 1):
            self.comm.send(value, rank, _TAG)
        return values[0]

    def offsets(self, count: int) -> tuple[int, int]:
        """Where this rank's items start when those of all ranks are numbered in turn, and how many there are."""
        counts = self.gather(int(count))
        return sum(counts[: self.rank]), sum(counts)

    def exchange(self, messages: dict[int, Result]) -> dict[int, Result]:
        """Send each neighbour its message, and return what they sent in return."""
        sending = [self.comm.isend(message, neighbour, _TAG) for neighbour, message in messages.items()]
        received = {neighbour: self.comm.recv(source=neighbour, tag=_TAG) for neighbour in messages}
        for request in sending:
            request.wait()
        return received

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what the block raises on any. The block itself must not communicate."""
        if not self.distributed:
            yield
            return
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.any(failure is not None):
            kind = next((kind for kind in _ERRORS if isinstance(failure, kind)), None)
            reports = self.gather((kind, str(failure)))
            rank, kind, text = next((rank, kind, text) for rank, (kind, text) in enumerate(reports) if kind)
            raise (ValueError if kind is Exception else kind)(f"{text} (Found on rank {rank}.)") from failure

    def first(self, task: Callable[[], Result], able: bool = True) -> Result:
        """The result of a task that the first of the `able` ranks runs for all. There must be one."""
        if not self.distributed:
            return task()
        root = self.gather(able).index(True)
        with self.together():
            result = task() if self.rank == root else None
        return self.comm.bcast(result, root)


class Spread:
    """An object whose arrays hold only this rank's part of the mesh. Its methods answer for the whole mesh."""

    ranks: Ranks

    @property
    def is_whole(self) -> bool:
        """Whether this process holds all of the mesh."""
        return not self.ranks.distributed

    def total(self, values: Any) -> Any:
        """The sum of each rank's number, or of its small array."""
        return self.ranks.sum(values)

    def largest(self, values: Any, *, axis: int | None = None, initial: float = 0) -> Any:
        return self.ranks.max(np.max(values, axis=axis, initial=initial))

    def smallest(self, values: Any, *, axis: int | None = None, initial: float = np.inf) -> Any:
        return -self.ranks.max(-np.min(values, axis=axis, initial=initial))

    def anywhere(self, marks: Any) -> bool:
        return self.ranks.any(np.any(marks))

    def everywhere(self, marks: Any) -> bool:
        return not self.ranks.any(not np.all(marks))

    def median(self, values: np.ndarray) -> float:
        """The median of the ranks' medians."""
        own = np.median(values, keepdims=True) if len(values) else values
        return float(np.median(np.concatenate(self.ranks.gather(own))))

    def together(self) -> AbstractContextManager[None]:
        """A block of checks: what it raises for any part of the mesh is raised for all. It must not communicate."""
        return self.ranks.together()
