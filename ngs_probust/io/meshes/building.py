"""Turn a mended mesh into an NGSolve mesh.

Curved edges are stored as `Mesh.Curve(2)` stores them. Netgen's second-order elements would not do:
their boundary segments stay straight, and the search for a point misses their curved part.
"""

import netgen.meshing
import ngsolve
import numpy as np

from ...compat.curving import FLAT, Bulges, Curving, curved
from ...parallel.spreading import runs_on_several_ranks
from ...support.errors import warn
from ...topology.copies import identify
from ..limits import check_work_of_netgen
from .mending import MendedMesh
from .parsing import rows_by_value
from .seams import matching
from .shapes import UNNAMED, place


def build(mended: MendedMesh) -> ngsolve.Mesh:
    """The NGSolve mesh, with one region for each name, and another for its periodic part.

    Elements without a name are called `default`.
    """
    mesh = netgen.meshing.Mesh(dim=mended.points.shape[1])
    mesh.AddPoints(np.ascontiguousarray(mended.points))
    seams = matching(mended.seams, mended.cells)
    if seams and runs_on_several_ranks():
        warn("The file's periodicity is left out, as a periodic mesh cannot be distributed. Without MPI it is kept.")
        seams = []
    for blocks, sides in [(mended.cells, []), (mended.facets, [side for pairs in seams for side in pairs.T])]:
        regions: dict[tuple[str, int], int] = {}
        for block in blocks:
            periodic = np.zeros(len(block.nodes), bool)
            for side in sides:
                periodic |= np.isin(block.nodes, side).all(axis=1)
            for kind, rows in rows_by_value(2 * block.labels + periodic):
                name = "default" if kind // 2 == UNNAMED else mended.names[kind // 2]
                if (name, kind % 2) not in regions:
                    regions[name, kind % 2] = mesh.AddRegion(name, dim=block.shape.dim)
                nodes = np.ascontiguousarray(block.nodes[rows], dtype=np.int32)
                mesh.AddElements(dim=block.shape.dim, index=regions[name, kind % 2], data=nodes, base=0)
    for number, pairs in enumerate(seams, 1):
        identify(mesh, pairs, number)
    if not len(mended.curved_edges):
        return ngsolve.Mesh(mesh)
    # The curving passes through a file.
    check_work_of_netgen(mesh.GetNFaceDescriptors(), mesh.GetNED(), len(mesh.Elements2D()))
    corners = np.pad(np.sort(mended.curved_edges, axis=1), ((0, 0), (2, 0)), constant_values=-1)
    coefficients = np.pad(-2 * mended.bulges, ((0, 0), (0, 3 - mesh.dim)))  # the edge function is -1/2 in the middle
    result = ngsolve.Mesh(curved(mesh, Curving(2, Bulges(corners, np.full(len(corners), 2), coefficients), FLAT)))
    _refuse_folded_cells(result)
    return result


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
