"""The momentum equation of a solved flow, as the estimator samples it: -div(nu strain) + grad p = sum of densities."""

from typing import TYPE_CHECKING

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import view
from ...topology.geometry import adjugate
from ..data import without_overlap
from ..terms.traction import Traction
from .reference import facet_normals

if TYPE_CHECKING:
    from ..solution import Solution


class Balance:
    def __init__(self, solution: "Solution") -> None:
        problem, dim = solution.problem, solution.mesh.dim
        self.pair, self.nu, self.bonus_intorder = problem.pair, problem.nu, problem._bonus
        self.boundary = without_overlap(problem._boundary)
        self.tractions = [
            piece for term in solution._equations.terms if isinstance(term, Traction) for piece in term.pieces
        ]
        densities = (term.strong(solution) for term in solution._equations.terms)
        self.densities = [density for density in densities if density is not None]

        # A residual r on a cell goes with an error whose gradient is r / resistance. Where convection or
        # reaction outweigh the viscosity, they resist in its place.
        length = self._lengths()
        others = (term.stiffness(solution, length) for term in solution._equations.terms)
        self.resistance = sum((other for other in others if other is not None), self.nu) / length
        self._is_symmetric = problem.symmetric_gradient
        self._matrices = ngs.CF((ngs.grad(solution.velocity), ngs.specialcf.JacobianMatrix(dim)))

    def _lengths(self) -> ngs.GridFunction:
        """Each cell's least height, scaled so that in 1D |e'| = length |e''| for the leading part of the error e."""
        cells, k = self.pair.cells, self.pair.order
        lengths = ngs.GridFunction(ngs.L2(cells.mesh, order=0))
        for block in cells.blocks:
            areas = np.linalg.norm(facet_normals(block.cell) @ adjugate(cells.geometry.jacobian[block.numbers]), axis=2)
            heights = np.abs(cells.geometry.determinants[block.numbers]) / areas.max(axis=1)
            view(lengths.vec)[block.numbers] = heights / np.sqrt(2 * k * (k + 1) * (2 * k + 1))
        return lengths

    def gradient_and_jacobian(self, numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The velocity's gradient and the cell map's, each (cell, point, row, column)."""
        dim, values = self.pair.cells.dim, self.pair.cells.geometry.evaluate(self._matrices, numbers, points)
        return np.moveaxis(values.reshape(len(numbers), len(points), 2, dim, dim), 2, 0)

    def strain(self, gradient: np.ndarray) -> np.ndarray:
        return gradient + gradient.swapaxes(-1, -2) if self._is_symmetric else gradient
