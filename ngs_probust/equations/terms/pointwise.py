"""The terms that every time step needs, evaluated at the quadrature points of all cells at once.

NGSolve's assembly of the conserving convection term takes five to ten times as long, and the inertia's matrix has
2,000 entries for each tetrahedron. With the Piola map R u = P w and R v = P t, where P = J / det J, they are sums over
reference points that need no inverse Jacobian:

    sum_q weight_q sign(det J) ((grad^ u w) . P t + (grad^ v w) . (u - P w)),
    sum_q weight_q |det J| (P w . P t + (u - P w) . (v - P t)),

and a scalar's transport is sum_q weight_q sign(det J) (grad^ c . w) v. In a body of revolution, det J has the radius
as a further factor, and each weight the angle 2 pi.

Arrays are (component, ..., point, cell), so that all work runs along the cells.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import selection
from ...elements.cells import Cell
from ...elements.polynomials import Polynomials, natural
from ...topology.dofs import BlockTable, DofTable
from ...topology.geometry import determinant
from ..fields import Fields
from ..scalars import ScalarField

Rule = Callable[[Cell], tuple[np.ndarray, np.ndarray]]
# The points in a batch of cells, for which the work arrays stay in the cache.
_BATCH_POINTS = 8000


@dataclass(frozen=True)
class _Batch:
    """Cells that are sorted by their shape functions. Each run of them has the tables of the velocity and the flux.

    A term overwrites the local unknowns, (component, unknown, cell) and (unknown, cell), with its moments.
    """

    runs: list[tuple[slice, np.ndarray, np.ndarray]]
    piola: np.ndarray  # (axis, reference axis, point or 1, cell)
    weights: np.ndarray  # (point, cell)
    volumes: np.ndarray  # det J, (point or 1, cell)
    radii: np.ndarray  # (point or 1, cell)
    unknowns: tuple[int, int]  # of a velocity component and of the flux, on a cell

    def inertia(self, velocity: np.ndarray, flux: np.ndarray) -> None:
        dim, (points, count) = len(velocity), self.weights.shape
        u, w = np.empty((dim, points, count)), np.empty((dim * points, count))
        for cells, table, flux_table in self.runs:
            np.matmul(table[dim * points :], velocity[:, :, cells], out=u[:, :, cells])
            np.matmul(flux_table, flux[:, cells], out=w[:, cells])
        weights = self.weights * self.volumes
        mapped = _contracted(self.piola, w.reshape(u.shape)) * weights
        gap = u * weights - mapped
        w = _contracted(self.piola.swapaxes(0, 1), mapped - gap).reshape(w.shape)
        for cells, table, flux_table in self.runs:
            np.matmul(table[dim * points :].T, gap[:, :, cells], out=velocity[:, :, cells])
            np.matmul(flux_table.T, w[:, cells], out=flux[:, cells])

    def convection(self, velocity: np.ndarray, flux: np.ndarray) -> None:
        dim, (points, count) = len(velocity), self.weights.shape
        values, w = np.empty((dim, (dim + 1) * points, count)), np.empty((dim * points, count))
        for cells, table, flux_table in self.runs:
            np.matmul(table, velocity[:, :, cells], out=values[:, :, cells])
            np.matmul(flux_table, flux[:, cells], out=w[:, cells])
        fields = values.reshape(dim, dim + 1, points, count)
        along = w.reshape(dim, points, count)
        gap = fields[:, dim] - _contracted(self.piola, along)
        along *= self.weights
        carried = _contracted(fields[:, :dim], along)
        np.multiply(gap[:, None], along, out=fields[:, :dim])
        along[:] = _contracted(self.piola.swapaxes(0, 1), carried)
        for cells, table, flux_table in self.runs:
            np.matmul(table[: dim * points].T, values[:, : dim * points, cells], out=velocity[:, :, cells])
            np.matmul(flux_table.T, w[:, cells], out=flux[:, cells])

    def transport(self, scalar: np.ndarray, flux: np.ndarray) -> None:
        dim, (points, count) = len(self.piola), self.weights.shape
        slopes, w = np.empty((2, dim * points, count))
        for cells, table, flux_table in self.runs:
            np.matmul(table[: dim * points], scalar[0, :, cells], out=slopes[:, cells])
            np.matmul(flux_table, flux[:, cells], out=w[:, cells])
        carried = (slopes * w).reshape(dim, points, count).sum(axis=0) * self.weights
        for cells, table, _ in self.runs:
            np.matmul(table[dim * points :].T, carried[:, cells], out=scalar[0, :, cells])

    def centrifugal(self, swirl: np.ndarray, flux: np.ndarray) -> None:
        points, count = self.weights.shape
        around, w = np.empty((points, count)), np.empty((2 * points, count))
        for cells, table, flux_table in self.runs:
            np.matmul(table[2 * points :], swirl[0, :, cells], out=around[:, cells])
            np.matmul(flux_table, flux[:, cells], out=w[:, cells])
        turning = around * self.weights * self.volumes / self.radii
        carried = turning * (self.piola[0] * w.reshape(2, points, count)).sum(axis=0)
        pushed = -(self.piola[0] * (turning * around)).reshape(w.shape)
        for cells, table, flux_table in self.runs:
            np.matmul(table[2 * points :].T, carried[:, cells], out=swirl[0, :, cells])
            np.matmul(flux_table.T, pushed[:, cells], out=flux[:, cells])


def _contracted(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    result = matrices[:, 0] * vectors[0]
    for axis in range(1, len(vectors)):
        result += matrices[:, axis] * vectors[axis]
    return result


def slopes_and_values(shapes: Polynomials, points: np.ndarray) -> np.ndarray:
    """The reference derivatives along each axis and then the values, (axis and point, shape function)."""
    basis = natural(shapes.cell, shapes.degree)
    parts = [basis.along(axis).divergence() for axis in range(shapes.cell.dim)] + [basis]
    return np.vstack([part(points)[:, 0] for part in parts]) @ basis.coefficients_of(shapes)


def _group_numbers(table: BlockTable) -> np.ndarray:
    numbers = np.zeros(table.block.count, dtype=int)
    for number, (members, _) in enumerate(table.groups):
        numbers[members] = number
    return numbers


class Pointwise:
    """The terms on the cells that are marked in `chosen`, or on all. A `scalar` takes the velocity's place."""

    def __init__(
        self, f: Fields, rule: Rule, chosen: np.ndarray | None = None, scalar: ScalarField | None = None
    ) -> None:
        assert f.reconstruction is not None
        self._batches: list[_Batch] = []
        flux_table, geometry, dim = f.reconstruction.flux_table, f.cells.geometry, f.cells.dim
        table = f.pair.component_table if scalar is None else DofTable(scalar.space, f.cells, scalar.order)
        self._components = dim if scalar is None else 1
        self._size = self._components * table.ndof
        places = [np.zeros(0, dtype=int)]
        signs = [np.zeros(0)]
        for own, flux in zip(table.parts, flux_table.parts, strict=True):
            points, weights = rule(own.block.cell)
            tables = [slopes_and_values(shapes, points) for _, shapes in own.groups]
            flux_tables = [shapes(points).swapaxes(0, 1).reshape(dim * len(points), -1) for _, shapes in flux.groups]
            kinds = _group_numbers(own) * len(flux_tables) + _group_numbers(flux)
            is_affine = geometry.affine[own.block.numbers]
            order = np.lexsort((kinds, ~is_affine))
            order = order if chosen is None else order[chosen[own.block.numbers[order]]]
            size = max(_BATCH_POINTS // len(points), 32)
            for cells in np.array_split(order, -(-len(order) // size)) if len(order) else []:
                cuts = np.r_[0, np.nonzero(np.diff(kinds[cells]))[0] + 1, len(cells)]
                pairs = zip(cuts[:-1], cuts[1:], *np.divmod(kinds[cells[cuts[:-1]]], len(flux_tables)), strict=True)
                runs = [(slice(start, stop), tables[a], flux_tables[b]) for start, stop, a, b in pairs]
                numbers = own.block.numbers[cells]
                jacobians = (
                    geometry.jacobian[numbers, None] if is_affine[cells].all() else geometry.jacobians(numbers, points)
                )
                radii = f.pair.body.radii(numbers, points)
                volumes = determinant(jacobians) * radii
                piola = np.ascontiguousarray((jacobians / volumes[:, :, None, None]).transpose(2, 3, 1, 0))
                sizes = own.index.shape[1], flux.index.shape[1]
                signed = f.pair.body.angle * weights[:, None] * np.sign(volumes.T)
                self._batches.append(_Batch(runs, piola, signed, volumes.T, radii.T, sizes))
                parts = [(own, axis * table.ndof) for axis in range(self._components)] + [(flux, self._size)]
                places += [np.where(p.index[cells] < 0, -1, p.index[cells] + start).T.ravel() for p, start in parts]
                signs += [part.sign[cells].T.ravel() for part, _ in parts]
        self.gather = selection(np.concatenate(places), self._size + flux_table.ndof, np.concatenate(signs))
        if scalar is None:
            from_lifted = sp.vstack([f.side(name).operator.sparse() for name in ("u", "Ru")], format="csr")
            self.gather = sp.csr_array(self.gather @ from_lifted)
        self._scatter = self.gather.T

    def _moments(self, term: Callable[[_Batch, np.ndarray, np.ndarray], None], local: np.ndarray) -> np.ndarray:
        start = 0
        for batch in self._batches:
            (own, flux), count = batch.unknowns, batch.weights.shape[1]
            middle, stop = start + self._components * own * count, start + (self._components * own + flux) * count
            term(
                batch,
                local[start:middle].reshape(self._components, own, count),
                local[middle:stop].reshape(flux, count),
            )
            start = stop
        return local

    def convection(self, lifted: np.ndarray) -> np.ndarray:
        return self._scatter @ self._moments(_Batch.convection, self.gather @ lifted)

    def transport(self, scalar: np.ndarray, flux: np.ndarray) -> np.ndarray:
        """From the coefficients of the scalar and of R u to the scalar's moments."""
        local = self._moments(_Batch.transport, self.gather @ np.concatenate([scalar, flux]))
        return (self._scatter @ local)[: self._size]

    def centrifugal(self, swirl: np.ndarray, flux: np.ndarray) -> list[np.ndarray]:
        """From the coefficients of the swirl and of the flux to the moments of each."""
        local = self._moments(_Batch.centrifugal, self.gather @ np.concatenate([swirl, flux]))
        return np.split(self._scatter @ local, [self._size])

    def inertia(self, local: np.ndarray) -> np.ndarray:
        """From the cells' own unknowns, as `gather` makes them of a lifted state, to their moments, in place."""
        return self._moments(_Batch.inertia, local)
