"""The estimate's terms inside the cells: |div u_h|^2, and |P (density + div stress) / resistance|^2.

P projects onto the cell's divergence-free bubbles. They are mapped by Piola's rule, so P drops every gradient on
curved cells too, and the force is never differentiated.
"""

from functools import lru_cache

import ngsolve as ngs
import numpy as np

from ...elements.cells import Cell, quadrature
from ...topology.cells import ELEMENT_TYPES, Block
from ...topology.geometry import adjugate, determinant
from ...topology.numbering import batches
from .balance import Balance
from .reference import bubbles, differentiation

# Fitted, with the weights of the facets, so that the estimate is near 1.5 times the error of smooth flows.
_DIVERGENCE, _RESIDUAL = 2.0, 4.0


@lru_cache(maxsize=8)
class _Tables:
    """Quadrature rules, and the bubbles times their weights as matrices (point and axis, bubble)."""

    def __init__(self, cell: Cell, order: int, degree: int, bonus: int) -> None:
        tests = bubbles(cell, order + 1)
        self.points, self.weights = quadrature(cell, 2 * degree)
        self.slopes = differentiation(cell, degree, self.points, self.points).reshape(-1, len(self.points))
        values = tests(self.points)
        self.tests = (values * self.weights[:, None, None]).reshape(-1, len(tests))
        self.products = np.einsum("q,qai,qbj->abij", self.weights, values, values, optimize=True)
        # A gradient in the density vanishes only as exactly as it is integrated. This rule is the solve's.
        rule = ngs.IntegrationRule(ELEMENT_TYPES[cell], 2 * order + 1 + bonus)
        self.fine_points = np.array(rule.points)[:, : cell.dim]
        self.fine_tests = (tests(self.fine_points) * np.array(rule.weights)[:, None, None]).reshape(-1, len(tests))


def interior_squares(balance: Balance, block: Block) -> np.ndarray:
    """The sum of the two terms on each cell of one type."""
    pair, geometry, dim = balance.pair, balance.pair.cells.geometry, block.cell.dim
    tables = _Tables(block.cell, pair.order, max(pair.degree, pair.order + 1), balance.bonus_intorder)
    pulled_back = [(ngs.specialcf.JacobianMatrix(dim).trans * density).Compile() for density in balance.densities]

    def squares(numbers: np.ndarray) -> np.ndarray:
        count = len(numbers)
        gradient, jacobian = balance.gradient_and_jacobian(numbers, tables.points)
        volume = determinant(jacobian)
        divergence = (np.trace(gradient, axis1=2, axis2=3) ** 2 * np.abs(volume)) @ tables.weights

        stress = geometry.evaluate(balance.nu, numbers, tables.points)[..., None] * balance.strain(gradient)
        slopes = (tables.slopes @ stress.reshape(count, -1, dim * dim)).reshape(count, -1, dim, dim, dim)
        viscous = np.einsum("cqaij,cqaj->cqi", slopes, adjugate(jacobian)) / volume[..., None]
        moments = np.einsum("cqia,cqi->cqa", jacobian, viscous).reshape(count, -1) @ tables.tests
        for density in pulled_back:
            moments += geometry.evaluate(density, numbers, tables.fine_points).reshape(count, -1) @ tables.fine_tests

        # For the norm of the projection, one Jacobian stands for the cell.
        shape, size = geometry.jacobian[numbers], np.abs(geometry.determinants[numbers])
        gram = np.tensordot(shape.swapaxes(1, 2) @ shape / size[:, None, None], tables.products, 2)
        projected = (moments * np.linalg.solve(gram, moments[..., None])[..., 0]).sum(axis=1)
        resistance = geometry.evaluate(balance.resistance, numbers, quadrature(block.cell, 2)[0]).mean(axis=(1, 2))
        return _DIVERGENCE * divergence + _RESIDUAL * projected / resistance**2

    floats = len(tables.fine_tests) + 40 * len(tables.points) + tables.products[0, 0].size
    return np.concatenate([squares(batch) for batch in batches(block.numbers, floats)])
