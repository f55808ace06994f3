"""R w = Pi w - sum_V sigma_V, as a matrix, on proxies and on functions."""

import warnings
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Operator, Sparse
from ..algebra.sparse import selection
from ..pairs import Pair
from ..pairs.recognised import as_pair
from ..parallel.matrix import function_map
from ..support.blas import serial_blas
from .arguments import is_test_function, velocity_coefficients
from .construction import Interpolation, corrected
from .target import choose_targets

_by_flux_space: "WeakValueDictionary[int, Reconstruction]" = WeakValueDictionary()


def reconstruction_of(flux_space: ngs.FESpace) -> "Reconstruction | None":
    return _by_flux_space.get(id(flux_space))


class _Kept(dict):
    """Reconstructions that a user's space keeps alive. They stay behind when the space is pickled."""

    def __reduce__(self) -> tuple:
        return dict, ()


class Reconstruction:
    """The map from a pair's velocities into H(div) that makes discretely divergence-free ones divergence-free.

    `flux` is "RT" or "BDM". `divergence_order` is the degree of the flux's divergence. Patch factors beyond
    `max_stored_bytes` are not kept, but computed again in each application. With `pressure`, the first argument is
    the velocity space alone, and forms live on it.
    """

    @serial_blas
    def __init__(
        self,
        pair_or_space: Pair | ngs.FESpace,
        flux: str | None = None,
        divergence_order: int | None = None,
        *,
        pressure: ngs.FESpace | None = None,
        max_stored_bytes: float = float("inf"),
    ) -> None:
        pair = self.pair = as_pair(pair_or_space, pressure)
        pair.cells.ranks.require_same(flux=flux, divergence_order=divergence_order)
        targets = choose_targets(pair, flux, divergence_order, max_stored_bytes)
        self.flux, self.divergence_order = targets.flux, targets.divergence_order
        if len(folded := pair.cells.geometry.folded):
            warnings.warn(
                f"{len(folded)} cells, the first of them cell {folded[0]}, fold over near an edge or a vertex. Stokes "
                "stays pressure-robust, other bilinear forms only nearly. Refine the mesh or lower its curve order.",
                stacklevel=3,
            )
        first = self._first = Interpolation(pair, targets)
        self.flux_space, self.flux_degree = first.flux_space, targets.interpolation.element.space.degree

        # These start from the host's velocity unknowns.
        self.interpolation: Operator = first.expand @ first.moments
        self.operator, self.correction = corrected(pair, targets, first, max_stored_bytes)
        _by_flux_space[id(self.flux_space)] = self

    @cached_property
    def from_unknowns(self) -> Operator:
        """The map from all the pair's unknowns to the host's velocity unknowns."""
        pair = self.pair
        return pair.velocity_map @ Sparse(selection(np.arange(pair.ndof)[pair.velocity_range], pair.ndof))

    @cached_property
    def mat(self) -> ngs.BaseMatrix:
        """The matrix from the pair's unknowns to those of `flux_space`."""
        pair = self.pair
        return function_map(self.operator @ self.from_unknowns, pair.space, self.flux_space, pair.cells.check_unchanged)

    @serial_blas
    def __call__(self, velocity: Any) -> Any:
        """For the velocity's trial or test function, its stand-in for forms. For a GridFunction, the flux.

        Scalar components are passed as a tuple.
        """
        self.pair.cells.check_unchanged()
        self.pair.cells.ranks.require_same(velocity=velocity, kind=type(velocity).__name__)
        parts = list(velocity) if isinstance(velocity, (tuple, list)) else [velocity]
        if not parts or not all(isinstance(part, ngs.CoefficientFunction) for part in parts):
            raise TypeError(f"R takes the velocity as a proxy or a GridFunction, not {type(velocity).__name__}.")
        if all(isinstance(part, ngs.GridFunction) for part in parts):
            return self._first.function(self.operator.apply(velocity_coefficients(self.pair, velocity)))
        is_test = is_test_function(self.pair, parts[0] if len(parts) == 1 else ngs.CF(tuple(parts)))
        # A form finds R through the proxy, which may outlive the user's variable; the space keeps R till then.
        vars(self.pair.given_space).setdefault("_reconstructions", _Kept())[self.flux, self.divergence_order] = self
        return self.flux_space.TestFunction() if is_test else self.flux_space.TrialFunction()
