"""The measure of a user's integral."""

import ngsolve as ngs

from ..compat.measures import Measure, elements_of, read_measure, region_of
from ..parallel.limits import refuse
from ..topology.cells import Cells


def measure_of(symbol: ngs.comp.DifferentialSymbol, cells: Cells) -> Measure:
    kind = elements_of(symbol)
    if kind is None or not cells.anywhere(cells.mesh.GetNE(kind)):
        return Measure(False, False, None)
    test = cells.hat_space.TestFunction()
    measure = cells.probe(lambda: read_measure(symbol, test), kind)
    if measure.skeleton and not measure.on_boundary:
        refuse(cells.mesh, "skeleton")
    return measure


def boundaries_of(symbol: ngs.comp.DifferentialSymbol, cells: Cells) -> ngs.Region:
    return region_of(symbol, cells.hat_space.TestFunction())
