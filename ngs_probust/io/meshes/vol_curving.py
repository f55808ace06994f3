"""The curving in a Netgen file: coefficients for the edges and faces, by the numbers that these had when it was saved.

Netgen numbers them anew when it loads the file. A refined mesh also counts those of its coarser levels, so that its
stored curving would land on other edges.
"""

from dataclasses import dataclass

import numpy as np

from ...topology.numbering import count_distinct
from ..limits import MOST_ORDER, at_most
from .shapes import edges
from .vol_sections import damaged, numbers
from .vol_tables import Elements

_TABLE = "curvedelements"


@dataclass(frozen=True)
class StoredCurving:
    order: int
    edges: int
    faces: int
    largest: float  # of the edges' coefficients


def stored_curving(words: list[str]) -> StoredCurving:
    """Seven arrays, each led by its length, then the order and two flags."""
    arrays, at = [], 0
    for columns in ("i", "i", "i", "i", "fff", "fff", "f"):
        length = _number(words, at) * len(columns)
        ints, reals = numbers(_TABLE, words[at + 1 : at + 1 + length], columns[0])
        arrays.append(ints.ravel() if columns == "i" else reals.ravel())
        at += 1 + length
    order = _number(words, at)
    at_most(order, MOST_ORDER, "the order of its curving")
    if len(words) != at + 3 or not {*words[-2:]} <= {"t", "f"} or order < 1:
        raise damaged(_TABLE)
    edge_orders, face_orders, edge_starts, face_starts, on_edges, on_faces, weights = arrays
    is_rational = words[-2] == "t"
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


def _number(words: list[str], at: int) -> int:
    values = numbers(_TABLE, words[at : at + 1], "i")[0]
    if not len(values) or values[0, 0] < 0:
        raise damaged(_TABLE)
    return int(values[0, 0])


def _has_room(starts: np.ndarray, coordinates: np.ndarray, *counts: np.ndarray) -> bool:
    """Whether each item has one of these counts of coefficients. A straight one may have had them all the same."""
    if len(starts) != len(counts[0]) + 1 or starts[0] != 0 or 3 * starts[-1] > len(coordinates):
        return False
    sizes = np.diff(starts)
    return bool((np.any([sizes == count for count in counts], axis=0) | ((counts[0] == 0) & (sizes >= 0))).all())


def count_edges(elements: list[Elements], points: int) -> int:
    ends = [(group.nodes[:, a], group.nodes[:, b]) for group in elements for a, b in edges(group.shape)]
    return count_distinct(np.concatenate([np.minimum(a, b) * points + np.maximum(a, b) for a, b in ends]))
