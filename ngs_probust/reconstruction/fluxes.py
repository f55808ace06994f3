"""The functions that R(function) returns: copies, which may go stale, and live ones, which follow their source.

An integrand keeps only the C++ side of a GridFunction, so a flux is recognised by its name.
"""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Operator
from ..algebra.sparse import view
from ..compat.expressions import gridfunctions
from ..support.blas import serial_blas
from ..support.errors import warn
from ..topology.cells import Cells
from .arguments import Velocity

_numbers = count(1)
_by_name: "WeakValueDictionary[str, Flux]" = WeakValueDictionary()
_by_function: "WeakKeyDictionary[ngs.GridFunction, Flux]" = WeakKeyDictionary()


def blank_flux(space: ngs.FESpace) -> ngs.GridFunction:
    return ngs.GridFunction(space, name=f"reconstructed_{next(_numbers)}")


class Flux:
    """Where a flux came from. This record lives as long as the flux's Python object, or a form that has found it."""

    def __init__(self, function: ngs.GridFunction, source: Velocity) -> None:
        self.name, self.mesh = function.name, function.space.mesh
        self._vector = function.vec
        self._sources = source.functions
        _by_name[self.name] = _by_function[function] = self

    def before_use(self) -> None:
        """Called before a form that holds the flux is assembled or applied."""
        raise NotImplementedError


class Copy(Flux):
    def __init__(self, function: ngs.GridFunction, source: Velocity) -> None:
        super().__init__(function, source)
        self._source_sum = self._sum_of_sources()
        self._own_sum = _checksum([self._vector])

    def _sum_of_sources(self) -> list[int]:
        return _checksum(source.vec for source in self._sources)

    def before_use(self) -> None:
        # Whoever writes into the copy looks after it.
        if self._own_sum and self._sum_of_sources() != self._source_sum and _checksum([self._vector]) == self._own_sum:
            self._own_sum = []
            warn(
                "This form holds R(function), which is a copy, and the function has changed since. Write "
                "R(function, live=True) for a flux that follows it. To keep the old flux without this warning, "
                "apply R to a GridFunction that stays as it is."
            )


def _checksum(vectors: Iterable[ngs.BaseVector]) -> list[int]:
    return [zlib.crc32(view(vector).data) for vector in vectors]


class Live(Flux):
    def __init__(self, function: ngs.GridFunction, source: Velocity, operator: Operator, cells: Cells) -> None:
        super().__init__(function, source)
        self.cells, self._source, self._operator = cells, source, operator
        self._seen: Any = None

    @serial_blas
    def before_use(self) -> None:
        self.cells.check_unchanged()
        values = self._source.coefficients()
        if self.cells.anywhere(self._seen is None or not np.array_equal(values, self._seen)):
            view(self._vector)[:], self._seen = self._operator.apply(values), values


def named(names: Iterable[str]) -> list[Flux]:
    return [flux for name in names if (flux := _by_name.get(name))]


def fluxes_in(integrals: ngs.comp.SumOfIntegrals) -> list[Flux]:
    if not _by_name:
        return []
    return named(function.name for i in range(len(integrals)) for function in gridfunctions(integrals[i].coef))


def follow_all(mesh: ngs.Mesh) -> None:
    """Bring each live flux on a mesh up to date. No search can see one inside Interpolate, for example."""
    for flux in list(_by_name.values()):
        if isinstance(flux, Live) and flux.mesh is mesh and flux.cells.is_whole:
            with suppress(ValueError):  # a flux from before a change of the mesh does not concern this form
                flux.before_use()
