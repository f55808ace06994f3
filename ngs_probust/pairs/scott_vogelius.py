"""Scott-Vogelius: continuous P_k with a discontinuous P_(k-1) pressure, on a barycentric split."""

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..elements.cells import TETRAHEDRON, TRIANGLE
from ..parallel.entry import entry
from ..topology.cells import Cells
from ..topology.seams import Seams
from .base import Pair


def is_split(cells: Cells) -> bool:
    """Whether each cell has a vertex that lies inside the domain and belongs to d + 1 cells."""
    if not cells.is_simplicial:
        return False
    vertices = cells.masters[cells.vertices]
    centres = np.bincount(vertices.ravel()) == cells.dim + 1
    centres[vertices[:, cells.cell.facets][cells.exterior[cells.facets]]] = False
    return bool(centres[vertices].any(axis=1).all())


@entry
def barycentric_split(mesh: ngs.Mesh) -> ngs.Mesh:
    """A new mesh with each triangle or tetrahedron split at its barycentre. Names and periodicity are kept."""
    cells = Cells(mesh)
    if not cells.is_simplicial:
        raise ValueError(f"Only triangles and tetrahedra can be split, not {cells.plural}.")
    if not cells.geometry.affine.all():
        raise ValueError("The split has straight cells and would lose the curved geometry. Split an uncurved mesh.")
    dim, points = mesh.dim, mesh.ngmesh.Coordinates()
    children = np.repeat(cells.vertices[:, None], dim + 1, axis=1)
    children[:, np.arange(dim + 1), np.arange(dim + 1)] = len(points) + np.arange(cells.count)[:, None]
    materials = np.repeat([element.index for element in mesh.Elements(ngs.VOL)], dim + 1)

    split = netgen.meshing.Mesh(dim=dim)
    split.AddPoints(np.concatenate([points, points[cells.vertices].mean(axis=1)]))
    for own_dim, names, vertices, regions in (
        (dim, mesh.GetMaterials(), children.reshape(-1, dim + 1), materials),
        (dim - 1, mesh.GetBoundaries(), cells.boundary.vertices, cells.boundary.regions),
    ):
        for region, name in enumerate(names):
            index = split.AddRegion(name, dim=own_dim)
            if (regions == region).any():
                split.AddElements(dim=own_dim, index=index, data=vertices[regions == region].astype(np.int32), base=0)
    for which, pairs in Seams(mesh).pairs.items():
        for master, copy in pairs.tolist():
            split.AddPointIdentification(master + 1, copy + 1, which + 1)
    return ngs.Mesh(split)


class ScottVogelius(Pair):
    """The Scott-Vogelius pair of order k >= d on a mesh from `barycentric_split`.

    Its velocity is divergence-free already, so its default flux is BDM, which changes nothing.
    """

    orders = {TRIANGLE: (2, None), TETRAHEDRON: (3, None)}

    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int,
        dirichlet: str | ngs.Region | None = ".*",
        *,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(mesh, order, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
        if not is_split(self.cells):
            raise ValueError("ScottVogelius is unstable on this mesh. Pass it barycentric_split(mesh).")
        self.default_flux = "BDM"
        self._declare(self._continuous(self.order), self.order, self.order - 1, continuous=False)
