"""XDMF files: a grid with the mesh, and perhaps further grids that tag its cells or facets, as DOLFINx writes."""

from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from .groups import Names, markers, named_mesh
from .parsing import Refusal, optional, parsing, record_starts, unsupported, unsupported_cells, whole
from .shapes import ElementGroup, RawMesh
from .text import xml_tree
from .vtk_cells import vtk_blocks

# By XDMF's number: its names, VTK's type, and the number of nodes, or 0 if the file states it.
_TYPES = {
    1: ("polyvertex", 2, 0),
    2: ("polyline", 4, 0),
    3: ("polygon", 7, 0),
    4: ("triangle", 5, 3),
    5: ("quadrilateral", 9, 4),
    6: ("tetrahedron", 10, 4),
    7: ("pyramid", 14, 5),
    8: ("wedge", 13, 6),
    9: ("hexahedron", 12, 8),
    34: ("edge_3", 21, 3),
    35: ("quadrilateral_9 quad_9", 28, 9),
    36: ("triangle_6 tri_6", 22, 6),
    37: ("quadrilateral_8 quad_8", 23, 8),
    38: ("tetrahedron_10 tet_10", 24, 10),
    39: ("pyramid_13", 27, 13),
    40: ("wedge_15", 26, 15),
    41: ("wedge_18", 32, 18),
    48: ("hexahedron_20 hex_20", 25, 20),
    50: ("hexahedron_27 hex_27", 29, 27),
}
_BY_NAME = {name: (kind, size) for names, kind, size in _TYPES.values() for name in names.split()}


def read_xdmf(data: bytes, folder: Path) -> RawMesh:
    """The mesh in an XDMF file, whose arrays may be in other files in its `folder`."""
    with parsing("it"):
        file = _File(xml_tree(data, "XDMF"), folder)
        grids = _grids(file.root)
        geometries = [file.points(geometry) for grid in grids for geometry in grid.findall("Geometry")]
        if not geometries:
            raise Refusal("it is not an XDMF file with a mesh: no grid has a topology and a geometry.")
        if not all(np.array_equal(points, geometries[0]) for points in geometries):
            raise unsupported("several grids with points of their own", "Save one mesh in each file.")
        blocks = [block for grid in grids for block in file.blocks(grid, only_tags=grid is not grids[0])]
        return named_mesh(geometries[0], blocks, _names(file.root))


def _grids(parent: Element) -> list[Element]:
    """The grids that list elements. Of a series in time, the first."""
    members = [grid for child in parent if child.tag in ("Domain", "Grid") for grid in _grids(child)]
    if parent.get("CollectionType", "").lower() == "temporal":
        return members[:1]
    return [parent] if parent.find("Topology") is not None else members


def _names(root: Element) -> Names:
    """Some converters list the names of the groups as XML inside an Information element."""
    lists = [tag.text.strip() for tag in root.iter("Information") if tag.text and "<map " in tag.text]
    entries = [entry for text in lists for entry in fromstring(text)]
    return {(int(entry.attrib["dim"]), int(entry.text or "")): entry.attrib["key"] for entry in entries}


class _File:
    def __init__(self, root: Element, folder: Path) -> None:
        self.root, self._folder = root, folder

    def points(self, geometry: Element) -> np.ndarray:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([self._item(item) for item in geometry.findall("DataItem")])
        if kind not in ("X", "XY", "XYZ"):
            raise unsupported(f"a geometry of the type {kind}", "Save it as an unstructured grid.")
        return self._values(geometry).reshape(-1, len(kind))

    def blocks(self, grid: Element, only_tags: bool) -> list[ElementGroup]:
        topology = grid.findall("Topology")[0]
        name = topology.get("TopologyType", topology.get("Type", ""))
        if name.lower() not in (*_BY_NAME, "mixed"):
            raise unsupported_cells(f"a topology of the type {name}")
        nodes = whole(self._values(topology))
        if name.lower() == "mixed":
            types, starts, sizes = _mixed(nodes)
        else:
            kind, size = _BY_NAME[name.lower()]
            size = size or int(topology.get("NodesPerElement", 1 if name.lower() == "polyvertex" else 2))
            count = len(nodes.reshape(-1, size))
            types = np.full(count, kind)
            starts = size * np.arange(count)
            sizes = np.full(count, size)
        attributes = [tag for tag in grid.findall("Attribute") if tag.get("Center", "").lower() == "cell"]
        cell_data = {tag.get("Name", ""): partial(self._values, tag) for tag in attributes}
        if only_tags and len(attributes) == 1 and not _is_float(attributes[0]):  # whatever the user called it
            cell_data = {"tags": partial(self._values, attributes[0])}
        nodes = nodes - int(topology.get("BaseOffset", 0))
        return vtk_blocks(types, nodes, starts, sizes, markers(cell_data, len(types)))

    def _values(self, parent: Element) -> np.ndarray:
        return self._item(parent.findall("DataItem")[0])

    def _item(self, item: Element) -> np.ndarray:
        if reference := item.get("Reference"):
            path = (item.text or "").strip() if reference == "XML" else reference
            item = self.root.findall("." + path.removeprefix("/Xdmf"))[0]
        kind = item.get("ItemType", item.get("Type", "Uniform"))
        if kind.lower() != "uniform":
            raise unsupported(f"a data item of the type {kind}", "Save the mesh as VTU; ParaView can convert it.")
        text = (item.text or "").strip()
        storage = item.get("Format", "XML").upper()
        count = int(np.prod([int(length) for length in item.attrib["Dimensions"].split()]))
        if storage == "XML":
            return np.array(text.split(), float).reshape(count)
        if storage == "BINARY":
            number = item.get("NumberType", item.get("DataType", "Float")).lower()
            dtype = (">" if item.get("Endian") == "Big" else "<") + number[0] + item.get("Precision", "4")
            return np.frombuffer(self._beside(text).read_bytes(), dtype, count, int(item.get("Seek", 0)))
        name, _, path = text.rpartition(":")
        h5py = optional("h5py", "An XDMF file with HDF5 data")
        try:
            with h5py.File(self._beside(name), "r") as store:
                return np.ravel(store[path][()])
        except (OSError, KeyError) as error:
            raise Refusal(f"its data file {name} is truncated or lacks {path} ({error}). Copy it again.") from None

    def _beside(self, name: str) -> Path:
        if not (self._folder / name).is_file():
            raise Refusal(f"its data are in {name}, which is missing. Copy that file to {self._folder} too.")
        return self._folder / name


def _is_float(attribute: Element) -> bool:
    return any("Float" in (item.get("NumberType"), item.get("DataType")) for item in attribute)


def _mixed(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The types, starts and sizes of cells that are each led by their type and, if that leaves it open, size."""

    def length(values: list, at: int) -> int:
        if values[at] not in _TYPES:
            raise unsupported_cells(f"cells of XDMF's type {values[at]}")
        return 1 + (_TYPES[values[at]][2] or 1 + values[at + 1])

    heads = record_starts(numbers, length)
    types, fixed = np.array([_TYPES[kind][1:] for kind in numbers[heads].tolist()], int).reshape(-1, 2).T
    starts = heads + np.where(fixed, 1, 2)
    return types, starts, np.r_[heads[1:], len(numbers)] - starts
