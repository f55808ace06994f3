"""The pressures that the equations leave open, and the rule that fixes them.

They are the constant in each closed chamber, and modes in cells that have walls on all sides but one,
as Netgen makes them in the corners of a box.
"""

from dataclasses import dataclass
from itertools import chain

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import by_rows, first_places, selection, view
from ...elements.cells import quadrature
from ...pairs import Pair
from ...parallel.sharing import Sharing
from ...topology.geometry import ROUNDING
from ...topology.parts import connected_parts


def _chambers(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """The chamber of each cell, and for each chamber whether it has no open boundary."""
    cells, walls = pair.cells, pair.dirichlet_facets | pair.slip_facets
    if pair.continuous_pressure:
        links, sharing = cells.vertex_incidence, cells.shared_vertices
    else:
        links = cells.facet_incidence @ selection(np.arange(len(walls)), len(walls), ~walls)
        sharing = cells.shared_facets
    chambers, count = connected_parts(links, sharing)
    openings = np.bincount(chambers, cells.facet_incidence @ (cells.exterior & ~walls), count)
    return chambers, cells.total(openings) == 0


def _constants(pair: Pair, labels: np.ndarray, closed: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
    """For each closed chamber, a column with the constant 1 and a row that takes a pressure's mean."""
    table = pair.pressure_table
    ones = np.zeros(table.ndof)
    if pair.continuous_pressure:
        ones[pair.cells.vertex_incidence.indices] = 1
    else:
        ones[table.index[:, 0]] = 1
    owners = labels[first_places(table.index, table.ndof) // table.index.shape[1]]
    chambers = np.where(closed, np.cumsum(closed) - 1, -1)[owners]
    dx = ngs.dx(bonus_intorder=2 * pair.cells.geometry.adjugate_degree + pair.body.degree)
    form = ngs.LinearForm(pair.body.weighted(pair.pressure_space.TestFunction()) * dx).Assemble()
    constants, integrals = (selection(chambers, int(closed.sum()), values) for values in (ones, view(form.vec)))
    return constants, sp.diags_array(1 / pair.cells.total(integrals.T @ ones)) @ integrals.T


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


def _centre(pair: Pair, cell: int) -> np.ndarray:
    return pair.cells.geometry.coordinates(np.array([cell]), pair.cells.type_of(cell).centre[None])[0, 0]


def _corner_cells(pair: Pair, divergence: sp.csr_array) -> list[_CornerCell]:
    cells, table, found = pair.cells, pair.pressure_table, []
    free = pair.free_velocity  # this takes all ranks, so it cannot wait for the loop
    owners = Sharing.of(pair.pressure_space).sum(np.bincount(table.gather.indices, minlength=table.ndof))
    for cell in np.nonzero(cells.facet_incidence @ (pair.dirichlet_facets | pair.slip_facets) >= cells.dim)[0].tolist():
        (unknowns, shapes) = table.on_cell(cell)
        (block, place) = cells.locate(cell)
        own = np.nonzero(owners[unknowns] == 1)[0]
        rows = divergence[unknowns[own]]
        used = np.unique(rows.indices)
        matrix = rows[:, used].toarray()
        _, values, directions = np.linalg.svd(matrix[:, free[used]].T)
        unseen = directions[np.count_nonzero(values > 1e-11 * np.abs(matrix).max(initial=0)) :]
        if unseen.size:
            modes, facets = unseen @ np.eye(len(unknowns))[own], block.facets[place]
            points, weights = quadrature(block.cell, 2 * pair.pressure_order)
            inner = cells.facet_keys[facets[~cells.exterior[facets]]]
            offsets = (points - block.cell.centre) @ cells.geometry.jacobian[cell].T
            tests = modes @ shapes(points)[:, 0].T * weights
            found.append(_CornerCell(cells.ranks.rank, cell, modes, inner, _centre(pair, cell), offsets, tests))
    return found


def _corner_modes(pair: Pair, divergence: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """The modes as columns, and for each a row that vanishes when the pressure continues its neighbour's."""
    cells, table = pair.cells, pair.pressure_table

    def tested(corner: _CornerCell, cell: int) -> sp.csr_array:
        """The corner's tests of a cell's pressure, continued as a polynomial."""
        (unknowns, shapes) = table.on_cell(cell)
        offsets = corner.offsets + (corner.centre - _centre(pair, cell))
        points = shapes.cell.centre + np.linalg.solve(cells.geometry.jacobian[cell], offsets.T).T
        return by_rows(corner.tests @ shapes(points)[:, 0], unknowns, table.ndof)

    columns = [sp.csr_array((0, table.ndof))]
    gaps = [sp.csr_array((0, table.ndof))]
    own = _corner_cells(pair, divergence) if pair.continuous_pressure and cells.total(cells.count) > 1 else []
    for corner in chain.from_iterable(cells.ranks.gather(own)):
        column = gap = sp.csr_array((len(corner.modes), table.ndof))
        neighbours = np.nonzero(cells.facet_incidence @ np.isin(cells.facet_keys, corner.inner_facets))[0]
        if corner.rank == cells.ranks.rank:
            neighbours = neighbours[neighbours != corner.cell]
            gap = tested(corner, corner.cell)
            column = by_rows(corner.modes, table.on_cell(corner.cell)[0], table.ndof)
        for other in neighbours[:1]:
            gap = gap - tested(corner, other)
        columns.append(column)
        gaps.append(gap)
    return sp.csr_array(sp.vstack(columns).T), sp.csr_array(sp.vstack(gaps))


class PressureKernel:
    def __init__(self, pair: Pair, divergence: sp.csr_array) -> None:
        self.labels, self.closed = _chambers(pair)
        self.constants, self._means = _constants(pair, self.labels, self.closed)
        self._modes, self._gaps = _corner_modes(pair, divergence)
        self._cells = pair.cells
        self.basis = sp.csr_array(sp.hstack([self.constants, self._modes]))

    def without_leaks(self, pair: Pair, divergence: sp.csr_array) -> sp.csr_array:
        """The matrix of the divergence, without the flux out of a closed chamber that is due to rounding.

        That grows with the distance from the origin, and no solver could bring the residual below it. Free velocities
        have no other flux. Each column's entries change in proportion to their size.
        """
        if not self.closed.any():
            return divergence
        cells = pair.cells
        in_constants = self.constants.sum(axis=1)
        total = pair.shared_velocities.sum
        shares = sp.diags_array(in_constants) @ abs(divergence)
        leaks, sizes = total(in_constants @ divergence), total(shares.sum(axis=0))
        # A column's size is about a facet's area, which in 3D is a rounded length times another.
        distance = cells.largest(np.abs(cells.geometry.points))
        rounding = 10 * ROUNDING * distance * (np.sqrt(sizes) if cells.dim == 3 else 1)
        leaks = leaks * (pair.free_velocity | (np.abs(leaks) < rounding))
        return sp.csr_array(divergence - shares @ sp.diags_array(leaks / np.where(sizes > 0, sizes, 1)), copy=True)

    def normalized(self, pressure: np.ndarray) -> np.ndarray:
        """The pressure that is extrapolated into the corner cells and has mean zero in each closed chamber."""
        if self._modes.shape[1]:
            coupling, gaps = map(self._cells.total, ((self._gaps @ self._modes).toarray(), self._gaps @ pressure))
            pressure = pressure - self._modes @ np.linalg.lstsq(coupling, gaps, rcond=None)[0]
        return pressure - self.constants @ self._cells.total(self._means @ pressure)
