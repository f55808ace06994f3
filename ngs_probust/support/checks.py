"""Checks on arguments that are plain numbers or names."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def real_number(name: str, value: Any, *, above: float = -np.inf, below: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not above < float(value) < below:
        bounds = [f"{word} {bound:g}" for word, bound in (("above", above), ("below", below)) if np.isfinite(bound)]
        raise ValueError(f"{name} must be {' and '.join(['finite', *bounds])}, not {value}.")
    return float(value)


def require_positive(name: str, values: np.ndarray) -> None:
    """For the samples of a field."""
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be positive and finite everywhere, but holds NaN or infinity.")
    if (values <= 0).any():
        raise ValueError(f"{name} must be positive everywhere, but takes the value {values.min():g}.")


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        *others, last = (f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, not {value!r}.")


def is_literal(value: object) -> bool:
    """Whether data are plain numbers, which cannot change."""
    if isinstance(value, (tuple, list)):
        return all(entry is not None and is_literal(entry) for entry in value)
    return value is None or isinstance(value, Real)
