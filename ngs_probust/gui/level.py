"""A mesh as plain data: it can go to the worker, and nothing in the window can alter it."""

import pickle
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ngsolve as ngs
import numpy as np

from ..compat.curving import load_vol
from ..studies.geometries import boundary_places
from ..studies.levels import has_geometry
from ..topology.cells import Cells
from ..topology.copies import rebuilt, record_of


@dataclass(frozen=True, eq=False)
class Archive:
    """A mesh with a geometry is kept as a .vol file, with the digits and names that the file would spoil.

    A pickle forgets where the vertices lie on the geometry, and refinement would put the new ones anywhere.
    """

    content: bytes | dict[str, Any]  # the file, or the settings and arrays of a mesh without a geometry
    points: np.ndarray | None = None
    names: tuple[tuple[str, ...], tuple[str, ...]] = (), ()
    splines: bytes | None = None  # the file leaves this kind of geometry out

    @classmethod
    def of(cls, mesh: ngs.Mesh) -> "Archive":
        # An STL surface has flat facets, so little is lost with it, and Netgen cannot restore it.
        geometry = mesh.ngmesh.GetGeometry()
        if type(geometry).__name__ == "STLGeometry" or not has_geometry(mesh) or mesh.deformation is not None:
            return cls(vars(record_of(mesh)))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "mesh.vol")
            mesh.ngmesh.Save(str(path))
            content = path.read_bytes()
        splines = pickle.dumps(geometry) if content.rstrip().endswith(b"endmesh") else None
        return cls(content, mesh.ngmesh.Coordinates().copy(), (mesh.GetMaterials(), mesh.GetBoundaries()), splines)

    def mesh(self) -> ngs.Mesh:
        if isinstance(self.content, dict):
            return rebuilt(**self.content)
        mesh = load_vol(self.content.decode()).ngmesh
        if self.splines is not None:
            mesh.SetGeometry(pickle.loads(self.splines))
        mesh.Coordinates()[:] = self.points
        for index, name in enumerate(self.names[0], 1):
            mesh.SetMaterial(index, name)
        for index, name in enumerate(self.names[1]):
            mesh.SetBCName(index, name)
        result = ngs.Mesh(mesh)
        if result.GetCurveOrder() > 1:
            result.Curve(result.GetCurveOrder())  # the file of a refined mesh has its curving on the wrong edges
        return result


@dataclass(frozen=True, eq=False)
class Level:
    """A mesh, and what the window tells of it."""

    archive: Archive
    dim: int
    cells: int
    plural: str
    boundaries: dict[str, str]  # where each lies

    @classmethod
    def of(cls, mesh: ngs.Mesh) -> "Level":
        return cls(Archive.of(mesh), mesh.dim, mesh.ne, Cells(mesh).plural, boundary_places(mesh))

    def mesh(self) -> ngs.Mesh:
        return self.archive.mesh()
