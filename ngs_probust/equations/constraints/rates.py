"""Boundary values that carry the data's flow rate through each boundary.

Interpolation misses some of a facet's flux, and much of it where a wall sets the values on the rim of an inlet. Each
facet gets what it lacks from those of its unknowns that no other boundary has and that reach least far.
"""

import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import by_rows, first_places, selection
from ...elements.cells import quadrature
from ...elements.polynomials import complete, without_noise
from ...pairs import Pair
from ...support.errors import warn
from ...topology.facets.sides import traces

# An unknown with a smaller flux, relative to the facet's area, would have to change by too much.
_WEAK = 1e-3
# One with a smaller flux than this has none but for rounding.
_NONE = 1e-11
# The share of a boundary's flow that may be lost without a warning.
_LOST = 1e-3


def facet_fluxes(pair: Pair, facets: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """The matrix from the velocity's unknowns to the outflow of the marked facets, and their outer area vectors."""
    cells, table, dim = pair.cells, pair.component_table, pair.mesh.dim
    body = pair.body
    fluxes = sp.csr_array((cells.facet_count, dim * table.ndof))
    areas = np.zeros((cells.facet_count, dim))
    for side, trace in traces(table, facets):
        points, weights = quadrature(side.facet, 2 * pair.degree + cells.geometry.adjugate_degree + body.degree)
        weighted = weights * body.angle * body.radii(side.cells, side.inside(points))
        normals = side.normals_at(side.inside(points)) * weighted[:, :, None]
        if pair.facet_degree is not None:  # R takes only those moments of the trace that the data fix
            tests = complete(side.facet, pair.facet_degree)(points)[:, 0]
            normals = (weights[:, None] * tests) @ (tests.T @ normals)
        values = without_noise(trace.shapes(side.inside(points))[:, 0]).T @ normals * trace.sign[:, :, None]
        columns = np.where(trace.index[:, :, None] < 0, -1, trace.index[:, :, None] + table.ndof * np.arange(dim))
        rows = by_rows(values.reshape(len(values), -1), columns.reshape(len(values), -1), fluxes.shape[1])
        fluxes, areas[side.facets] = fluxes + selection(side.facets, cells.facet_count).T @ rows, normals.sum(axis=1)
    return sp.csr_array(fluxes if pair.velocity_embedding is None else fluxes @ pair.velocity_embedding), areas


def _nodes(pair: Pair) -> np.ndarray:
    """For each velocity unknown, the first of the components of its shape function."""
    count = pair.velocity_range.stop
    if pair.is_componentwise or pair.velocity_embedding is None:
        return np.arange(count) % (count // pair.mesh.dim or 1)
    columns = sp.csc_array(pair.velocity_embedding)
    in_host = columns.indices[columns.indptr[:-1]] % pair.component_table.ndof
    return first_places(in_host, pair.component_table.ndof)[in_host]


class Rates:
    """`parts` mark the boundaries that each have a rate of their own, and `held` the unknowns that must not change."""

    def __init__(self, pair: Pair, parts: list[np.ndarray], held: np.ndarray) -> None:
        cells, self._sharing = pair.cells, pair.shared_velocities
        self._cells = cells
        self._names = [pair.mesh.GetBoundaries()[np.argmax(part)] for part in parts]
        labels, owners = np.full(cells.facet_count, -1), held * 2
        for label, part in enumerate(parts):
            labels[cells.facets_on(part) & cells.exterior] = label
            owners = owners + pair.velocity_on(part)
        fluxes, self.areas = facet_fluxes(pair, labels >= 0)
        self.facets = np.nonzero(labels >= 0)[0]
        self._fluxes, self._labels = fluxes[self.facets], labels[self.facets]
        self._sizes = np.linalg.norm(self.areas[self.facets], axis=1)
        self._changes, on_rim = self._choose(owners == 1, _nodes(pair))
        # A facet that has nothing to change leaves its share to the others on the rim.
        self._stuck = abs(self._changes).sum(axis=0) == 0
        weights = ~self._stuck * self._sizes * np.where(on_rim, 1, 1e-30)
        totals = self._totals(weights)
        self._shares = weights / np.where(totals > 0, totals, 1)[self._labels]
        self._rigid = totals == 0

    def _totals(self, values: np.ndarray) -> np.ndarray:
        return self._cells.total(np.bincount(self._labels, values, len(self._names)))

    def _choose(self, own: np.ndarray, nodes: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
        """The change of the unknowns that adds a unit of flux for each facet, and which facets touch the rim.

        The components of a shape function are chosen together, so that the choice does not depend on the axes.
        """
        count, size = self._fluxes.shape
        to_nodes = selection(nodes, size)
        totals = self._sharing.sum(self._fluxes.sum(axis=0))  # each unknown's flux through all facets
        entries = (self._fluxes.power(2) @ to_nodes).tocoo()
        strength = np.sqrt(entries.data) / self._sizes[entries.row]
        facet, node, strength = (array[strength > _NONE] for array in (*entries.coords, strength))
        net = np.sqrt(totals**2 @ to_nodes)[node] / self._sizes[facet]
        is_own = (~own @ to_nodes == 0)[node]
        on_rim = np.bincount(facet, ~is_own, count) > 0
        reach = self._sharing.sum(np.bincount(node, minlength=size))
        beyond = self._sharing.sum(np.bincount(node, ~on_rim[facet], size))
        # Those that stay in the facets on the rim come first. Among them, a facet's own, then edges', then vertices'.
        priority = 3.0 * (beyond[node] > 0) + np.minimum(reach[node], 3)
        usable = is_own & (net > _NONE)
        strong = usable & (np.minimum(strength, net) > _WEAK)
        best = np.full(count, np.inf)
        np.minimum.at(best, facet[strong], priority[strong])
        chosen = usable & (priority == best[facet])
        picks = sp.csr_array((np.ones(chosen.sum()), (node[chosen], facet[chosen])), shape=(size, count))
        changes = sp.diags_array(totals) @ to_nodes @ picks
        gains = totals @ changes
        return sp.csr_array(changes @ sp.diags_array(1 / np.where(gains > 0, gains, 1))), on_rim

    def restored(self, values: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """The values with the rates of `flows`, the data's outflow through each of `facets`."""
        lacking = flows - self._fluxes @ values
        left = self._totals(lacking * self._stuck)
        if self._rigid.any():
            scale = _LOST * self._totals(np.abs(flows)) + 1e-12 * self._totals(abs(self._fluxes) @ np.abs(values))
            for label in np.nonzero(self._rigid & (np.abs(left) > scale))[0].tolist():
                warn(
                    f"The boundary {self._names[label]!r} has no unknowns off its rim, so its flow rate differs from "
                    "that of the data. Refine the mesh there, or raise the order."
                )
        return values + self._sharing.sum(self._changes @ (lacking + self._shares * left[self._labels]))
