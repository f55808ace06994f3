"""Medit's `.mesh` and `.meshb` files. Their groups are numbers."""

import re

import meshio
import numpy as np

from ...limits import Budget
from ..parsing import unsupported
from .collecting import Stated, read_copy, vtk_type

_CORNERS = {
    **{"Edges": 2, "Triangles": 3, "Quadrilaterals": 4, "Tetrahedra": 4},
    **{"Pyramids": 5, "Prisms": 6, "Hexahedra": 8, "Hexaedra": 8},
}
_BINARY = (b"\1\0\0\0", b"\0\0\0\1")


def read(data: bytes, budget: Budget) -> Stated:
    if data.startswith(b"MFEM"):
        raise unsupported("the format of MFEM, not that of Medit", "Save it as VTK, with MFEM's PrintVTK.")
    name, copy = ("a.meshb", data) if data.startswith(_BINARY) else ("a.mesh", _plain(data.decode()).encode())
    mesh = read_copy(meshio.medit, name, lambda path: path.write_bytes(copy))
    groups = mesh.cell_data["medit:ref"]
    parts = [(vtk_type(b), b.data.astype(int), own.astype(int)) for b, own in zip(mesh.cells, groups, strict=True)]
    return np.asarray(mesh.points, float), parts, {}


def _plain(text: str) -> str:
    """The points and elements alone. Version 2 keeps all digits."""
    _, *parts = re.split(r"\b([A-Za-z]\w+)", re.sub(r"#.*", "", text))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if higher := [key for key in sections if re.fullmatch(f"({'|'.join(_CORNERS)})[PQ][2-9]", key)]:
        raise unsupported(higher[0], "Save a mesh of second order in Gmsh's own format.")
    dim = int(sections["Dimension"])
    lines = ["MeshVersionFormatted 2", f"Dimension {dim}"]
    for key, width in {"Vertices": dim, **_CORNERS}.items():
        if key in sections:
            count, *words = sections[key].split()
            if len(words) != int(count) * (width + 1) or parts[::2].count(key) > 1:
                raise ValueError(f"its {key} are not as many as it announces")
            lines += [key, count, " ".join(words)] if words else []
    return "\n".join([*lines, "End", ""])
