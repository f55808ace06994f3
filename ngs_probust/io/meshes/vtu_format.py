"""VTK's XML files of unstructured grids: text or binary, inline or appended, plain or compressed."""

import base64
import lzma
import re
import zlib
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from .groups import field_names, markers, named_mesh
from .parsing import Refusal, optional, parsing, unsupported, whole
from .shapes import RawMesh
from .text import decode, is_utf16, xml_tree
from .vtk_cells import vtk_blocks

_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")


def read_vtu(data: bytes) -> RawMesh:
    """The mesh in a VTU file, with the groups that its cell data mark."""
    with parsing("it"):
        file = _File(data)
        kind = file.root.get("type")
        if kind != "UnstructuredGrid":
            raise unsupported(f"a data set of the type {kind}", "Save it as one unstructured grid.")
        pieces = [piece for piece in file.root.iter("Piece") if int(piece.attrib["NumberOfCells"])]
        if len(pieces) > 1:
            raise unsupported(f"{len(pieces)} pieces", "Save one piece; in ParaView, apply Merge Blocks.")
        if not pieces:
            return RawMesh(np.empty((0, 3)), [], [])
        piece, count = pieces[0], int(pieces[0].attrib["NumberOfCells"])
        coordinates = piece.findall("Points/DataArray")[0]
        points = file.array(coordinates).reshape(int(piece.attrib["NumberOfPoints"]), -1)
        cells = _arrays(piece, "Cells")
        types, nodes, ends = (whole(file.array(cells[name])) for name in ("types", "connectivity", "offsets"))
        starts = np.r_[0, ends[:-1]]
        groups = markers({name: partial(file.array, tag) for name, tag in _arrays(piece, "CellData").items()}, count)
        version = [int(number) for number in re.findall(r"\d+", file.root.get("version", "0.1"))]
        blocks = vtk_blocks(types, nodes, starts, ends - starts, groups, before_vtk_9=version < [2, 1])
        fields = {name: file.array(tag) for name, tag in _arrays(file.root, ".//FieldData").items()}
    return named_mesh(points, blocks, field_names(fields))


def _arrays(parent: Element, path: str) -> dict[str, Element]:
    """The arrays of numbers, by name."""
    tags = parent.findall(f"{path}/DataArray")
    return {tag.get("Name", ""): tag for tag in tags if _NUMERIC.fullmatch(tag.get("type", ""))}


class _File:
    """The XML tree, and the appended data, which are no XML."""

    def __init__(self, data: bytes) -> None:
        self._appended, self._raw = b"", False
        if is_utf16(data):
            data = re.sub(r"^<\?xml.*?>", "", decode(data)).encode()  # without the declaration of its encoding
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended, closing, rest = data[start.end() :].rpartition(b"</AppendedData>")
            self._raw = b"raw" in start[1]
            if b"</VTKFile>" not in rest or not closing:
                raise ValueError("the appended data do not end")
            data = data[: start.start()] + rest
        self.root = xml_tree(data, "VTU")
        if self.root.tag != "VTKFile":
            raise Refusal(f"it is not a VTU file: it starts with <{self.root.tag}>. Save it as VTU.")
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._length = np.dtype(self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))

    def array(self, tag: Element) -> np.ndarray:
        if not _NUMERIC.fullmatch(tag.attrib["type"]):
            raise unsupported(f"an array of the type {tag.attrib['type']}", "Save it with a recent ParaView.")
        dtype = np.dtype(tag.attrib["type"].lower())
        text = "".join([tag.text or "", *(child.tail or "" for child in tag)])
        if tag.get("format", "ascii") == "ascii":
            numbers = np.array(text.split(), float)
            return numbers if dtype.kind == "f" else whole(numbers)
        if tag.get("format") != "appended":
            stored = _from_base64(text.encode())
        else:
            start = int(tag.attrib["offset"])
            offsets = (int(other.get("offset", 0)) for other in self.root.iter())
            stored = self._appended[start : min((offset for offset in offsets if offset > start), default=None)]
            stored = stored if self._raw else _from_base64(stored)
        return np.frombuffer(self._unpacked(stored), self._order + dtype.str[1:])

    def _unpacked(self, stored: bytes) -> bytes:
        """Plain data follow their length. Compressed ones follow the number of blocks and their lengths."""
        width, compressor = self._length.itemsize, self.root.get("compressor")
        first = int(np.frombuffer(stored, self._length, 1)[0])
        if not compressor:
            return np.frombuffer(stored, np.uint8, first, width).tobytes()
        _, full, last, *lengths = np.frombuffer(stored, self._length, 3 + first).tolist()
        cuts = np.cumsum([(3 + first) * width, *lengths])
        blocks = [stored[start:end] for start, end in zip(cuts, cuts[1:], strict=False)]
        if compressor == "vtkZLibDataCompressor":
            return b"".join(map(zlib.decompress, blocks))
        if compressor == "vtkLZMADataCompressor":
            return b"".join(map(lzma.decompress, blocks))
        if compressor != "vtkLZ4DataCompressor":
            raise unsupported(f"the compressor {compressor}", "Save it with zlib, LZ4, LZMA or none.")
        lz4 = optional("lz4.block", "A VTU file with LZ4 compression")
        try:
            return b"".join(lz4.decompress(block, uncompressed_size=max(full, last)) for block in blocks)
        except lz4.LZ4BlockError as error:
            raise ValueError(error) from None


def _from_base64(text: bytes) -> bytes:
    """Some writers encode the lengths apart from the data, so padding may stand in the middle."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
