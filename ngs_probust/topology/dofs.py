"""The unknowns and shape functions that an NGSolve space has on each cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Cellwise, Operator, Sparse
from ..algebra.sparse import bit_array, first_places, selection
from ..compat.objects import is_periodic
from ..elements.cells import Cell
from ..elements.polynomials import Polynomials, remembered, vertex_functions
from .blocks import CellBlock, by_blocks, only
from .cells import Cells, joined
from .geometry import PROBES
from .numbering import classes
from .transfer import listed_unknowns

# The same polynomials on a mesh with one cell type, or those for each type.
Functions = Polynomials | Callable[[Cell], Polynomials]
Groups = list[tuple[np.ndarray | slice, Polynomials]]


def _shapes(element: ngs.fem.FiniteElement, points: np.ndarray) -> np.ndarray:
    values = np.array([element.CalcShape(*point).NumPy().copy() for point in points.tolist()])
    return values.reshape(len(points), element.ndof, -1).transpose(0, 2, 1)


_known: dict[tuple, Polynomials] = {}


def _shape_functions(element: ngs.fem.FiniteElement, cell: Cell, degree: int, used: np.ndarray) -> Polynomials:
    """One object for equal functions, so that what is computed from them can be kept from one mesh to the next."""
    key = cell, degree, _shapes(element, PROBES[:, : cell.dim])[:, :, used].tobytes()
    if key not in _known:
        _known[key] = Polynomials(cell, degree, remembered(lambda points: _shapes(element, points)[:, :, used]))
    return _known[key]


_projected = lru_cache(maxsize=256)(Polynomials.coefficients_of)


def _coefficients(functions: Functions, shapes: Polynomials) -> np.ndarray:
    return _projected(shapes, functions if isinstance(functions, Polynomials) else functions(shapes.cell))


@dataclass(frozen=True)
class BlockTable:
    """Local unknown j of a block's cell is `sign[cell, j]` times the global unknown `index[cell, j]`.

    NGSolve's shape functions depend on the order of a cell's vertex numbers. Simplices fall into at most 24
    `groups` with one set of shape functions each. Boxes could fall into 40320, but there the sets differ only
    in order and sign, which `index` and `sign` take up, so that one group is left. Prisms are left with a group
    for each order of the vertices within their two triangles.
    """

    block: CellBlock
    index: np.ndarray
    sign: np.ndarray
    groups: Groups

    @classmethod
    def of(cls, space: ngs.FESpace, cells: Cells, block: CellBlock, index: np.ndarray, degree: int) -> "BlockTable":
        cell = block.cell
        vertices = block.masters if is_periodic(space) else block.vertices
        orders, kind = classes(np.argsort(vertices, axis=1))
        first = first_places(kind, len(orders))
        elements = [space.GetFE(ngs.ElementId(ngs.VOL, number)) for number in block.numbers[first].tolist()]
        group, sign = _groups(cell, vertices[first]), np.ones((1, 1))
        leaders = first_places(group, group.max(initial=-1) + 1)
        if not cell.is_simplex:
            places, signs = _signed_permutations(elements, leaders[group], cell.dim)
            index = np.take_along_axis(index, places[kind], axis=1)
            sign = signs[kind]
        used = np.nonzero(cells.largest(index, axis=0, initial=-1) >= 0)[0]
        groups: Groups = [
            (
                np.nonzero(group[kind] == number)[0] if len(leaders) > 1 else slice(None),
                _shape_functions(elements[leader], cell, degree, used),
            )
            for number, leader in enumerate(leaders)
        ]
        return cls(block, index[:, used], np.broadcast_to(sign, index.shape)[:, used], groups)


class DofTable:
    """A `BlockTable` for each block. `index` and `sign` have all cells; a smaller cell's row ends in -1 and 0."""

    def __init__(self, space: ngs.FESpace, cells: Cells, degree: int) -> None:
        self.space, self.cells, self.ndof = space, cells, space.ndof
        sizes = cells.element_sizes(space)
        lengths = np.zeros(cells.count, dtype=int)
        for block, size in zip(cells.blocks, sizes, strict=True):
            lengths[block.numbers] = size
        index = listed_unknowns(space)
        if cells.anywhere(len(index) != lengths.sum()):
            raise ValueError(
                "The space has different orders on different cells, or does not cover the mesh. "
                "Use one order and no definedon."
            )
        starts = np.cumsum(lengths) - lengths
        self.parts = [
            BlockTable.of(space, cells, block, index[starts[block.numbers, None] + np.arange(size)], degree)
            for block, size in zip(cells.blocks, sizes, strict=True)
        ]
        self.index = cells.in_cell_order([part.index for part in self.parts])
        self.sign = cells.in_cell_order([part.sign for part in self.parts], fill=0)

    @property
    def groups(self) -> Groups:
        return only(self.parts).groups

    def _local_unknowns(self) -> tuple[np.ndarray, np.ndarray]:
        return joined(part.index for part in self.parts), joined(part.sign for part in self.parts)

    @cached_property
    def gather(self) -> sp.csr_array:
        """The matrix from global to local unknowns."""
        index, sign = self._local_unknowns()
        return selection(index, self.ndof, sign)

    @cached_property
    def scatter(self) -> sp.csr_array:
        """The matrix from local to global unknowns, which it reads from the first cell that has them."""
        index, sign = self._local_unknowns()
        places = first_places(index, self.ndof)
        return selection(places, index.size, sign[places])

    def on_cell(self, cell: int) -> tuple[np.ndarray, Polynomials]:
        """The unknowns of one cell, and their shape functions."""
        block, place = self.cells.locate(cell)
        part = self.parts[self.cells.blocks.index(block)]
        shapes = next(shapes for group, shapes in part.groups if isinstance(group, slice) or place in group)
        return part.index[place], shapes @ np.diag(part.sign[place])

    def cellwise(self, matrix: Callable[[Polynomials], np.ndarray]) -> Operator:
        """The operator that applies, on each cell, a matrix computed from the cell's shape functions."""
        return by_blocks(
            [
                Cellwise(part.block.count, [(group, matrix(shapes)) for group, shapes in part.groups])
                for part in self.parts
            ]
        )

    def expand(self, functions: Functions) -> Operator:
        """The map from each cell's coefficients of `functions` to the unknowns of the space."""
        return Sparse(self.scatter) @ self.cellwise(partial(_coefficients, functions))

    def from_vertices(self) -> sp.csr_array:
        """The matrix from the vertex values of a continuous (multi)linear function to the unknowns of the space."""
        corners = selection(joined(block.masters for block in self.cells.blocks), self.cells.mesh.nv)
        return sp.csr_array(self.expand(vertex_functions).sparse() @ corners)

    def restricted(self, functions: Functions) -> ngs.FESpace:
        """The space without the shape functions that `functions` have no need of."""
        keep = np.zeros(self.ndof, dtype=bool)
        for part in self.parts:
            for group, shapes in part.groups:
                keep[part.index[group][:, _coefficients(functions, shapes).any(axis=1)]] = True
        return self.space if keep.all() else ngs.Compress(self.space, bit_array(keep))


def _groups(cell: Cell, vertices: np.ndarray) -> np.ndarray:
    """The group of each of some cells, whose vertex numbers all stand in different orders."""
    if cell.is_simplex:
        return np.arange(len(vertices))
    triangles = [np.argsort(vertices[:, corners], axis=1) for _, corners in cell.each_facet if len(corners) == 3]
    return classes(np.hstack(triangles))[1] if triangles else np.zeros(len(vertices), dtype=int)


def _signed_permutations(elements: list, leaders: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """For each element, the place and sign with which it has the shape functions of its leader."""
    values = np.array([_shapes(element, PROBES[:, :dim]) for element in elements])
    values = values.reshape(len(elements), -1, elements[0].ndof)
    marks = np.sqrt(np.arange(2, values.shape[1] + 2)) @ values
    by_size = np.argsort(np.abs(marks), axis=1)
    places = np.take_along_axis(by_size, np.argsort(by_size, axis=1)[leaders], axis=1)
    signs = np.sign(np.take_along_axis(marks, places, axis=1) * marks[leaders])
    matched = np.take_along_axis(values, places[:, None], axis=2) * signs[:, None]
    if not np.allclose(matched, values[leaders], rtol=1e-9, atol=1e-13):
        raise ValueError("The shape functions of this space depend on the vertex numbers in an unknown way.")
    return places, signs
