"""The calls of the public interface on a distributed mesh. All ranks must make them alike, and within the limits."""

from collections.abc import Callable, Iterable
from functools import wraps
from inspect import signature
from numbers import Number
from typing import Any, ParamSpec, TypeVar

import ngsolve as ngs
import numpy as np

from .limits import refuse_arguments, refuse_call
from .ranks import Ranks, is_distributed

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Arguments that may be about the rank's own cells, or its own memory.
_LOCAL = ("weight", "max_stored_bytes")


def _mesh_among(arguments: Iterable[object]) -> ngs.Mesh | None:
    """The first mesh, or that of the first space, pair, solution, problem or reconstruction."""
    for argument in arguments:
        owner = getattr(argument, "pair", argument)
        mesh = getattr(owner, "mesh", owner)
        if isinstance(mesh, ngs.Mesh):
            return mesh
    return None


def _outline(value: object) -> str:
    """As much of an argument as must agree between ranks."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_outline(key)}: {_outline(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, (tuple, list, np.ndarray)):
        return "(" + ", ".join(map(_outline, value)) + ")"
    if isinstance(value, ngs.Region):
        return f"a region {list(value.Mask())}"
    if isinstance(value, ngs.CoefficientFunction):
        return f"a {'complex ' if value.is_complex else ''}{type(value).__name__} of the shape {tuple(value.dims)}"
    return repr(value) if value is None or isinstance(value, (str, Number, np.generic)) else type(value).__name__


def require_same(mesh: ngs.Mesh, arguments: dict[str, Any]) -> None:
    """Refuse arguments that differ between ranks. After this, a check of them fails on all ranks or on none."""
    if not is_distributed(mesh):
        return
    own = {name: _outline(value is None if name in _LOCAL else value) for name, value in arguments.items()}
    outlines = Ranks(mesh).gather(own)
    for rank, outline in enumerate(outlines):
        for name, text in outlines[0].items():
            if outline.get(name) != text:
                raise ValueError(
                    f"{name} is {text} on rank 0, but {outline.get(name, 'not given')} on rank {rank}. "
                    "Make the same calls with the same arguments on all ranks."
                )


def entry(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a call that users make. On an ordinary mesh this does nothing."""

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        mesh = _mesh_among([*args, *kwargs.values()])
        if is_distributed(mesh):
            refuse_call(function.__qualname__)  # before any exchange, since one rank alone may have made the call
            try:
                call = signature(function).bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{function.__qualname__}() {error}") from None
            call.apply_defaults()
            require_same(mesh, call.arguments)
            refuse_arguments(call.arguments)
        return function(*args, **kwargs)

    return checked
