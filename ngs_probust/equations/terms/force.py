"""(force, R v)."""

from collections.abc import Callable
from typing import Any

import ngsolve as ngs
import numpy as np

from ..fields import Fields
from ..moments import Moments
from ..watch import OnChange
from .base import Load


class Force(Load):
    def __init__(self, force: ngs.CoefficientFunction, bonus: int) -> None:
        self.force, self.bonus = force, bonus

    def assembler(self, f: Fields) -> Callable[[], np.ndarray]:
        return OnChange(f.cells, [self.force], Moments(f, self.force, "Ru", self.bonus).vector)

    def strong(self, solution: Any) -> Any:
        return self.force
