"""Wrappers around NGSolve's own methods, for the cases in which they would go wrong with our objects."""

from collections.abc import Callable
from typing import Any


def intercept(owner: type, name: str, hook: Callable[..., Any]) -> None:
    """Let `hook(original, self, *args, **kwargs)` take the place of a method."""
    original = getattr(owner, name)

    def method(self: object, /, *args: Any, **kwargs: Any) -> Any:
        return hook(original, self, *args, **kwargs)

    method.__name__, method.__doc__ = name, original.__doc__
    setattr(owner, name, method)
