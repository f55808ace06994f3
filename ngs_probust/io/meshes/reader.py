"""Read a mesh file of any supported format."""

import codecs
import gzip
import os
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import ngsolve

from ...parallel.spreading import spread, warn_if_curving_may_be_lost
from .building import build
from .gmsh_format import read_gmsh
from .legacy_vtk_format import read_legacy_vtk
from .mending import mend
from .su2_format import read_su2
from .vol_format import read_vol
from .vtu_format import read_vtu
from .xdmf_format import read_xdmf

_READERS = {".msh": read_gmsh, ".vtu": read_vtu, ".vtk": read_legacy_vtk, ".su2": read_su2}
_SUFFIXES = (".vol", ".vol.gz", *_READERS, ".xdmf", ".xmf")


def read_mesh(path: str | os.PathLike[str], *, comm: Any = None) -> ngsolve.Mesh:
    """Read a Netgen, Gmsh, VTK, SU2 or XDMF file, with its boundary and material names and its periodicity.

    A flat mesh becomes 2D. Cells get a positive Jacobian and the boundary an outward normal. Unused points
    are dropped, missing boundary elements are added under the name `default`, and second-order cells
    keep their curved edges. A file that cannot be mended raises a `ValueError` with the cause.

    With an MPI communicator `comm`, all ranks make this call, and get the distributed mesh with its curving.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"read_mesh takes the path of a mesh file, not a {type(path).__name__}.")
    read = partial(_read_or_explain, Path(path).expanduser())
    if comm is not None:
        return spread(read, comm)
    mesh = read()
    warn_if_curving_may_be_lost(mesh)
    return mesh


def _read_or_explain(file: Path) -> ngsolve.Mesh:
    if not file.exists():
        raise FileNotFoundError(f"There is no mesh file {file.absolute()}. Check the name and the folder.")
    try:
        return _read(file)
    except ValueError as error:
        raise ValueError(f"Cannot read the mesh {file}: {error}") from error.__cause__


def _read(file: Path) -> ngsolve.Mesh:
    if file.is_dir():
        raise ValueError("it is a folder. Give the name of a mesh file.")
    suffix = next((suffix for suffix in _SUFFIXES if file.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise ValueError(f"its format is unknown. Save it as one of {', '.join(_SUFFIXES)}.")
    data = file.read_bytes()
    if data.startswith(b"\x1f\x8b"):  # by content: browsers unpack a download and keep its name
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"its gzip archive is truncated or damaged ({error}). Copy it again.") from None
    if not data.removeprefix(codecs.BOM_UTF8).strip():
        raise ValueError("it is empty. Save or copy it again.")
    if suffix.startswith(".vol"):
        return read_vol(data)
    return build(mend(_READERS[suffix](data) if suffix in _READERS else read_xdmf(data, file.parent)))
