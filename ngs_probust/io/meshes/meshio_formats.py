"""The formats that meshio reads for us: Abaqus, MED, Medit and Exodus. It runs in a worker."""

import re

from ..limits import MOST_DEPTH, at_most
from .groups import named_mesh
from .parsing import Refusal, optional, parsing
from .shapes import RawMesh
from .source import Source
from .text import decode
from .vtk_cells import alike_blocks
from .worker import Failure, Worker

# By suffix: the format, and what it needs besides meshio.
_FORMATS: dict[str, tuple[str, tuple[str, ...]]] = {
    ".inp": ("Abaqus", ()),
    ".med": ("MED", ("h5py",)),
    **dict.fromkeys((".mesh", ".meshb"), ("Medit", ())),
    **dict.fromkeys((".e", ".exo", ".ex2"), ("Exodus", ("h5py", "netCDF4"))),
}
MESHIO_SUFFIXES = tuple(_FORMATS)
_INCLUDE = re.compile(r"^[ \t]*\*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*=(.*)", re.IGNORECASE | re.MULTILINE)


def read_through_meshio(suffix: str, data: bytes, source: Source) -> RawMesh:
    kind, packages = _FORMATS[suffix]
    for package in ("meshio", *packages):
        optional(package, f"A mesh in the format of {kind}")
    with parsing("it"):
        if kind == "Abaqus":
            data = _with_included(data, source).encode()
        elif suffix == ".mesh":
            data = decode(data).encode()
        try:
            with Worker(f"through_meshio.{kind.lower()}") as worker:
                points, parts, names = worker.call("read", data, source.budget, size=len(data))
        except Failure as error:
            raise Refusal(
                f"it is truncated, damaged or not a mesh in the format of {kind} ({error}). Save or copy it again."
            ) from None
        blocks = [block for part in parts for block in alike_blocks(*part)]
        return named_mesh(points, blocks, {(dim, number): name for name, number in names.items() for dim in (1, 2, 3)})


def _with_included(data: bytes, source: Source, depth: int = 0) -> str:
    at_most(depth, MOST_DEPTH, "the depth of the files that it includes")

    def content(line: re.Match[str]) -> str:
        return _with_included(source.content(source.beside(line[1].strip().strip('"'))), source, depth + 1)

    return _INCLUDE.sub(content, decode(data))
