"""Any field as an array of numbers that can be added up, and such an array as a function again."""

from typing import Protocol

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Operator
from ..algebra.sparse import grid_function
from ..compat.objects import has_traces, mesh_points
from ..elements.cells import Cell
from ..elements.polynomials import lagrange
from ..equations.data import is_defined_in_cells
from ..parallel.sharing import cumulated
from ..topology.cells import Cells, joined
from ..topology.dofs import DofTable


class Snapshots(Protocol):
    def take(self, field: ngs.CoefficientFunction) -> np.ndarray | None:
        """None for a field of another kind."""

    def function(self, values: np.ndarray) -> ngs.CoefficientFunction: ...


def _kind(space: ngs.FESpace) -> tuple:
    return space.type, space.globalorder, space.ndof


class Coefficients:
    """Those of GridFunctions. Nothing is lost."""

    def __init__(self, space: ngs.FESpace) -> None:
        self._space = space

    def take(self, field: ngs.CoefficientFunction) -> np.ndarray | None:
        is_alike = isinstance(field, ngs.GridFunction) and _kind(field.space) == _kind(self._space)
        return np.array(cumulated(field.vec)) if is_alike else None

    def function(self, values: np.ndarray) -> ngs.CoefficientFunction:
        function = grid_function(self._space, values)
        return function if has_traces(self._space) else ngs.BoundaryFromVolumeCF(function)


class NodalValues:
    """The values at the Lagrange nodes of each cell, and then at those of each boundary element.

    On the boundary a field may differ from its limit in the cell, since it may hold the normal. So the function is
    one of several polynomials in each cell, and the normal chooses which: the first is that of the inside, and each
    further one has the values of one of the cell's boundary elements.
    """

    def __init__(self, cells: Cells, degree: int, example: ngs.CoefficientFunction) -> None:
        self._cells, self._degree, self._dims = cells, degree, tuple(example.dims)
        self._is_in_cells = is_defined_in_cells(example, cells)
        self._constants = ngs.L2(cells.mesh, order=0)
        self._space = ngs.L2(cells.mesh, order=degree)
        self._expand: Operator = DofTable(self._space, cells, degree).expand(lambda cell: lagrange(cell, degree))
        self._inside = [self._nodes(ngs.VOL, block.numbers, block.cell) for block in cells.blocks if block.count]
        blocks = [block for block in cells.boundary.blocks if len(block.numbers)]
        self._outside = [self._nodes(ngs.BND, block.numbers, block.cell) for block in blocks]
        self._count = sum(map(len, self._inside))
        # For each node on the boundary: its element.
        self._elements = joined([np.zeros(0, dtype=int), *(points["nr"] for points in self._outside)])

    def _nodes(self, kind: ngs.comp.VorB, numbers: np.ndarray, cell: Cell) -> np.ndarray:
        return mesh_points(self._cells.mesh, kind, numbers, cell.nodes(self._degree))

    def _on_boundary(self, field: ngs.CoefficientFunction) -> np.ndarray:
        return np.concatenate([np.zeros((0, field.dim)), *map(field, self._outside)])

    def take(self, field: ngs.CoefficientFunction) -> np.ndarray | None:
        if tuple(field.dims) != self._dims:
            return None
        if not self._is_in_cells:
            return np.concatenate([np.zeros((self._count, field.dim)), self._on_boundary(field)])
        field = field.Compile()
        return np.concatenate([*map(field, self._inside), self._on_boundary(ngs.BoundaryFromVolumeCF(field))])

    def _seen_from_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each node on the boundary: its cell, its place among the cells' nodes, and the normal."""
        cells, dim, degree = self._cells, self._cells.dim, self._degree
        numbers = grid_function(self._constants, np.arange(cells.count))
        asked = ngs.CF((numbers, ngs.specialcf.xref(dim), ngs.specialcf.normal(dim)))
        owners, reference, normals = np.hsplit(self._on_boundary(ngs.BoundaryFromVolumeCF(asked)), [1, 1 + dim])
        owners, lattice = np.rint(owners[:, 0]).astype(int), np.rint(reference * degree).astype(int)
        places, start = np.zeros(len(owners), dtype=int), 0
        for block in cells.blocks:
            nodes = np.rint(block.cell.nodes(degree) * degree).astype(int)
            local = np.zeros((degree + 1,) * dim, dtype=int)
            local[tuple(nodes.T)] = np.arange(len(nodes))
            own = np.isin(owners, block.numbers)
            places[own] = (
                start + len(nodes) * np.searchsorted(block.numbers, owners[own]) + local[tuple(lattice[own].T)]
            )
            start += len(nodes) * block.count
        return owners, places, normals

    def _polynomials(self, values: np.ndarray) -> ngs.CoefficientFunction:
        return ngs.CF(tuple(grid_function(self._space, self._expand.apply(column.copy())) for column in values.T))

    def function(self, values: np.ndarray) -> ngs.CoefficientFunction:
        cells, normal = self._cells, ngs.specialcf.normal(self._cells.dim)
        inside, outside = np.split(values, [self._count])
        owners, places, normals = self._seen_from_cells()
        function, best = self._polynomials(inside), ngs.CF(0.0)
        is_left = np.ones(len(owners), dtype=bool)
        while cells.anywhere(is_left):
            # Each cell's last boundary element among those that are left.
            chosen = np.full(cells.count, -1)
            np.maximum.at(chosen, owners[is_left], self._elements[is_left])
            now = self._elements == chosen[owners]
            layer = np.nan_to_num(inside)
            layer[places[now]] = outside[now]
            directions = np.zeros((cells.count, cells.dim))
            np.add.at(directions, owners[now], normals[now])
            directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
            likeness = normal * ngs.CF(tuple(grid_function(self._constants, column) for column in directions.T))
            function = ngs.IfPos(likeness - best, self._polynomials(layer), function)
            best = ngs.IfPos(likeness - best, likeness, best)
            is_left &= ~now
        return ngs.BoundaryFromVolumeCF((function.Reshape(self._dims) if len(self._dims) > 1 else function).Compile())
