"""The temperature's space and data: -div(kappa grad T) = source, with T or kappa dT/dn given on the boundary."""

from functools import cached_property
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Identity
from ..algebra.sparse import bit_mask, view
from ..forms.assembly import Assembly, Side
from ..forms.splitting import Integrals
from ..pairs import Pair
from ..support.checks import whole_number
from ..topology.regions import boundary_mask, boundary_region
from .data import Pieces, check_positive, scalar_field, without_overlap

# Beyond the product of two temperatures, for a kappa that varies.
_KAPPA_BONUS = 4


def _pieces(name: str, value: object, mesh: ngs.Mesh, rest: np.ndarray) -> Pieces:
    """Read a dict by boundary name, or one field for the boundaries in `rest`."""
    if value is None:
        return []
    if isinstance(value, dict):
        return [(boundary_mask(mesh, key), scalar_field(f"{name}[{key!r}]", field)) for key, field in value.items()]
    if not rest.any():
        raise ValueError(f"{name} is given, but no boundary is left for it. Name the boundaries in a dict.")
    return [(rest, scalar_field(name, value))]


class Heat:
    """Where two pieces of boundary data meet or overlap, the later one wins."""

    def __init__(
        self, pair: Pair, order: Any, kappa: Any, temperature: Any, source: Any, flux: Any, bonus: int
    ) -> None:
        mesh, outer = pair.mesh, pair.cells.outer_boundaries
        self._mesh, self._cells, self._bonus = mesh, pair.cells, bonus
        self.order = pair.order if order is None else whole_number("temperature_order", order, 1)
        self.kappa = scalar_field("kappa", kappa)
        check_positive("kappa", self.kappa, pair.cells)
        self._source = None if source is None else scalar_field("heat_source", source)
        self._temperatures = _pieces("temperature", temperature, mesh, outer)
        self.fixed = np.any([np.zeros_like(outer), *(mask for mask, _ in self._temperatures)], axis=0)
        self._fluxes = _pieces("heat_flux", flux, mesh, outer & ~self.fixed)
        if any((mask & self.fixed).any() for mask, _ in self._fluxes):
            raise ValueError("A boundary has both a temperature and a heat_flux. Give it only one of them.")
        self.space = ngs.H1(mesh, order=self.order, dirichlet=boundary_region(mesh, self.fixed))
        self.trial, self.test = self.space.TnT()
        self.free = bit_mask(self.space.FreeDofs())

    def _form(self, integrals: Integrals, bonus: int, *, bilinear: bool) -> Assembly:
        side = Side(self.space, Identity(self.space.ndof), self.order)
        return Assembly(self._cells, bilinear=bilinear).add(integrals, [side], flux_bonus=0, plain_bonus=bonus)

    def conduction(self) -> sp.csr_array:
        check_positive("kappa", self.kappa, self._cells)
        integral = self.kappa * ngs.grad(self.trial) * ngs.grad(self.test) * ngs.dx
        return self._form(integral, _KAPPA_BONUS, bilinear=True).matrix()[0].sparse()

    @cached_property
    def _load_form(self) -> Assembly | None:
        integrals = [] if self._source is None else [self._source.Compile() * self.test * ngs.dx]
        for mask, field in without_overlap(self._fluxes):
            integrals.append(field * self.test * ngs.ds(definedon=boundary_region(self._mesh, mask)))
        return self._form(sum(integrals), self._bonus, bilinear=False) if integrals else None

    def load(self) -> np.ndarray:
        return np.zeros(self.space.ndof) if self._load_form is None else self._load_form.vector(self.space.ndof)

    def function(self, values: np.ndarray) -> ngs.GridFunction:
        function = ngs.GridFunction(self.space)
        view(function.vec)[:] = values
        return function

    def _interpolated(self, pieces: Pieces) -> np.ndarray:
        values, function = np.zeros(self.space.ndof), ngs.GridFunction(self.space)
        for mask, field in pieces:
            region = boundary_region(self._mesh, mask)
            function.Set(field, definedon=region, dual=True, bonus_intorder=8)
            values = np.where(bit_mask(self.space.GetDofs(region)), view(function.vec), values)
        return values

    def boundary_values(self) -> np.ndarray:
        values = self._interpolated(self._temperatures)
        if not np.isfinite(values).all():
            raise ValueError("The boundary temperature holds NaN or infinity. Give finite values.")
        return values

    def mean_slope(self, name: str | ngs.Region, temperature: ngs.GridFunction, reactions: np.ndarray) -> float:
        """The heat that enters through a boundary, over the integral of kappa there.

        The heat equation is tested with a function that is 1 on the boundary. The share of neighbours with a fixed
        temperature is taken off with the computed gradient; that of the others is in the load already.
        """
        mesh, mask = self._mesh, boundary_mask(self._mesh, name)
        self._cells.check_unchanged()
        if not mask.any() or (mask & ~self.fixed).any():
            raise ValueError(f"The Nusselt number needs a boundary that is named in temperature=, and {name!r} is not.")
        ones = self._interpolated([(mask, ngs.CF(1.0))])

        def tested(field: ngs.CoefficientFunction, boundaries: np.ndarray) -> float:
            ds = ngs.ds(skeleton=True, definedon=boundary_region(mesh, boundaries), bonus_intorder=_KAPPA_BONUS)
            return self._form(field * self.test * ds, _KAPPA_BONUS, bilinear=False).vector(len(ones)) @ ones

        heat, others = -reactions @ ones, self.fixed & self._cells.outer_boundaries & ~mask
        if others.any():
            heat -= tested(self.kappa * ngs.grad(temperature) * ngs.specialcf.normal(mesh.dim), others)
        return float(heat / tested(self.kappa, mask))
