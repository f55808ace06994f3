"""Forms with R(u) and R(v). NGSolve assembles each integral on its own spaces; the maps are applied around it."""

from .bilinear import BilinearForm
from .linear import LinearForm

__all__ = ["BilinearForm", "LinearForm"]
