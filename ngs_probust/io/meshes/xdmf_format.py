"""XDMF files: a grid with the mesh, and perhaps further grids that tag its cells or facets, as DOLFINx writes."""

from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..limits import FILE_COST, MOST_DEPTH, Budget, at_most
from .groups import Names, markers, named_mesh
from .parsing import Refusal, parsing, record_starts, unsupported, unsupported_cells, whole
from .shapes import ElementGroup, RawMesh
from .source import Source
from .text import xml_tree
from .vtk_cells import vtk_blocks
from .xdmf_items import Items, number_type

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


def read_xdmf(data: bytes, source: Source) -> RawMesh:
    """The mesh in an XDMF file, whose arrays may be in other files."""
    with parsing("it"):
        root = xml_tree(data, "XDMF", source.budget)
        with Items(root, source) as items:
            grids = _grids(items, root, source.budget)
            points = None
            for geometry in dict.fromkeys(geometry for grid in grids for geometry in items.children(grid, "Geometry")):
                own = _points(items, geometry)
                if points is not None and not np.array_equal(points, own):
                    raise unsupported("several grids with points of their own", "Save one mesh in each file.")
                points = own
            if points is None:
                raise Refusal("it is not an XDMF file with a mesh: no grid has a topology and a geometry.")
            blocks = [block for at, grid in enumerate(grids) for block in _blocks(items, grid, only_tags=at > 0)]
        return named_mesh(points, blocks, _names(root, source.budget))


def _grids(items: Items, parent: Element, budget: Budget, depth: int = 0) -> list[Element]:
    """The grids that list elements. Of a series in time, the first."""
    at_most(depth, MOST_DEPTH, "the depth of its grids")
    budget.spend(FILE_COST)  # a grid may refer to many others
    is_series = parent.get("CollectionType", "").lower() == "temporal"
    if not is_series and parent.find("Topology") is not None:
        return [parent]
    members: list[Element] = []
    for child in items.children(parent, "Domain", "Grid"):
        members += _grids(items, child, budget, depth + 1)
        if is_series and members:
            return members[:1]
    return members


def _names(root: Element, budget: Budget) -> Names:
    """Some converters list the names of the groups as XML inside an Information element."""
    lists = [tag.text for tag in root.iter("Information") if tag.text and "<map " in tag.text]
    entries = [entry for text in lists for entry in xml_tree(text.encode(), "XDMF", budget)]
    return {(int(entry.attrib["dim"]), int(entry.text or "")): entry.attrib["key"] for entry in entries}


def _points(items: Items, geometry: Element) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([items.array(item) for item in items.children(geometry, "DataItem")])
    if kind not in ("X", "XY", "XYZ"):
        raise unsupported(f"a geometry of the type {kind}", "Save it as an unstructured grid.")
    return items.values(geometry).reshape(-1, len(kind))


def _blocks(items: Items, grid: Element, only_tags: bool) -> list[ElementGroup]:
    topology = next(items.children(grid, "Topology"))
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() not in (*_BY_NAME, "mixed"):
        raise unsupported_cells(f"a topology of the type {name}")
    if "Order" in topology.attrib:
        raise unsupported("cells with an order of nodes of their own", "Save the mesh as VTU; ParaView can convert it.")
    nodes = whole(items.values(topology))
    if name.lower() == "mixed":
        types, starts, sizes = _mixed(nodes)
    else:
        kind, size = _BY_NAME[name.lower()]
        size = size or int(topology.get("NodesPerElement", 1 if name.lower() == "polyvertex" else 2))
        count = len(nodes.reshape(-1, size))
        types = np.full(count, kind)
        starts = size * np.arange(count)
        sizes = np.full(count, size)
    attributes = _cell_attributes(items, grid)
    cell_data = {tag.get("Name", ""): partial(items.values, tag) for tag in attributes}
    if only_tags and len(attributes) == 1 and not _is_real(items, attributes[0]):  # whatever the user called it
        cell_data = {"tags": partial(items.values, attributes[0])}
    nodes = nodes - int(topology.get("BaseOffset", 0))
    return vtk_blocks(types, nodes, starts, sizes, markers(cell_data, len(types)))


def _cell_attributes(items: Items, grid: Element) -> list[Element]:
    """A reference that says by itself that it is about the nodes is not followed."""
    stated = [tag for tag in grid.findall("Attribute") if tag.get("Center", "cell").lower() == "cell"]
    return [tag for tag in map(items.resolved, stated) if tag.get("Center", "").lower() == "cell"]


def _is_real(items: Items, attribute: Element) -> bool:
    return any(number_type(item, default="") == "float" for item in items.children(attribute, "DataItem"))


def _mixed(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The types, starts and sizes of cells that are each led by their type and, if that leaves it open, size."""

    def length(values: Any, at: int) -> int:
        if values[at] not in _TYPES:
            raise unsupported_cells(f"cells of XDMF's type {values[at]}")
        return 1 + (_TYPES[values[at]][2] or 1 + values[at + 1])

    heads = record_starts(numbers, length)
    kinds, which = np.unique(numbers[heads], return_inverse=True)
    types, fixed = np.array([_TYPES[kind][1:] for kind in kinds.tolist()], int).reshape(-1, 2)[which].T
    starts = heads + np.where(fixed, 1, 2)
    return types, starts, np.r_[heads[1:], len(numbers)] - starts
