"""The parts of a distributed mesh as the arrays of one mesh, on rank 0. Its cells are those of each rank in turn."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import ngsolve as ngs
import numpy as np

from ..parallel.gathering import on_rank_0
from ..parallel.ranks import Ranks
from ..parallel.vertices import shared_vertices

Arrays = dict[str, np.ndarray]


def merged(mesh: ngs.Mesh, own: Arrays) -> Arrays:
    """From the points, elements and regions of this rank's straight simplices. The other ranks get no arrays."""
    ranks = Ranks(mesh)
    numbers = shared_vertices(mesh, own[f"elements_{mesh.dim}"])[1]
    parts = ranks.collect(own | {"numbers": numbers})
    return on_rank_0(ranks.comm, lambda: _joined([part for part in parts if len(part["numbers"])], mesh.dim)) or {}


def _joined(parts: list[Arrays], mesh_dim: int) -> Arrays:
    places = _common_order([part["numbers"] for part in parts])
    vertices = [places[part["numbers"]] for part in parts]
    arrays: Arrays = {"points": np.zeros((len(places), mesh_dim)), "periodic": np.zeros((0, 3), np.int32)}
    arrays["points"][np.concatenate(vertices)] = np.concatenate([part["points"] for part in parts])
    for dim in range(mesh_dim + 1):
        elements = np.concatenate(
            [new[part[f"elements_{dim}"][:, : dim + 1]] for new, part in zip(vertices, parts, strict=True)]
        )
        regions = np.concatenate([part[f"regions_{dim}"] for part in parts])
        if dim < mesh_dim:  # several ranks may have the same
            kept = np.unique(np.column_stack([regions, elements]), axis=0, return_index=True)[1]
            elements, regions = elements[kept], regions[kept]
        arrays |= {f"elements_{dim}": elements, f"regions_{dim}": regions}
        if dim > 1:
            arrays[f"curved_{dim}"] = np.zeros(len(regions), dtype=bool)
    return arrays


def _common_order(lists: list[np.ndarray]) -> np.ndarray:
    """A new number for each vertex, such that those in each rank's list rise.

    NGSolve orients edges and faces by their vertex numbers, so the whole mesh then has the basis functions of its
    parts. Netgen does not tell the numbers from before the distribution. The loop runs once for all steps of a run.
    """
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for vertices in lists:
        for earlier, later in pairwise(vertices.tolist()):
            sorter.add(later, earlier)
    try:
        return np.argsort(list(sorter.static_order())).astype(np.int32)
    except CycleError:
        raise ValueError(
            "The ranks order their vertices in ways that no single mesh does. Refine the mesh before distributing it."
        ) from None
