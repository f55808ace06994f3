"""Solutions as VTU files for ParaView, and series of them in time."""

import os
from contextlib import ExitStack
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, parse, tostring

import numpy as np

from ..parallel.entry import require_same
from ..parallel.ranks import Ranks
from ..results.solution import Solution
from ..support.checks import real_number, whole_number
from ..support.memory import require_memory
from .files import atomic_path, writable
from .sampling import Grid, merged, sampled

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


def write_vtk(solution: Solution, path: str | os.PathLike[str], *, subdivision: int | None = None) -> None:
    """Write `velocity`, `pressure`, a robust method's `flux`, all scalars, and a `viscosity` that follows the flow.

    Each cell has its own points, so jumps stay visible. Its edges are halved `subdivision` times; the default
    resolves the order of the pair and of the curving. On a distributed mesh all ranks make this call: a name that
    ends in `.vtu` gets one file, and one that ends in `.pvtu` gets an index and a piece from each rank.
    """
    _require_solution("write_vtk", solution)
    require_same(solution.mesh, {"path": os.fspath(path), "subdivision": subdivision})
    if Path(path).suffix.lower() not in (".vtu", ".pvtu"):
        raise ValueError(f"Cannot write {path}: the format is VTU. End the name in .vtu, or in .pvtu for pieces.")
    _write(solution, Path(path).expanduser(), subdivision, getattr(solution, "time", None))


class VTKSeries:
    """A film for ParaView: `write(step)` adds a step, and the `.pvd` file at `path` is valid after each.

    The steps of `flow.pvd` go into the folder `flow_steps`. With `append=True`, the steps that the file already has
    stay, up to the time of the first new one. `subdivision` is that of `write_vtk`.
    """

    def __init__(self, path: str | os.PathLike[str], *, subdivision: int | None = None, append: bool = False) -> None:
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

    def write(self, step: Solution, *, time: float | None = None) -> None:
        """Add a step at its time, or at `time`. Steady solutions are counted from 0."""
        _require_solution("VTKSeries.write", step)
        require_same(step.mesh, {"path": self.path.name, "subdivision": self._subdivision, "time": time})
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
        with ranks.together():
            (self.path.parent / folder).mkdir(exist_ok=True)
        _write(step, self.path.parent / files[time], self._subdivision, time)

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


def _grid(solution: Solution, subdivision: int | None) -> Grid:
    """The fields on this rank's cells."""
    pair, mesh = solution.problem.pair, solution.mesh
    pair.cells.check_unchanged()
    order = max(pair.order, pair.cells.geometry.degree)
    halvings = (order - 1).bit_length() if subdivision is None else whole_number("subdivision", subdivision, 0)
    fields = {"velocity": solution.velocity, "pressure": solution.pressure}
    if solution.problem.robust:
        fields["flux"] = solution.flux
    if solution.has_flow_viscosity:
        fields["viscosity"] = solution.viscosity.nu
    fields |= solution.transported
    with pair.cells.ranks.together():
        pieces = max(mesh.ne, 1) * 2.0 ** (mesh.dim * min(halvings, 30))
        require_memory(400 * pieces, f"A subdivision of {halvings}", "Lower subdivision=.")
    return sampled(pair.cells, fields, 2**halvings)


def _write(solution: Solution, path: Path, subdivision: int | None, time: float | None) -> None:
    """Write one file, or pieces and their index. None replaces an old file before all are whole."""
    ranks, grid = Ranks(solution.mesh), _grid(solution, subdivision)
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
