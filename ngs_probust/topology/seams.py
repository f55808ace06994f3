"""The periodic identifications of a mesh: which vertices, facets and nodes they join."""

from collections.abc import Callable, Collection

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .numbering import number, places_of, vertex_keys

# From the keys of the mesh's vertices to those of some facets or nodes, which are weighted sums of them.
Naming = Callable[[np.ndarray], np.ndarray]


class Seams:
    """Some of the mesh's periodic identifications, by default all. `pairs` has the rows (master, copy) of each."""

    def __init__(self, mesh: ngs.Mesh, used: Collection[int] | None = None) -> None:
        self._count: int = mesh.nv
        listed = mesh.GetPeriodicNodePairs(ngs.VERTEX) if used is None or len(used) else []
        rows = np.array([(*pair, which) for pair, which in listed], dtype=int).reshape(-1, 3)
        rows = rows[rows[:, :2].max(axis=1) < mesh.nv]  # Netgen lists the mid-points of second-order cells too
        chosen = [which for which in np.unique(rows[:, 2]).tolist() if used is None or which in used]
        self.pairs = {which: rows[rows[:, 2] == which, :2] for which in chosen}

        # The vertex that stands for each, chosen as NGSolve's Periodic does, whose shape functions depend on it.
        self.masters = np.arange(mesh.nv)
        for pairs in self.pairs.values():
            self.masters[pairs[:, 1]] = self.masters[pairs[:, 0]]
        for _ in self.pairs:
            self.masters = self.masters[self.masters]

    def check(self, points: np.ndarray, cell_vertices: list[np.ndarray]) -> None:
        """Refuse identifications that a periodic velocity cannot follow. `points` are the places of the vertices."""
        for pairs in self.pairs.values():
            shifts = points[pairs[:, 1]] - points[pairs[:, 0]]
            if np.ptp(shifts, axis=0).max() > 1e-6 * np.abs(shifts).max():
                raise ValueError(
                    "A periodic identification of the mesh is no translation. Rotational periodicity, which would "
                    "have to turn the velocity, is not supported: mesh the whole domain. If one identification "
                    "holds several directions, give each a name of its own."
                )
            if (self.masters[pairs[:, 0]] != self.masters[pairs[:, 1]]).any():
                raise ValueError(
                    "The periodic identifications of the mesh contradict each other where they meet. "
                    "Identify all parts of one side in the same direction."
                )
        for vertices in cell_vertices:
            if (np.diff(np.sort(self.masters[vertices], axis=1), axis=1) == 0).any():
                raise ValueError(
                    "A cell reaches from one periodic boundary to its copy. Use at least two cells across a period."
                )

    def check_faces(self, mesh: ngs.Mesh) -> None:
        """NGSolve finds a face's master by three of its vertices, so for a quadrilateral it may take a wrong one."""
        masters = {which: dict(pairs[:, ::-1].tolist()) for which, pairs in self.pairs.items()}

        def vertices(face: int) -> set[int]:
            return {vertex.nr for vertex in mesh.faces[face].vertices} if 0 <= face < mesh.nface else set()

        for (master, copy), which in mesh.GetPeriodicNodePairs(ngs.FACE):
            if which in masters and vertices(master) != set(map(masters[which].get, vertices(copy))):
                raise ValueError(
                    "NGSolve joins the wrong quadrilateral faces across a periodic boundary of this mesh. Number the "
                    "vertices of both sides in the same order, as ngsolve.meshes does, and read_mesh for Gmsh files."
                )

    def links(self, name: Naming, keys: np.ndarray) -> np.ndarray:
        """The rows (place of a facet or node, place of its copy) among the `keys` that `name` gave."""
        found = [np.zeros((0, 2), dtype=int)]
        for pairs in self.pairs.values():
            images = np.arange(self._count) + self._count  # numbers that no vertex has
            images[pairs[:, 1]] = pairs[:, 0]
            places = places_of(name(vertex_keys(images)), keys)
            found.append(np.column_stack([places, np.arange(len(keys))])[places >= 0])
        return np.concatenate(found)

    def number(self, name: Naming, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Numbers for facets or nodes, the same on both sides of a seam, and a key for each number."""
        numbers, distinct = number(keys)
        if not self.pairs:
            return numbers, distinct
        links = numbers[self.links(name, keys)]
        graph = sp.coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(distinct),) * 2)
        joined = connected_components(graph, directed=False)[1]
        return joined[numbers].astype(int), distinct[np.unique(joined, return_index=True)[1]]


def joined_by(space: ngs.Periodic) -> tuple[int, ...]:
    """The identifications across which a space has the same unknowns at the vertices."""

    def unknowns(vertices: np.ndarray) -> list[int]:
        return [
            dof for vertex in vertices.tolist() for dof in space.GetDofNrs(ngs.NodeId(ngs.VERTEX, vertex)) if dof >= 0
        ]

    sides = {which: [unknowns(side) for side in pairs.T] for which, pairs in Seams(space.mesh).pairs.items()}
    return tuple(which for which, (masters, copies) in sides.items() if masters and masters == copies)
