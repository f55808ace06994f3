"""Solutions as VTU files for ParaView, and series of them in time."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, parse, tostring

import ngsolve as ngs
import numpy as np

from ..equations.data import is_defined_in_cells
from ..parallel.entry import require_same
from ..parallel.ranks import Ranks
from ..results.quantities import named_boundary
from ..results.solution import Solution
from ..support.checks import real_number, whole_number
from ..support.coefficients import any_field
from ..support.files import atomic_path, writable
from ..support.memory import require_memory
from ..topology.sweeping import sweep_angles
from .meshes.vtk_pieces import OWN_POINTS
from .sampling import Grid, merged, revolved, sampled, sampled_on, swept_values

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


def write_vtk(
    solution: Solution,
    path: str | os.PathLike[str],
    *,
    subdivision: int | None = None,
    fields: Mapping[str, Any] | None = None,
    boundary: str | ngs.Region | None = None,
    revolve: float | None = None,
) -> None:
    """Write `velocity`, `pressure`, a robust method's `flux`, all scalars, and a `viscosity` that follows the flow.

    `fields` has further ones by name, each a field or a function of the solution. With `boundary`, the file holds
    those boundaries as a surface, and has their `wall_shear_stress` in the place of the flux. An axisymmetric flow is
    swept by `revolve` degrees around its axis, and its velocity then holds the swirl too.

    Each cell has its own points, so jumps stay visible. Its edges are halved `subdivision` times; the default
    resolves the order of the pair and of the curving. On a distributed mesh all ranks make this call: a name that
    ends in `.vtu` gets one file, and one that ends in `.pvtu` gets an index and a piece from each rank.
    """
    _require_solution("write_vtk", solution)
    require_same(
        solution.mesh, {"path": os.fspath(path), "subdivision": subdivision, "fields": fields, "boundary": boundary}
    )
    if Path(path).suffix.lower() not in (".vtu", ".pvtu"):
        raise ValueError(f"Cannot write {path}: the format is VTU. End the name in .vtu, or in .pvtu for pieces.")
    grid = _grid(solution, subdivision, fields, boundary, revolve)
    _write(Ranks(solution.mesh), grid, Path(path).expanduser(), getattr(solution, "time", None))


class VTKSeries:
    """A film for ParaView: `write(step)` adds a step, and the `.pvd` file at `path` is valid after each.

    The steps of `flow.pvd` go into the folder `flow_steps`. With `append=True`, the steps that the file already has
    stay, up to the time of the first new one. The other options are those of `write_vtk`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        subdivision: int | None = None,
        append: bool = False,
        boundary: str | ngs.Region | None = None,
        revolve: float | None = None,
    ) -> None:
        self._boundary, self._revolve = boundary, revolve
        self.path = Path(path).expanduser().absolute()
        if self.path.suffix.lower() != ".pvd":
            raise ValueError(f"Cannot write {path}: a series is a PVD file. End the name in .pvd.")
        writable(self.path)
        self._subdivision = subdivision if subdivision is None else whole_number("subdivision", subdivision, 0)
        self._earlier = _listed(self.path) if append and self.path.exists() else {}
        self._files: dict[float, str] = {}  # by time, relative to the folder of the series

    def __enter__(self) -> "VTKSeries":
        return self

    def __exit__(self, *error: object) -> None:
        """No file stays open between steps."""

    def write(self, step: Solution, *, time: float | None = None, fields: Mapping[str, Any] | None = None) -> None:
        """Add a step at its time, or at `time`. Steady solutions are counted from 0. `fields` are as in `write_vtk`."""
        _require_solution("VTKSeries.write", step)
        settings = {"path": self.path.name, "subdivision": self._subdivision, "boundary": self._boundary}
        require_same(step.mesh, settings | {"time": time, "fields": fields})
        ranks = Ranks(step.mesh)
        count = len(self._files or self._earlier)
        time = real_number("time", getattr(step, "time", count) if time is None else time)
        if time in self._files:
            raise ValueError(f"{self.path.name} already has a step at t = {time:g}. Give this one another time=.")
        earlier = {at: name for at, name in self._earlier.items() if at < time and not np.isclose(at, time, 1e-12, 0)}
        files = self._files or earlier
        folder = f"{self.path.stem}_steps"
        taken = {Path(name).stem for name in files.values()}
        stem = next(f"{number:06}" for number in range(len(files), 2 * len(files) + 1) if f"{number:06}" not in taken)
        files = files | {time: f"{folder}/{stem}.{'pvtu' if ranks.distributed else 'vtu'}"}
        grid = _grid(step, self._subdivision, fields, self._boundary, self._revolve)
        with ranks.together():
            (self.path.parent / folder).mkdir(exist_ok=True)
        _write(ranks, grid, self.path.parent / files[time], time)

        root, collection = _document("Collection")
        for at, name in sorted(files.items()):
            SubElement(collection, "DataSet", timestep=repr(at), file=name)
        with ranks.together():
            if ranks.rank == 0:
                with atomic_path(self.path) as temporary:
                    temporary.write_bytes(_text(root))
        self._files = files


def _require_solution(caller: str, solution: object) -> None:
    if not isinstance(solution, Solution):
        raise TypeError(f"{caller} first takes what solve() or steps() gives, not a {type(solution).__name__}.")


def _listed(path: Path) -> dict[float, str]:
    try:
        (collection,) = parse(path).getroot().findall("Collection")
        return {float(entry.attrib["timestep"]): entry.attrib["file"] for entry in collection}
    except (ParseError, KeyError, ValueError):
        raise ValueError(f"Cannot append to {path}: it is no whole PVD file. Choose another name.") from None


def _fields(solution: Solution, further: Any, *, on_boundary: bool) -> dict[str, ngs.CoefficientFunction]:
    fields = {"velocity": solution.velocity, "pressure": solution.pressure}
    if on_boundary:
        fields["wall_shear_stress"] = solution.wall_shear_stress
    elif solution.problem.robust:
        fields["flux"] = solution.flux
    if solution.has_flow_viscosity:
        fields["viscosity"] = solution.viscosity.nu
    fields |= solution.transported
    if not isinstance(further, Mapping | None):
        raise TypeError('fields must be a dict by name, such as {"vorticity": solution.vorticity}.')
    for name, value in (further or {}).items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise ValueError(f"The name of a field must be printable text, not {name!r}.")
        if name in fields:
            raise ValueError(f"The file has a field {name!r} by itself. Give yours another name.")
        is_function = callable(value) and not isinstance(value, ngs.CoefficientFunction)
        fields[name] = any_field(f"fields[{name!r}]", value(solution) if is_function else value)
    for name, field in fields.items():
        if is_defined_in_cells(field, solution.problem.pair.cells):
            fields[name] = ngs.BoundaryFromVolumeCF(field) if on_boundary else field
        elif not on_boundary:
            raise ValueError(f"fields[{name!r}] is defined on the boundary only. Write that, with boundary=.")
    return fields


def _grid(
    solution: Solution, subdivision: int | None, further: Any, boundary: str | ngs.Region | None, revolve: float | None
) -> Grid:
    """The fields on this rank's cells, or on its part of the boundary."""
    pair, mesh = solution.problem.pair, solution.mesh
    pair.cells.check_unchanged()
    order = max(pair.order, pair.cells.geometry.degree)
    halvings = (order - 1).bit_length() if subdivision is None else whole_number("subdivision", subdivision, 0)
    mask = None if boundary is None else named_boundary(pair.cells, boundary)
    fields = _fields(solution, further, on_boundary=mask is not None)
    angles = None if revolve is None else sweep_angles(pair.body, revolve)
    if angles is not None:
        mask = None if mask is None else pair.off_axis(mask)
        fields["velocity"] = ngs.CF((fields["velocity"], solution.swirl))
    count, dim = (mesh.ne, mesh.dim) if mask is None else (mesh.GetNE(ngs.BND), mesh.dim - 1)
    with pair.cells.together():
        pieces = max(count, 1) * 2.0 ** (dim * min(halvings, 30)) * (1 if angles is None else 3 * len(angles))
        require_memory(400 * pieces, f"A subdivision of {halvings}", "Lower subdivision=.")
    parts = 2**halvings
    grid = sampled(pair.cells, fields, parts) if mask is None else sampled_on(pair.cells, mask, fields, parts)
    if angles is not None:
        return revolved(grid, angles)
    if pair.axisymmetric:  # in the plane of the cut, the swirl points along -z
        return replace(grid, values=swept_values(grid, np.zeros(1)))
    return grid


def _write(ranks: Ranks, grid: Grid, path: Path, time: float | None) -> None:
    """Write one file, or pieces and their index. None replaces an old file before all are whole."""
    contents: dict[Path, list] = {}
    if path.suffix.lower() == ".vtu":
        grids = ranks.comm.gather(grid) if ranks.distributed else [grid]
        if ranks.rank == 0:
            contents[path] = _vtu(merged(grids), time)
    else:
        pieces = {rank: f"{path.stem}_{rank}.vtu" for rank, size in enumerate(ranks.gather(len(grid.types))) if size}
        if ranks.rank in pieces:
            contents[path.with_name(pieces[ranks.rank])] = _vtu(grid, time)
        if ranks.rank == 0:
            contents[path] = [_pvtu(grid, list(pieces.values()))]
    with ExitStack() as files:
        with ranks.together():
            for target, chunks in contents.items():
                with files.enter_context(atomic_path(target)).open("wb") as file:
                    file.writelines(chunks)
        with ranks.together():
            files.close()


def _document(kind: str) -> tuple[Element, Element]:
    order = "LittleEndian" if np.little_endian else "BigEndian"
    root = Element("VTKFile", type=kind, version="1.0", byte_order=order, header_type="UInt64")
    return root, SubElement(root, kind)


def _text(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _declare(parent: Element, tag: str, name: str, array: np.ndarray) -> Element:
    entry = SubElement(parent, tag, type=f"{_TYPES[array.dtype.kind]}{8 * array.itemsize}", Name=name)
    if array.ndim > 1:
        entry.set("NumberOfComponents", str(array.shape[1]))
    return entry


def _vtu(grid: Grid, time: float | None) -> list:
    """The parts of a file whose arrays follow its XML, each led by its length in bytes."""
    root, body = _document("UnstructuredGrid")
    if time is not None:
        stamp = _declare(SubElement(body, "FieldData"), "DataArray", "TimeValue", np.zeros(1))
        stamp.attrib |= {"NumberOfTuples": "1", "format": "ascii"}
        stamp.text = repr(float(time))
    piece = SubElement(body, "Piece", NumberOfPoints=str(len(grid.points)), NumberOfCells=str(len(grid.types)))
    piece.set(OWN_POINTS, "1")
    index = np.int32 if len(grid.nodes) < 2**31 else np.int64
    cells = {"connectivity": grid.nodes.astype(index), "offsets": grid.sizes.cumsum(dtype=index), "types": grid.types}
    chunks: list = []
    for part, arrays in {"Points": {"Points": grid.points}, "Cells": cells, "PointData": grid.values}.items():
        parent = SubElement(piece, part)
        for name, array in arrays.items():
            offset = sum(chunk.nbytes for chunk in chunks)
            _declare(parent, "DataArray", name, array).attrib |= {"format": "appended", "offset": str(offset)}
            chunks += [np.array([array.nbytes], np.uint64), np.ascontiguousarray(array)]
    head = _text(root).rpartition(b"</VTKFile>")[0]
    return [head, b'<AppendedData encoding="raw">_', *chunks, b"\n</AppendedData>\n</VTKFile>\n"]


def _pvtu(grid: Grid, pieces: list[str]) -> bytes:
    root, body = _document("PUnstructuredGrid")
    for part, arrays in {"PPoints": {"Points": grid.points}, "PPointData": grid.values}.items():
        parent = SubElement(body, part)
        for name, array in arrays.items():
            _declare(parent, "PDataArray", name, array)
    for name in pieces:
        SubElement(body, "Piece", Source=name)
    return _text(root)
