"""One BLAS thread while the package computes.

NGSolve's TaskManager already uses every core. BLAS threads on top of it wait on each other, and made the set-up
of the 3D reconstruction four times slower.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_depth = 0


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def serial_blas(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        global _depth
        if _depth:
            return function(*args, **kwargs)
        _depth += 1
        try:
            with _libraries().limit(limits=1):
                return function(*args, **kwargs)
        finally:
            _depth -= 1

    return wrapper
