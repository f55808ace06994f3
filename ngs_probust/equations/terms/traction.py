"""<traction, v> on open boundaries. The normal part is tested with R v, or an outlet pressure would move the fluid."""

from ...forms.splitting import Integrals
from ...topology.facets.measures import ds_on
from ..data import Pieces, is_defined_in_cells, without_overlap
from ..fields import Fields, Symbols
from .base import Load


class Traction(Load):
    is_traction = True

    def __init__(self, pieces: Pieces, bonus: int) -> None:
        self.pieces, self.bonus = without_overlap(pieces), bonus

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        integrals = []
        for mask, field in self.pieces:
            # Seen from the cells, the normal points outwards. Netgen's boundary elements on holes face inwards.
            from_cells = is_defined_in_cells(field, f.cells)
            ds = ds_on(f.pair.mesh, mask, self.bonus, from_cells=from_cells)
            across = field * f.normal
            flux = v.Ru.Trace() if f.reconstruction and not from_cells else v.Ru
            integrals += [across * (flux * f.normal) * ds, (field - across * f.normal) * v.u * ds]
        return sum(integrals)
