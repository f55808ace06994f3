"""NGSolve's work memory for element matrices, which is too small for high orders unless it is raised."""

from collections.abc import Callable
from typing import TypeVar

import netgen.meshing
import ngsolve as ngs

from ..support.memory import require_memory
from .printouts import HEAP_OVERFLOW, is_about

Result = TypeVar("Result")

_DEFAULT = 100_000_000


def with_enough_heap(task: Callable[[], Result], estimate: int = 0) -> Result:
    """Run a task that can be repeated, with a larger heap each time that it overflows. Sizes are bytes a thread."""
    size = max(_DEFAULT, estimate)
    while True:
        if size > _DEFAULT:
            require_memory(size * ngs.GetNumThreads(), "One element at this order", "Lower the order.")
            ngs.SetHeapSize(size)
        try:
            return task()
        except netgen.meshing.NgException as error:
            if not is_about(error, HEAP_OVERFLOW):
                raise
        size *= 3
