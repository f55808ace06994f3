"""What the measurements in this folder need to know of a solved flow, and of its problem."""

from collections.abc import Callable
from typing import Protocol

import ngsolve as ngs
import numpy as np

from ..equations.equations import Equations
from ..equations.terms.viscosity import Viscosity
from ..pairs import Pair
from ..reconstruction import Reconstruction
from ..reconstruction.target import Targets


class Problem(Protocol):
    pair: Pair
    robust: bool
    viscosity: Viscosity
    bonus_intorder: int

    def targets(self, *, in_time: bool) -> Targets: ...

    def reconstruction_for(self, *, in_time: bool) -> Reconstruction: ...


class Flow(Protocol):
    """`reactions()` gives the forces that hold the fixed unknowns. Only a Boussinesq flow has a `temperature`."""

    problem: Problem
    equations: Equations
    reactions: Callable[[], np.ndarray]
    mesh: ngs.Mesh
    velocity: ngs.GridFunction
    pressure: ngs.GridFunction
    temperature: ngs.GridFunction
