"""Read a mesh file of any supported format."""

import codecs
import os
from functools import partial
from pathlib import Path
from typing import Any

import ngsolve

from ...parallel.spreading import spread, warn_if_curving_may_be_lost
from ...support.checks import whole_number
from ..limits import within_memory
from .building import build
from .gmsh_format import read_gmsh
from .legacy_vtk_format import read_legacy_vtk
from .mending import mend
from .meshio_formats import MESHIO_SUFFIXES, read_through_meshio
from .parsing import foreign
from .shapes import RawMesh
from .source import Source
from .su2_format import read_su2
from .vol_format import read_vol
from .vtu_format import read_vtu
from .xdmf_format import read_xdmf

_SUFFIXES = (".vol", ".vol.gz", ".msh", ".vtu", ".pvtu", ".vtk", ".su2", ".xdmf", ".xmf", *MESHIO_SUFFIXES)
_FOREIGN = {".cgns": "a CGNS file", ".cas": "a case of Fluent"}


def read_mesh(
    path: str | os.PathLike[str], *, comm: Any = None, zone: int | None = None, allow_outside: bool = False
) -> ngsolve.Mesh:
    """Read a Netgen, Gmsh, VTK, SU2 or XDMF file, with its boundary and material names and its periodicity.

    A flat mesh becomes 2D. Cells get a positive Jacobian and the boundary an outward normal. Unused points
    are dropped, missing boundary elements are added under the name `default`, and second-order cells
    keep their curved edges. A file that cannot be mended raises a `ValueError` with the cause.

    Files of Abaqus, MED, Medit and Exodus need meshio. `zone` chooses one of an SU2 file's zones, counted from 1.
    A file that takes data from other files finds them only in its own folder and below, unless `allow_outside`.

    With an MPI communicator `comm`, all ranks make this call, and get the distributed mesh with its curving.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"read_mesh takes the path of a mesh file, not a {type(path).__name__}.")
    if not isinstance(allow_outside, bool):
        raise TypeError(f"allow_outside is True or False, not {allow_outside!r}.")
    zone = None if zone is None else whole_number("zone", zone, 1)
    read = partial(_read_or_explain, Source(Path(path).expanduser(), allow_outside), zone)
    if comm is not None:
        return spread(read, comm)
    mesh = read()
    warn_if_curving_may_be_lost(mesh)
    return mesh


def _read_or_explain(source: Source, zone: int | None) -> ngsolve.Mesh:
    file = source.path
    if not file.exists():
        raise FileNotFoundError(f"There is no mesh file {file.absolute()}. Check the name and the folder.")
    try:
        with within_memory():
            return _read(source, zone)
    except ValueError as error:
        raise ValueError(f"Cannot read the mesh {file}: {error}") from error.__cause__


def _read(source: Source, zone: int | None) -> ngsolve.Mesh:
    file = source.path
    if not file.is_file():
        raise ValueError(f"it is {'a folder' if file.is_dir() else 'no ordinary file'}. Give the name of a mesh file.")
    if file.suffix.lower() in _FOREIGN:
        raise foreign(_FOREIGN[file.suffix.lower()])
    suffix = next((suffix for suffix in _SUFFIXES if file.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise ValueError(f"its format is unknown. Save it as one of {', '.join(_SUFFIXES)}.")
    if zone is not None and suffix != ".su2":
        raise ValueError("only SU2's files have zones. Leave zone= out.")
    data = source.content(file)
    if not data.removeprefix(codecs.BOM_UTF8).strip():
        raise ValueError("it is empty. Save or copy it again.")
    if suffix.startswith(".vol"):
        return read_vol(data)
    return build(mend(_stated(suffix, data, source, zone)))


def _stated(suffix: str, data: bytes, source: Source, zone: int | None) -> RawMesh:
    if suffix == ".msh":
        return read_gmsh(data, source.budget)
    if suffix == ".su2":
        return read_su2(data, zone)
    if suffix == ".vtk":
        return read_legacy_vtk(data)
    if suffix in (".vtu", ".pvtu"):
        return read_vtu(data, source)
    if suffix in (".xdmf", ".xmf"):
        return read_xdmf(data, source)
    return read_through_meshio(suffix, data, source)
