"""The elements that meshio has read, with the names that a file gives to them, to their sides or to their points."""

import tempfile
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ....topology.numbering import row_classes, sorted_columns
from ...limits import BLOCK_COST, MOST_REGIONS, Budget, at_most
from ..parsing import unsupported_cells
from ..shapes import ElementGroup, edges, outward_facets
from ..vtk_cells import alike_blocks

_VTK_TYPES = {
    **{"vertex": 1, "line": 3, "line3": 21, "triangle": 5, "triangle6": 22, "triangle7": 34},
    **{"quad": 9, "quad8": 23, "quad9": 28, "tetra": 10, "tetra10": 24, "wedge": 13},
    **{"hexahedron": 12, "hexahedron20": 25, "hexahedron27": 29, "pyramid": 14, "pyramid13": 27},
}
_SIDE_TYPES = {2: 3, 3: 5, 4: 9}  # by the number of corners

Part = tuple[int, np.ndarray, np.ndarray]  # VTK's type, the nodes, and the number of each element's group
Stated = tuple[np.ndarray, list[Part], dict[str, int]]  # the points, the parts, and the number of each name


def read_copy(module: Any, name: str, write: Callable[[Path], object]) -> meshio.Mesh:
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, name))
        return module.read(str(Path(folder, name)))


def padded_names(rows: np.ndarray) -> list[str]:
    """Each row has the bytes of one, filled up with zeros or spaces."""
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def vtk_type(block: meshio.CellBlock) -> int:
    if block.type not in _VTK_TYPES:
        raise unsupported_cells(f"cells of the type {block.type}")
    return _VTK_TYPES[block.type]


class Collection:
    """`block` is always the place of a block of cells in meshio's mesh, and `rows` are places in that block."""

    def __init__(self, mesh: meshio.Mesh, budget: Budget) -> None:
        self._points, self._budget = np.asarray(mesh.points, float), budget
        self._kinds = [vtk_type(block) for block in mesh.cells]
        self._blocks = [self._in_order(vtk_type(block), np.asarray(block.data, int)) for block in mesh.cells]
        self.is_named = [np.zeros(len(block.data), bool) for block in mesh.cells]
        self.dim = max((block.shape.dim for block in self._blocks if block), default=0)
        self._parts: list[Part] = []
        self._numbers: dict[str, int] = {}
        self._has_named_sides = False

    def _in_order(self, kind: int, nodes: np.ndarray) -> ElementGroup | None:
        """None for points.

        Abaqus orders the nodes of a second-order segment otherwise than VTK, and Exodus those of a hexahedron. But
        meshio writes both in VTK's order. The right one has the edges' nodes nearer to their middles.
        """
        if not (blocks := alike_blocks(kind, nodes, np.zeros(len(nodes), int))):
            return None
        (block,) = blocks
        corners, ends = len(block.shape.vertices), edges(block.shape)
        others = {21: [0, 2, 1], 25: np.r_[:12, 16:20, 12:16], 29: np.r_[:12, 16:20, 12:16, 20:27]}

        def bulge(rows: np.ndarray) -> float:
            middles = self._points[rows[:, corners : corners + len(ends)]]
            return float(np.linalg.norm(middles - self._points[rows[:, ends]].mean(axis=2)))

        if kind in others and bulge(nodes[:, others[kind]]) < bulge(nodes):
            return ElementGroup(block.shape, nodes[:, others[kind]], block.labels)
        return block

    def group(self, block: int) -> ElementGroup | None:
        return self._blocks[block]

    def _add(self, name: str, kind: int, nodes: np.ndarray, dim: int) -> None:
        if len(nodes):
            self._budget.spend(nodes.nbytes + BLOCK_COST)
            number = self._numbers.setdefault(name, len(self._numbers) + 1)
            at_most(number, MOST_REGIONS, "the number of its groups")
            self._parts.append((kind, nodes, np.full(len(nodes), number)))
            self._has_named_sides |= dim == self.dim - 1

    def name(self, name: str, block: int, rows: np.ndarray) -> None:
        if group := self._blocks[block]:
            self.is_named[block][rows] = True
            self._add(name, self._kinds[block], group.nodes[rows], group.shape.dim)

    def name_side(self, name: str, block: int, rows: np.ndarray, corners: Iterable[int]) -> None:
        if group := self._blocks[block]:
            nodes = group.nodes[rows][:, list(corners)]
            self._add(name, _SIDE_TYPES[nodes.shape[1]], nodes, min(nodes.shape[1] - 1, 2))

    @cached_property
    def _outer(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each block of cells and each of their sides: its corners, and the rows in which it is on the boundary."""
        cells = [(at, group) for at, group in enumerate(self._blocks) if group and group.shape.dim == self.dim]
        sides = [(at, facet, group.nodes[:, facet]) for at, group in cells for facet in outward_facets(group.shape)]
        outer = []
        for size in {len(facet) for _, facet, _ in sides}:
            alike = [side for side in sides if len(side[1]) == size]
            classes = row_classes(sorted_columns(np.concatenate([nodes for *_, nodes in alike])))
            flags = np.split(np.bincount(classes)[classes] == 1, np.cumsum([len(nodes) for *_, nodes in alike])[:-1])
            outer += [(at, facet, np.flatnonzero(own)) for (at, facet, _), own in zip(alike, flags, strict=True)]
        return outer

    def name_outer_sides(self, name: str, block: int, rows: np.ndarray) -> None:
        for at, corners, outer in self._outer:
            if at == block:
                self.name_side(name, block, np.intersect1d(rows, outer), corners)

    def name_by_points(self, sets: dict[str, np.ndarray]) -> None:
        """If no side has a name yet, a set of points names the sides on the boundary whose corners it holds."""
        for name, points in () if self._has_named_sides else sets.items():
            if len(np.unique(points)) < len(self._points):  # a set of all points is no boundary
                for block, corners, rows in self._outer:
                    group = self._blocks[block]
                    assert group is not None
                    is_held = np.isin(group.nodes[rows][:, corners], points).all(axis=1)
                    self.name_side(name, block, rows[is_held], corners)

    def stated(self) -> Stated:
        rest = [
            (kind, block.nodes[~named], block.labels[~named])
            for kind, block, named in zip(self._kinds, self._blocks, self.is_named, strict=True)
            if block
        ]
        return self._points, self._parts + rest, self._numbers
