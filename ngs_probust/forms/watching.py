"""Options of a measure that an integral with R cannot honour.

NGSolve does not let Python read them, and a deformation that is zero now may not stay so. So before each assembly a
function of the place is integrated, at one point of each element, with the measure and with a plain one.
"""

from functools import partial

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..compat.measures import use_one_point
from ..compat.wrappers import INTERNAL
from ..topology.cells import Cells
from ..topology.geometry import position
from .measures import boundaries_of, measure_of

_FROM_CELLS = (
    "This boundary integral is evaluated from the cells, as those of nonconforming pairs and of R(v) without Trace() "
    "are. Its measure can have a region and a bonus_intorder, but no definedonelements, deformation, "
    "element_boundary or intrules. Write R(v).Trace(), or put the option into the integrand as a factor."
)
_DEFORMED = (
    "R belongs to the mesh that it was built on, so an integral with R cannot have a deformation in its measure. "
    "Call mesh.SetDeformation, and build the Reconstruction after that."
)


class Watch:
    """Refuses a deformation, and with `from_cells` all else that is lost when a boundary integral moves there."""

    def __init__(self, symbol: ngs.comp.DifferentialSymbol, cells: Cells, from_cells: bool) -> None:
        measure, mesh = measure_of(symbol, cells), cells.mesh
        if from_cells and (measure.bonus is None or measure.nodes != ngs.VOL):
            raise ValueError(_FROM_CELLS)
        self._cells, self._from_cells = cells, from_cells
        test = (ngs.SurfaceL2 if measure.on_boundary else ngs.L2)(mesh, order=0).TestFunction()
        integrand = (ngs.CF((0.83, 0.57, 0.31)[: mesh.dim]) * position(mesh.dim) + 0.77) * test
        plain = partial(ngs.ds, boundaries_of(symbol, cells)) if measure.on_boundary else ngs.dx
        self._form = self._probe(integrand * symbol)
        self._expected = self._values(self._probe(integrand * plain(element_vb=measure.nodes)))

    @staticmethod
    def _probe(integral: ngs.comp.SumOfIntegrals) -> ngs.LinearForm:
        form = ngs.LinearForm(integral)
        form.name = INTERNAL
        use_one_point(form.integrators[0])
        return form

    @staticmethod
    def _values(form: ngs.LinearForm) -> np.ndarray:
        return view(form.Assemble().vec).copy()

    def check(self) -> None:
        values = self._values(self._form)
        differs = values != self._expected
        with self._cells.together():
            if self._from_cells and differs.any():
                raise ValueError(_FROM_CELLS)
            if values[differs].any():
                raise ValueError(_DEFORMED)
