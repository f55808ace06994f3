"""What the readers of all formats share: the two ways to refuse a file, and tables of numbers."""

import importlib
import lzma
import re
import zlib
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...support.errors import TooLargeError
from ..limits import LimitError

STUMBLES = (ValueError, LookupError, StopIteration, OverflowError, SyntaxError, zlib.error, lzma.LZMAError)
_PORTION = 2**20  # of text that is cut into words at a time: as Python's objects they take twenty times as much
_SPACE = re.compile(rb"\s")


class Refusal(ValueError):
    """A reader's own verdict on a file, with the cause and the remedy."""


def unsupported(feature: str, remedy: str) -> Refusal:
    """The error for a file that may well be valid."""
    return Refusal(f"it has {feature}, which read_mesh does not support. {remedy}")


def foreign(kind: str) -> Refusal:
    return Refusal(
        f"it is {kind}, which read_mesh does not support. Open it in ParaView, apply Merge Blocks, and save it as VTU."
    )


def unsupported_cells(kind: str) -> Refusal:
    if kind == "pyramids":
        return unsupported(
            kind,
            "Netgen cuts it into tetrahedra and keeps its names: save it in Gmsh's text format 2.2, and run "
            "mesh = netgen.read_gmsh.ReadGmsh('a.msh'); mesh.Split2Tets(); mesh.Save('a.vol'). "
            "Or mesh the domain with tetrahedra, with tetrahedra and prisms, or with hexahedra alone.",
        )
    return unsupported(kind, "Use triangles, quadrilaterals, tetrahedra, prisms or hexahedra of first or second order.")


@contextmanager
def parsing(part: str) -> Iterator[None]:
    """Report whatever the parsing of `part` of a file stumbles over as damage."""
    try:
        yield
    except (Refusal, LimitError, TooLargeError):
        raise
    except STUMBLES as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else str(error) or "it ends early"
        raise Refusal(f"{part} is truncated or damaged ({detail[:200]}). Save or copy it again.") from None


def optional(module: str, purpose: str) -> Any:
    """Import a package that only some files need."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}: pip install {package}") from error


def _are_exact(numbers: np.ndarray) -> bool:
    """Whether they are so small that a float tells each whole number from the next."""
    return bool((np.abs(numbers) < 2**53).all())


def are_whole(numbers: np.ndarray) -> bool:
    return _are_exact(numbers) and bool((numbers == np.round(numbers)).all())


def whole(numbers: np.ndarray) -> np.ndarray:
    """Numbers that count something, as integers."""
    if numbers.dtype.kind == "f" and not are_whole(numbers):
        raise ValueError("a whole number is expected")
    return numbers.astype(int)


def _portions(text: bytes, start: int, size: int) -> Iterator[tuple[int, bytes]]:
    """Parts of the text that end between two words, each with its start. They grow from `size` to a portion."""
    while start < len(text):
        space = _SPACE.search(text, start + min(size, _PORTION))
        end = space.start() if space else len(text)
        yield start, text[start:end]
        start, size = end, 2 * min(size, _PORTION)


def as_numbers(text: bytes) -> np.ndarray:
    return np.concatenate([np.empty(0), *(np.array(part.split(), float) for _, part in _portions(text, 0, _PORTION))])


def as_declared(text: bytes, is_real: bool) -> np.ndarray:
    """The numbers of an array whose type a file states. Whole ones that are too large to count anything stay floats."""
    numbers = as_numbers(text)
    return whole(numbers) if not is_real and _are_exact(numbers) else numbers


def words_end(text: bytes, start: int, count: int) -> int:
    """Where the next `count` words end."""
    if not count:
        return start
    for at, part in _portions(text, start, 8 * count):
        words = part.split(None, min(count, len(part)))
        if len(words) >= count:
            return at + len(part) - (len(words[count]) if len(words) > count else 0)
        count -= len(words)
    raise ValueError("it ends early")


def record_starts(numbers: np.ndarray, length: Callable[[Any, int], int]) -> np.ndarray:
    """Where records start that follow each other. `length(numbers, start)` reads a record's length from its head."""
    values = numbers.astype(numbers.dtype.newbyteorder("=")).data  # it gives Python's numbers, which are faster
    starts = array("q")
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


def rows_by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each value, from the lowest on, with the places at which it stands."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    for places in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1) if len(values) else ():
        yield int(values[places[0]]), places


def rows_at(numbers: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    return numbers[starts[:, None] + np.arange(width)]
