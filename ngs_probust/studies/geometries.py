"""A study's first mesh by name: a built-in one, a mesh file, or a geometry file that Netgen meshes."""

from pathlib import Path
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..io import read_mesh
from ..support.checks import real_number, whole_number
from ..support.memory import require_memory
from .levels import BUILT_IN, has_geometry

GEOMETRY_SUFFIXES = (".step", ".stp", ".brep", ".iges", ".igs")
_CURVE_ORDER = 3


def name_boundaries(mesh: netgen.meshing.Mesh) -> None:
    """Number the boundaries that have no name, as boundary_1 and so on. Few geometry files hold names."""
    for index, name in enumerate(mesh.GetRegionNames(codim=1)):
        if name in ("default", ""):
            mesh.SetBCName(index, f"boundary_{index + 1}")


def _shape(path: Path) -> Any:
    from netgen import occ

    if not path.is_file():
        raise FileNotFoundError(f"There is no geometry file {path}. Check the name.")
    try:
        return occ.OCCGeometry(str(path)).shape
    except (netgen.meshing.NgException, RuntimeError) as error:
        raise ValueError(f"Cannot read the geometry {path}: {error}. Export it again as STEP or BREP.") from None


def _meshed(path: Path, maxh: float | None) -> ngs.Mesh:
    from netgen import occ

    shape = _shape(path)
    dim = 3 if len(shape.solids) else 2
    if not len(shape.faces):
        raise ValueError(f"The geometry {path} has neither faces nor solids. Export the fluid's area or volume.")
    low, high = shape.bounding_box
    extent = (high - low).Norm()
    if dim == 2 and max(abs(low[2]), abs(high[2])) > 1e-6 * (1 + extent):
        raise ValueError(
            f"The geometry {path} has no solid, and does not lie in the x-y plane. Make it one of the two."
        )
    maxh = extent / (24 - 6 * dim) if maxh is None else real_number("maxh", maxh, above=0)
    parts = shape.solids if dim == 3 else shape.faces
    cells = (2 if dim == 2 else 5) * sum(abs(part.mass) for part in parts) / max(maxh, 1e-50) ** dim
    require_memory(2000 * cells, f"A mesh with maxh = {maxh:g}", "Raise maxh.")
    # Parts that touch share their facets only once they are glued.
    mesh = occ.OCCGeometry(occ.Glue(list(parts)) if len(parts) > 1 else shape, dim=dim).GenerateMesh(maxh=maxh)
    name_boundaries(mesh)
    return ngs.Mesh(mesh)


def curved(mesh: ngs.Mesh, order: int | None) -> ngs.Mesh:
    """A fresh mesh, curved to `order`; by default to 3."""
    if not has_geometry(mesh):
        raise ValueError("The mesh has no geometry that its cells could be curved to. Leave --curve out.")
    mesh.Curve(_CURVE_ORDER if order is None else whole_number("curve", order, 1))
    return mesh


def open_mesh(name: str, maxh: float | None = None, curve: int | None = None) -> ngs.Mesh:
    suffix = Path(name).suffix.lower()
    if suffix in GEOMETRY_SUFFIXES:
        return curved(_meshed(Path(name).expanduser(), maxh), curve)
    if name not in BUILT_IN and not suffix:
        raise ValueError(f"There is no built-in mesh {name!r}. Choose from {', '.join(BUILT_IN)}, or name a file.")
    if maxh is not None:
        raise ValueError(f"maxh is for a geometry ({', '.join(GEOMETRY_SUFFIXES)}), and {name} is a mesh already.")
    mesh = BUILT_IN[name]() if name in BUILT_IN else read_mesh(name)
    return mesh if curve is None else curved(mesh, curve)


def boundary_places(mesh: ngs.Mesh) -> dict[str, str]:
    """For each boundary name its centre and size, to tell the numbered ones apart."""
    moments = ngs.CF((1, ngs.x, ngs.y, ngs.z)[: mesh.dim + 1])
    by_region = np.array([ngs.Integrate(moment, mesh, ngs.BND, region_wise=True) for moment in moments]).T
    digits = 2 - int(np.floor(np.log10(np.ptp(mesh.ngmesh.Coordinates(), axis=0).max())))
    names, places = np.array(mesh.GetBoundaries()), {}
    for name in dict.fromkeys(names.tolist()):
        size, *sums = by_region[names == name].sum(axis=0)
        if size > 0:
            centre = ", ".join(f"{round(total / size, digits) + 0:g}" for total in sums)
            places[name] = f"centre ({centre}), {'length' if mesh.dim == 2 else 'area'} {size:.3g}"
    return places
