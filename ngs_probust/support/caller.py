"""Warnings that point at the user's line, however deep in the package or in NGSolve they arise."""

import sys
import warnings
from types import FrameType


def warn(message: str) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in ("ngs_probust", "ngsolve"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
