"""VTK's XML files of unstructured grids: text or binary, inline or appended, plain or compressed."""

import base64
import lzma
import re
import zlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from ..limits import Budget
from .groups import Names, field_names, markers, named_mesh
from .parsing import Refusal, as_declared, optional, parsing, unsupported, whole
from .shapes import ElementGroup, RawMesh
from .source import Source
from .text import decode, is_utf16, xml_tree
from .vtk_cells import vtk_blocks
from .vtk_pieces import OWN_POINTS, in_one_piece

_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_LZMA_MEMORY = 2**28  # four times what its highest level takes


@dataclass(frozen=True)
class _Piece:
    points: np.ndarray
    blocks: list[ElementGroup]
    names: Names
    has_own_points: bool


def read_vtu(data: bytes, source: Source) -> RawMesh:
    """The mesh in a VTU file, or in those that a PVTU file lists, with the groups that its cell data mark."""
    with parsing("it"):
        file = _File(data, source.budget)
        is_index = file.root.get("type") == "PUnstructuredGrid"
        if is_index:
            paths = dict.fromkeys(source.beside(tag.attrib["Source"]) for tag in file.root.iter("Piece"))
            pieces = [piece for path in paths for piece in _File(source.content(path), source.budget).pieces()]
        else:
            pieces = file.pieces()
        if not pieces:
            return RawMesh(np.empty((0, 3)), [], [])
        blocks, start = [], 0
        for piece in pieces:
            blocks += [replace(block, nodes=start + block.nodes) for block in piece.blocks]
            start += len(piece.points)
        mesh = named_mesh(np.concatenate([piece.points for piece in pieces]), blocks, pieces[0].names)
    joined = in_one_piece(mesh, is_known=all(piece.has_own_points for piece in pieces))
    if len(pieces) > 1 and (joined is mesh or not is_index):
        raise unsupported(f"{len(pieces)} pieces", "Save one piece; in ParaView, apply Merge Blocks.")
    return joined


def _arrays(parent: Element, path: str) -> dict[str, Element]:
    """The arrays of numbers, by name."""
    tags = parent.findall(f"{path}/DataArray")
    return {tag.get("Name", ""): tag for tag in tags if _NUMERIC.fullmatch(tag.get("type", ""))}


class _File:
    """The XML tree, and the appended data, which are no XML."""

    def __init__(self, data: bytes, budget: Budget) -> None:
        self._appended, self._raw, self._budget = b"", False, budget
        if is_utf16(data):
            data = re.sub(r"^<\?xml.*?>", "", decode(data)).encode()  # without the declaration of its encoding
        if start := re.search(rb"<AppendedData([^<>]*)>\s*_", data):
            self._appended, closing, rest = data[start.end() :].rpartition(b"</AppendedData>")
            self._raw = b"raw" in start[1]
            if b"</VTKFile>" not in rest or not closing:
                raise ValueError("the appended data do not end")
            data = data[: start.start()] + rest
        self.root = xml_tree(data, "VTU", budget)
        if self.root.tag != "VTKFile":
            raise Refusal(f"it is not a VTU file: it starts with <{self.root.tag}>. Save it as VTU.")
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._length = np.dtype(self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        offsets = (tag.get("offset", "").strip() for tag in self.root.iter())
        self._offsets = sorted(int(offset) for offset in offsets if offset.isdecimal())

    def pieces(self) -> list[_Piece]:
        kind = self.root.get("type")
        if kind != "UnstructuredGrid":
            raise unsupported(f"a data set of the type {kind}", "Save it as one unstructured grid.")
        fields = _arrays(self.root, ".//FieldData").items()
        names = field_names({name: partial(self.array, tag) for name, tag in fields if _may_be_a_pair(tag)})
        return [self._piece(tag, names) for tag in self.root.iter("Piece") if int(tag.attrib["NumberOfCells"])]

    def _piece(self, piece: Element, names: Names) -> _Piece:
        points = self.array(piece.findall("Points/DataArray")[0]).reshape(int(piece.attrib["NumberOfPoints"]), -1)
        cells = _arrays(piece, "Cells")
        types, nodes, ends = (whole(self.array(cells[name])) for name in ("types", "connectivity", "offsets"))
        if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(points):
            raise Refusal("an element refers to a point that is not in the file. Save the mesh again.")
        if len(ends) != int(piece.attrib["NumberOfCells"]):
            raise ValueError("its lists of cells differ in length")
        starts = np.r_[0, ends[:-1]]
        cell_data = {name: partial(self.array, tag) for name, tag in _arrays(piece, "CellData").items()}
        version = [int(number) for number in re.findall(r"\d+", self.root.get("version", "0.1"))]
        groups = markers(cell_data, len(ends))
        blocks = vtk_blocks(types, nodes, starts, ends - starts, groups, before_vtk_9=version < [2, 1])
        return _Piece(points, blocks, names, OWN_POINTS in piece.attrib)

    def array(self, tag: Element) -> np.ndarray:
        if not _NUMERIC.fullmatch(tag.attrib["type"]):
            raise unsupported(f"an array of the type {tag.attrib['type']}", "Save it with a recent ParaView.")
        dtype = np.dtype(self._order + np.dtype(tag.attrib["type"].lower()).str[1:])
        text = "".join([tag.text or "", *(child.tail or "" for child in tag)]).encode()
        if tag.get("format", "ascii") == "ascii":
            return as_declared(text, is_real=dtype.kind == "f")
        if tag.get("format") != "appended":
            stored = _from_base64(text)
        else:
            start = int(tag.attrib["offset"])
            following = bisect_right(self._offsets, start)
            stored = self._appended[start : self._offsets[following] if following < len(self._offsets) else None]
            self._budget.spend(len(stored))  # many arrays may claim the same place
            stored = stored if self._raw else _from_base64(stored)
        return np.frombuffer(self._unpacked(stored, dtype.itemsize), dtype)

    def _unpacked(self, stored: bytes, itemsize: int) -> bytes:
        """Plain data follow their length. Compressed ones follow the number of blocks and their lengths."""
        width = self._length.itemsize
        first = int(np.frombuffer(stored, self._length, 1)[0])
        if not self.root.get("compressor"):
            return np.frombuffer(stored, np.uint8, first, width).tobytes()
        _, full, last, *lengths = np.frombuffer(stored, self._length, 3 + first).tolist()
        sizes = [full] * (first - 1) + [last or full] if first else []
        self._budget.spend(sum(sizes) * 8 // itemsize)  # each number will take eight bytes
        blocks, start = [], (3 + first) * width
        for length, size in zip(lengths, sizes, strict=True):
            blocks.append(self._decompressed(stored[start : start + length], size))
            start += length
        return b"".join(blocks)

    def _decompressed(self, block: bytes, size: int) -> bytes:
        """No more than `size` bytes are made, whatever the block holds."""
        compressor = self.root.get("compressor")
        if compressor == "vtkLZ4DataCompressor":
            lz4 = optional("lz4.block", "A VTU file with LZ4 compression")
            try:
                return lz4.decompress(block, uncompressed_size=size)
            except lz4.LZ4BlockError as error:
                raise ValueError(error) from None
        if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise unsupported(f"the compressor {compressor}", "Save it with zlib, LZ4, LZMA or none.")
        is_zlib = compressor == "vtkZLibDataCompressor"
        stream = zlib.decompressobj() if is_zlib else lzma.LZMADecompressor(memlimit=_LZMA_MEMORY)
        data = stream.decompress(block, size + 1)
        if not stream.eof or len(data) > size:
            raise ValueError("a compressed block has not the length that it claims")
        return data


def _may_be_a_pair(tag: Element) -> bool:
    return "Int" in tag.attrib["type"] and tag.get("NumberOfTuples", "1").strip() in ("1", "2")


def _from_base64(text: bytes) -> bytes:
    """Some writers encode the lengths apart from the data, so padding may stand in the middle."""
    data = bytearray()
    for part in re.finditer(rb"[^=]+=*", text.translate(None, b" \t\r\n")):
        data += base64.b64decode(part[0])
    return bytes(data)
