"""The elements of an XDMF file, which may refer to others, and the arrays that its data items stand for."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np

from ..limits import LINE_COST, MOST_DEPTH, at_most
from .parsing import Refusal, as_numbers, optional, unsupported
from .source import Source
from .worker import Failure, Worker

_STEP = re.compile(r"""(//?)([\w*]+)(?:\[\s*(?:(\d+)|@(\w+)\s*=\s*(?:'([^']*)'|"([^"]*)"))\s*\])?""")
_NUMBER_TYPES = {
    **{"float": ("f", 4), "int": ("i", 4), "uint": ("u", 4)},
    **{"char": ("i", 1), "uchar": ("u", 1), "short": ("i", 2), "ushort": ("u", 2)},
}


class Items(ExitStack):
    """As a context manager, it stops the worker that HDF5 data need."""

    def __init__(self, root: Element, source: Source) -> None:
        super().__init__()
        self._source = source
        self._document = Element("")
        self._document.append(root)
        self._worker: Worker | None = None
        self._arrays: dict[Element | str, np.ndarray] = {}

    def children(self, parent: Element, *tags: str) -> Iterator[Element]:
        """Those with one of these tags. A reference is replaced by what it refers to."""
        for child in self._visited(iter(parent)):
            if child.tag in tags:
                yield self.resolved(child)

    def resolved(self, element: Element) -> Element:
        for _ in range(MOST_DEPTH):
            reference = element.get("Reference")
            if not reference:
                return element
            element = self._target((element.text or "").strip() if reference == "XML" else reference)
        raise ValueError("its references go round in a circle")

    def _target(self, path: str) -> Element:
        """The first element on a path such as /Xdmf/Domain/Grid[@Name="mesh"]/Geometry[1]."""
        self._source.budget.spend(LINE_COST * len(path))
        at_most(path.count("/"), MOST_DEPTH, "the length of a reference")
        found, at = iter([self._document]), 0
        while at < len(path):
            step = _STEP.match(path, at)
            if step is None:
                raise unsupported(f"the reference {path[:200]!r}", "Save the mesh as VTU; ParaView can convert it.")
            found, at = self._step(found, step), step.end()
        target = next(found, self._document)
        if target is self._document:
            raise ValueError(f"its reference {path!r} leads nowhere")
        return target

    def _step(self, parents: Iterator[Element], step: re.Match[str]) -> Iterator[Element]:
        slashes, tag, place, key, *values = step.groups()
        for parent in parents:
            below = self._visited(iter(parent) if slashes == "/" else islice(parent.iter(), 1, None))
            named = (child for child in below if tag in (child.tag, "*"))
            if place:
                yield from islice(named, int(place) - 1, int(place))
            else:
                yield from (child for child in named if not key or child.get(key) == (values[0] or values[1]))

    def _visited(self, elements: Iterator[Element]) -> Iterator[Element]:
        for element in elements:
            self._source.budget.spend(LINE_COST)
            yield element

    def values(self, parent: Element) -> np.ndarray:
        """Those of the first data item."""
        return self.array(next(self.children(parent, "DataItem")))

    def array(self, item: Element) -> np.ndarray:
        """The numbers in one row. They are read once, and paid for each time."""
        kind = item.get("ItemType", item.get("Type", "Uniform"))
        if kind.lower() != "uniform":
            raise unsupported(f"a data item of the type {kind}", "Save the mesh as VTU; ParaView can convert it.")
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        self._source.budget.spend(len(text))
        key = item if storage in ("XML", "BINARY") else text
        if key in self._arrays:
            self._source.budget.spend(8 * len(self._arrays[key]))
        elif storage == "XML":
            self._arrays[key] = as_numbers(text.encode()).reshape(_length(item))
        else:
            self._arrays[key] = self._binary(item, text) if storage == "BINARY" else self._hdf5(text)
        return self._arrays[key]

    def _binary(self, item: Element, name: str) -> np.ndarray:
        if item.get("Compression", "Raw").lower() != "raw":
            raise unsupported("compressed binary data", "Save the data as HDF5.")
        code, size = _NUMBER_TYPES[number_type(item)]
        size = int(item.get("Precision", size)) if size == 4 else size
        count, start = _length(item), int(item.get("Seek", 0))
        path = self._source.beside(name)
        if size not in ((4, 8) if code == "f" else (1, 2, 4, 8)):
            raise ValueError(f"a number has {size} bytes")
        if not 0 <= start <= path.stat().st_size - count * size:
            raise Refusal(f"its data file {name} is truncated: it has not {count:,} numbers. Copy it again.")
        self._source.count(path)
        self._source.budget.spend(8 * count)
        order = ">" if item.get("Endian", "").lower() == "big" else "<"
        return np.fromfile(path, f"{order}{code}{size}", count, offset=start)

    def _hdf5(self, text: str) -> np.ndarray:
        optional("h5py", "An XDMF file with HDF5 data")
        name, _, inside = text.rpartition(":")
        path = self._source.beside(name)
        self._source.count(path)
        self._worker = self._worker or self.enter_context(Worker("hdf5"))
        arguments = str(path), inside, self._source.allow_outside
        try:
            size = 8 * self._worker.call("length", *arguments, size=0)
            self._source.budget.spend(size)
            return self._worker.call("values", *arguments, size=size // 50)  # unpacking is fast, and needs no copies
        except Failure as error:
            raise Refusal(f"its data file {name} is truncated or lacks {inside} ({error}). Copy it again.") from None


def number_type(item: Element, default: str = "float") -> str:
    return item.get("NumberType", item.get("DataType", default)).lower()


def _length(item: Element) -> int:
    lengths = [int(length) for length in item.attrib["Dimensions"].split()]
    at_most(len(lengths), MOST_DEPTH, "the number of an array's dimensions")
    if min(lengths) < 0:
        raise ValueError("a length is negative")
    return math.prod(lengths)
