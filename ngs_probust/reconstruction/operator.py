"""R w = Pi w - sum_V sigma_V, as a matrix, on proxies and on functions."""

from collections import deque
from functools import cached_property, partial
from typing import Any
from weakref import WeakValueDictionary

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Operator, Sparse
from ..algebra.sparse import selection, view
from ..compat.objects import attached
from ..pairs import Pair
from ..pairs.base import unknowns_of
from ..pairs.recognised import as_pair
from ..parallel.entry import entry
from ..parallel.matrix import function_map
from ..support.blas import serial_blas
from ..support.errors import warn
from ..topology.geometry import UNFOLDING
from .arguments import Velocity, is_test_function, velocity_coefficients
from .construction import Interpolation, corrected
from .fluxes import Copy, Live, blank_flux
from .guards import STAND_IN, guard_ngsolves_forms
from .target import choose_targets
from .weights import cell_weights

_RECENT = 8  # so many copies can stand in one integral and still be watched

_by_flux_space: "WeakValueDictionary[int, Reconstruction]" = WeakValueDictionary()


def reconstruction_of(flux_space: ngs.FESpace) -> "Reconstruction | None":
    return _by_flux_space.get(id(flux_space))


class Reconstruction:
    """The map from a pair's velocities into H(div) that makes discretely divergence-free ones divergence-free.

    `flux` is "RT" or "BDM". `divergence_order` is the degree of the flux's divergence. Patch solutions beyond
    `max_stored_bytes` are not kept, but computed again in each application. With `pressure`, the first argument is
    the velocity space alone, and forms live on it. If the viscosity varies by orders of magnitude, pass it as `weight`.
    R reads it once.
    """

    @serial_blas
    @entry
    def __init__(
        self,
        pair_or_space: Pair | ngs.FESpace,
        flux: str | None = None,
        divergence_order: int | None = None,
        *,
        pressure: ngs.FESpace | None = None,
        max_stored_bytes: float = float("inf"),
        weight: Any = None,
    ) -> None:
        pair = self.pair = as_pair(pair_or_space, pressure)
        targets = choose_targets(pair, flux, divergence_order, max_stored_bytes)
        self.flux, self.divergence_order = targets.flux, targets.divergence_order
        self._described = targets.described
        geometry = pair.cells.geometry
        if len(folded := geometry.folded):
            warn(
                f"{len(folded)} cells fold over near an edge or a vertex, first {geometry.describe(folded[0])}. "
                f"Stokes stays pressure-robust, other bilinear forms only nearly. {UNFOLDING}"
            )
        self.weights = cell_weights(pair.cells, weight)
        self._is_weighted = weight is not None
        first = Interpolation(pair, targets, self.weights)
        self.flux_table = first.table
        self.flux_space, self.flux_degree = first.flux_space, targets.interpolation.degree
        self.new_flux_space = partial(targets.interpolation.space, pair.mesh)

        # These start from the host's velocity unknowns.
        self.interpolation: Operator = first.expand @ first.moments
        self.operator, self.correction = corrected(pair, targets, first, self.weights, max_stored_bytes)
        _by_flux_space[id(self.flux_space)] = self

    def __repr__(self) -> str:
        return f"Reconstruction({self.pair!r}, {self._described}, {self.flux_space.ndof} flux unknowns)"

    @cached_property
    def from_unknowns(self) -> Operator:
        """The map from all the pair's unknowns to the host's velocity unknowns."""
        pair = self.pair
        return pair.velocity_map @ Sparse(selection(np.arange(pair.ndof)[pair.velocity_range], pair.ndof))

    @cached_property
    def mat(self) -> ngs.BaseMatrix:
        """The matrix from the pair's unknowns to those of `flux_space`."""
        source, check = unknowns_of(self.pair.space), self.pair.cells.check_unchanged
        return function_map(self.operator @ self.from_unknowns, source, self.flux_space, check)

    @cached_property
    def _stand_ins(self) -> tuple[ngs.FESpace, Any, Any]:
        """A second `flux_space`, with R(u) and R(v). That tells them from proxies that NGSolve's own forms may take."""
        space = self.new_flux_space()
        space.name, space.flux_space = STAND_IN, self.flux_space
        _by_flux_space[id(space)] = self
        return space, *space.TnT()

    def _kept(self, name: str) -> dict:
        """What R returns may outlive the user's variable for R. The user's space keeps what it then needs."""
        return attached(self.pair.given_space).setdefault(name, {})

    @entry
    def __call__(self, velocity: Any, *, live: bool = False) -> Any:
        """For the velocity's trial or test function, its stand-in for forms. For a GridFunction, the flux.

        That flux is a copy. With `live`, it follows the GridFunction whenever a form is assembled or applied.
        Scalar components are passed as a tuple. For an axisymmetric pair, the result is the flux over x.
        """
        return self.pair.body.over_radius(self.flux_of(velocity, live=live))

    @serial_blas
    def flux_of(self, velocity: Any, *, live: bool = False) -> Any:
        """The function or the proxy in H(div)."""
        self.pair.cells.check_unchanged()
        parts = list(velocity) if isinstance(velocity, (tuple, list)) else [velocity]
        if not parts or not all(isinstance(part, ngs.CoefficientFunction) for part in parts):
            raise TypeError(f"R takes the velocity as a proxy or a GridFunction, not {type(velocity).__name__}.")
        guard_ngsolves_forms()
        if all(isinstance(part, ngs.GridFunction) for part in parts):
            return (self._live if live else self._copy)(Velocity(self.pair, parts))
        is_test = is_test_function(self.pair, parts[0] if len(parts) == 1 else ngs.CF(tuple(parts)))
        if live:
            raise TypeError("live=True is for a GridFunction. For a trial or test function, write R(u) or R(v).")
        key = self.flux, self.divergence_order, self._is_weighted
        recent = self._kept("reconstructions").setdefault(key, deque(maxlen=2 if self._is_weighted else 1))
        if self not in recent:
            recent.append(self)
        return self._stand_ins[1 + is_test]

    def _copy(self, source: Velocity) -> ngs.GridFunction:
        function = blank_flux(self.flux_space)
        view(function.vec)[:] = self.operator.apply(velocity_coefficients(self.pair, source))
        # In `R(old) * R(v) * dx`, the flux's Python object is gone before a form sees the integral.
        self._kept("fluxes").setdefault("copies", deque(maxlen=_RECENT)).append(Copy(function, source))
        return function

    def _live(self, source: Velocity) -> ngs.GridFunction:
        known = self._kept("fluxes")
        key = (id(self.operator), *map(id, source.functions))
        if key not in known:
            function = blank_flux(self.flux_space)
            known[key] = function, Live(function, source, self.operator, self.pair.cells)
        function, flux = known[key]
        flux.before_use()
        return function
