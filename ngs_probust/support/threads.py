"""Work in numpy and scipy on as many threads as a surrounding TaskManager has."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyngcore

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` must not call NGSolve, whose idle threads are put to sleep meanwhile, or they would spin."""
    count = min(pyngcore.GetNumThreads(), len(items))
    if count < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(count)
    asleep = pyngcore.SuspendTaskManager(200)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
        del asleep
