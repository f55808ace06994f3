"""What a differential symbol such as ds("inlet", bonus_intorder=2) asks for.

NGSolve does not let Python read these options, so they are found by integrating a rough function with the symbol.
`test` is always the test function of H1 of order 1 on the mesh.
"""

from dataclasses import dataclass

import netgen.meshing
import ngsolve as ngs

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


def elements_of(symbol: ngs.comp.DifferentialSymbol) -> ngs.comp.VorB | None:
    """VOL for a kind of dx, BND for a kind of ds, and None for a measure on edges or points."""
    return {"VOL": ngs.VOL, "BND": ngs.BND}.get(str(ngs.CF(1.0) * symbol).split()[-1])


def region_of(symbol: ngs.comp.DifferentialSymbol, test: ngs.comp.ProxyFunction) -> ngs.Region:
    """The boundaries that a kind of ds is defined on."""
    form, mesh = ngs.LinearForm(test.space), test.space.mesh
    form += test * symbol
    mask = form.integrators[0].GetDefinedOn()
    return ngs.Region(mesh, ngs.BND, ngs.BitArray(mask)) if len(mask) else mesh.Boundaries(".*")


def read_measure(symbol: ngs.comp.DifferentialSymbol, test: ngs.comp.ProxyFunction) -> Measure:
    """The mesh must have elements of the symbol's kind."""
    kind, mesh = elements_of(symbol), test.space.mesh
    first, on_boundary = ngs.ElementId(kind, 0), kind == ngs.BND
    plain = ngs.ds if on_boundary else ngs.dx

    def probe(measure: ngs.comp.DifferentialSymbol, order: int = 1, *, at_one_point: bool = False) -> float:
        element = ngs.fem.H1FE(mesh[first].type, order)
        place = ngs.specialcf.xref(element.dim)
        integrator = (ngs.sqrt(place[0] + 0.3 * place[element.dim - 1] + 1e-3) * test * measure)[0].MakeLFI()
        if at_one_point:
            use_one_point(integrator)
        return integrator.CalcElementVector(element, mesh.GetTrafo(first))[0]

    try:
        value = probe(symbol)
    except netgen.meshing.NgException:  # a facet integrator has no element vector
        return Measure(on_boundary, True, None)
    rough = probe(symbol, at_one_point=True)
    kinds = (ngs.VOL, ngs.BND, ngs.BBND, ngs.BBBND)
    nodes = next(kind for kind in kinds if probe(plain(element_vb=kind), at_one_point=True) == rough)

    has_own_rule = abs(value - probe(symbol, order=3)) <= 1e-13 * abs(value)
    if not has_own_rule:
        for bonus in range(_LARGEST_BONUS):
            for on_skin in (False,) if on_boundary else (False, True):
                if abs(value - probe(plain(bonus_intorder=bonus, element_boundary=on_skin))) <= 1e-14 * abs(value):
                    # A Gauss rule serves two orders, and the higher one may have been meant.
                    return Measure(on_boundary, False, bonus + 1 if bonus else 0, nodes)
    return Measure(on_boundary, False, None, nodes)
