"""Which H(div) elements a pair is interpolated into and corrected in."""

from dataclasses import dataclass
from math import comb

import ngsolve as ngs

from ..elements.flux import brezzi_douglas_marini, raviart_thomas
from ..elements.moments import MomentElement
from ..pairs import Pair
from ..support.checks import whole_number
from ..support.memory import require_memory


@dataclass(frozen=True)
class Target:
    """An element, and the flags of the smallest NGSolve HDiv space that holds it."""

    element: MomentElement
    order: int
    raviart_thomas_flag: bool = False

    def space(self, mesh: ngs.Mesh, **flags: bool) -> ngs.FESpace:
        return ngs.HDiv(mesh, order=self.order, RT=self.raviart_thomas_flag, **flags)


@dataclass(frozen=True)
class Targets:
    flux: str
    divergence_order: int
    interpolation: Target
    correction: Target | None


def _patch_bytes(pair: Pair, m: int, max_stored_bytes: float) -> float:
    """A low estimate of the memory of the patch problems, as if they were in RT_m and all of one size."""
    cells, dim, simplex = pair.cells, pair.mesh.dim, pair.cells.cell.is_simplex
    per_facet, tests = (comb(m + n, n) if simplex else (m + 1) ** n for n in (dim - 1, dim))
    local, vertices = len(cells.cell.facets) * per_facet + tests, max(pair.mesh.nv, 1)
    on_patch = cells.vertices.size * dim / 2 / vertices * per_facet
    factors = min(8 * vertices * on_patch**2, max_stored_bytes)
    return factors + 8 * cells.count * local**2 + 80 * (dim * tests) ** 2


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
    with pair.cells.ranks.together():
        require_memory(
            _patch_bytes(pair, m, max_stored_bytes) if pair.continuous_pressure else 0,
            f"The reconstruction with divergence_order={m} on {pair.mesh.ne:,} cells",
            "Lower the order, use a coarser mesh, or give Reconstruction a max_stored_bytes.",
        )
    cell = pair.cells.cell
    if not cell.is_simplex:
        flux = "RT" if pair.continuous_pressure else "BDM"
    flux = flux or pair.default_flux

    def target(name: str) -> Target:
        if name == "RT":
            return Target(raviart_thomas(cell, m), m, cell.is_simplex and m > 0)
        return Target(brezzi_douglas_marini(cell, m), m + 1)

    if not pair.continuous_pressure:
        return Targets(flux, m, target(flux), None)
    return Targets(flux, m, target("BDM" if cell.is_simplex else flux), target(flux))
