"""What a differential symbol such as ds("inlet", bonus_intorder=2) asks for.

NGSolve does not let Python read these options, so they are found by integrating a rough function with the symbol.
"""

from dataclasses import dataclass

import netgen.meshing
import ngsolve as ngs

from ..parallel.ranks import require_serial
from ..topology.cells import Cells

_LARGEST_BONUS = 40


@dataclass(frozen=True)
class Measure:
    on_boundary: bool
    skeleton: bool
    bonus: int | None  # None: the symbol brings a rule of its own
    nodes: ngs.comp.VorB | None = None  # its element_vb, if it is evaluated cell by cell or on boundary elements


def use_one_point(integrator: ngs.fem.LFI) -> None:
    for kind in (ngs.ET.SEGM, ngs.ET.TRIG, ngs.ET.QUAD, ngs.ET.TET, ngs.ET.PRISM, ngs.ET.HEX):
        integrator.SetIntegrationRule(kind, ngs.IntegrationRule(kind, 0))


class MeasureReader:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    @property
    def _test(self) -> ngs.comp.ProxyFunction:
        return self._cells.hat_space.TestFunction()

    def _integrator(self, symbol: ngs.comp.DifferentialSymbol, dim: int) -> ngs.fem.LFI:
        place = ngs.specialcf.xref(dim)
        return (ngs.sqrt(place[0] + 0.3 * place[dim - 1] + 1e-3) * self._test * symbol)[0].MakeLFI()

    def _probe(
        self, symbol: ngs.comp.DifferentialSymbol, kind: ngs.comp.VorB, order: int = 1, *, at_one_point: bool = False
    ) -> float:
        mesh, first = self._cells.mesh, ngs.ElementId(kind, 0)
        transformation, element = mesh.GetTrafo(first), ngs.fem.H1FE(mesh[first].type, order)
        integrator = self._integrator(symbol, element.dim)
        if at_one_point:
            use_one_point(integrator)
        return integrator.CalcElementVector(element, transformation)[0]

    def read(self, symbol: ngs.comp.DifferentialSymbol) -> Measure:
        name = str(ngs.CF(1.0) * symbol).split()[-1]
        kind = ngs.VOL if name == "VOL" else ngs.BND
        ranks, has_elements = self._cells.ranks, self._cells.mesh.GetNE(kind) > 0
        if name not in ("VOL", "BND") or not ranks.any(has_elements):
            return Measure(False, False, None)
        _ = self._test  # all ranks must build its space
        measure = ranks.first(lambda: self._read(symbol, kind), has_elements)
        if measure.skeleton and not measure.on_boundary:
            # NGSolve would leave out the facets between ranks.
            require_serial(self._cells.mesh, "An integral over dx(skeleton=True)")
        return measure

    def _read(self, symbol: ngs.comp.DifferentialSymbol, kind: ngs.comp.VorB) -> Measure:
        try:
            value = self._probe(symbol, kind)
        except netgen.meshing.NgException:  # a facet integrator has no element vector
            return Measure(kind == ngs.BND, True, None)
        nodes = self._nodes(symbol, kind)
        if abs(value - self._probe(symbol, kind, order=3)) > 1e-13 * abs(value):
            plain = ngs.dx if kind == ngs.VOL else ngs.ds
            for bonus in range(_LARGEST_BONUS):
                for options in ({}, {"element_boundary": True})[: 1 + (kind == ngs.VOL)]:
                    if abs(value - self._probe(plain(bonus_intorder=bonus, **options), kind)) <= 1e-14 * abs(value):
                        # A Gauss rule serves two orders, and the higher one may have been meant.
                        return Measure(kind == ngs.BND, False, bonus + (bonus > 0), nodes)
        return Measure(kind == ngs.BND, False, None, nodes)

    def _nodes(self, symbol: ngs.comp.DifferentialSymbol, kind: ngs.comp.VorB) -> ngs.comp.VorB:
        value, plain = self._probe(symbol, kind, at_one_point=True), ngs.dx if kind == ngs.VOL else ngs.ds
        options = (ngs.VOL, ngs.BND, ngs.BBND, ngs.BBBND)
        return next(o for o in options if self._probe(plain(element_vb=o), kind, at_one_point=True) == value)

    def region(self, symbol: ngs.comp.DifferentialSymbol) -> ngs.Region:
        """The boundaries that a boundary symbol is defined on."""
        form = ngs.LinearForm(self._test.space)
        form += self._test * symbol
        mask, mesh = form.integrators[0].GetDefinedOn(), self._cells.mesh
        return ngs.Region(mesh, ngs.BND, ngs.BitArray(mask)) if len(mask) else mesh.Boundaries(".*")
