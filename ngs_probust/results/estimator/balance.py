"""The momentum equation of a solved flow, as the estimator samples it: -div(nu strain) + grad p = sum of densities."""

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import view
from ...equations.data import without_overlap
from ...equations.terms.flow_loads import FlowTraction
from ...equations.terms.traction import Traction
from ...topology.geometry import adjugate
from ..flow import Flow
from .reference import facet_normals


class Balance:
    def __init__(self, flow: Flow) -> None:
        problem, terms = flow.problem, flow.equations.terms
        self.pair, self.nu, self.bonus_intorder = problem.pair, flow.viscosity.nu, problem.bonus_intorder
        self.boundary = without_overlap(flow.equations.boundary)
        self.tractions = [piece for term in flow.equations.of(Traction) for piece in term.pieces]
        self.tractions += [
            (term.boundaries, flow.evaluated[term.law].value) for term in flow.equations.of(FlowTraction)
        ]
        densities = (term.strong(flow) for term in terms)
        self.densities = [density for density in densities if density is not None]
        body = self.pair.body
        if (hoop := body.hoop_force(flow.viscosity.stress(flow.gradient))) is not None:
            self.densities.append(hoop[:2])
        self.divergence = ngs.Trace(body.gradient(flow.velocity))

        # A residual r on a cell goes with an error whose gradient is r / resistance. Where convection or
        # reaction outweigh the viscosity, they resist in its place.
        length = self.length = self._lengths()
        others = (term.stiffness(flow, length) for term in terms)
        self.resistance = sum((other for other in others if other is not None), self.nu) / length
        self._is_symmetric = problem.viscosity.symmetric_gradient
        self._matrices = ngs.CF((ngs.grad(flow.velocity), ngs.specialcf.JacobianMatrix(flow.mesh.dim)))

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
        dim = self.pair.cells.dim
        values = self.pair.cells.geometry.evaluate(self._matrices, numbers, points)
        return np.moveaxis(values.reshape(len(numbers), len(points), 2, dim, dim), 2, 0)

    def strain(self, gradient: np.ndarray) -> np.ndarray:
        return gradient + gradient.swapaxes(-1, -2) if self._is_symmetric else gradient
