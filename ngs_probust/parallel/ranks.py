"""The processes that hold a mesh, and what they do as one. On an ordinary mesh every method is trivial."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Number
from typing import Any, TypeVar

import ngsolve as ngs
import numpy as np

from ..compat.requests import repair_on_use
from ..support.errors import SolverError, TooLargeError

Result = TypeVar("Result")

_TAG = 7411  # apart from NGSolve's tags, which end below 2000
_ERRORS = (TooLargeError, SolverError, ValueError, TypeError, MemoryError, Exception)


def is_distributed(mesh: object) -> bool:
    return isinstance(mesh, ngs.Mesh) and mesh.comm.size > 1


def require_serial(mesh: object, feature: str) -> None:
    """Refuse what is not distributed. Each rank knows this by itself, so none waits for another."""
    if is_distributed(mesh):
        raise ValueError(
            f"{feature} does not run on a distributed mesh. Use a mesh that is not distributed, with threads from "
            "TaskManager. Under MPI there are Reconstruction, the forms, Stokes, NavierStokes and Boussinesq, "
            "for TaylorHood, Mini and CrouzeixRaviart on triangles and tetrahedra."
        )


def _outline(value: object) -> str:
    """As much of an argument as must agree between ranks."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_outline(key)}: {_outline(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, (tuple, list, np.ndarray)):
        return "(" + ", ".join(map(_outline, value)) + ")"
    if isinstance(value, ngs.Region):
        return f"a region {list(value.Mask())}"
    if isinstance(value, ngs.CoefficientFunction):
        return f"a {'complex ' * value.is_complex}field of the shape {tuple(value.dims)}"
    return repr(value) if value is None or isinstance(value, (str, Number, np.generic)) else type(value).__name__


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

    def first(self, task: Callable[[], Result], able: bool) -> Result:
        """The result of a task that the first of the `able` ranks runs for all. There must be one."""
        if not self.distributed:
            return task()
        root = self.gather(able).index(True)
        with self.together():
            result = task() if self.rank == root else None
        return self.comm.bcast(result, root)

    def require_same(self, **arguments: object) -> None:
        """Refuse arguments that differ between ranks. After this, a check of them fails on all ranks or on none."""
        if not self.distributed:
            return
        outlines = self.gather({name: _outline(value) for name, value in arguments.items()})
        for rank, outline in enumerate(outlines):
            for name, text in outlines[0].items():
                if outline.get(name) != text:
                    raise ValueError(
                        f"{name} is {text} on rank 0, but {outline.get(name, 'not given')} on rank {rank}. "
                        "Make the same calls with the same arguments on all ranks."
                    )
