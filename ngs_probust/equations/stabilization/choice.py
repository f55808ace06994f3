"""The terms that a `stabilization=` argument stands for."""

from typing import Literal, TypeAlias

from ...pairs import Pair
from ..terms.base import Term
from ..terms.wind import Wind
from .gradient_jump import FlowKinks, GradientJump, WindKinks
from .local_projection import LocalProjection, projection_terms

Stabilization: TypeAlias = LocalProjection | GradientJump | None


def stabilizing_terms(
    choice: Stabilization, pair: Pair, wind: Wind | Literal["velocity"] | None, *, robust: bool
) -> list[Term]:
    if isinstance(choice, LocalProjection):
        if pair.axisymmetric:
            raise ValueError("LocalProjection is not for an axisymmetric pair. Use GradientJump().")
        return projection_terms(choice, pair, wind, robust=robust)
    if choice is not None and not isinstance(choice, GradientJump):
        raise TypeError(f"stabilization must be None, GradientJump() or LocalProjection(), not {choice!r}.")
    if choice is None or wind is None:
        return []
    return [WindKinks(pair, choice, wind) if isinstance(wind, Wind) else FlowKinks(pair, choice)]
