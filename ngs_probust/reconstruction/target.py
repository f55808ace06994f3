"""Which H(div) elements a pair is interpolated into and corrected in."""

from dataclasses import dataclass

import ngsolve as ngs

from ..elements.cells import QUADRILATERAL, Cell
from ..elements.flux import brezzi_douglas_marini, raviart_thomas
from ..elements.moments import MomentElement
from ..pairs import Pair
from ..support.checks import whole_number
from ..topology.blocks import only
from ..topology.cells import Cells
from ..topology.dofs import DofTable
from .layers import default_flux


@dataclass(frozen=True)
class Target:
    """An element for each cell type, and the flags of the smallest NGSolve HDiv space that holds them.

    A facet between two types has the moments that both elements have.
    """

    elements: dict[Cell, MomentElement]
    order: int
    raviart_thomas_flag: bool = False

    @property
    def element(self) -> MomentElement:
        return only(list(self.elements.values()))

    @property
    def degree(self) -> int:
        return max(element.space.degree for element in self.elements.values())

    def space(self, mesh: ngs.Mesh, **flags: bool) -> ngs.FESpace:
        return ngs.HDiv(mesh, order=self.order, RT=self.raviart_thomas_flag, **flags)

    def table(self, space: ngs.FESpace, cells: Cells) -> DofTable:
        return DofTable(space, cells, max(self.degree, self.order + (not cells.is_simplicial)))


@dataclass(frozen=True)
class Targets:
    flux: str
    divergence_order: int
    interpolation: Target
    correction: Target | None

    @property
    def described(self) -> str:
        return f"flux={self.flux!r}, divergence_order={self.divergence_order}"


def _patch_bytes(pair: Pair, m: int, max_stored_bytes: float) -> float:
    """A low estimate of the memory of the patch problems, as if they were in RT_m and all of one size."""
    cells, vertices = pair.cells, max(pair.mesh.nv, 1)
    on_patch = blocks = 0.0
    for block in cells.blocks:
        on_facets = [facet.node_count(m) for facet, _ in block.cell.each_facet]
        on_patch += block.vertices.size * cells.dim / 2 / vertices * min(on_facets)
        tests = block.cell.node_count(m)
        blocks += 8 * block.count * (sum(on_facets) + tests) ** 2 + 80 * (cells.dim * tests) ** 2
    return min(8 * on_patch * sum(block.vertices.size for block in cells.blocks), max_stored_bytes) + blocks


def order_that_keeps_velocities(pair: Pair) -> int | None:
    """The divergence_order for terms that hold R u, so that R u = u for the pair's divergence-free polynomials.

    Only a continuous pressure on other cells than simplices needs more than the default. That makes a time step 1.3 to
    1.5 times as long on quadrilaterals. On other meshes it costs more, and is left to the user. In a body of
    revolution the flux is that of r u, whose degree is one higher.
    """
    if not pair.continuous_pressure:
        return None
    is_quadrilateral = pair.cells.types == (QUADRILATERAL,)
    if pair.axisymmetric:
        return pair.order + is_quadrilateral
    return pair.order if is_quadrilateral else None


def choose_targets(pair: Pair, flux: str | None, divergence_order: int | None, max_stored_bytes: float = 0) -> Targets:
    if flux not in (None, "RT", "BDM"):
        raise ValueError(f'flux must be "RT", "BDM" or None, not {flux!r}.')
    m = pair.pressure_order
    if divergence_order is not None:
        m = whole_number("divergence_order", divergence_order, pair.pressure_order)
    if m != pair.pressure_order and not pair.continuous_pressure:
        raise ValueError(
            f"With a discontinuous pressure, divergence_order must be the pressure's degree, {pair.pressure_order}: "
            "the higher moments of the divergence do not vanish."
        )
    pair.cells.require_memory(
        _patch_bytes(pair, m, max_stored_bytes) if pair.continuous_pressure else 0,
        f"The reconstruction with divergence_order={m}",
        "Lower the order, use a coarser mesh, or give Reconstruction a max_stored_bytes.",
    )
    types, elsewhere = pair.cells.types, "RT" if pair.continuous_pressure else "BDM"
    flux = (flux or default_flux(pair)) if types[0].is_simplex else elsewhere

    def target(on_simplices: str) -> Target:
        is_bdm = {cell: (on_simplices if cell.is_simplex else elsewhere) == "BDM" for cell in types}
        elements = {cell: (brezzi_douglas_marini if is_bdm[cell] else raviart_thomas)(cell, m) for cell in types}
        if any(is_bdm.values()):
            return Target(elements, m + 1)
        return Target(elements, m, types[0].is_simplex and m > 0)

    if not pair.continuous_pressure:
        return Targets(flux, m, target(flux), None)
    return Targets(flux, m, target("BDM"), target(flux))
