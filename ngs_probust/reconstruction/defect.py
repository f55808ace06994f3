"""The divergence that each vertex patch has to take away.

For a nodal basis psi_j of degree m and r_j = (div Pi w, psi_j), the share of the vertex V is
hat_V(x_j) (r_j - mean r_j), with the mean over the cells that have the node x_j. If m exceeds the pressure's
degree, a test function is split into its interpolant of that degree, which is treated so, and the rest, whose
moments are shared out whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.linalg import orth

from ..algebra.operators import Identity, Operator, Sparse
from ..algebra.sparse import selection
from ..elements.cells import Cell
from ..elements.moments import MomentElement
from ..elements.polynomials import Polynomials, lagrange, without_noise
from ..pairs import Pair
from ..topology.cells import Cells, joined


def node_mean(pair: Pair) -> Operator:
    """Replace each cell's value at a pressure node by the mean over the cells of that node."""
    nodes, sharing = pair.cells.nodes(pair.pressure_order)
    counts = sharing.sum(np.bincount(nodes, minlength=sharing.size))
    totals = sharing @ Sparse(selection(nodes, len(counts))).T
    return Sparse(selection(nodes, len(counts), 1 / counts[nodes])) @ totals


@cache
def _nodal_moments(element: MomentElement, degree: int) -> np.ndarray:
    return without_noise(lagrange(element.cell, degree).inner(element.basis.divergence()))


@cache
def _weights(tests: Polynomials, pressure_order: int, order: int) -> list[np.ndarray]:
    """The cellwise factors of the shares, (vertex, test, node)."""
    cell = tests.cell

    def weighted(points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return without_noise(np.einsum("jv,jt->vtj", cell.hats(points), values))

    few, nodes = cell.nodes(pressure_order), cell.nodes(order)
    parts = [weighted(few, tests(few)[:, 0])]
    if order > pressure_order:
        interpolated = lagrange(cell, pressure_order)(nodes)[:, 0] @ tests(few)[:, 0]
        parts.append(weighted(nodes, tests(nodes)[:, 0] - interpolated))
    return parts


@cache
def _bases(tests: Polynomials, pressure_order: int, order: int) -> list[np.ndarray]:
    return [orth(own, 1e-10) for own in np.dstack(_weights(tests, pressure_order, order))]


@dataclass(frozen=True)
class Defect:
    """Maps from the cells' H(div) moments to nodal moments of the divergence."""

    cells: Cells
    pressure_order: int
    order: int
    low: Operator  # r - mean r, in the pressure's degree
    high: Operator | None  # r in the degree m, if that is higher

    @classmethod
    def of(cls, pair: Pair, elements: Mapping[Cell, MomentElement], order: int) -> "Defect":
        cells, signs = pair.cells, np.sign(pair.cells.geometry.determinants)

        def moments(degree: int) -> Operator:
            signed = joined(np.repeat(signs[block.numbers], block.cell.node_count(degree)) for block in cells.blocks)
            return Sparse(sp.diags_array(signed)) @ cells.cellwise(lambda cell: _nodal_moments(elements[cell], degree))

        low = moments(pair.pressure_order)
        low = (Identity(low.shape[0]) - node_mean(pair)) @ low
        return cls(cells, pair.pressure_order, order, low, moments(order) if order > pair.pressure_order else None)

    def shares(self, tests: Mapping[Cell, Polynomials]) -> list[tuple[Operator, Operator]]:
        """The map to the right sides for the test functions `tests`, ordered (cell, vertex, test).

        It is a sum of products, each of a cellwise map and of `low` or `high`.
        """
        orders = self.pressure_order, self.order
        weights = {cell: [np.vstack(list(part)) for part in _weights(tests[cell], *orders)] for cell in tests}
        nodal = [self.low] if self.high is None else [self.low, self.high]
        return [
            (self.cells.cellwise({cell: own[place] for cell, own in weights.items()}.__getitem__), factor)
            for place, factor in enumerate(nodal)
        ]

    def spans(self, tests: Mapping[Cell, Polynomials]) -> dict[Cell, np.ndarray]:
        """Orthonormal columns that span the shares of each vertex, (vertex, test, column), padded with zeros."""
        found = {cell: _bases(tests[cell], self.pressure_order, self.order) for cell in tests}
        width = max(basis.shape[1] for bases in found.values() for basis in bases)
        return {cell: np.array([np.pad(b, ((0, 0), (0, width - b.shape[1]))) for b in found[cell]]) for cell in found}
