"""The solution of a flow that carries heat."""

from dataclasses import dataclass, field

import ngsolve as ngs
import numpy as np

from ..support.checks import real_number
from .heat import Heat
from .results import Step
from .solution import Solution


@dataclass(frozen=True, eq=False)
class HeatedSolution(Solution):
    temperature: ngs.GridFunction = field(repr=False)
    _heat: Heat = field(repr=False)
    _heat_reactions: np.ndarray = field(repr=False)

    def nusselt(self, name: str | ngs.Region, *, length: float = 1.0, difference: float = 1.0) -> float:
        """The mean of dT/dn on a boundary with a fixed temperature, times `length` / `difference`.

        It is positive where the boundary heats the fluid, and comes from the volume formula.
        """
        scale = real_number("length", length, above=0) / real_number("difference", difference, above=0)
        return scale * self._heat.mean_slope(name, self.temperature, self._heat_reactions)


@dataclass(frozen=True, eq=False)
class HeatedStep(Step, HeatedSolution):
    """The same at `time`."""
