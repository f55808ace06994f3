"""What the readers of all formats share: the two ways to refuse a file, and tables of numbers."""

import importlib
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_STUMBLES = (ValueError, LookupError, StopIteration, OverflowError, SyntaxError, zlib.error, lzma.LZMAError)


class Refusal(ValueError):
    """A reader's own verdict on a file, with the cause and the remedy."""


def unsupported(feature: str, remedy: str) -> Refusal:
    """The error for a file that may well be valid."""
    return Refusal(f"it has {feature}, which read_mesh does not support. {remedy}")


def unsupported_cells(kind: str) -> Refusal:
    if kind == "pyramids":
        return unsupported(
            kind,
            "Mesh the domain with tetrahedra, with tetrahedra and prisms, or with hexahedra alone. Pyramids join "
            "quadrilateral faces to tetrahedra, so let a layer of prisms end on the boundary, not in the domain.",
        )
    return unsupported(kind, "Use triangles, quadrilaterals, tetrahedra, prisms or hexahedra of first or second order.")


@contextmanager
def parsing(part: str) -> Iterator[None]:
    """Report whatever the parsing of `part` of a file stumbles over as damage."""
    try:
        yield
    except Refusal:
        raise
    except _STUMBLES as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else str(error) or "it ends early"
        raise Refusal(f"{part} is truncated or damaged ({detail[:200]}). Save or copy it again.") from None


def optional(module: str, purpose: str) -> Any:
    """Import a package that only some files need."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}: pip install {package}") from error


def whole(numbers: np.ndarray) -> np.ndarray:
    """Numbers that count something, as integers."""
    if numbers.dtype.kind == "f" and not ((np.abs(numbers) < 2**53) & (numbers == np.round(numbers))).all():
        raise ValueError("a whole number is expected")
    return numbers.astype(int)


def record_starts(numbers: np.ndarray, length: Callable[[list, int], int]) -> np.ndarray:
    """Where records start that follow each other. `length(numbers, start)` reads a record's length from its head."""
    values = numbers.tolist()
    starts = []
    at = 0
    while at < len(values):
        starts.append(at)
        step = length(values, at)
        if step < 1:
            raise ValueError("a length is negative")
        at += step
    if at > len(values):
        raise ValueError("the last entry is incomplete")
    return np.array(starts, int)


def rows_at(numbers: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    return numbers[starts[:, None] + np.arange(width)]
