"""The sections of a Gmsh file, each parsed by itself. Nodes keep the numbers that the file gives them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE
from .groups import Names
from .parsing import Refusal, as_numbers, record_starts, rows_at, unsupported_cells, whole
from .shapes import ElementGroup
from .text import decode

_POINT, _PYRAMIDS = 15, (7, 14, 19)

# For each shape: its element types with their numbers of nodes, and where Gmsh keeps VTK's edge nodes.
_TYPES = {
    SEGMENT: ({1: 2, 8: 3}, [2]),
    TRIANGLE: ({2: 3, 9: 6}, [3, 4, 5]),
    QUADRILATERAL: ({3: 4, 16: 8, 10: 9}, [4, 5, 6, 7]),
    TETRAHEDRON: ({4: 4, 11: 10}, [4, 5, 6, 7, 9, 8]),
    PRISM: ({6: 6, 18: 15, 13: 18}, [6, 9, 7, 12, 14, 13, 8, 10, 11]),
    HEXAHEDRON: ({5: 8, 17: 20, 12: 27}, [8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]),
}
_SHAPES = {kind: shape for shape, (sizes, _) in _TYPES.items() for kind in sizes}
_SIZES = {_POINT: 1, **{kind: size for sizes, _ in _TYPES.values() for kind, size in sizes.items()}}

Key = tuple[int, int]  # the dimension and the number of an entity


@dataclass(frozen=True)
class Entity:
    """A point, curve, surface or volume of the geometry."""

    groups: list[int]
    bounds: list[Key]
    parent: Key | None = None  # of a part of a partitioned mesh


@dataclass(frozen=True)
class Link:
    """An entity that is a periodic copy of another."""

    entity: Key
    affine: np.ndarray  # the 16 entries of the map from the original to the copy, or none
    pairs: np.ndarray  # a node of the original, and its copy


@dataclass(frozen=True)
class TextTable:
    modern: bool  # version 4.1
    binary: bool
    order: str  # of the bytes
    size: int  # bytes of a count in version 4.1


class _Numbers:
    """The numbers of a section, to be taken in turn."""

    def __init__(self, body: bytes, layout: TextTable) -> None:
        self._body, self._layout, self._at = body, layout, 0
        self._text = None if layout.binary else as_numbers(body)

    def _take(self, code: str, count: int) -> np.ndarray:
        if count < 0:
            raise ValueError("a length is negative")
        if self._text is None:
            values = np.frombuffer(self._body, self._layout.order + code, count, self._at)
            self._at += values.nbytes
            return values
        if self._at + count > len(self._text):
            raise ValueError("it ends early")
        self._at += count
        return self._text[self._at - count : self._at]

    def reals(self, count: int) -> np.ndarray:
        return self._take("f8", count)

    def ints(self, count: int) -> list[int]:
        return whole(self._take("i4", count)).tolist()

    def sizes(self, count: int) -> np.ndarray:
        return whole(self._take(f"u{self._layout.size}", count))

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def finish(self) -> None:
        if self._body[self._at :].strip() if self._text is None else self._at < len(self._text):
            raise ValueError("it holds more than it announces")


def physical_names(body: bytes) -> Names:
    names = {}
    for line in decode(body).strip().split("\n")[1:]:
        entry = re.fullmatch(r'\s*(\d)\s+(-?\d+)\s+(?:"(.*)"|([^"\s]+))\s*', line)
        if entry:
            names[int(entry[1]), abs(int(entry[2]))] = entry[3] or entry[4]
        elif line.strip():
            raise Refusal(f'its physical name {line!r} is not of the form: dimension number "name".')
    return names


def _size(kind: int) -> int:
    if kind not in _SIZES:
        if not 0 < kind <= 140:
            raise ValueError(f"an element has the type {kind}")
        raise unsupported_cells("pyramids" if kind in _PYRAMIDS else f"elements of Gmsh's type {kind}")
    return _SIZES[kind]


def _block(kind: int, nodes: np.ndarray, groups: np.ndarray) -> ElementGroup:
    shape = _SHAPES[kind]
    corners = len(shape.vertices)
    columns = [*range(corners), *(_TYPES[shape][1] if nodes.shape[1] > corners else [])]
    return ElementGroup(shape, nodes[:, [*columns, *range(len(columns), nodes.shape[1])]], groups)


def links(body: bytes, layout: TextTable) -> Iterator[Link]:
    if not layout.modern:  # always text. A word leads the map, where there is one
        body = body.replace(b"Affine", b"-16")
        layout = replace(layout, binary=False)
    numbers = _Numbers(body, layout)
    for _ in range(numbers.size()):
        dim, entity, _ = numbers.ints(3)
        count, affine = numbers.size(), np.empty(0)
        if layout.modern or count < 0:
            affine, count = numbers.reals(abs(count)), numbers.size()
        yield Link((dim, entity), affine, numbers.sizes(2 * count).reshape(-1, 2)[:, ::-1])


# Version 4.1


def entities(body: bytes, layout: TextTable, partitioned: bool) -> dict[Key, Entity]:
    """A ghost entity repeats cells of another partition. It is given no group, so that they are left out."""
    numbers = _Numbers(body, layout)
    found = {}
    ghosts = []
    if partitioned:
        numbers.size()
        ghosts = numbers.ints(2 * numbers.size())[::2]
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (number,), parent = numbers.ints(1), None
            if partitioned:
                parent = numbers.ints(1)[0], numbers.ints(1)[0]
                numbers.ints(numbers.size())  # its partitions
            numbers.reals(6 if dim else 3)  # the bounding box
            # A negative number says that the entity is reversed.
            groups = [abs(group) for group in numbers.ints(numbers.size())] or [0]
            bounds = [(dim - 1, abs(bound)) for bound in numbers.ints(numbers.size() if dim else 0)]
            is_cut = parent is not None and parent[0] > dim
            found[dim, number] = Entity([] if is_cut else groups, bounds, parent)
    highest = max((dim for dim, _ in found), default=0)
    return found | {(highest, ghost): Entity([], []) for ghost in ghosts}


def nodes(body: bytes, layout: TextTable) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
    """The numbers and coordinates of the nodes inside each entity."""
    numbers = _Numbers(body, layout)
    for _ in range(numbers.sizes(4)[0]):
        dim, entity, parametric = numbers.ints(3)
        if dim not in range(4) or parametric not in (0, 1):
            raise ValueError(f"a block of nodes has the dimension {dim} and the flag {parametric}")
        count, width = numbers.size(), 3 + dim * parametric
        yield (dim, entity), numbers.sizes(count), numbers.reals(count * width).reshape(count, width)[:, :3]
    numbers.finish()


def elements(body: bytes, layout: TextTable) -> Iterator[tuple[Key, ElementGroup]]:
    """The elements of each entity, as yet in no group."""
    numbers = _Numbers(body, layout)
    for _ in range(numbers.sizes(4)[0]):
        dim, entity, kind = numbers.ints(3)
        count, width = numbers.size(), 1 + _size(kind)
        rows = numbers.sizes(count * width).reshape(count, width)[:, 1:]
        if kind != _POINT and count:
            yield (dim, entity), _block(kind, rows, np.zeros(count, int))
    numbers.finish()


# Version 2.2


def _counted(body: bytes) -> tuple[int, bytes]:
    count, _, rest = body.lstrip().partition(b"\n")
    return int(count), rest


def old_nodes(body: bytes, layout: TextTable, parametric: bool) -> tuple[np.ndarray, np.ndarray]:
    """A parametric node goes on with the dimension and number of its entity, and its parameters on a curve or face."""
    count, rest = _counted(body)
    if layout.binary:  # in units of four bytes
        units = np.frombuffer(rest, layout.order + "i4", len(rest) // 4)
        starts = record_starts(units, lambda values, at: 9 + 2 * (values[at + 7] % 3) if parametric else 7)
        numbers = whole(units[starts])
        points = rows_at(units, starts + 1, 6).view(layout.order + "f8")
    else:
        words = as_numbers(rest)
        starts = record_starts(words, lambda values, at: 6 + int(values[at + 4]) % 3 if parametric else 4)
        numbers, points = whole(words[starts]), rows_at(words, starts + 1, 3)
    if len(numbers) != count:
        raise ValueError(f"it has {len(numbers)} nodes and announces {count}")
    return numbers, points


def _tags(numbers: Any, head: int) -> int:
    if numbers[head + 2] < 0:
        raise ValueError("a length is negative")
    return numbers[head + 2]


def old_elements(body: bytes, layout: TextTable) -> Iterator[tuple[ElementGroup, np.ndarray]]:
    """The elements in their groups, and their entities. These two are the first tags, between type and nodes."""
    count, rest = _counted(body)
    if layout.binary:  # runs of elements, each led by their type, their count and their number of tags
        numbers = whole(np.frombuffer(rest, layout.order + "i4", len(rest) // 4))
        heads = record_starts(numbers, lambda run, at: 3 + run[at + 1] * (1 + _tags(run, at) + _size(run[at])))
        runs = numbers[heads + 1]
        heads = np.repeat(heads, runs)
        within = np.arange(runs.sum()) - np.repeat(np.cumsum(runs) - runs, runs)
        kinds, tags = numbers[heads], numbers[heads + 2]
        first_tags = heads + 4 + within * (1 + tags + np.array([_SIZES[kind] for kind in kinds.tolist()], int))
    else:
        numbers = whole(as_numbers(rest))
        heads = record_starts(numbers, lambda row, at: 3 + _tags(row, at) + _size(row[at + 1]))
        kinds, tags, first_tags = numbers[heads + 1], numbers[heads + 2], heads + 3
    if len(kinds) != count:
        raise ValueError(f"it has {len(kinds)} elements and announces {count}")
    groups, owners = (np.abs(numbers[first_tags + at * (tags > at)]) * (tags > at) for at in (0, 1))
    for kind in dict.fromkeys(kinds[kinds != _POINT].tolist()):
        chosen = kinds == kind
        yield _block(kind, rows_at(numbers, (first_tags + tags)[chosen], _SIZES[kind]), groups[chosen]), owners[chosen]
