"""The measure of a user's integral, read on a rank that has elements of its kind."""

import ngsolve as ngs

from ..compat.measures import Measure, elements_of, read_measure, region_of
from ..parallel.ranks import require_serial
from ..topology.cells import Cells


def measure_of(symbol: ngs.comp.DifferentialSymbol, cells: Cells) -> Measure:
    kind = elements_of(symbol)
    has_elements = kind is not None and cells.mesh.GetNE(kind) > 0
    if kind is None or not cells.ranks.any(has_elements):
        return Measure(False, False, None)
    test = cells.hat_space.TestFunction()
    measure = cells.ranks.first(lambda: read_measure(symbol, test), has_elements)
    if measure.skeleton and not measure.on_boundary:
        # NGSolve would leave out the facets between ranks.
        require_serial(cells.mesh, "An integral over dx(skeleton=True)")
    return measure


def boundaries_of(symbol: ngs.comp.DifferentialSymbol, cells: Cells) -> ngs.Region:
    return region_of(symbol, cells.hat_space.TestFunction())
