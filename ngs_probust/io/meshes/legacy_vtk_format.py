"""VTK's legacy `.vtk` files of unstructured grids, text or binary, in versions 1 to 5.1."""

import re
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote

import numpy as np

from ...support.errors import warn
from .groups import MARKERS, field_names, markers, named_mesh
from .parsing import STUMBLES, Refusal, as_declared, parsing, record_starts, unsupported, whole, words_end
from .shapes import RawMesh
from .text import decode, is_utf16
from .vtk_cells import vtk_blocks
from .vtk_pieces import in_one_piece

_VERSION = re.compile(rb"#[ \t]*vtk DataFile Version[ \t]*(\d+).*\n", re.IGNORECASE)
_ENCODING = re.compile(rb"\n[ \t]*(ASCII|BINARY)\s", re.IGNORECASE)
_LINE = re.compile(rb"\s*(.*)\n?")
_DTYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{f"vtktype{kind}{8 * size}": f"{kind[0]}{size}" for kind in ("int", "uint") for size in (1, 2, 4, 8)},
    **{"float": "f4", "double": "f8", "bit": "u1"},
}
_COMPONENTS = {
    **{"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6},
    **{"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1},
}
_GRID = ("DATASET", "POINTS", "CELLS", "CELL_TYPES")
_PARTS = ("CELL_DATA", "POINT_DATA")
# Where reading goes on after an array that was not understood: at the grid, at a part, or at a marker.
_NEEDED = re.compile(
    rb"\n(?=(?:POINTS|CELLS|CELL_TYPES|CELL_DATA|POINT_DATA) \d|(?:SCALARS )?(?:%b) )" % "|".join(MARKERS).encode(),
    re.IGNORECASE,
)

_MOST_FAULTS = 10  # each may take a search through the rest of the file

Array = Callable[[], np.ndarray]  # it is parsed only if it is needed


def read_legacy_vtk(data: bytes) -> RawMesh:
    """The mesh in a `.vtk` file, with the groups that its cell data mark."""
    data = decode(data).encode() if is_utf16(data) or b"\n" not in data else data
    version = _VERSION.search(data, 0, 2000)
    encoding = version and _ENCODING.search(data, version.end(), 2000)
    if not version or not encoding:
        raise Refusal("it is not a VTK file, or is truncated: it has no header '# vtk DataFile'. Save it again.")
    with parsing("it"):
        file = _File(_Stream(data, encoding.end(), encoding[1].upper() == b"BINARY"))
        grid = file.grid
        if "CELLS" in grid:  # each cell is led by its number of nodes
            nodes = whole(grid["CELLS"]())
            heads = record_starts(nodes, lambda numbers, at: 1 + numbers[at])
            starts, sizes = heads + 1, nodes[heads]
        else:
            nodes, offsets = whole(grid["CONNECTIVITY"]()), whole(grid["OFFSETS"]())
            starts, sizes = offsets[:-1], np.diff(offsets)
        groups = markers(file.cell_data, len(starts))
        blocks = vtk_blocks(whole(grid["CELL_TYPES"]()), nodes, starts, sizes, groups, before_vtk_9=int(version[1]) < 5)
        mesh = named_mesh(grid["POINTS"]().reshape(-1, 3), blocks, field_names(file.pairs))
    if file.broken_off and not groups.any():
        warn(f"The VTK file cannot be read past {file.broken_off!r}. The mesh is whole, but any later groups are lost.")
    return in_one_piece(mesh)


class _Stream:
    """Lines of keywords, each followed by an array."""

    def __init__(self, data: bytes, start: int, binary: bool) -> None:
        self._data, self.at, self.binary = data, start, binary

    def skip(self, pattern: bytes) -> bool:
        found = re.compile(pattern, re.IGNORECASE).match(self._data, self.at)
        self.at = found.end() if found else self.at
        return found is not None

    def skip_to(self, pattern: re.Pattern[bytes], start: int) -> bool:
        found = pattern.search(self._data, start)
        self.at = found.end() if found else len(self._data)
        return found is not None

    def words(self) -> list[str]:
        """The next line that is not empty."""
        line = _LINE.match(self._data, self.at)
        assert line is not None
        self.at = line.end()
        return line[1].decode(errors="replace").split(maxsplit=5)

    def array(self, kind: str, components: int, tuples: int) -> Array:
        kind, count, start = kind.lower(), components * tuples, self.at
        if min(components, tuples) < 0:
            raise ValueError("a length is negative")
        array: Array = partial(np.empty, 0)
        if kind in ("string", "utf8_string", "variant"):
            for _ in range(count):
                self._skip_string(is_a_line=not self.binary or kind == "variant")
        elif kind not in _DTYPES:
            raise ValueError(f"an array has the type {kind!r}")
        elif self.binary:
            values = np.frombuffer(self._data, ">" + _DTYPES[kind], (count + 7) // 8 if kind == "bit" else count, start)
            self.at += values.nbytes
            array = values.copy
        else:
            self.at = words_end(self._data, start, count)
            array = partial(self._parsed, start, self.at, _DTYPES[kind][0] == "f")
        self._skip_metadata(components)
        return array

    def _parsed(self, start: int, end: int, is_real: bool) -> np.ndarray:
        return as_declared(self._data[start:end], is_real)

    def _skip_metadata(self, components: int) -> None:
        """They end with an empty line. So does a component without a name."""
        if self.skip(rb"\s*METADATA[ \t\r]*\n"):
            for _ in range(components if self.skip(rb"COMPONENT_NAMES[ \t\r]*\n") else 0):
                self.at = self._data.find(b"\n", self.at) + 1 or len(self._data)
                if self.at == len(self._data):
                    return
            self.skip_to(re.compile(rb"\n[ \t\r]*\n"), self.at - 1)

    def _skip_string(self, is_a_line: bool) -> None:
        if is_a_line:
            self.at = self._data.index(b"\n", self.at) + 1
            return
        width = 8 >> (self._data[self.at] >> 6)  # the first two bits tell the width of the length
        length = int.from_bytes(self._data[self.at : self.at + width], "big") % (1 << 8 * width - 2)
        self.at += width + length


class _File:
    """The arrays of the grid, those of its cells, and the `pairs` of numbers about the whole, each by name."""

    def __init__(self, stream: _Stream) -> None:
        self._stream = stream
        self.grid: dict[str, Array] = {}
        self.cell_data: dict[str, Array] = {}
        self.pairs: dict[str, Array] = {}
        self.broken_off: str | None = None
        self._part, self._count = "", 0
        self._parts: set[str] = set()
        self._faults = 0
        while not self.broken_off and (words := stream.words()):
            key = words[0].upper()
            if key in _GRID:
                self._read_grid(key, words)
            elif key in _PARTS:
                self._part, self._count = key, int(words[1])
                self._parts.add(key)
                if key == "POINT_DATA" and "CELL_DATA" in self._parts and "CELL_TYPES" in self.grid:
                    break
            else:
                self._read_or_pass(key, words)

    def _read_grid(self, key: str, words: list[str]) -> None:
        stream = self._stream
        if key == "DATASET":
            kind = words[1].upper()
            if kind in ("POLYDATA", "STRUCTURED_GRID", "STRUCTURED_POINTS", "RECTILINEAR_GRID"):
                raise unsupported(f"a data set of the type {kind}", "In ParaView, apply Append Datasets and save.")
        elif key == "POINTS":
            self.grid[key] = stream.array(words[2], 3, int(words[1]))
        elif key == "CELLS" and stream.skip(rb"\s*OFFSETS"):
            self.grid["OFFSETS"] = stream.array(stream.words()[0], 1, int(words[1]))
            self.grid["CONNECTIVITY"] = stream.array(stream.words()[1], 1, int(words[2]))
        else:
            self.grid[key] = stream.array("int", 1, int(words[-1]))

    def _read_or_pass(self, key: str, words: list[str]) -> None:
        """Only a fault in a marker is damage."""
        try:
            self._read_data(key, words)
        except STUMBLES:
            name = words[1 if key == "SCALARS" and len(words) > 1 else 0]
            if self._part == "CELL_DATA" and name.lower() in MARKERS:
                raise
            self._faults += 1
            if self._faults > _MOST_FAULTS or not self._stream.skip_to(_NEEDED, self._stream.at - 1):
                self.broken_off = " ".join(words)[:60]

    def _read_data(self, key: str, words: list[str]) -> None:
        stream, count = self._stream, self._count
        if key == "SCALARS":
            stream.skip(rb"\s*LOOKUP_TABLE.*\n")
            self._keep(words[1], words[2], int([*words, "1"][3]), count)
        elif len(words) == 4 and words[1].isdecimal() and words[2].isdecimal():  # one of the arrays of a FIELD
            self._keep(words[0], words[3], int(words[1]), int(words[2]))
        elif key in _COMPONENTS:
            stream.array(words[2], _COMPONENTS[key], count)
        elif key == "TEXTURE_COORDINATES":
            stream.array(words[3], int(words[2]), count)
        elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            colour = "unsigned_char" if stream.binary else "float"
            stream.array(colour, int(words[2]), 4 if key == "LOOKUP_TABLE" else count)
        elif key not in ("FIELD", "NULL_ARRAY"):
            raise ValueError(f"{words[0][:40]!r} stands where a keyword belongs")

    def _keep(self, name: str, kind: str, components: int, tuples: int) -> None:
        array = self._stream.array(kind, components, tuples)
        if self._part == "CELL_DATA":
            self.cell_data[unquote(name)] = array
        elif not self._part and components * tuples == 2:
            self.pairs[unquote(name)] = array
