"""<traction, v> on open boundaries. The normal part is tested with R v, or an outlet pressure would move the fluid."""

import ngsolve as ngs
import numpy as np

from ...forms.splitting import Integrals
from ...topology.facets.measures import ds_on
from ..data import Pieces, is_defined_in_cells
from ..fields import Fields, Symbols
from .base import Load


def tested_traction(
    f: Fields, traction: ngs.CoefficientFunction, boundaries: np.ndarray, bonus: int, *, from_cells: bool
) -> Integrals:
    ds, v = ds_on(f.pair.mesh, boundaries, bonus, from_cells=from_cells), f.test
    across = traction * f.normal
    flux = f.pair.body.over_radius(v.flux.Trace()) if f.reconstruction and not from_cells else v.Ru
    return across * (flux * f.normal) * ds + (traction - across * f.normal) * v.u * ds


class Traction(Load):
    """The `pieces` do not overlap."""

    is_traction = True

    def __init__(self, pieces: Pieces, bonus: int) -> None:
        self.pieces, self.bonus = pieces, bonus

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        # Seen from the cells, the normal points outwards. Netgen's boundary elements on holes face inwards.
        return sum(
            tested_traction(f, field, mask, self.bonus, from_cells=is_defined_in_cells(field, f.cells))
            for mask, field in self.pieces
        )
