"""Fields on the outer boundary that are linear on each facet, and may jump where one name meets another."""

from dataclasses import dataclass

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import by_rows, grid_function
from ..elements.cells import quadrature
from ..elements.polynomials import vertex_functions, without_noise
from ..pairs import Pair
from ..topology.cells import Cells, joined
from ..topology.dofs import DofTable
from ..topology.sides import Sides, sides

# Reactions are right in the mean, but scatter from node to node. So many averagings spread one over a cell or two.
_AVERAGINGS = 8


@dataclass(frozen=True, eq=False)
class _Facets:
    """Some sides with a quadrature rule. `normals` (side, point, axis) are as long as its weights."""

    sides: Sides
    vertices: np.ndarray  # those of the cells
    points: np.ndarray
    normals: np.ndarray
    hats: sp.csr_array  # from values in the mesh's vertices to those at all points

    @classmethod
    def on(cls, cells: Cells, side: Sides, degree: int) -> "_Facets":
        on_facet, weights = quadrature(side.facet, degree)
        points, block = side.inside(on_facet), cells.blocks[cells.types.index(side.shapes.cell)]
        vertices = block.masters[np.searchsorted(block.numbers, side.cells)]
        hats = by_rows(without_noise(block.cell.hats(points)), vertices[:, None], cells.mesh.nv)
        return cls(side, vertices, points, side.normals(points) * weights[:, None], hats)


class Wall:
    """The boundaries of one name. Moments are taken against the hat functions, as arrays (vertex, axis)."""

    def __init__(self, pair: Pair, boundaries: np.ndarray) -> None:
        cells = self._cells = pair.cells
        self.unknowns = pair.velocity_on(boundaries)
        degree = 2 * (pair.degree + cells.geometry.adjugate_degree) + 2
        own = sides(pair.component_table, cells.facets_on(boundaries))
        self.parts = [_Facets.on(cells, side, degree) for side in own]
        self._mass = sp.csr_array((cells.mesh.nv, cells.mesh.nv))
        for part in self.parts:
            self._mass += part.hats.T @ sp.diags_array(np.linalg.norm(part.normals, axis=2).ravel()) @ part.hats
        areas = cells.shared_vertices.sum(self._mass.sum(axis=1))
        self._areas = np.where(areas > 0, areas, np.inf)[:, None]

    def moments(self, stress: ngs.CoefficientFunction) -> np.ndarray:
        """Those of `stress` times the outer normal."""
        dim = self._cells.dim
        total = np.zeros((self._cells.mesh.nv, dim))
        for part in self.parts:
            values = self._cells.geometry.evaluate(stress, part.sides.cells, part.points).reshape(-1, dim, dim)
            total += part.hats.T @ np.einsum("pab,pb->pa", values, part.normals.reshape(-1, dim))
        return total

    def density(self, moments: np.ndarray) -> np.ndarray:
        """The vertex values of a smooth field with about these moments, and with exactly their sum as its integral."""
        values = self._cells.shared_vertices.sum(moments) / self._areas
        for _ in range(_AVERAGINGS):
            values = self._cells.shared_vertices.sum(self._mass @ values) / self._areas
        return values


class Walls:
    """A `Wall` for each name of the outer boundary."""

    def __init__(self, pair: Pair) -> None:
        cells, names = pair.cells, np.array(pair.mesh.GetBoundaries())
        outer = cells.outer_boundaries & ~cells.boundaries_with(~cells.exterior[cells.boundary.facets])
        self.each = [Wall(pair, outer & (names == name)) for name in dict.fromkeys(names[outer])]
        self._from_vertices = pair.from_vertices()
        self._cells, self._linear = cells, ngs.L2(pair.mesh, order=1)
        self._expand = DofTable(self._linear, cells, 1).expand(vertex_functions)

    def on_hats(self, wall: Wall, forces: np.ndarray) -> np.ndarray:
        """The moments of those of the forces on the velocity's unknowns that lie on a wall."""
        return (self._from_vertices.T @ (forces * wall.unknowns)).reshape(self._cells.dim, -1).T

    def function(self, values: list[np.ndarray], width: int) -> ngs.CoefficientFunction:
        """The function with each wall's `values` (vertex, component) when it is evaluated from the cells; else zero.

        A cell may lie on several walls. It has a linear function for each of its outer facets, and the normal, pulled
        back to the reference cell, tells which of them counts.
        """
        cells, dim = self._cells, self._cells.dim
        slots = int(cells.ranks.max((cells.facet_incidence @ (1.0 * cells.exterior)).max(initial=0)))
        at_corners = np.zeros((slots, cells.count, max(len(cell.vertices) for cell in cells.types), width))
        directions, filled = np.zeros((slots, cells.count, dim)), np.zeros(cells.count, dtype=int)
        for wall, own in zip(self.each, values, strict=True):
            for part in wall.parts:
                numbers, normal = part.sides.cells, part.sides.reference_normal
                at_corners[filled[numbers], numbers, : part.vertices.shape[1]] = own[part.vertices]
                directions[filled[numbers], numbers] = normal / np.linalg.norm(normal)
                filled[numbers] += 1

        pulled = ngs.specialcf.JacobianMatrix(dim).trans * ngs.specialcf.normal(dim)
        result, constants = ngs.CF((0.0,) * width), ngs.L2(cells.mesh, order=0)
        for corners, direction in zip(at_corners, directions, strict=True):
            along = pulled * ngs.CF(tuple(grid_function(constants, axis) for axis in direction.T))
            linear = ngs.CF(tuple(self._on_cells(corners[:, :, component]) for component in range(width)))
            result = ngs.IfPos(along - 0.99 * ngs.Norm(pulled), linear, result)
        return result

    def _on_cells(self, at_corners: np.ndarray) -> ngs.GridFunction:
        by_block = joined(at_corners[block.numbers, : block.vertices.shape[1]] for block in self._cells.blocks)
        return grid_function(self._linear, self._expand.apply(by_block))
