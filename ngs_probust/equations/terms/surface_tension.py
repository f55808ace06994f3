"""Surface tension on the interface between materials: the load -sigma kappa n, with n pointing out of the drop."""

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import bit_array, grid_function, view
from ...forms.splitting import Integrals
from ...parallel.ranks import require_serial
from ...support.coefficients import scalar_field
from ...topology.cells import Cells
from ..data import is_defined_in_cells
from ..fields import Fields, Symbols
from .base import Load


def _material(mesh: ngs.Mesh, names: object) -> ngs.Region:
    known = mesh.GetMaterials()
    if not isinstance(names, str):
        raise TypeError(f'surface_tension names materials by a string such as "drop", not by {names!r}.')
    chosen = [names] if names in known else names.split("|")
    for name in chosen:
        if name not in known:
            raise ValueError(
                f"The mesh has no material {name!r}. It has {', '.join(map(repr, dict.fromkeys(known)))}. "
                "In surface_tension, name the material inside the interface."
            )
    return ngs.Region(mesh, ngs.VOL, bit_array(np.isin(known, chosen)))


def _interface(mesh: ngs.Mesh, drop: ngs.Region) -> ngs.GridFunction:
    """The function that is 1 on the facets between `drop` and the rest, and 0 on all others."""
    space = ngs.FacetFESpace(mesh, order=0)
    inside, outside = (
        ngs.LinearForm(space.TestFunction() * ngs.dx(definedon=region, element_boundary=True)).Assemble()
        for region in (drop, ~drop)
    )
    return grid_function(space, (view(inside.vec) > 0) & (view(outside.vec) > 0))


class SurfaceTension(Load):
    def __init__(self, drops: object, cells: Cells, bonus: int) -> None:
        require_serial(cells.mesh, "surface_tension")
        if not isinstance(drops, dict):
            raise TypeError(f'surface_tension must be a dict such as {{"drop": sigma * kappa}}, not {drops!r}.')
        self.jumps, self.bonus = [], bonus
        for names, value in drops.items():
            drop, jump = _material(cells.mesh, names), scalar_field(f"surface_tension[{names!r}]", value)
            marker = _interface(cells.mesh, drop)
            if not view(marker.vec).any():
                raise ValueError(f"The material {names!r} borders on no other. Mesh the drop as a material of its own.")
            if not is_defined_in_cells(jump, cells):
                raise ValueError(
                    "surface_tension is evaluated from the cells. Give a formula in x, y, z, not a BoundaryCF."
                )
            self.jumps.append((drop, ngs.IfPos(marker, jump, 0)))

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        # Seen from the drop's cells, the normal is known to point out.
        return sum(
            -jump * (v.Ru * f.normal) * ngs.dx(definedon=drop, element_boundary=True) for drop, jump in self.jumps
        )
