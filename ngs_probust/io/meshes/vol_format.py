"""Netgen's `.vol` files.

Netgen's reader trusts its input. So the tables are checked here, and a child process tries the file
before this one loads it.
"""

import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import netgen.meshing
import ngsolve
import numpy as np

from ...compat.curving import load_vol
from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from ...support.errors import warn
from .building import build
from .mending import mend
from .parsing import unsupported_cells
from .shapes import ElementGroup, RawMesh, mirror
from .text import decode

# By dimension and number of nodes: the shape, and where Netgen keeps VTK's edge nodes.
_ELEMENTS: dict[tuple[int, int], tuple[Cell, tuple[int, ...]]] = {
    (1, 2): (SEGMENT, ()),
    (2, 3): (TRIANGLE, ()),
    (2, 4): (QUADRILATERAL, ()),
    (2, 6): (TRIANGLE, (5, 3, 4)),
    (2, 8): (QUADRILATERAL, (4, 7, 5, 6)),
    (3, 4): (TETRAHEDRON, ()),
    (3, 6): (PRISM, ()),
    (3, 8): (HEXAHEDRON, ()),
    (3, 10): (TETRAHEDRON, (4, 7, 5, 6, 8, 9)),
    (3, 15): (PRISM, (6, 8, 7, 12, 14, 13, 9, 10, 11)),
    (3, 20): (HEXAHEDRON, (8, 11, 9, 10, 12, 15, 13, 14, 16, 17, 18, 19)),
}

# For each table of elements: the dimension, and the column of the first node.
_ELEMENT_TABLES = {
    "edgesegments": (1, 2),
    "edgesegmentsgi": (1, 2),
    "edgesegmentsgi2": (1, 2),
    "edgesegmentsgi3": (1, 0),
    "surfaceelements": (2, 5),
    "surfaceelementsgi": (2, 5),
    "surfaceelementsuv": (2, 5),
    "volumeelements": (3, 2),
}

# Other tables whose leading columns count from 1: how many columns, and the table that they count in.
_REFERENCES = {
    "pointelements": (1, "points"),
    "identifications": (2, "points"),
    "materials": (1, None),
    "bcnames": (1, "bcnames"),
    "cd2names": (1, None),
    "cd3names": (1, "cd3names"),
}
_PERIODIC = "2"
_TABLES = {"points", "edgedescriptors", "face_colours", "face_transparencies", *_ELEMENT_TABLES, *_REFERENCES}

# The order of a segment's columns that reverses it, along with its parameters on the geometry.
_REVERSED_SEGMENT = {
    "edgesegments": (0, 1, 3, 2),
    "edgesegmentsgi": (0, 1, 3, 2, 5, 4),
    "edgesegmentsgi2": (0, 1, 3, 2, 5, 4, 6, 7, 8, 11, 10, 9),
    "edgesegmentsgi3": (1, 0, 3, 2, 5, 4, 6),
}

# Old versions of Netgen write each segment on two lines of six numbers.
_WRAPPED_SEGMENTS = re.compile(r"(edgesegmentsgi2\s+\d+\n)((?:[ \t]*(?:[-\d]\S*[ \t]+){5}\S+\n)+)")

_TRIAL = """
import sys
sys.path[:] = sys.argv[2:]
import netgen.meshing, ngsolve
print("imported", flush=True)
mesh = netgen.meshing.Mesh()
mesh.Load(sys.argv[1])
mesh = ngsolve.Mesh(mesh)
mesh.GetMaterials(), mesh.GetBoundaries()
if b"\\ncurvedelements\\n" in open(sys.argv[1], "rb").read():
    ngsolve.Integrate(1, mesh, order=0)
"""


def read_vol(data: bytes, *, trusted: bool = False) -> ngsolve.Mesh:
    """The mesh in a `.vol` file, with its periodicity, and its geometry and curving where they can be kept."""
    lines, ending = _split(decode(data))
    tables = {line: _rows(lines, at) for at, line in enumerate(lines) if line in _TABLES}
    rows = {name: lines[span.start : span.stop] for name, span in tables.items()}
    _check_references(rows)
    elements = _elements(rows)
    if not trusted:
        ending = _tried(lines, ending)

    mesh = load_vol("\n".join([*lines, ending]))
    raw = replace(_raw_mesh(mesh, elements, rows.get("edgedescriptors", [])), seams=_seams(lines, rows))
    mended = mend(raw)
    cells = sum(len(block.nodes) for block in raw.blocks if block.shape.dim == mesh.dim)
    if (
        mended.completed
        or mended.points.shape != (len(raw.points), mesh.dim)
        or sum(len(block.nodes) for block in mended.cells) != cells
    ):
        if ending.strip() != "endmesh" or "curvedelements" in lines:
            warn(
                "The Netgen mesh had to be rebuilt, which drops its geometry and its stored curving. "
                "To load it as it is, use ngsolve.Mesh."
            )
        return build(mended)

    if any(turned.any() for turned in mended.turned.values()):
        for (table, count), (numbers, _) in elements.items():
            shape = _ELEMENTS[_ELEMENT_TABLES[table][0], count][0]
            if shape in mended.turned:
                for at in tables[table].start + numbers[mended.turned[shape]]:
                    lines[at] = _reversed(lines[at], table, shape)
        mesh = load_vol("\n".join([*lines, ending]))
    return ngsolve.Mesh(mesh)


def _split(text: str) -> tuple[list[str], str]:
    """The lines of the mesh, and the text from `endmesh` on, which may hold a geometry."""
    end = re.search(r"^[ \t]*endmesh\b(.*)", text, re.MULTILINE)
    if end is None:
        _check_open_end(text)
    body = re.sub(r"[ \t]+$", "", text[: end.start()] if end else text, flags=re.MULTILINE)
    body = _WRAPPED_SEGMENTS.sub(lambda table: table[1] + re.sub(r"(.*)\n(.*\n)", r"\1 \2", table[2]), body)
    # Netgen knows no comments: it would act on a keyword in one.
    lines = [line for line in map(str.strip, body.split("\n")) if line[:1] not in ("", "#")]
    # A geometry counts its own spaces. Only those that were added to every line can be taken off.
    ending = text[end.start() :].replace(end[1] + "\n", "\n") if end else "endmesh\n"
    geometry = re.search(r"TextOutArchive\s+(\d+)\n", ending)
    if geometry and len(ending[geometry.end() :].encode()) < int(geometry[1]) - 1:
        raise ValueError("it is truncated within its geometry. Save or copy it again.")
    if any(len(line.split()[0]) >= 100 for line in lines if len(line) >= 100):  # Netgen's buffer
        raise ValueError("it is damaged: a line starts with a word of 100 letters or more. Save it again.")
    return lines, ending


def _check_open_end(text: str) -> None:
    """Netgen needs no closing line, and old versions wrote none. The tables tell later whether they are whole."""
    headings = re.findall(r"^[ \t]*([a-z][a-z_\d]+)[ \t]*$", text, re.MULTILINE)
    if "mesh3d" not in headings and "points" not in headings:
        raise ValueError("it is not a Netgen mesh: it has no line 'mesh3d'. Save or copy it again.")
    rest = text.rpartition(headings[-1])[2].split()
    if (
        "points" not in headings
        or not text.rstrip(" \t").endswith("\n")
        or not rest
        or (headings[-1] == "curvedelements" and rest[-1] != "t")
        # A version that signs its files goes on at least to the colours.
        or ("# Generated by NETGEN" in text and "face_colours" not in headings)
    ):
        raise ValueError(
            "it is truncated: it breaks off without the closing line 'endmesh'. Save or copy it again; "
            "if nothing is missing, add that line."
        )


def _seams(lines: list[str], tables: dict[str, list[str]]) -> list[np.ndarray]:
    """The identifications that are periodic. Others mark close surfaces."""
    if not tables.get("identifications") or "identificationtypes" not in lines:
        return []
    count, *types = " ".join(lines[lines.index("identificationtypes") + 1 :]).split()
    pairs = _numbers("identifications", tables["identifications"], range(3)).astype(int) - 1
    return [pairs[pairs[:, 2] == number, :2] for number, kind in enumerate(types[: int(count)]) if kind == _PERIODIC]


def _rows(lines: list[str], heading: int) -> range:
    """The lines of the table under a heading, which starts with their number."""
    count = "".join(lines[heading + 1 : heading + 2])
    rows = range(heading + 2, heading + 2 + int(count) if count.isdecimal() else 0)
    following = "".join(lines[rows.stop : rows.stop + 1])
    if not rows.start <= rows.stop <= len(lines) or re.match(r"[-\d]", following):
        raise ValueError(_damaged(lines[heading]))
    return rows


def _damaged(table: str) -> str:
    return f"its table {table!r} is damaged or truncated. Save or copy the mesh again."


# By table and number of nodes: the rows in the table, and their nodes from 0.
_Elements = dict[tuple[str, int], tuple[np.ndarray, np.ndarray]]


def _check_references(tables: dict[str, list[str]]) -> None:
    """Netgen writes to memory at these numbers, and a wrong one need not crash the trial."""
    if not tables.get("points"):
        raise ValueError("it has no points. Mesh the domain before saving.")
    if _numbers("points", tables["points"]).shape[1] != 3:
        raise ValueError(_damaged("points"))
    for table, (columns, target) in _REFERENCES.items():
        if tables.get(table):
            numbers = _numbers(table, tables[table], range(columns))
            if numbers.min() < 1 or (target and numbers.max() > len(tables[target])):
                raise ValueError(_damaged(table))


def _elements(tables: dict[str, list[str]]) -> _Elements:
    """Parse the tables of elements, and check that they refer to points that exist."""
    elements = {}
    for table, (dim, first) in _ELEMENT_TABLES.items():
        rows = np.array(tables.get(table, []), dtype=object)
        if not len(rows):
            continue
        counts = np.full(len(rows), 2) if dim == 1 else _numbers(table, rows, first - 1).ravel().astype(int)
        for count in np.unique(counts).tolist():
            if (dim, count) not in _ELEMENTS:
                pyramids = (dim, count) in ((3, 5), (3, 13))
                raise unsupported_cells("pyramids" if pyramids else f"{dim}D elements with {count} nodes")
            numbers = np.flatnonzero(counts == count)
            nodes = _numbers(table, rows[numbers])[:, first : first + count].astype(int) - 1
            if nodes.shape[1] != count or nodes.min() < 0 or nodes.max() >= len(tables["points"]):
                raise ValueError(f"its table {table!r} refers to a point that is not in the file.")
            elements[table, count] = numbers, nodes
    return elements


def _numbers(table: str, rows: list[str] | np.ndarray, columns: int | range | None = None) -> np.ndarray:
    try:
        numbers = np.loadtxt(list(rows), usecols=columns, comments=None, ndmin=2)
    except ValueError:
        raise ValueError(_damaged(table)) from None
    if not np.isfinite(numbers).all():
        raise ValueError(_damaged(table))
    return numbers


def _tried(lines: list[str], ending: str) -> str:
    """The ending with which Netgen loads the mesh. A geometry may be whole, and yet of another version."""
    try:
        _try_in_child("\n".join([*lines, ending]))
    except ValueError:
        if "TextOutArchive" not in ending:
            raise
        ending = "endmesh\n"
        _try_in_child("\n".join([*lines, ending]))
        warn(
            "This version of Netgen cannot read the geometry in the file, so the mesh is read without it. "
            "Curve and Refine will not follow the boundary."
        )
    return ending


def _try_in_child(text: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vol")
        path.write_bytes(text.encode())
        command = [sys.executable, "-c", _TRIAL, str(path), *map(str, sys.path)]
        try:
            trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=30 + len(text) / 1e5)
        except subprocess.TimeoutExpired:
            raise ValueError("it is damaged: Netgen's reader hangs on it. Save the mesh again.") from None
    if trial.returncode:
        detail = trial.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200] or "it crashes"
        if b"imported" not in trial.stdout:
            raise RuntimeError(f"{sys.executable} could not start NGSolve to check a mesh file: {detail}")
        raise ValueError(f"it is damaged or truncated: Netgen's reader fails on it ({detail}). Save the mesh again.")


def _raw_mesh(mesh: netgen.meshing.Mesh, elements: _Elements, edges: list[str]) -> RawMesh:
    """The parsed elements with the names that Netgen gives them, which depend on the file's version."""
    loaded = {1: mesh.Elements1D, 2: mesh.Elements2D, 3: mesh.Elements3D}
    regions = ngsolve.Mesh(mesh)
    names_by_dim = {mesh.dim: regions.GetMaterials(), mesh.dim - 1: regions.GetBoundaries()}
    if mesh.dim == 3 and not len(mesh.Elements3D()):
        # A flat mesh's boundary. Netgen cuts these names at the first space.
        whole = ["".join(row.split(maxsplit=8)[8:]).strip() for row in edges]
        names_by_dim[1] = whole if whole and all(whole) else regions.GetBBoundaries()
    names: list[str] = []
    blocks = []
    for (table, count), (numbers, nodes) in elements.items():
        dim = _ELEMENT_TABLES[table][0]
        if dim > mesh.dim:
            raise ValueError(f"it has {dim}D cells but states dimension {mesh.dim}. Save the mesh again.")
        shape, edge_nodes = _ELEMENTS[dim, count]
        indices, labels = np.unique(loaded[dim]().NumPy()["index"][numbers], return_inverse=True)
        blocks.append(ElementGroup(shape, nodes[:, [*range(len(shape.vertices)), *edge_nodes]], len(names) + labels))
        if dim == 2 and mesh.dim == 3:
            names += [mesh.FaceDescriptor(index).bcname for index in indices.tolist()]
        else:
            known = dict(enumerate(names_by_dim.get(dim, ()), start=1))
            names += [known.get(index) or "default" for index in indices.tolist()]
    return RawMesh(np.array(mesh.Coordinates()), blocks, names)


def _reversed(row: str, table: str, shape: Cell) -> str:
    """The row of an element with the other orientation."""
    words = row.split()
    if shape is SEGMENT:
        order = _REVERSED_SEGMENT[table]
        return " ".join([words[column] for column in order] + words[len(order) :])
    first = _ELEMENT_TABLES[table][1]
    nodes = np.array(words[first : first + len(shape.vertices)])
    parameters = np.array(words[first + len(shape.vertices) :]).reshape(len(shape.vertices), -1)
    turn = mirror(shape)
    return " ".join([*words[:first], *nodes[turn], *parameters[turn].ravel()])
