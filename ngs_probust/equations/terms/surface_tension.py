"""Surface tension on the interface between materials: the load -sigma kappa n, with n pointing out of the drop."""

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import bit_array, bit_mask, view
from ...forms.splitting import Integrals
from ...support.coefficients import scalar_field
from ...topology.cells import Cells
from ...topology.facets.measures import skin
from ...topology.facets.polynomials import on_facets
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


def _interface(cells: Cells, drop: ngs.Region) -> ngs.GridFunction:
    """The function that is 1 on the facets between `drop` and the rest, and 0 on all others."""
    space = ngs.L2(cells.mesh, order=0)
    in_drop = bit_mask(space.GetDofs(drop))
    inside, outside = (cells.facet_incidence.T @ marks > 0 for marks in (in_drop, ~in_drop))
    return on_facets(cells, inside & outside)


class SurfaceTension(Load):
    def __init__(self, drops: object, cells: Cells, bonus: int) -> None:
        if not isinstance(drops, dict):
            raise TypeError(f'surface_tension must be a dict such as {{"drop": sigma * kappa}}, not {drops!r}.')
        self.jumps, self.bonus = [], bonus
        for names, value in drops.items():
            drop = _material(cells.mesh, names)
            jump = scalar_field(f"surface_tension[{names!r}]", value)
            marker = _interface(cells, drop)
            if not view(marker.vec).any():
                raise ValueError(f"The material {names!r} borders on no other. Mesh the drop as a material of its own.")
            if not is_defined_in_cells(jump, cells):
                raise ValueError(
                    "surface_tension is evaluated from the cells. Give a formula in x, y, z, not a BoundaryCF."
                )
            self.jumps.append((drop, ngs.IfPos(marker, jump, 0)))

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        # Seen from the drop's cells, the normal is known to point out.
        return sum(-jump * (v.Ru * f.normal) * skin(definedon=drop) for drop, jump in self.jumps)
