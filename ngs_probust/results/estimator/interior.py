"""The estimate's terms inside the cells: |div u_h|^2, and |P (density + div stress) / resistance|^2.

P projects onto the cell's divergence-free bubbles. They are mapped by Piola's rule, so P drops every gradient on
curved cells too, and the force is never differentiated.
"""

from functools import lru_cache

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import view
from ...compat.heap import with_enough_heap
from ...elements.cells import Cell
from ...elements.polynomials import natural
from ...support.memory import batches
from ...topology.cells import ELEMENT_TYPES
from ...topology.dofs import DofTable
from ...topology.geometry import adjugate
from .balance import Balance
from .reference import bubbles, differentiation

# Fitted, with the weights of the facets, so that the estimate is near 1.5 times the error of smooth flows.
_DIVERGENCE, _RESIDUAL = 2.0, 4.0


def _rule(cell: Cell, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """NGSolve's rules have far fewer points than products of Gauss rules."""
    rule = ngs.IntegrationRule(ELEMENT_TYPES[cell], degree)
    return np.array(rule.points)[:, : cell.dim], np.array(rule.weights)


class _Tables:
    """Quadrature on a reference cell. `tests` are the bubbles times the weights, (point and axis, bubble)."""

    def __init__(self, cell: Cell, order: int, degree: int) -> None:
        tests = bubbles(cell, order + 1)
        self.points, self.weights, self.few_points = *_rule(cell, 2 * degree), _rule(cell, 2)[0]
        self.slopes = differentiation(cell, degree, self.points, self.points).reshape(-1, len(self.points))
        values = tests(self.points)
        self.tests = (values * self.weights[:, None, None]).reshape(-1, len(tests))
        self.products = np.einsum("q,qai,qbj->abij", self.weights, values, values, optimize=True)
        self.coefficients = natural(cell, order + 1).vectors().coefficients_of(tests)


_tables = lru_cache(maxsize=8)(_Tables)


def _loads(balance: Balance) -> list[np.ndarray]:
    """For each block, the moments (cell, field) of the densities against all vector polynomials under Piola's rule."""
    cells, degree = balance.pair.cells, balance.pair.order + 1
    sizes = [block.count * block.cell.node_count(degree) for block in cells.blocks]
    moments = np.zeros((cells.dim, sum(sizes)))
    if balance.densities:
        space = ngs.L2(cells.mesh, order=degree)
        jacobian = ngs.specialcf.JacobianMatrix(cells.dim)
        density = sum(balance.densities[1:], balance.densities[0])
        # Without the cache, NGSolve evaluates this once for each component of the test function.
        pulled_back = ngs.CacheCF((jacobian.trans * density / ngs.Norm(ngs.Det(jacobian))).Compile())
        # A gradient vanishes only as exactly as it is integrated. This rule is as fine as the solve's.
        dx = ngs.dx(bonus_intorder=max(balance.bonus_intorder - 1, 0))
        form = ngs.LinearForm(pulled_back * (space**cells.dim).TestFunction() * dx)
        expand = DofTable(space, cells, degree).expand(lambda cell: natural(cell, degree))
        components = view(with_enough_heap(form.Assemble).vec).reshape(cells.dim, -1)
        moments = np.array([expand.apply_transpose(component) for component in components])
    parts = zip(cells.blocks, np.split(moments, np.cumsum(sizes)[:-1], axis=1), strict=True)
    return [np.hstack(list(part.reshape(cells.dim, block.count, -1))) for block, part in parts]


def interior_squares(balance: Balance) -> np.ndarray:
    """The sum of the two terms on each cell."""
    cells = balance.pair.cells
    squares = np.empty(cells.count)
    for block, loads in zip(cells.blocks, _loads(balance), strict=True):
        tables = _tables(block.cell, balance.pair.order, max(balance.pair.degree, balance.pair.order + 1))
        for batch in batches(np.arange(block.count), 10 * len(tables.points) + tables.products[0, 0].size):
            squares[block.numbers[batch]] = _squares(balance, tables, block.numbers[batch], loads[batch])
    return squares


def _squares(balance: Balance, tables: _Tables, numbers: np.ndarray, loads: np.ndarray) -> np.ndarray:
    geometry = balance.pair.cells.geometry
    count = len(numbers)
    dim = balance.pair.cells.dim
    gradient, jacobian = balance.gradient_and_jacobian(numbers, tables.points)
    adjugates = adjugate(jacobian)
    volume = (adjugates[..., 0, :] * jacobian[..., 0]).sum(axis=-1)
    divergence = (
        geometry.evaluate(balance.divergence, numbers, tables.points)[..., 0] ** 2 * np.abs(volume)
    ) @ tables.weights

    stress = geometry.evaluate(balance.nu, numbers, tables.points)[..., None] * balance.strain(gradient)
    slopes = (tables.slopes @ stress.reshape(count, -1, dim * dim)).reshape(count, -1, dim, dim, dim)
    viscous = np.einsum("cqaij,cqaj->cqi", slopes, adjugates) / volume[..., None]
    moments = np.einsum("cqia,cqi->cqa", jacobian, viscous).reshape(count, -1) @ tables.tests
    moments += loads @ tables.coefficients

    # For the norm of the projection, one Jacobian stands for the cell.
    shape = geometry.jacobian[numbers]
    size = np.abs(geometry.determinants[numbers])
    gram = np.tensordot(shape.swapaxes(1, 2) @ shape / size[:, None, None], tables.products, 2)
    projected = (moments * np.linalg.solve(gram, moments[..., None])[..., 0]).sum(axis=1)
    resistance = geometry.evaluate(balance.resistance, numbers, tables.few_points).mean(axis=(1, 2))
    return _DIVERGENCE * divergence + _RESIDUAL * projected / resistance**2
