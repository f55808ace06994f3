"""Solutions as VTU files for ParaView."""

import os
from pathlib import Path

import ngsolve as ngs

from ..parallel.ranks import require_serial
from ..problems.solution import Solution
from ..support.checks import whole_number
from ..support.heap import with_enough_heap
from ..support.memory import require_memory
from .files import atomic_path


def write_vtk(solution: Solution, path: str | os.PathLike[str], *, subdivision: int | None = None) -> None:
    """Write `velocity`, `pressure`, the `flux` of a robust method and, if there is one, the `temperature`.

    Each cell has its own points, so jumps stay visible. Its edges are halved `subdivision` times; the default
    resolves the pair's order.
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"write_vtk takes what solve() returns, then a path, not a {type(solution).__name__}.")
    if Path(path).suffix.lower() != ".vtu":
        raise ValueError(f"Cannot write {path}: the format is VTU. End the name in .vtu.")
    pair, mesh = solution.problem.pair, solution.mesh
    require_serial(mesh, "write_vtk, unlike ngsolve.VTKOutput,")
    pair.cells.check_unchanged()
    halvings = (pair.order - 1).bit_length() if subdivision is None else whole_number("subdivision", subdivision, 0)
    pieces = mesh.ne * 2.0 ** (mesh.dim * min(halvings, 30))
    require_memory(200 * pieces, f"A subdivision of {halvings}", "Lower subdivision=.")

    fields = {"velocity": solution.velocity, "pressure": solution.pressure}
    if solution.problem.robust:
        fields["flux"] = solution.flux
    if (temperature := getattr(solution, "temperature", None)) is not None:
        fields["temperature"] = temperature
    # ParaView draws arrows and streamlines only for three components.
    values = [ngs.CF((field, 0)) if field.dim == 2 else field for field in fields.values()]

    with atomic_path(path) as temporary:
        written = Path(f"{temporary}.vtu")  # VTKOutput appends the suffix
        temporary.touch()  # VTKOutput reports no error of the file system
        try:
            with_enough_heap(lambda: ngs.VTKOutput(mesh, values, list(fields), str(temporary), halvings).Do())
            if not _is_complete(written):
                raise OSError(f"Cannot write {path}: the file came out incomplete. Check the free space on the disk.")
            written.replace(temporary)
        finally:
            written.unlink(missing_ok=True)


def _is_complete(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 32, 0))
        return b"</VTKFile>" in file.read()
