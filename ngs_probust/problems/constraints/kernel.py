"""The pressures that the equations leave open, and the rule that fixes them.

They are the constant in each closed chamber, and modes in cells that have Dirichlet facets on all sides but one,
as Netgen makes them in the corners of a box.
"""

from dataclasses import dataclass
from itertools import chain

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...algebra.sparse import by_rows, first_places, selection, view
from ...elements.cells import quadrature
from ...pairs import Pair
from ...parallel.sharing import Sharing


def _chambers(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """The chamber of each cell, and for each chamber whether it has no open boundary."""
    cells, walls = pair.cells, pair.dirichlet_facets
    if pair.continuous_pressure:
        joints, sharing = cells.vertices, cells.shared_vertices
    else:
        joints, sharing = np.where(walls[cells.facets], -1, cells.facets), cells.shared_facets
    links = by_rows(np.ones(1), joints, sharing.size)
    graph = sp.block_array([[None, links], [sp.csr_array(links.shape[::-1]), None]])
    pieces, labels = np.unique(connected_components(graph, directed=False)[1][: cells.count], return_inverse=True)
    of_joints = np.full(sharing.size + 1, -1)
    of_joints[joints] = labels[:, None]
    chambers, count = sharing.joined(of_joints[:-1], len(pieces))
    openings = np.bincount(chambers[labels], (cells.exterior & ~walls)[cells.facets].any(axis=1), count)
    return chambers[labels], cells.ranks.sum(openings) == 0


def _constants(pair: Pair, labels: np.ndarray, closed: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
    """For each closed chamber, a column with the constant 1 and a row that takes a pressure's mean."""
    table = pair.pressure_table
    ones = np.zeros(table.ndof)
    if pair.continuous_pressure:
        ones[pair.cells.vertices] = 1
    else:
        ones[table.index[:, 0]] = 1
    owners = labels[first_places(table.index, table.ndof) // table.index.shape[1]]
    chambers = np.where(closed, np.cumsum(closed) - 1, -1)[owners]
    dx = ngs.dx(bonus_intorder=2 * pair.cells.geometry.adjugate_degree)
    form = ngs.LinearForm(pair.pressure_space.TestFunction() * dx).Assemble()
    constants, integrals = (selection(chambers, int(closed.sum()), values) for values in (ones, view(form.vec)))
    return constants, sp.diags_array(1 / pair.cells.ranks.sum(integrals.T @ ones)) @ integrals.T


@dataclass(frozen=True)
class _CornerCell:
    """A cell with modes. Its neighbour may be on another rank, which finds it by the key of the facet between."""

    rank: int
    cell: int
    modes: np.ndarray  # (mode, local unknown)
    inner_facets: np.ndarray  # their keys
    centre: np.ndarray
    offsets: np.ndarray  # of the quadrature points from the centre
    tests: np.ndarray  # the modes at those points, times the weights


def _shapes(pair: Pair, cell: int, points: np.ndarray) -> np.ndarray:
    return pair.pressure_table.shapes_of(cell)(points)[:, 0] * pair.pressure_table.sign[cell]


def _centre(pair: Pair, cell: int) -> np.ndarray:
    return pair.cells.geometry.coordinates(np.array([cell]), pair.cells.cell.centre[None])[0, 0]


def _corner_cells(pair: Pair, divergence: sp.csr_array, rule: tuple[np.ndarray, np.ndarray]) -> list[_CornerCell]:
    cells, table, (points, weights), found = pair.cells, pair.pressure_table, rule, []
    free = pair.free_velocity  # this takes all ranks, so it cannot wait for the loop
    owners = Sharing.of(pair.pressure_space).sum(np.bincount(table.index.ravel(), minlength=table.ndof))
    for cell in np.nonzero(pair.dirichlet_facets[cells.facets].sum(axis=1) >= cells.cell.dim)[0].tolist():
        own = np.nonzero(owners[table.index[cell]] == 1)[0]
        rows = divergence[table.index[cell, own]]
        used = np.unique(rows.indices)
        block = rows[:, used].toarray()
        _, values, directions = np.linalg.svd(block[:, free[used]].T)
        unseen = directions[np.count_nonzero(values > 1e-11 * np.abs(block).max(initial=0)) :]
        if unseen.size:
            modes = unseen @ np.eye(table.index.shape[1])[own]
            inner = cells.facet_keys[cells.facets[cell][~cells.exterior[cells.facets[cell]]]]
            offsets = (points - cells.cell.centre) @ cells.geometry.jacobian[cell].T
            tests = modes @ _shapes(pair, cell, points).T * weights
            found.append(_CornerCell(cells.ranks.rank, cell, modes, inner, _centre(pair, cell), offsets, tests))
    return found


def _corner_modes(pair: Pair, divergence: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """The modes as columns, and for each a row that vanishes when the pressure continues its neighbour's."""
    cells, table, rule = pair.cells, pair.pressure_table, quadrature(pair.cells.cell, 2 * pair.pressure_order)
    columns, gaps = [sp.csr_array((0, table.ndof))], [sp.csr_array((0, table.ndof))]
    own = _corner_cells(pair, divergence, rule) if pair.continuous_pressure and cells.ranks.sum(cells.count) > 1 else []
    for corner in chain.from_iterable(cells.ranks.gather(own)):
        column = gap = sp.csr_array((len(corner.modes), table.ndof))
        neighbours = np.nonzero(np.isin(cells.facet_keys, corner.inner_facets)[cells.facets])[0]
        if corner.rank == cells.ranks.rank:
            neighbours, unknowns = neighbours[neighbours != corner.cell], table.index[corner.cell]
            column = by_rows(corner.modes, unknowns, table.ndof)
            gap = by_rows(corner.tests @ _shapes(pair, corner.cell, rule[0]), unknowns, table.ndof)
        for other in neighbours[:1]:
            offsets = corner.offsets + (corner.centre - _centre(pair, other))
            beyond = cells.cell.centre + np.linalg.solve(cells.geometry.jacobian[other], offsets.T).T
            gap = gap - by_rows(corner.tests @ _shapes(pair, other, beyond), table.index[other], table.ndof)
        columns.append(column)
        gaps.append(gap)
    return sp.csr_array(sp.vstack(columns).T), sp.csr_array(sp.vstack(gaps))


class PressureKernel:
    def __init__(self, pair: Pair, divergence: sp.csr_array) -> None:
        self.labels, self.closed = _chambers(pair)
        self.constants, self._means = _constants(pair, self.labels, self.closed)
        self._modes, self._gaps = _corner_modes(pair, divergence)
        self._ranks = pair.cells.ranks
        self.basis = sp.csr_array(sp.hstack([self.constants, self._modes]))

    def normalized(self, pressure: np.ndarray) -> np.ndarray:
        """The pressure that is extrapolated into the corner cells and has mean zero in each closed chamber."""
        if self._modes.shape[1]:
            coupling, gaps = map(self._ranks.sum, ((self._gaps @ self._modes).toarray(), self._gaps @ pressure))
            pressure = pressure - self._modes @ np.linalg.lstsq(coupling, gaps, rcond=None)[0]
        return pressure - self.constants @ self._ranks.sum(self._means @ pressure)
