"""Fields by their values in the quadrature points of all cells, where numpy can work on them between two forms."""

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from .cells import ELEMENT_TYPES, Cells


class QuadraturePoints:
    """Those of NGSolve's rule for products of two functions of `degree`. `cells` has the cell of each point.

    Its functions are right only under its own measure `dx`.
    """

    def __init__(self, cells: Cells, degree: int) -> None:
        self._space = ngs.comp.IntegrationRuleSpace(cells.mesh, order=degree)
        rules = self._space.GetIntegrationRules()
        self.dx = ngs.dx(intrules=rules)
        self._counts = np.zeros(cells.count, dtype=int)
        for block in cells.blocks:
            self._counts[block.numbers] = len(rules[ELEMENT_TYPES[block.cell]])
        self.cells = np.repeat(np.arange(cells.count), self._counts)
        self._buffers: dict[int, ngs.GridFunction] = {}

    def function(self, components: int = 1) -> ngs.GridFunction:
        """Its vector runs component by component."""
        return ngs.GridFunction(self._space if components == 1 else ngs.VectorValued(self._space, components))

    def sample(self, field: ngs.CoefficientFunction) -> np.ndarray:
        """The values (point, component)."""
        if field.dim not in self._buffers:
            self._buffers[field.dim] = self.function(field.dim)
        self._buffers[field.dim].Interpolate(field.Compile())
        return view(self._buffers[field.dim].vec).reshape(field.dim, -1).T.copy()

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, values, len(self._counts)) / self._counts
