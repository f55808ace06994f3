"""The temperature's space, with T or kappa dT/dn given on the boundary."""

from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import bit_mask
from ..pairs import Pair
from ..parallel.sharing import Sharing, cumulated
from ..support.checks import whole_number
from ..support.coefficients import scalar_field
from ..topology.regions import boundary_region, walls_off_seams
from .data import Pieces, rehearse
from .watch import OnChange


def _pieces(name: str, value: object, pair: Pair, rest: np.ndarray) -> Pieces:
    """Read a dict by boundary name, or one field for the boundaries in `rest`."""
    if value is None:
        return []
    if isinstance(value, dict):
        return [
            (walls_off_seams(pair.cells, key), scalar_field(f"{name}[{key!r}]", field)) for key, field in value.items()
        ]
    if not rest.any():
        raise ValueError(f"{name} is given, but no boundary is left for it. Name the boundaries in a dict.")
    return [(rest, scalar_field(name, value))]


class Temperature:
    """Where two pieces of boundary data meet or overlap, the later one wins."""

    def __init__(self, pair: Pair, order: Any, temperature: Any, flux: Any) -> None:
        mesh, outer = pair.mesh, pair.cells.outer_boundaries
        order = pair.order if order is None else whole_number("temperature_order", order, 1)
        self._temperatures = _pieces("temperature", temperature, pair, outer)
        self.fixed = np.any([np.zeros_like(outer), *(mask for mask, _ in self._temperatures)], axis=0)
        self.fluxes = _pieces("heat_flux", flux, pair, outer & ~self.fixed)
        if any((mask & self.fixed).any() for mask, _ in self.fluxes):
            raise ValueError("A boundary has both a temperature and a heat_flux. Give it only one of them.")
        self.space = pair.periodic_space(ngs.H1(mesh, order=order, dirichlet=boundary_region(mesh, self.fixed)))
        self._cells, self.sharing = pair.cells, Sharing.of(self.space)
        self.free = ~self.sharing.any(~bit_mask(self.space.FreeDofs()))
        self.boundary_values = OnChange(pair.cells, [field for _, field in self._temperatures], self._boundary_values)

    def interpolated(self, pieces: Pieces) -> np.ndarray:
        values = np.zeros(self.space.ndof)
        function = ngs.GridFunction(self.space)
        for mask, field in pieces:
            region = boundary_region(self.space.mesh, mask)
            rehearse(field, self._cells, ngs.BND, np.nonzero(mask[self._cells.boundary.regions])[0])
            function.Set(field, definedon=region, dual=True, bonus_intorder=8)
            values = np.where(self.sharing.any(bit_mask(self.space.GetDofs(region))), cumulated(function.vec), values)
        return values

    def _boundary_values(self) -> np.ndarray:
        values = self.interpolated(self._temperatures)
        if self._cells.anywhere(~np.isfinite(values)):
            raise ValueError("The boundary temperature holds NaN or infinity. Give finite values.")
        return values
