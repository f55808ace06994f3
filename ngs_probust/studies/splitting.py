"""Uniform refinement of meshes with prisms or hexahedra, which Netgen does not refine."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..elements.cells import PRISM, TETRAHEDRON, TRIANGLE, Cell
from ..elements.polynomials import lagrange
from ..topology.blocks import Elements
from ..topology.cells import Cells
from ..topology.dofs import DofTable
from ..topology.geometry import position
from ..topology.numbering import number, vertex_keys
from ..topology.seams import Seams

# Each vertex of a child is the middle of two of its parent's. The last four tetrahedra lie around the line 02-13.
_SIMPLEX_CHILDREN = {
    TRIANGLE: "00 01 02, 01 11 12, 02 12 22, 12 02 01",
    TETRAHEDRON: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}
# Orders of a tetrahedron's vertices that make each of the three inner lines that one.
_TURNS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])


@cache
def _children(cell: Cell, turn: int = 0) -> np.ndarray:
    """The vertices of a reference cell's children, (child, vertex, axis), all oriented like the cell."""
    if cell.is_simplex:
        ends = [[list(map(int, edge)) for edge in child.split()] for child in _SIMPLEX_CHILDREN[cell].split(",")]
        children = cell.vertices[_TURNS[turn][ends]].mean(axis=2)
        mirrored = np.linalg.det(children[:, :-1] - children[:, -1:]) < 0
        children[mirrored, :2] = children[mirrored, 1::-1]
        return children
    if cell is PRISM:
        halves = product(_children(TRIANGLE), (0, 1))
        return np.array([np.c_[np.tile(base, (2, 1)), (cell.vertices[:, 2] + up) / 2] for base, up in halves])
    return np.array([(cell.vertices + shift) / 2 for shift in product((0, 1), repeat=cell.dim)])


@dataclass(frozen=True)
class _Group:
    """Elements of one type and region that are split alike."""

    cell: Cell
    region: int
    numbers: np.ndarray
    vertices: np.ndarray
    children: np.ndarray

    def keys(self, names: np.ndarray) -> np.ndarray:
        """A key for each vertex of each child of each element, from a number for each of the mesh's vertices."""
        weights = self.cell.hats(self.children.reshape(-1, self.cell.dim))
        return (vertex_keys(names[self.vertices]) @ np.rint(8 * weights).astype(np.uint64).T).ravel()

    def places(self, cells: Cells, points: np.ndarray) -> np.ndarray:
        """Where reference points of each child lie in the parent, which may be curved."""
        inside = (self.cell.hats(points) @ self.children).reshape(-1, cells.dim)
        return cells.geometry.coordinates(self.numbers, inside).reshape(-1, cells.dim)


def _groups(blocks: Iterable[Elements], regions: np.ndarray, points: np.ndarray) -> Iterator[_Group]:
    for block in blocks:
        own = regions[block.numbers]
        turns = np.zeros(len(block.numbers), dtype=int)
        if block.cell is TETRAHEDRON:  # the shortest line keeps the children in shape
            lines = np.array([1, -1, 1, -1]) @ points[block.vertices[:, _TURNS]]
            turns = np.linalg.norm(lines, axis=2).argmin(axis=1)
        for region, turn in np.unique(np.c_[own, turns], axis=0).tolist():
            chosen = (own == region) & (turns == turn)
            yield _Group(block.cell, region, block.numbers[chosen], block.vertices[chosen], _children(block.cell, turn))


class Split:
    """`mesh` has the children of all cells and boundary elements, with straight edges."""

    def __init__(self, cells: Cells) -> None:
        coarse, corners = cells.mesh, cells.mesh.ngmesh.Coordinates()
        materials = np.array([element.index for element in coarse.Elements(ngs.VOL)])
        self._cells = cells
        self._groups = list(_groups(cells.blocks, materials, corners))
        groups = self._groups + list(_groups(cells.boundary.blocks, cells.boundary.regions, corners))
        keys = [group.keys(np.arange(coarse.nv)) for group in groups]
        numbers, distinct = number(np.concatenate(keys))
        # NGSolve needs the vertices of the two sides of a periodic seam in the same order.
        masters = Seams(coarse).masters
        classes = np.empty(len(distinct), dtype=int)
        classes[numbers] = number(np.concatenate([group.keys(masters) for group in groups]))[0]
        numbers = np.argsort(np.argsort(classes, kind="stable"))[numbers].astype(np.int32)
        places = np.concatenate([group.places(cells, group.cell.vertices) for group in self._groups])
        points = np.empty((len(distinct), cells.dim))
        points[numbers[: len(places)]] = places

        self.mesh = netgen.meshing.Mesh(dim=cells.dim)
        self.mesh.AddPoints(points)
        for dim, names in ((cells.dim, coarse.GetMaterials()), (cells.dim - 1, coarse.GetBoundaries())):
            for name in names:
                self.mesh.AddRegion(name, dim=dim)
        for group, own in zip(groups, np.split(numbers, np.cumsum(list(map(len, keys)))[:-1]), strict=True):
            children = own.reshape(-1, len(group.cell.vertices))
            self.mesh.AddElements(dim=group.cell.dim, index=group.region + 1, data=children, base=0)

    def bend(self, fine: ngs.Mesh) -> None:
        """Deform the fine mesh, so that its cells fill their curved parents exactly."""
        cells, degree = Cells(fine), self._cells.geometry.degree
        curved = np.concatenate([group.places(self._cells, group.cell.nodes(degree)) for group in self._groups])
        offset = curved - cells.sample(position(cells.dim), lambda cell: cell.nodes(degree))
        deformation = ngs.GridFunction(ngs.VectorH1(fine, order=degree))
        expand = DofTable(deformation.space.components[0], cells, degree).expand(lambda cell: lagrange(cell, degree))
        view(deformation.vec)[:] = np.concatenate([expand.apply(component.copy()) for component in offset.T])
        fine.SetDeformation(deformation)
