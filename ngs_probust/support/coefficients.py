"""Arguments that are numbers, fields or tuples of them, as checked coefficient functions."""

from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np


def any_field(name: str, value: object) -> ngs.CoefficientFunction:
    def is_entry(entry: object) -> bool:
        return isinstance(entry, (Real, ngs.CoefficientFunction)) and not isinstance(entry, bool)

    entries: list[Any] = list(value) if isinstance(value, (tuple, list, np.ndarray)) else [value]
    if not entries or not all(map(is_entry, entries)):
        raise TypeError(f"{name} must be a real number, a CoefficientFunction or a tuple of them, not {value!r}.")
    if any(isinstance(entry, Real) and not np.isfinite(float(entry)) for entry in entries):
        raise ValueError(f"{name} holds NaN or infinity. Give finite values.")
    fields = [ngs.CF(float(entry)) if isinstance(entry, Real) else entry for entry in entries]
    field = fields[0] if len(fields) == 1 else ngs.CF(tuple(fields))
    if field.is_complex:
        raise ValueError(f"{name} is complex, which is not supported. Give real data.")
    integral = ngs.Norm(field) * ngs.dx
    if len(integral.GetProxies(True)) or len(integral.GetProxies(False)):
        raise ValueError(f"{name} holds a trial or test function. Give it as data, or as a GridFunction.")
    return field


def vector_field(name: str, value: object, dim: int) -> ngs.CoefficientFunction:
    field = any_field(name, value)
    if field.dim != dim or len(field.dims) != 1:
        raise ValueError(
            f"{name} must be a vector with {dim} components on this mesh, but has the shape {tuple(field.dims)}."
        )
    return field


def scalar_or_matrix_field(name: str, value: Any, dim: int) -> ngs.CoefficientFunction:
    """A matrix may also be given by its rows."""
    lists = (tuple, list, np.ndarray)
    if isinstance(value, lists) and len(value) == dim and all(isinstance(row, lists) for row in value):
        return ngs.CF(tuple(vector_field(f"Each row of {name}", row, dim) for row in value), dims=(dim, dim))
    field = any_field(name, value)
    if field.dim != 1 and tuple(field.dims) != (dim, dim):
        raise ValueError(f"{name} must be a scalar or a {dim} x {dim} matrix, but has the shape {tuple(field.dims)}.")
    return field


def scalar_field(name: str, value: object) -> ngs.CoefficientFunction:
    field = any_field(name, value)
    if field.dim != 1:
        raise ValueError(f"{name} must be a scalar, but has the shape {tuple(field.dims)}.")
    return field
