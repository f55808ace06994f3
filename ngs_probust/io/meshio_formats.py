"""VTU and XDMF files, and what all formats that go through meshio share."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from ..elements.cells import HEXAHEDRON, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from .shapes import UNNAMED, Block, RawMesh

_SHAPES = {
    **dict.fromkeys(("line", "line3"), SEGMENT),
    **dict.fromkeys(("triangle", "triangle6"), TRIANGLE),
    **dict.fromkeys(("quad", "quad8", "quad9"), QUADRILATERAL),
    **dict.fromkeys(("tetra", "tetra10"), TETRAHEDRON),
    **dict.fromkeys(("hexahedron", "hexahedron20", "hexahedron27"), HEXAHEDRON),
}
_SUPPORTED = "Use triangles, quadrilaterals, tetrahedra or hexahedra of first or second order."

# Cell data that mark regions, as Gmsh, FEniCS, Salome, Medit and others call them; the best first.
_MARKERS = (
    "gmsh:physical",
    "cellentityids",
    "name_to_read",
    "cell_tags",
    "medit:ref",
    "materialids",
    "material",
    "region",
    "markers",
    "tags",
)


def parse(path: Path, kind: str) -> Any:
    """The `meshio.Mesh` in a file. `meshio.read` would print and exit the interpreter on a bad one."""
    try:
        import meshio
    except ImportError as error:
        raise ImportError("Gmsh, VTU and XDMF files need meshio: pip install meshio h5py") from error
    try:
        return getattr(meshio, kind).read(str(path))
    except ImportError as error:
        raise ImportError(f"This mesh format needs {error.name}: pip install {error.name}") from error
    except Exception as error:  # meshio lets through whatever its parsing runs into
        first: BaseException = error
        while first.__context__ and not isinstance(first, ParseError):
            first = first.__context__  # meshio hides an XML error, with its line, behind a bare ReadError
        shown = first if isinstance(first, ParseError) else error
        detail = f"{type(shown).__name__}: {shown}".removesuffix(": ")
        raise ValueError(
            f"it is truncated, damaged or not a {kind.upper()} file that meshio reads ({detail}). Save the mesh again."
        ) from error


def shape_of(cell_type: str) -> Cell:
    """The shape of one of meshio's cell types."""
    if cell_type not in _SHAPES:
        raise ValueError(f"it has cells of type {cell_type!r}. {_SUPPORTED}")
    return _SHAPES[cell_type]


class GroupNames:
    """Labels for numbered groups. One without a name is called `domain_7` or `boundary_7`."""

    def __init__(self, stated: dict[tuple[int, int], str], mesh: Any) -> None:
        self.names: list[str] = []
        self._stated = stated  # by dimension and number
        self._dim = max((cells.dim for cells in mesh.cells), default=0)

    def label(self, dim: int, tag: int) -> int:
        """The index in `names` of a group. Groups with the same name are one."""
        name = self._stated.get((dim, tag))
        if not name and tag <= 0:
            return UNNAMED
        name = name or f"{'domain' if dim == self._dim else 'boundary'}_{tag}"
        if name not in self.names:
            self.names.append(name)
        return self.names.index(name)


def tagged_mesh(mesh: Any, tags: list[np.ndarray] | None, stated: dict[tuple[int, int], str]) -> RawMesh:
    """The mesh whose elements each carry the number of one group."""
    groups = GroupNames(stated, mesh)
    blocks = []
    for at, cells in enumerate(mesh.cells):
        if cells.type != "vertex":
            shape = shape_of(cells.type)
            numbers = np.zeros(len(cells)) if tags is None else np.ravel(tags[at])
            present, which = np.unique(numbers, return_inverse=True)
            labels = np.array([groups.label(shape.dim, int(tag)) for tag in present], int)
            blocks.append(Block(shape, cells.data.astype(int), labels[which]))
    return RawMesh(mesh.points, blocks, groups.names)


def read_vtu(path: Path) -> RawMesh:
    """The mesh in a VTU file."""
    mesh = parse(path, "vtu")
    stated = sum(map(int, re.findall(rb"NumberOfCells\s*=\s*[\"']\s*(\d+)", path.read_bytes())))
    found = sum(len(cells) for cells in mesh.cells)
    if found < stated:  # meshio skips what it does not know
        raise ValueError(f"only {found} of its {stated} cells are readable. Save one piece. {_SUPPORTED}")
    return _marked_mesh(mesh)


def read_xdmf(path: Path) -> RawMesh:
    """The mesh in an XDMF file, whose arrays may be in an HDF5 file next to it."""
    return _marked_mesh(parse(path, "xdmf"))


def _marked_mesh(mesh: Any) -> RawMesh:
    whole = {
        key.lower(): arrays
        for key, arrays in mesh.cell_data.items()
        if all(array.size == len(array) and (array == np.round(array)).all() for array in arrays)
    }
    tags = next((whole[key] for key in _MARKERS if key in whole), None)
    stated = {
        (int(value.flat[1]), int(value.flat[0])): name
        for name, value in mesh.field_data.items()
        if value.size == 2 and value.dtype.kind in "iu"
    }
    return tagged_mesh(mesh, tags, stated)
