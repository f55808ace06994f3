"""The curving in a Netgen file: coefficients for the edges and faces, by the numbers that these had when it was saved.

Netgen numbers them anew when it loads the file. A refined mesh also counts those of its coarser levels, so that its
stored curving would land on other edges.
"""

from dataclasses import dataclass

import numpy as np

from ...topology.numbering import count_distinct
from ..limits import MOST_ORDER, at_most
from .parsing import as_numbers, words_end
from .shapes import edges
from .vol_sections import damaged
from .vol_tables import Elements

_TABLE = "curvedelements"
_DIGITS = b"0123456789"


@dataclass(frozen=True)
class StoredCurving:
    order: int
    edges: int
    faces: int
    largest: float  # of the edges' coefficients


def stored_curving(text: str) -> StoredCurving:
    """Seven arrays, each led by its length, then the order and two flags."""
    words = _Words(text.encode())
    try:
        arrays = [words.whole(words.number()) for _ in range(4)]
        arrays += [words.real(width * words.number()) for width in (3, 3, 1)]
        order = words.number()
    except (ValueError, OverflowError):
        raise damaged(_TABLE) from None
    at_most(order, MOST_ORDER, "the order of its curving")
    flags = words.rest().split()
    if len(flags) != 2 or not {*flags} <= {b"t", b"f"} or order < 1:
        raise damaged(_TABLE)
    edge_orders, face_orders, edge_starts, face_starts, on_edges, on_faces, weights = arrays
    is_rational = flags[0] == b"t"
    largest = 0.0
    if order > 1 and len(edge_orders):  # after RefineHP there are none
        inner = face_orders - 1
        if not (
            np.isin(np.r_[edge_orders, face_orders], (1, order)).all()
            and _has_room(edge_starts, on_edges, edge_orders - 1)
            and _has_room(face_starts, on_faces, inner * (inner - 1) // 2, inner**2)
            and (not is_rational or len(weights) == len(edge_orders))
        ):
            raise damaged(_TABLE)
        largest = float(np.abs(on_edges[: 3 * edge_starts[-1]]).max(initial=0))
    return StoredCurving(order, len(edge_orders), len(face_orders), largest)


class _Words:
    """Numbers to be taken in turn. Only what Netgen reads in the same way is taken."""

    def __init__(self, text: bytes) -> None:
        self._text, self._at = text, 0

    def _take(self, count: int, letters: bytes) -> bytes:
        start, self._at = self._at, words_end(self._text, self._at, count)
        part = self._text[start : self._at]
        if part.translate(None, letters + b" \t\n"):
            raise ValueError("it is no number")
        return part

    def number(self) -> int:
        return int(self._take(1, _DIGITS))

    def whole(self, count: int) -> np.ndarray:
        return np.fromstring(self._take(count, _DIGITS), int, count, sep=" ")

    def real(self, count: int) -> np.ndarray:
        values = as_numbers(self._take(count, _DIGITS + b"+-.eE"))
        if not np.isfinite(values).all():
            raise ValueError("it is no finite number")
        return values

    def rest(self) -> bytes:
        return self._text[self._at :]


def _has_room(starts: np.ndarray, coordinates: np.ndarray, *counts: np.ndarray) -> bool:
    """Whether each item has one of these counts of coefficients. A straight one may have had them all the same."""
    if len(starts) != len(counts[0]) + 1 or starts[0] != 0 or 3 * starts[-1] > len(coordinates):
        return False
    sizes = np.diff(starts)
    return bool((np.any([sizes == count for count in counts], axis=0) | ((counts[0] == 0) & (sizes >= 0))).all())


def count_edges(elements: list[Elements], points: int) -> int:
    ends = [(group.nodes[:, a], group.nodes[:, b]) for group in elements for a, b in edges(group.shape)]
    return count_distinct(np.concatenate([np.minimum(a, b) * points + np.maximum(a, b) for a, b in ends]))
