"""The vertices of a distributed mesh: who shares them, and numbers that all ranks agree on."""

import ngsolve as ngs
import numpy as np

from .ranks import is_distributed
from .sharing import Sharing


def shared_vertices(mesh: ngs.Mesh, cell_vertices: np.ndarray) -> tuple[Sharing, np.ndarray]:
    """The sharing of the vertices and their global numbers.

    The global numbers only name vertices. Facets are oriented by the local ones, which Netgen hands out in the order
    of the undistributed mesh; that two ranks do list their common vertices alike is checked here.
    """
    if not is_distributed(mesh):
        return Sharing(mesh, mesh.nv), np.arange(mesh.nv)
    space = ngs.H1(mesh, order=1)
    sharing = Sharing.of(space)
    numbers = np.array(space.ParallelDofs().EnumerateGlobally()[0], dtype=int)
    points = mesh.ngmesh.Coordinates() if mesh.nv else np.zeros((0, mesh.dim))
    theirs = sharing.swap(points)
    with sharing.ranks.together():
        if not np.isin(sharing.places, cell_vertices).all():
            raise ValueError(
                "A rank shares vertices that belong to none of its cells, as periodic identifications make it do. "
                "Distribute a mesh without them."
            )
        for rank, common in sharing.lists.items():
            if np.abs(theirs[rank] - points[common]).max() > 1e-10 * np.ptp(points, axis=0).max():
                raise ValueError(
                    "Two ranks disagree on the order or the places of their common vertices. "
                    "Finish the mesh on rank 0, then distribute it."
                )
    return sharing, numbers
