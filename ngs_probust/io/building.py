"""Turn a mended mesh into an NGSolve mesh.

Curved edges are stored as `Mesh.Curve(2)` stores them. Netgen's second-order elements would not do:
their boundary segments stay straight, and the search for a point misses their curved part.
"""

import tempfile
from pathlib import Path

import netgen.meshing
import ngsolve
import numpy as np

from .mending import MendedMesh, place
from .seams import matching
from .shapes import UNNAMED


def build(mended: MendedMesh) -> ngsolve.Mesh:
    """The NGSolve mesh, with one region for each name. Elements without a name are called `default`."""
    mesh = netgen.meshing.Mesh(dim=mended.points.shape[1])
    mesh.AddPoints(np.ascontiguousarray(mended.points))
    for blocks in (mended.cells, mended.facets):
        regions: dict[str, int] = {}
        for block in blocks:
            for label in np.unique(block.labels):
                name = "default" if label == UNNAMED else mended.names[label]
                if name not in regions:
                    regions[name] = mesh.AddRegion(name, dim=block.shape.dim)
                nodes = np.ascontiguousarray(block.nodes[block.labels == label], dtype=np.int32)
                mesh.AddElements(dim=block.shape.dim, index=regions[name], data=nodes, base=0)
    for number, pairs in enumerate(matching(mended.seams, mended.cells), 1):
        for point, copy in (pairs + 1).tolist():
            mesh.AddPointIdentification(netgen.meshing.PointId(point), netgen.meshing.PointId(copy), number)
    straight = ngsolve.Mesh(mesh)
    return _curved(straight, mended) if len(mended.curved_edges) else straight


def load_vol(text: str) -> netgen.meshing.Mesh:
    """Hand the text of a sound `.vol` file to Netgen."""
    mesh = netgen.meshing.Mesh()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vol")
        path.write_bytes(text.encode())
        mesh.Load(str(path))
    if text.rstrip().endswith("endmesh"):
        mesh.SetGeometry(None)  # or Netgen attaches whichever geometry it meshed last
    return mesh


def _curved(straight: ngsolve.Mesh, mended: MendedMesh) -> ngsolve.Mesh:
    """Netgen takes the coefficients of curved edges only from a file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vol")
        straight.ngmesh.Save(str(path))
        body = path.read_text(encoding="utf-8").rpartition("endmesh")[0]
    loaded = load_vol(f"{body}curvedelements\n{_curving_section(straight, mended)}\nendmesh\n")
    loaded.Coordinates()[:] = mended.points  # the file rounds them to 16 decimal places
    if straight.dim == 2:
        for index in range(1, len(straight.GetBoundaries()) + 1):
            loaded.EdgeDescriptor(index).edgenr = index  # NGSolve curves only segments of a numbered edge
    mesh = ngsolve.Mesh(loaded)
    _refuse_folded_cells(mesh)
    return mesh


def _curving_section(mesh: ngsolve.Mesh, mended: MendedMesh) -> str:
    """Netgen's text archive of the curving: arrays, each led by its length, then three settings."""
    # NGSolve has no array of its edges. This loop takes less time than reading the file.
    edges = np.array([[vertex.nr for vertex in edge.vertices] for edge in mesh.edges])
    keys = np.sort(edges, axis=1) @ [mesh.nv, 1]
    curved_keys, first = np.unique(np.sort(mended.curved_edges, axis=1) @ [mesh.nv, 1], return_index=True)
    curved = np.isin(keys, curved_keys)
    bulges = mended.bulges[first[np.searchsorted(curved_keys, keys[curved])]]
    faces = mesh.nface
    arrays = [
        1 + curved,  # edge orders
        np.ones(faces, int),  # face orders
        np.r_[0, np.cumsum(curved)],  # where each edge's coefficients start
        np.zeros(faces + 1, int),  # where each face's coefficients start
        np.pad(-2 * bulges, ((0, 0), (0, 3 - mesh.dim))),  # the edge function is -1/2 in the middle
        np.empty(0),  # face coefficients
        np.empty(0),  # weights of rational edges
    ]
    entries = [entry for array in arrays for entry in (len(array), *array.ravel().tolist())]
    return "\n".join(map(str, [*entries, 2, "f", "t"]))  # order 2, not rational, curved


def _refuse_folded_cells(mesh: ngsolve.Mesh) -> None:
    kinds = (ngsolve.TRIG, ngsolve.QUAD) if mesh.dim == 2 else (ngsolve.TET, ngsolve.PRISM, ngsolve.HEX)
    samples = mesh.MapToAllElements({kind: ngsolve.IntegrationRule(kind, 5) for kind in kinds}, ngsolve.VOL)
    folded = samples[ngsolve.Det(ngsolve.specialcf.JacobianMatrix(mesh.dim))(samples).ravel() <= 0]
    if len(folded):
        where = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[: mesh.dim])(folded[:1])
        raise ValueError(
            f"it has a degenerate cell at {place(where)}, which its curved edges fold over. "
            "Use smaller cells there; in Gmsh, set Mesh.HighOrderOptimize."
        )
