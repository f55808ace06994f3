"""The tables of Matthies, "Inf-sup stable nonconforming finite elements of higher order ..."."""

from collections.abc import Iterator
from functools import partial

import ngsolve as ngs
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

from ...elements.polynomials import lagrange
from ...pairs import Matthies, Pair, QkPdisc, RannacherTurek, TaylorHood
from ...problems.models import Stokes
from ..examples import waves
from .compare import Entry, Table


class _Nodal(Pair):
    """Boundary data interpolated in equispaced nodes, as in the paper. The package keeps their moments instead."""

    def boundary_values(self, field: ngs.CoefficientFunction, boundaries: np.ndarray) -> np.ndarray:
        cell = self.cells.cell
        values = self.cells.geometry.evaluate(field, np.arange(self.cells.count), cell.nodes(self.order))
        expand = self.component_table.expand(lagrange(cell, self.order))
        return np.concatenate([expand.apply(values[:, :, axis].ravel()) for axis in range(cell.dim)])


class _NodalTaylorHood(_Nodal, TaylorHood):
    pass


class _NodalQkPdisc(_Nodal, QkPdisc):
    pass


_PAIRS: dict[str, tuple[type, int]] = {
    "Q1rot/P0": (RannacherTurek, 1),
    "Q2/Q1": (_NodalTaylorHood, 2),
    "Q2/P1disc": (_NodalQkPdisc, 2),
    "V2/P1disc": (Matthies, 2),
    "Q3/Q2": (_NodalTaylorHood, 3),
    "Q3/P2disc": (_NodalQkPdisc, 3),
    "V3/P2disc": (Matthies, 3),
}
# By dimension and pair: velocity unknowns, pressure unknowns, and the errors in velocity H1, velocity L2, pressure L2.
_PUBLISHED = {
    2: """
        16640  4096  8.580e-03 2.598e-05 7.012e-03
        33282  4225  8.104e-06 1.953e-08 1.146e-05
        33282  12288 8.106e-06 1.954e-08 2.144e-05
        41472  12288 2.475e-05 4.732e-08 2.147e-05
        74498  16641 3.109e-08 5.173e-11 3.382e-08
        74498  24576 5.977e-08 9.314e-11 6.660e-08
        74496  24576 6.990e-08 1.117e-10 6.655e-08
    """,
    3: """
        39168  4096  5.210e-01 6.634e-03 8.241e-02
        107811 4913  6.773e-03 6.536e-05 1.699e-03
        107811 16384 6.772e-03 6.531e-05 1.934e-03
        129792 16384 1.616e-02 1.631e-04 1.963e-03
        352947 35937 1.158e-04 8.491e-07 6.006e-05
        352947 40960 1.084e-04 7.793e-07 4.561e-05
        284160 40960 5.500e-04 4.008e-06 4.634e-05
    """,
}
_NOTE = "The paper's Q1rot row belongs to unknowns in the face midpoints, not to the face means that it defines."


def _rows(dim: int, highest: int, coarser: int = 0) -> Iterator[tuple[str, Pair, list[str]]]:
    n = (64 if dim == 2 else 16) >> coarser
    mesh = MakeStructured2DMesh(quads=True, nx=n, ny=n) if dim == 2 else MakeStructured3DMesh(hexes=True, nx=n)
    for (name, (family, order)), line in zip(_PAIRS.items(), _PUBLISHED[dim].strip().splitlines(), strict=True):
        if order <= highest:
            yield name, family(mesh, order=order), line.split()


def _unknowns(dim: int, full: bool) -> Iterator[Entry]:
    for name, pair, published in _rows(dim, 3 if full or dim == 2 else 2):
        yield Entry(name, "velocity unknowns", published[0], pair.velocity_range.stop)
        yield Entry(name, "pressure unknowns", published[1], pair.pressure_space.ndof)


def _errors(dim: int, full: bool) -> Iterator[Entry]:
    return error_entries(dim, 3 if full else 4 - dim)


def error_entries(dim: int, highest: int, *, coarser: int = 0) -> Iterator[Entry]:
    """The errors of the pairs up to the order `highest`, computed `coarser` levels below the paper's."""
    flow = waves(dim)
    for name, pair, published in _rows(dim, highest, coarser):
        solution = Stokes(pair, force=flow.force(1.0), boundary=flow.velocity, robust=False).solve()
        errors = solution.errors(flow.velocity, flow.pressure)
        yield Entry(name, "velocity H1", published[2], errors.velocity_h1)
        yield Entry(name, "velocity L2", published[3], errors.velocity_l2)
        yield Entry(name, "pressure L2", published[4], errors.pressure_l2)


TABLES = {
    "matthies-1": Table("Matthies, table 1: unknowns on 64 x 64 squares", partial(_unknowns, 2)),
    "matthies-2": Table("Matthies, table 2: classical errors on 64 x 64 squares", partial(_errors, 2)),
    "matthies-3": Table("Matthies, table 3: unknowns on 16 x 16 x 16 cubes", partial(_unknowns, 3)),
    "matthies-4": Table("Matthies, table 4: classical errors on 16 x 16 x 16 cubes", partial(_errors, 3), _NOTE),
}
