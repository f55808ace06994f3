"""Free-slip walls: the embedding of the continuous velocities with u . n = 0 in the wall's Lagrange nodes.

The normal of a node is a mean over its facets, so that a curved wall does not lock where its facets meet at small
angles. On an edge or in a corner of the wall a node has several normals. The nodes are Gauss-Lobatto points along the
edges: what is left of u . n between them then has next to no moments.
"""

from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..algebra.sparse import block_diagonal, by_rows, first_places, repeated, selection
from ..elements.cells import Cell
from ..elements.polynomials import without_noise
from ..parallel.sharing import Sharing
from ..topology.cells import Cells
from ..topology.dofs import DofTable
from ..topology.facets.sides import Sides, traces
from ..topology.regions import walls_off_seams

Names: TypeAlias = str | ngs.Region | None

# Facets whose normals differ by more than this angle meet in an edge or a corner.
_SHARP = np.radians(40)
# The normals of a node leave a direction free if their squared components along it sum to less than this.
_FREE = 1e-2


def sort_walls(cells: Cells, dirichlet: Names, slip: Names) -> tuple[np.ndarray, np.ndarray]:
    """Which boundaries are Dirichlet, and which slip. A name wins over a pattern, and otherwise slip wins."""
    fixed, sliding = (walls_off_seams(cells, names) for names in (dirichlet, slip))
    if not sliding.any():
        return fixed, sliding
    known = cells.mesh.GetBoundaries()

    def spelt_out(names: Names) -> np.ndarray:
        return np.array([isinstance(names, str) and f"|{name}|" in f"|{names}|" for name in known])

    if (both := spelt_out(dirichlet) & spelt_out(slip) & fixed & sliding).any():
        raise ValueError(f"The boundary {known[np.argmax(both)]!r} is in both dirichlet= and slip=. Name it in one.")
    sliding &= ~(fixed & spelt_out(dirichlet))
    if (inner := sliding & cells.inner_boundaries).any():
        raise ValueError(
            f"The boundary {known[np.argmax(inner)]!r} has fluid on both sides, so it cannot be a slip wall. "
            "Name only outer boundaries in slip=, and open a thin plate with slit(mesh, name)."
        )
    return fixed & ~sliding, sliding


@cache
def _lobatto_nodes(cell: Cell, order: int) -> np.ndarray:
    """`cell.nodes(order)`, moved so that each barycentric coordinate is in proportion to a Gauss-Lobatto point."""
    lobatto = (1 + np.r_[-1, np.polynomial.Legendre.basis(order).deriv().roots(), 1]) / 2
    steps, nodes = cell.exponents(order, tensor=True), cell.nodes(order)
    for axes in cell.factors:
        weights = lobatto[np.column_stack([steps[:, axes], order - steps[:, axes].sum(axis=1)])]
        nodes[:, axes] = weights[:, :-1] / weights.sum(axis=1, keepdims=True)
    return nodes


@dataclass(frozen=True)
class WallPoints:
    """Each node of each facet of the wall. `vertices` is the node's vertex, or -1 if it is none."""

    nodes: np.ndarray
    vertices: np.ndarray
    facets: np.ndarray
    places: np.ndarray
    normals: np.ndarray
    weights: np.ndarray  # in the mean of the normals

    def where(self, kept: np.ndarray) -> "WallPoints":
        return WallPoints(*(array[kept] for array in vars(self).values()))

    @staticmethod
    def none(dim: int) -> list[np.ndarray]:
        """The fields for no points."""
        numbers, vectors = np.zeros(0, dtype=int), np.zeros((0, dim))
        return [numbers, numbers, numbers, vectors, vectors, np.zeros(0)]

    @classmethod
    def on(cls, side: Sides, points: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields for some facets, as arrays (facet, point, ...)."""
        cell, normals = side.cell, side.normals_at(points)
        areas = np.linalg.norm(normals, axis=2)
        at_corner = cell.hats(points)[:, side.corners] > 1 - 1e-9
        own = np.argmax(at_corner, axis=0)
        weights = 1 / areas
        vertices = np.full(nodes.shape, -1)
        places = side.geometry.coordinates(side.cells, points)
        vertices[:, own] = side.vertices
        if cell.dim == 3:  # Max's weights, which are exact for vertices on a sphere, as 1 / length is on a circle
            squares = ((places[:, own] - np.roll(places[:, own], 1, axis=1)) ** 2).sum(axis=2)
            weights[:, own] = areas[:, own] / (squares * np.roll(squares, -1, axis=1))
        facets = np.broadcast_to(side.facets[:, None], nodes.shape)
        return nodes, vertices, facets, places, normals / areas[..., None], weights


def _node_numbers(cells: Cells, order: int) -> tuple[np.ndarray, Sharing]:
    """The Lagrange nodes of each cell, (cell, node), and their sharing."""
    numbers, sharing = cells.nodes(order)
    new, sharing = sharing.renumbered()
    ends = np.cumsum([block.count * block.cell.node_count(order) for block in cells.blocks])
    by_block = zip(np.split(new[numbers], ends[:-1]), cells.blocks, strict=True)
    return cells.in_cell_order([part.reshape(-1, block.cell.node_count(order)) for part, block in by_block]), sharing


def _with_touching(cells: Cells, wall: np.ndarray) -> np.ndarray:
    """The wall's facets, and those near it between ranks: a rank may touch the wall in an edge or a vertex only."""
    shared = cells.shared_vertices
    is_near = shared.sum(cells.vertex_incidence.T @ (cells.facet_incidence @ wall))[shared.places] > 0
    return wall | (cells.facet_incidence.T @ cells.vertex_incidence[:, shared.places[is_near]].sum(axis=1) > 0)


class SlipWalls:
    """The wall's own velocity unknowns are the tangential components in its nodes, and `sharing` is theirs.

    `extension` maps them to the host's unknowns, and `restriction` is a left inverse that drops the normal components.
    `table` is that of one component, whose trace is of degree `order` but for bubbles that vanish in the nodes.
    `normals` are the mean normals at `points`.
    """

    def __init__(self, table: DofTable, order: int, facets: np.ndarray) -> None:
        cells = self._cells = table.cells
        numbers, sharing = _node_numbers(cells, order)
        # Each list starts with no rows, for a rank that is away from the wall.
        fields = [WallPoints.none(cells.dim)]
        values = [sp.csr_array((0, table.ndof))]
        coefficients = [sp.csr_array((0, sharing.size))]
        unknowns = [np.zeros(0, dtype=int)]
        on_wall = np.zeros(table.ndof, dtype=bool)
        for side, trace in traces(table, _with_touching(cells, facets)):
            points = _lobatto_nodes(side.cell, order)
            own = side.cell.hats(points)[:, side.corners].sum(axis=1) > 1 - 1e-9
            points, nodes = points[own], numbers[side.cells][:, np.nonzero(own)[0]]
            fields.append([a.reshape(nodes.size, *a.shape[2:]) for a in WallPoints.on(side, points, nodes)])
            shapes = without_noise(trace.shapes(points)[:, 0])
            shapes, index, sign = (array[:, shapes.any(axis=0)] for array in (shapes, trace.index, trace.sign))
            values.append(by_rows(shapes * sign[:, None], index[:, None], table.ndof))
            inverse = without_noise(np.linalg.inv(shapes))
            coefficients.append(by_rows(inverse * sign[:, :, None], nodes[:, None], sharing.size))
            unknowns.append(index.ravel())
            on_wall[index[facets[side.facets]]] = True
        near = WallPoints(*map(np.concatenate, zip(*fields, strict=True)))
        self.points = near.where(facets[near.facets])
        is_node = sharing.any(np.bincount(self.points.nodes, minlength=sharing.size) > 0)
        sharing = sharing.restricted(is_node)
        # A node's value, and an unknown, depend on their own edge or facet only, so any facet that has them serves.
        first = first_places(near.nodes, len(is_node))[is_node]
        to_nodes = sp.vstack(values, format="csr")[first]
        rows = np.concatenate(unknowns)
        places = np.where(Sharing.of(table.space).any(on_wall), first_places(rows, table.ndof), -1)
        from_nodes = (selection(places, len(rows)) @ sp.vstack(coefficients, format="csr"))[:, is_node]
        self._vertices = near.vertices[first]
        self.normals, self._frames = self._directions((np.cumsum(is_node) - 1)[self.points.nodes], sharing)
        is_free = self._frames.any(axis=1).T.ravel()
        tangents = _by_components(self._frames)[:, is_free]
        self.sharing = sharing.repeated(cells.dim).restricted(is_free)
        self.extension = sp.csr_array(repeated(from_nodes, cells.dim) @ tangents)
        self.restriction = sp.csr_array(tangents.T @ repeated(to_nodes, cells.dim))

    def _directions(self, nodes: np.ndarray, sharing: Sharing) -> tuple[np.ndarray, np.ndarray]:
        """The mean normal at each point, and for each node the free directions as columns, filled up with zeros."""
        count = len(nodes)
        nodes, own, weights = sharing.with_neighbours(nodes, self.points.normals, self.points.weights)
        at_node = selection(nodes, sharing.size)
        a, b = (at_node @ at_node.T).tocoo().coords
        smooth = (own[a] * own[b]).sum(axis=1) > np.cos(_SHARP)
        graph = sp.coo_array((np.ones(smooth.sum()), (a[smooth], b[smooth])), shape=(len(own),) * 2)
        groups, group = connected_components(graph, directed=False)
        normals = selection(group, groups, weights).T @ own
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        squares = np.zeros((sharing.size, self._cells.dim, self._cells.dim))
        np.add.at(squares, nodes[first_places(group, groups)], normals[:, :, None] * normals[:, None])
        sizes, directions = np.linalg.eigh(squares)
        # Rounding decides which two tangents of a plane come out.
        return normals[group[:count]], sharing.agreed(without_noise(directions) * (sizes < _FREE)[:, None])

    def vertex_frames(self) -> sp.csr_array:
        """The matrix to vertex values from their components along the free directions; the others are not used."""
        frames = np.tile(np.eye(self._cells.dim), (self._cells.mesh.nv, 1, 1))
        own = self._vertices >= 0
        frames[self._vertices[own]] = self._frames[own]
        return _by_components(frames)


def _by_components(blocks: np.ndarray) -> sp.csr_array:
    """The matrix that applies each node's block to a vector that runs component by component."""
    count, dim = blocks.shape[:2]
    order = np.arange(count * dim).reshape(count, dim).T.ravel()
    return sp.csr_array(block_diagonal(blocks)[order][:, order])
