"""VTK's legacy `.vtk` files of unstructured grids, text or binary, in versions 1 to 5.1."""

import re
from urllib.parse import unquote

import numpy as np

from .groups import field_names, markers, named_mesh
from .parsing import Refusal, parsing, record_starts, unsupported, whole
from .shapes import RawMesh
from .text import decode, is_utf16
from .vtk_cells import vtk_blocks

_HEADER = re.compile(rb"#\s*vtk DataFile Version\s*(\d+).*\n(?:.*\n)+?\s*(ASCII|BINARY)\s", re.IGNORECASE)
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


def read_legacy_vtk(data: bytes) -> RawMesh:
    """The mesh in a `.vtk` file, with the groups that its cell data mark."""
    data = decode(data).encode() if is_utf16(data) or b"\n" not in data else data
    header = _HEADER.search(data[:2000])
    if header is None:
        raise Refusal("it is not a VTK file, or is truncated: it has no header '# vtk DataFile'. Save it again.")
    with parsing("it"):
        arrays = _arrays(_Stream(data, header.end(), header[2].upper() == b"BINARY"))
        grid = arrays["DATASET"]
        if "CELLS" in grid:  # each cell is led by its number of nodes
            nodes = whole(grid["CELLS"])
            heads = record_starts(nodes, lambda numbers, at: 1 + numbers[at])
            starts, sizes = heads + 1, nodes[heads]
        else:
            nodes, offsets = whole(grid["CONNECTIVITY"]), whole(grid["OFFSETS"])
            starts, sizes = offsets[:-1], np.diff(offsets)
        groups = markers({name: values.copy for name, values in arrays["CELL_DATA"].items()}, len(starts))
        blocks = vtk_blocks(whole(grid["CELL_TYPES"]), nodes, starts, sizes, groups, before_vtk_9=int(header[1]) < 5)
        return named_mesh(grid["POINTS"].reshape(-1, 3), blocks, field_names(arrays["FIELD"]))


class _Stream:
    """Lines of keywords, each followed by an array."""

    def __init__(self, data: bytes, start: int, binary: bool) -> None:
        self._data, self._at, self.binary = data, start, binary

    def _take(self, pattern: re.Pattern[bytes]) -> bytes:
        found = pattern.match(self._data, self._at)
        if found is None:
            return b""
        self._at = found.end()
        return found[1]

    def skip(self, pattern: bytes) -> bool:
        return bool(self._take(re.compile(b"(%b)" % pattern, re.IGNORECASE)))

    def words(self) -> list[str]:
        """The next line that is not empty."""
        self.skip(rb"\s*METADATA\s*?\n(?:.*\S.*\n)*")
        return self._take(_LINE).decode(errors="replace").split()

    def array(self, kind: str, count: int) -> np.ndarray:
        kind = kind.lower()
        if count < 0:
            raise ValueError("a length is negative")
        if kind in ("string", "utf8_string"):
            for _ in range(count):
                self._skip_string()
            return np.empty(0)
        if kind not in _DTYPES:
            raise ValueError(f"an array has the type {kind!r}")
        dtype = np.dtype(">" + _DTYPES[kind])
        if self.binary:
            values = np.frombuffer(self._data, dtype, (count + 7) // 8 if kind == "bit" else count, self._at)
            self._at += values.nbytes
            return values
        words = self._data[self._at :].split(None, count)
        self._at = len(self._data) - (len(words.pop()) if len(words) > count else 0)
        values = np.array(words, float).reshape(count)
        return values if dtype.kind == "f" else whole(values)

    def _skip_string(self) -> None:
        if not self.binary:
            self._at = self._data.index(b"\n", self._at) + 1
            return
        width = 8 >> (self._data[self._at] >> 6)  # the first two bits tell the width of the length
        length = int.from_bytes(self._data[self._at : self._at + width], "big") % (1 << 8 * width - 2)
        self._at += width + length


def _arrays(stream: _Stream) -> dict[str, dict[str, np.ndarray]]:
    """The arrays of the grid, and the data of its cells, of its points and of the whole, each by name."""
    arrays: dict[str, dict[str, np.ndarray]] = {part: {} for part in ("DATASET", "FIELD", "CELL_DATA", "POINT_DATA")}
    grid, part, count = arrays["DATASET"], "FIELD", 0
    colour = "unsigned_char" if stream.binary else "float"
    while words := stream.words():
        key = words[0].upper()
        if key == "DATASET":
            kind = words[1].upper()
            if kind in ("POLYDATA", "STRUCTURED_GRID", "STRUCTURED_POINTS", "RECTILINEAR_GRID"):
                raise unsupported(f"a data set of the type {kind}", "In ParaView, apply Append Datasets and save.")
        elif key == "POINTS":
            grid[key] = stream.array(words[2], 3 * int(words[1]))
        elif key == "CELLS" and stream.skip(rb"\s*OFFSETS"):
            grid["OFFSETS"] = stream.array(stream.words()[0], int(words[1]))
            grid["CONNECTIVITY"] = stream.array(stream.words()[1], int(words[2]))
        elif key in ("CELLS", "CELL_TYPES"):
            grid[key] = stream.array("int", int(words[-1]))
        elif key in ("CELL_DATA", "POINT_DATA"):
            part, count = key, int(words[1])
        elif key == "FIELD":
            for _ in range(int(words[2])):
                if (entry := stream.words()) != ["NULL_ARRAY"]:
                    name, components, tuples, kind = entry
                    arrays[part][unquote(name)] = stream.array(kind, int(components) * int(tuples))
        elif key == "SCALARS":
            stream.skip(rb"\s*LOOKUP_TABLE.*\n")
            arrays[part][unquote(words[1])] = stream.array(words[2], count * int([*words, "1"][3]))
        elif key in _COMPONENTS:
            stream.array(words[2], count * _COMPONENTS[key])
        elif key == "TEXTURE_COORDINATES":
            stream.array(words[3], count * int(words[2]))
        elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            stream.array(colour, int(words[2]) * (4 if key == "LOOKUP_TABLE" else count))
        else:
            raise ValueError(f"{words[0][:40]!r} stands where a keyword belongs")
    return arrays
