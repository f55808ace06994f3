"""Fields on a mesh as values on small straight cells, which is what VTK draws and integrates."""

from dataclasses import dataclass
from functools import cache

import ngsolve as ngs
import numpy as np

from ..compat.objects import mesh_points
from ..elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from ..topology.cells import Cells
from ..topology.geometry import position
from ..topology.sweeping import swept, swept_simplices
from .meshes.lattices import small_cells, small_simplices
from .meshes.shapes import mirror

_VTK_TYPES = {SEGMENT: 3, TRIANGLE: 5, QUADRILATERAL: 9, TETRAHEDRON: 10, HEXAHEDRON: 12}


@dataclass(frozen=True)
class Grid:
    """An unstructured grid in VTK's terms."""

    points: np.ndarray  # (points, 3)
    values: dict[str, np.ndarray]  # (points, components)
    nodes: np.ndarray  # of all cells in turn
    sizes: np.ndarray  # how many nodes each cell has
    types: np.ndarray


def merged(grids: list[Grid]) -> Grid:
    starts = np.cumsum([0, *(len(grid.points) for grid in grids)])
    return Grid(
        np.concatenate([grid.points for grid in grids]),
        {name: np.concatenate([grid.values[name] for grid in grids]) for name in grids[0].values},
        np.concatenate([grid.nodes + start for grid, start in zip(grids, starts, strict=False)]),
        np.concatenate([grid.sizes for grid in grids]),
        np.concatenate([grid.types for grid in grids]),
    )


def _grid(
    mesh: ngs.Mesh,
    kind: ngs.comp.VorB,
    cell: Cell,
    numbers: np.ndarray,
    inverted: np.ndarray,
    fields: dict[str, ngs.CoefficientFunction],
    parts: int,
) -> Grid:
    """That of the elements with these `numbers`, of one type. The pieces of the `inverted` ones are turned over."""
    points, shape, pieces = _pieces(cell, parts)
    nodes = np.where(inverted[:, None, None], pieces[:, mirror(shape)], pieces)
    nodes += len(points) * np.arange(len(numbers))[:, None, None]
    each = np.ones(len(numbers) * len(pieces), np.uint8)

    def values(field: ngs.CoefficientFunction) -> np.ndarray:
        found = field(mesh_points(mesh, kind, numbers, points)) if len(numbers) else np.zeros((0, field.dim))
        # ParaView draws arrows and streamlines only for three components.
        return np.pad(found, ((0, 0), (0, 1))) if field.dim == 2 else found

    named = {name: values(field) for name, field in fields.items()}
    places = values(position(mesh.dim))
    return Grid(places, named, nodes.ravel(), len(shape.vertices) * each, _VTK_TYPES[shape] * each)


def sampled(cells: Cells, fields: dict[str, ngs.CoefficientFunction], parts: int) -> Grid:
    """Cut each edge into `parts`. Each cell has points of its own, and all pieces have a positive volume for VTK."""
    inverted = cells.geometry.determinants < 0
    return merged(
        [_grid(cells.mesh, ngs.VOL, b.cell, b.numbers, inverted[b.numbers], fields, parts) for b in cells.blocks]
    )


def sampled_on(cells: Cells, boundaries: np.ndarray, fields: dict[str, ngs.CoefficientFunction], parts: int) -> Grid:
    """The same for the elements of the marked boundaries."""
    grids = []
    for block in cells.boundary.blocks:
        numbers = block.numbers[boundaries[cells.boundary.regions[block.numbers]]]
        grids.append(_grid(cells.mesh, ngs.BND, block.cell, numbers, np.zeros(len(numbers), bool), fields, parts))
    return merged(grids)


def swept_values(grid: Grid, angles: np.ndarray) -> dict[str, np.ndarray]:
    """Those at each angle around the axis. Three components are taken for a vector."""
    return {
        name: swept(array, angles) if array.shape[1] == 3 else np.tile(array, (len(angles), 1))
        for name, array in grid.values.items()
    }


def revolved(grid: Grid, angles: np.ndarray) -> Grid:
    """What a grid of the half plane sweeps out."""
    points, values = swept(grid.points, angles), swept_values(grid, angles)
    starts = np.cumsum(grid.sizes, dtype=int) - grid.sizes
    if (grid.sizes == 2).all():
        corners, shape = grid.nodes.reshape(-1, 2), TRIANGLE
    else:  # each quadrilateral has a second triangle
        halves = np.vstack([starts[:, None] + [0, 1, 2], starts[grid.sizes == 4, None] + [0, 2, 3]])
        corners, shape = grid.nodes[halves], TETRAHEDRON
        # The tetrahedra of two triangles match if both list their corners in the order of one skew direction.
        corners = np.take_along_axis(corners, np.argsort(grid.points[corners] @ [1, 0.5**0.5 / np.pi, 0]), axis=1)
    nodes = swept_simplices(corners, points, len(angles))
    each = np.ones(len(nodes), np.uint8)
    return Grid(points, values, nodes.ravel(), nodes.shape[1] * each, _VTK_TYPES[shape] * each)


@cache
def _pieces(cell: Cell, parts: int) -> tuple[np.ndarray, Cell, np.ndarray]:
    """Points of the reference cell, and the shape and the corners of the pieces between them.

    A prism is cut into tetrahedra, since versions of VTK disagree on which way round a prism is positive.
    """
    shape = TETRAHEDRON if cell is PRISM else cell
    corners = small_cells(cell, parts) if shape is cell else small_simplices(cell, shape, parts)
    points, numbers = np.unique(corners.reshape(-1, cell.dim), axis=0, return_inverse=True)
    return points / parts, shape, numbers.reshape(len(corners), -1)
