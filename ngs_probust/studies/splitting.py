"""Uniform refinement of meshes with prisms or hexahedra, which Netgen does not refine."""

from functools import cache
from itertools import product

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..elements.cells import PRISM, TETRAHEDRON, TRIANGLE, Cell
from ..elements.polynomials import lagrange
from ..topology.cells import Cells
from ..topology.dofs import DofTable
from ..topology.geometry import position
from ..topology.numbering import number, vertex_keys
from ..topology.seams import Seams

# Each vertex of a child is the middle of two of its parent's.
_SIMPLEX_CHILDREN = {
    TRIANGLE: ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    # Bey's order, under which repeated refinement gives three shapes only.
    TETRAHEDRON: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


@cache
def _children(cell: Cell) -> np.ndarray:
    """The vertices of a reference cell's children, (child, vertex, axis), all oriented like the cell."""
    if cell.is_simplex:
        ends = [[list(map(int, edge)) for edge in child.split()] for child in _SIMPLEX_CHILDREN[cell]]
        children = cell.vertices[np.array(ends)].mean(axis=2)
        mirrored = np.linalg.det(children[:, :-1] - children[:, -1:]) < 0
        # This swap keeps the diagonal along which the child will be split in its turn.
        children[mirrored] = children[mirrored][:, [2, 1, 0, 3][: cell.dim + 1]]
        return children
    if cell is PRISM:
        halves = product(_children(TRIANGLE), (0, 1))
        return np.array(
            [np.column_stack([np.tile(base, (2, 1)), (cell.vertices[:, 2] + up) / 2]) for base, up in halves]
        )
    return np.array([(cell.vertices + shift) / 2 for shift in product((0, 1), repeat=cell.dim)])


def _keys(cell: Cell, vertices: np.ndarray) -> np.ndarray:
    """A key for each vertex of each child of each element."""
    weights = cell.hats(_children(cell).reshape(-1, cell.dim))
    return (vertex_keys(vertices) @ np.rint(8 * weights).astype(np.uint64).T).ravel()


class Split:
    """`mesh` has the children of all cells and boundary elements, with straight edges."""

    def __init__(self, cells: Cells) -> None:
        coarse, blocks = cells.mesh, (*cells.blocks, *cells.boundary.blocks)
        numbers, distinct = number(np.concatenate([_keys(block.cell, block.vertices) for block in blocks]))
        # NGSolve needs the vertices of the two sides of a periodic seam in the same order.
        masters, classes = Seams(coarse).masters, np.empty(len(distinct), dtype=int)
        classes[numbers] = number(np.concatenate([_keys(block.cell, masters[block.vertices]) for block in blocks]))[0]
        numbers = np.argsort(np.argsort(classes, kind="stable"))[numbers]
        places = cells.sample(position(cells.dim), lambda cell: _children(cell).reshape(-1, cell.dim))
        points = np.empty((len(distinct), cells.dim))
        points[numbers[: len(places)]] = places

        self.mesh, self._cells = netgen.meshing.Mesh(dim=cells.dim), cells
        self.mesh.AddPoints(points)
        for dim, names in ((cells.dim, coarse.GetMaterials()), (cells.dim - 1, coarse.GetBoundaries())):
            for name in names:
                self.mesh.AddRegion(name, dim=dim)
        materials, parents = np.array([element.index for element in coarse.Elements(ngs.VOL)]), []
        ends = np.cumsum([len(block.numbers) * _children(block.cell)[..., 0].size for block in blocks])
        for block, own in zip(blocks, np.split(numbers.astype(np.int32), ends[:-1]), strict=True):
            is_cell, shape = block.cell.dim == cells.dim, _children(block.cell).shape[:2]
            regions = (materials if is_cell else cells.boundary.regions)[block.numbers]
            for region in np.unique(regions).tolist():
                chosen = own.reshape(-1, *shape)[regions == region].reshape(-1, shape[1])
                self.mesh.AddElements(dim=block.cell.dim, index=region + 1, data=chosen, base=0)
                parents += [np.repeat(block.numbers[regions == region], shape[0])] * is_cell
        self._parents = np.concatenate(parents)

    def bend(self, fine: ngs.Mesh) -> None:
        """Deform the fine mesh, so that its cells fill their curved parents exactly."""
        cells, degree = Cells(fine), self._cells.geometry.degree
        offsets = []
        for block in cells.blocks:
            nodes, children = block.cell.nodes(degree), _children(block.cell)
            inside = (block.cell.hats(nodes) @ children).reshape(-1, cells.dim)
            curved = self._cells.geometry.coordinates(self._parents[block.numbers[:: len(children)]], inside)
            offsets.append(curved.reshape(-1, cells.dim))
        offset = np.concatenate(offsets) - cells.sample(position(cells.dim), lambda cell: cell.nodes(degree))
        deformation = ngs.GridFunction(ngs.VectorH1(fine, order=degree))
        expand = DofTable(deformation.space.components[0], cells, degree).expand(lambda cell: lagrange(cell, degree))
        view(deformation.vec)[:] = np.concatenate([expand.apply(component.copy()) for component in offset.T])
        fine.SetDeformation(deformation)
