"""Solutions in files.

A file always holds the whole mesh. Under MPI, rank 0 alone writes and reads it.
"""

import os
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
from ..topology.copies import fingerprint, record_of
from ..topology.transfer import agree, cell_shapes, numbers_among
from .archives import Format, existing, explained, read_archive, without_arrays, write_archive
from .claims import check_result, mesh_of

RESULT = Format("ngs_probust result", 7, "it is not a file that save wrote. For a mesh file, use read_mesh.")


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Keep a solution or a step in one file, with its mesh, its pair and what a resumed run needs.

    An older file of that name is replaced only once the new one is whole. On a distributed mesh all ranks make this
    call, and the file is one that any number of ranks can load.
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"save takes what solve() or steps() gives, then a path, not a {type(solution).__name__}.")
    pair = solution.problem.pair
    require_same(pair.mesh, {"path": str(path)})
    content = content_of(solution)
    on_rank_0(pair.cells.ranks.comm, lambda: write_archive(content, path))


def content_of(solution: Solution) -> dict[str, Any]:
    pair = solution.problem.pair
    arguments, mesh = arguments_of(pair), record_of(pair.mesh)
    return RESULT.heading | {
        "mesh": {"settings": mesh.settings, "arrays": mesh.arrays},
        "fingerprint": fingerprint(pair.mesh),
        "pair": {"family": type(pair).__name__, "arguments": arguments},
        "solution": state_of(solution),
    }


def load(path: str | os.PathLike[str], *, comm: Any = None) -> Solution:
    """The solution or step that `save` wrote, on a mesh and a pair of its own. It serves as `initial=`.

    With an MPI communicator `comm`, all ranks make this call, and the mesh is distributed among them.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"load takes the path of a file that save wrote, not a {type(path).__name__}.")
    comm = communicator(comm)
    file = on_rank_0(comm, lambda: existing(path))
    with explained(file or path):
        content = on_rank_0(comm, lambda: read_archive(file, RESULT))
        mesh, numbers = on_rank_0(comm, lambda: checked_mesh(content)), None
        if comm is not None:
            mesh, numbers = _distributed(mesh, comm)
            require_same(mesh, {"path": str(path)})
            outline = comm.bcast(without_arrays(content, "", {}))
            content = content or outline
        return solution_on(mesh, content, numbers)


def checked_mesh(content: dict[str, Any]) -> ngs.Mesh:
    """The mesh of a result whose claims hold."""
    check_result(content)
    mesh = mesh_of(content["mesh"])
    if content["version"] >= 7 and not agree(content["fingerprint"], fingerprint(mesh)):
        raise ValueError(
            "its cells come out in other shapes than they were saved in. The file was changed, or this version of "
            "Netgen curves cells in another way; load it with the versions that saved it."
        )
    return mesh


def solution_on(mesh: ngs.Mesh, content: dict[str, Any], numbers: np.ndarray | None = None) -> Solution:
    """`mesh` is that of the content. If it is distributed, `numbers` are those of its cells there."""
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


def _family(name: str) -> type[Pair]:
    """Only pairs that this program has defined or imported itself can be named."""
    families: list[type[Pair]] = [Pair]
    for family in families:
        if family.__name__ == name and family is not Pair:
            return family
        families += family.__subclasses__()
    raise ValueError(f"its pair {name!r} is unknown. Import the module that defines it, or update ngs_probust.")
