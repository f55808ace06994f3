"""Netgen's curving of a mesh, as arrays that do not depend on how it numbers edges and faces.

Netgen has no interface for them. It gives all their digits only in a pickle, and takes them only from a file.
"""

import re
import struct
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import netgen.meshing
import ngsolve
import numpy as np


@dataclass(frozen=True)
class Bulges:
    """The curved edges, or the curved faces, with the coefficients of Netgen's shape functions on them."""

    corners: np.ndarray  # (items, 4): the vertices in rising order, led by as many -1 as are needed
    orders: np.ndarray  # (items,)
    coefficients: np.ndarray  # (sum of `counts`, 3)

    @property
    def counts(self) -> np.ndarray:
        inner = self.orders - 1
        size = (self.corners >= 0).sum(axis=1)
        return np.select([size == 2, size == 3], [inner, inner * (inner - 1) // 2], inner**2)

    def moved(self, rows: np.ndarray, corners: np.ndarray) -> "Bulges":
        """The shapes of the items `rows`, between other vertices."""
        starts = np.cumsum(self.counts) - self.counts
        return Bulges(corners, self.orders[rows], self.coefficients[_runs(starts[rows], self.counts[rows])])


FLAT = Bulges(np.empty((0, 4), int), np.empty(0, int), np.empty((0, 3)))


@dataclass(frozen=True)
class Curving:
    order: int
    edges: Bulges
    faces: Bulges


def _corners(nodes: Iterable[ngsolve.comp.MeshNode]) -> np.ndarray:
    # NGSolve has no array of its edges or faces.
    rows = [[vertex.nr for vertex in node.vertices] for node in nodes]
    return np.sort(np.array([row + [-1] * (4 - len(row)) for row in rows], int).reshape(-1, 4), axis=1)


def curving_of(mesh: ngsolve.Mesh) -> Curving | None:
    """None for a mesh that `Curve` has not curved."""
    order = mesh.GetCurveOrder()
    if order < 2:
        return None
    # The archive has seven arrays, each led by its length, and then the order. The first is that of the edges' orders.
    archive = max((part for part in mesh.ngmesh.__getstate__()[0] if isinstance(part, bytes)), key=len)
    heading = re.escape(struct.pack("=Q", mesh.nedge)) + rb"(?=[^\0]\0\0\0[^\0]\0\0\0)"
    for found in re.finditer(heading, archive):
        at, arrays = found.start(), []
        try:
            for dtype in ("i4", "i4", "i4", "i4", "(3,)f8", "(3,)f8", "f8"):
                (length,) = struct.unpack_from("=Q", archive, at)
                arrays.append(np.frombuffer(archive, dtype, length, at + 8))
                at += 8 + arrays[-1].nbytes
            if struct.unpack_from("=i??", archive, at) != (order, False, True):
                continue
        except (ValueError, OverflowError, struct.error):
            continue
        return Curving(order, _picked(mesh.edges, *arrays[0:6:2]), _picked(mesh.faces, *arrays[1:6:2]))
    return None


def _picked(nodes: Any, orders: np.ndarray, starts: np.ndarray, coefficients: np.ndarray) -> Bulges:
    """Netgen may keep coefficients for an edge or face that it found to be straight."""
    chosen = np.flatnonzero(orders > 1)
    bulges = Bulges(_corners(nodes[at] for at in chosen.tolist()), orders[chosen], coefficients)
    return replace(bulges, coefficients=coefficients[_runs(starts[chosen], bulges.counts)])


def _runs(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts[i]` numbers from each `starts[i]` on."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def curved(straight: netgen.meshing.Mesh, curving: Curving) -> netgen.meshing.Mesh:
    """A curved copy of a mesh. Its names pass through a file, so they must be single lines."""
    topology = ngsolve.Mesh(straight)
    edges, faces = _listed(curving.edges, topology, ngsolve.EDGE), _listed(curving.faces, topology, ngsolve.FACE)
    # The orders of edges and faces, where their coefficients start, the coefficients, and no rational weights.
    arrays = [*(array for both in zip(edges, faces, strict=True) for array in both), np.empty(0)]
    section = "".join(f"{len(array)}\n{_lines(array.ravel())}" for array in arrays)
    section += f"{curving.order}\nf\nt"  # not rational; curved
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vol")
        straight.Save(str(path))
        body = path.read_text(encoding="utf-8").rpartition("\nendmesh\n")[0]
    mesh = load_vol(f"{body}\ncurvedelements\n{section}\nendmesh\n").ngmesh
    mesh.Coordinates()[:] = straight.Coordinates()  # the file rounds them to 16 decimal places
    let_segments_bend(mesh)
    return mesh


def _lines(numbers: np.ndarray) -> str:
    """One on each line. Most repeat the one before, and are not formatted again."""
    starts = np.flatnonzero(np.diff(numbers, prepend=np.nan))
    counts = np.diff(starts, append=len(numbers))
    return "".join(
        f"{number}\n" * count for number, count in zip(numbers[starts].tolist(), counts.tolist(), strict=True)
    )


def let_segments_bend(mesh: netgen.meshing.Mesh) -> None:
    """NGSolve curves only the segments of a numbered edge."""
    for index in np.unique(mesh.Elements1D().NumPy()["index"]).tolist():
        mesh.EdgeDescriptor(index).edgenr = index


def _listed(bulges: Bulges, mesh: ngsolve.Mesh, kind: ngsolve.fem.NODE_TYPE) -> list[np.ndarray]:
    """For all edges or faces of a mesh in turn: the orders, where the coefficients start, and the coefficients."""
    places = {corners: at for at, corners in enumerate(map(tuple, bulges.corners.tolist()))}
    near = _nodes_among(mesh, kind, bulges.corners[bulges.corners >= 0])
    found = _corners(mesh[ngsolve.NodeId(kind, number)] for number in near)
    which = np.full(mesh.nedge if kind == ngsolve.EDGE else mesh.nface, -1)
    which[near] = [places.get(corners, -1) for corners in map(tuple, found.tolist())]
    counts = np.r_[bulges.counts, 0][which]
    starts = np.r_[0, np.cumsum(bulges.counts)][which]
    return [np.r_[bulges.orders, 1][which], np.r_[0, np.cumsum(counts)], bulges.coefficients[_runs(starts, counts)]]


def _nodes_among(mesh: ngsolve.Mesh, kind: ngsolve.fem.NODE_TYPE, vertices: np.ndarray) -> list[int]:
    """The edges or faces of the cells that have enough of these vertices to span one. Most cells have none."""
    nodes = getattr(mesh.ngmesh, f"Elements{mesh.dim}D")().NumPy()["nodes"] - 1
    is_near = np.isin(nodes, vertices).sum(axis=1) >= (2 if kind == ngsolve.EDGE else 3)
    cells = (mesh[ngsolve.ElementId(ngsolve.VOL, number)] for number in np.flatnonzero(is_near).tolist())
    return sorted({node.nr for cell in cells for node in (cell.edges if kind == ngsolve.EDGE else cell.faces)})


def load_vol(text: str) -> ngsolve.Mesh:
    """Hand the text of a sound `.vol` file to Netgen."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vol")
        path.write_bytes(text.encode())
        mesh = ngsolve.Mesh(str(path))
    if text[-100:].rstrip().endswith("endmesh"):
        mesh.ngmesh.SetGeometry(None)  # or Netgen attaches whichever geometry it meshed last
    return mesh
