"""Solutions in files: a ZIP archive of one JSON header and plain numpy arrays. Nothing in it is run.

A file always holds the whole mesh. Under MPI, rank 0 alone writes and reads it.
"""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ngsolve as ngs
import numpy as np

from ..pairs import Pair
from ..pairs.recipe import arguments_of, made_again
from ..parallel.entry import require_same
from ..parallel.gathering import communicator, on_rank_0
from ..parallel.spreading import spread
from ..results.portable import state_of
from ..results.restored import restored
from ..results.solution import Solution
from ..support.files import atomic_path
from ..topology.copies import rebuilt, record_of
from ..topology.transfer import cell_shapes, numbers_among

FORMAT, VERSION, _HEADER = "ngs_probust result", 5, "header.json"


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Keep a solution or a step in one file, with its mesh, its pair and what a resumed run needs.

    An older file of that name is replaced only once the new one is whole. On a distributed mesh all ranks make this
    call, and the file is one that any number of ranks can load.
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"save takes what solve() or steps() gives, then a path, not a {type(solution).__name__}.")
    pair = solution.problem.pair
    require_same(pair.mesh, {"path": str(path)})
    arguments, mesh = arguments_of(pair), record_of(pair.mesh)
    content = {
        "format": FORMAT,
        "version": VERSION,
        "mesh": {"settings": mesh.settings, "arrays": mesh.arrays},
        "pair": {"family": type(pair).__name__, "arguments": arguments},
        "solution": state_of(solution),
    }
    on_rank_0(pair.cells.ranks.comm, lambda: _write(content, path))


def _write(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    arrays: dict[str, np.ndarray] = {}
    header = json.dumps(_without_arrays(content, "", arrays), indent=1)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_HEADER, header)
            for name, array in arrays.items():
                with archive.open(name, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())  # or a power cut just after the renaming could lose both files


def _without_arrays(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """Move each array to `arrays`, and leave {"array": its name} in its place."""
    if isinstance(value, np.ndarray):
        arrays[f"{name}.npy"] = value
        return {"array": f"{name}.npy"}
    if isinstance(value, dict):
        return {key: _without_arrays(entry, f"{name}/{key}".lstrip("/"), arrays) for key, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [_without_arrays(entry, f"{name}/{at}", arrays) for at, entry in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def load(path: str | os.PathLike[str], *, comm: Any = None) -> Solution:
    """The solution or step that `save` wrote, on a mesh and a pair of its own. It serves as `initial=`.

    With an MPI communicator `comm`, all ranks make this call, and the mesh is distributed among them.
    """
    comm = communicator(comm)
    file = on_rank_0(comm, lambda: _existing(path))
    with _explained(file or path):
        content = on_rank_0(comm, lambda: _content(file))
        mesh, numbers = on_rank_0(comm, lambda: rebuilt(**content["mesh"])), None
        if comm is not None:
            mesh, numbers = _distributed(mesh, comm)
            require_same(mesh, {"path": str(path)})
            outline = comm.bcast(_without_arrays(content, "", {}))
            content = content or outline
        pair = made_again(_family(content["pair"]["family"]), mesh, content["pair"]["arguments"])
        return restored(pair, content["solution"], numbers)


def _distributed(whole: ngs.Mesh, comm: Any) -> tuple[ngs.Mesh, np.ndarray]:
    """Each rank's part of the mesh that rank 0 has, and the numbers that its cells had there."""
    shapes = on_rank_0(comm, lambda: cell_shapes(whole))
    mesh = spread(lambda: whole, comm)
    numbers = numbers_among(shapes, mesh)
    if numbers is None:
        raise ValueError("its cells lose their shape when they are distributed. Load it without comm=.")
    return mesh, numbers


def _existing(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"load takes the path of a file that save wrote, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file.absolute()}. Check the name and the folder.")
    return file


@contextmanager
def _explained(file: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot load {file}: {error}") from None
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(
            f"Cannot load {file}: it was changed after it was saved, or a later release wrote it ({error!r})."
        ) from error


def _content(file: Path) -> dict[str, Any]:
    foreign = ValueError("it is not a file that save wrote. For a mesh file, use read_mesh.")
    with file.open("rb") as stream:
        if not b"PK\3\4".startswith(stream.read(4)):
            raise foreign
        try:
            with zipfile.ZipFile(stream) as archive:
                header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else {}
                is_ours = isinstance(header, dict) and header.get("format") == FORMAT
                version = header.get("version") if is_ours else None
                content = _with_arrays(header, archive) if version in range(1, VERSION + 1) else None
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError) as error:
            raise ValueError(f"it is truncated or damaged ({error}). Copy it again, or use an earlier file.") from None
    if not is_ours:
        raise foreign
    if content is None:
        raise ValueError(
            f"it has the format version {version}, and this release reads up to {VERSION}. Update ngs_probust."
        )
    return content


def _with_arrays(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, dict) and list(value) == ["array"]:
        # The member is read to its end first, which is when its checksum is compared.
        return np.lib.format.read_array(io.BytesIO(archive.read(value["array"])), allow_pickle=False)
    if isinstance(value, dict):
        return {key: _with_arrays(entry, archive) for key, entry in value.items()}
    return [_with_arrays(entry, archive) for entry in value] if isinstance(value, list) else value


def _family(name: str) -> type[Pair]:
    """Only pairs that this program has defined or imported itself can be named."""
    families: list[type[Pair]] = [Pair]
    for family in families:
        if family.__name__ == name and family is not Pair:
            return family
        families += family.__subclasses__()
    raise ValueError(f"its pair {name!r} is unknown. Import the module that defines it, or update ngs_probust.")
