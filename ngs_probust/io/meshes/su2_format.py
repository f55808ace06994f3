"""SU2's text files, with their markers."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .groups import Names, named_mesh
from .parsing import Refusal, parsing, unsupported, unsupported_cells, whole
from .shapes import ElementGroup, RawMesh
from .text import decode
from .vtk_cells import vtk_blocks

_CORNERS = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5}  # by VTK's cell type


def read_su2(data: bytes) -> RawMesh:
    """The mesh in a `.su2` file. Its markers name the boundaries."""
    text = decode(data)
    if not re.search(r"^\s*NDIME\s*=", text, re.MULTILINE):
        raise Refusal("it is not an SU2 mesh, or is truncated: it has no line NDIME=. Save it again.")
    lines = (line for line in map(str.strip, text.split("\n")) if line[:1] not in ("", "%"))
    counts: dict[str, int] = {}
    blocks: list[ElementGroup] = []
    names: list[str] = []
    coordinates: list[str] = []
    listed = 0
    with parsing("it"):
        for line in lines:
            key, _, value = (part.strip() for part in line.partition("="))
            if key == "MARKER_TAG":
                names.append(value)
            elif key in ("NZONE", "NDIME", "NELEM", "NPOIN", "NMARK", "MARKER_ELEMS"):
                counts[key] = count = int(value.split()[0])
                if key == "NZONE" and count > 1:
                    raise unsupported(f"{count} zones", "Save each zone in a file of its own.")
                if key == "NPOIN":
                    coordinates = _rows(lines, count)
                elif key == "NELEM":
                    blocks += _elements(_rows(lines, count), 0)
                elif key == "MARKER_ELEMS":
                    listed += 1
                    if names[-1] != "SEND_RECEIVE":  # lists points for another process
                        blocks += _elements(_rows(lines, count), len(names))
        if not counts["NELEM"] or not counts["NPOIN"]:
            return RawMesh(np.empty((0, 3)), [], [])
        if "NMARK" not in counts and not text.rstrip(" \t").endswith("\n"):  # Gmsh leaves out NMARK= 0
            raise ValueError("it ends within a line, before its markers")
        if listed < counts.get("NMARK", 0):
            raise ValueError(f"it lists {listed} of its {counts['NMARK']} markers")
        dim = counts["NDIME"]
        points = np.loadtxt(coordinates, usecols=range(dim), ndmin=2)
    stated: Names = {(dim - 1, number): name for number, name in enumerate(names, 1)}
    return named_mesh(points, blocks, stated)


def _rows(lines: Iterator[str], count: int) -> list[str]:
    rows = list(islice(lines, count))
    if len(rows) < count:
        raise ValueError(f"a table has {len(rows)} of its {count} rows")
    return rows


def _elements(rows: list[str], group: int) -> list[ElementGroup]:
    """A row has the type, the nodes and perhaps a number of its own."""
    kinds = np.array([row.split(None, 1)[0] for row in rows], int)
    blocks = []
    for kind in np.unique(kinds).tolist():
        if kind not in _CORNERS:
            raise unsupported_cells(f"cells of SU2's type {kind}")
        size = _CORNERS[kind]
        chosen = [rows[at] for at in np.flatnonzero(kinds == kind)]
        nodes = whole(np.loadtxt(chosen, usecols=range(1, size + 1), ndmin=2))
        each = np.ones(len(nodes), int)
        blocks += vtk_blocks(kind * each, nodes.ravel(), size * np.arange(len(nodes)), size * each, group * each)
    return blocks
