"""SU2's text files, with their markers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ...support.errors import warn
from ...topology.numbering import row_classes
from .groups import Names, named_mesh
from .parsing import Refusal, parsing, rows_by_value, unsupported_cells, whole
from .shapes import ElementGroup, RawMesh
from .text import decode, filled_lines
from .vtk_cells import alike_blocks

_CORNERS = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5}  # by VTK's cell type


def read_su2(data: bytes, zone: int | None = None) -> RawMesh:
    """The mesh in a `.su2` file, or in one of its zones. Its markers name the boundaries."""
    text = decode(data)
    lines = filled_lines(text, "%")
    starts = [at for at, line in enumerate(lines) if line.startswith("NDIME") and _entry(line)[0] == "NDIME"]
    if not starts:
        raise Refusal("it is not an SU2 mesh, or is truncated: it has no line NDIME=. Save it again.")
    with parsing("it"):
        announced = [int(value.split()[0]) for key, value in map(_entry, lines[: starts[0]]) if key == "NZONE"]
        if announced and announced[0] > len(starts):
            raise ValueError(f"it has {len(starts)} of its {announced[0]} zones")
        zones = [lines[start:end] for start, end in zip([0, *starts[1:]], [*starts[1:], len(lines)], strict=True)]
        chosen = zones[_chosen(zones, zone)]
        return _Zone(iter(chosen)).mesh(ends_a_line=chosen is not zones[-1] or text.rstrip(" \t").endswith("\n"))


def _entry(line: str) -> tuple[str, str]:
    key, _, value = line.partition("=")
    return key.strip(), value.strip()


def _chosen(zones: list[list[str]], zone: int | None) -> int:
    if zone is None and len(zones) > 1:
        markers = [[value for key, value in map(_entry, lines) if key == "MARKER_TAG"] for lines in zones[:10]]
        listed = "; ".join(f"{number} has {', '.join(names[:6]) or 'none'}" for number, names in enumerate(markers, 1))
        raise Refusal(f"it has {len(zones)} zones. Of the markers, zone {listed}. Choose one with zone=.")
    if zone is not None and zone > len(zones):
        raise Refusal(f"it has no zone {zone}: its last one is zone {len(zones)}.")
    return (zone or 1) - 1


class _Zone:
    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines
        self._counts: dict[str, int] = {}
        self._names: list[str] = []
        self._cells: list[ElementGroup] = []
        self._markers: list[ElementGroup] = []
        self._coordinates: list[str] = []
        self._copies = [np.empty(0, int)]  # the points that repeat others
        self._exchanged: dict[int, np.ndarray] = {}  # the points that are sent, and by the negative key their copies
        self._listed = 0
        for line in lines:
            key, value = _entry(line)
            if key == "MARKER_TAG":
                self._names.append(value)
            elif key in ("NDIME", "NELEM", "NPOIN", "NMARK", "MARKER_ELEMS"):
                self._read(key, value.split())

    def _read(self, key: str, words: list[str]) -> None:
        self._counts[key] = count = int(words[0])
        if key == "NPOIN":
            self._coordinates = self._rows(count)
            if words[1:] and words[1].isdecimal() and int(words[1]) > 0:  # how many of them are no copies
                self._copies.append(np.arange(min(int(words[1]), count), count))
        elif key == "NELEM":
            self._cells += _elements(self._rows(count), 0)
        elif key == "MARKER_ELEMS":
            self._listed += 1
            if self._names[-1] != "SEND_RECEIVE":
                self._markers += _elements(self._rows(count), len(self._names))
                return
            heading, *rows = self._rows(1 + count)
            partner = int(_entry(heading)[1])
            self._exchanged[partner] = np.array([row.split()[1] for row in rows], int)
            if partner < 0:
                self._copies.append(self._exchanged[partner])

    def _rows(self, count: int) -> list[str]:
        rows = list(islice(self._lines, count))
        if len(rows) < count:
            raise ValueError(f"a table has {len(rows)} of its {count} rows")
        return rows

    def mesh(self, ends_a_line: bool) -> RawMesh:
        counts, dim = self._counts, self._counts["NDIME"]
        if dim not in (2, 3):
            raise Refusal(f"it states the dimension {dim}. Save a mesh in 2D or 3D.")
        if not counts["NELEM"] or not counts["NPOIN"]:
            return RawMesh(np.empty((0, 3)), [], [])
        if "NMARK" not in counts and not ends_a_line:  # Gmsh leaves out NMARK= 0
            raise ValueError("it ends within a line, before its markers")
        if self._listed < counts.get("NMARK", 0):
            raise ValueError(f"it lists {self._listed} of its {counts['NMARK']} markers")
        points = np.loadtxt(self._coordinates, usecols=range(dim), ndmin=2, comments=None)
        stated: Names = {(dim - 1, number): name for number, name in enumerate(self._names, 1)}
        return named_mesh(points, self._without_halo(len(points)), stated)

    def _without_halo(self, count: int) -> list[ElementGroup]:
        """A periodic mesh for SU2 up to version 6 goes on for a layer of cells beyond one period."""
        is_copy = np.zeros(count, bool)
        is_copy[np.concatenate(self._copies)] = True
        if not is_copy.any():
            return [*self._cells, *self._markers]
        cells = self._once_each(is_copy) or self._within_the_markers(is_copy)
        is_used = np.zeros(count, bool)
        for block in cells:
            is_used[block.nodes] = True
        markers = [_some(block, is_used[block.nodes].all(axis=1)) for block in self._markers]
        before, after = ({b.labels[0] for b in blocks if len(b.labels)} for blocks in (self._markers, markers))
        if lost := [repr(self._names[number - 1]) for number in sorted(before - after)]:
            warn(
                f"The markers {', '.join(lost)} lie on the periodic halo of the SU2 mesh, which is left out. "
                "The sides that take their place are called 'default'."
            )
        return [*cells, *markers]

    def _once_each(self, is_copy: np.ndarray) -> list[ElementGroup] | None:
        """Of the cells that repeat each other, the first, or the one without copies. None if there are no such."""
        original = np.arange(len(is_copy))
        for partner, copies in self._exchanged.items():
            if partner < 0 and len(self._exchanged.get(-partner, ())) == len(copies):
                original[copies] = self._exchanged[-partner]
        cells = []
        for block in self._cells:
            order = np.argsort(is_copy[block.nodes].any(axis=1), kind="stable")
            classes = row_classes(list(original[block.nodes[order]].T))
            cells.append(_some(block, np.sort(order[np.unique(classes, return_index=True)[1]])))
        kept, stated = (sum(len(block.nodes) for block in blocks) for blocks in (cells, self._cells))
        return cells if kept < stated else None

    def _within_the_markers(self, is_copy: np.ndarray) -> list[ElementGroup]:
        """The cells without copies. Those on a periodic side do not count: a marker's elements lie among them."""
        is_halo = is_copy.copy()
        for block in self._markers:
            is_halo[block.nodes[is_copy[block.nodes].all(axis=1)]] = False
        return [_some(block, ~is_halo[block.nodes].any(axis=1)) for block in self._cells]


def _some(block: ElementGroup, rows: np.ndarray) -> ElementGroup:
    return replace(block, nodes=block.nodes[rows], labels=block.labels[rows])


def _elements(rows: list[str], group: int) -> list[ElementGroup]:
    """A row has the type, the nodes and perhaps a number of its own."""
    blocks = []
    for kind, places in rows_by_value(np.array([int(row.split(None, 1)[0]) for row in rows], int)):
        if kind not in _CORNERS:
            raise unsupported_cells(f"cells of SU2's type {kind}")
        chosen = [rows[at] for at in places.tolist()]
        nodes = whole(np.loadtxt(chosen, usecols=range(1, _CORNERS[kind] + 1), ndmin=2, comments=None))
        blocks += alike_blocks(kind, nodes, np.full(len(nodes), group))
    return blocks
