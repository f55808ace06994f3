"""What the measurements in this folder need to know of a solved flow, and of its problem."""

from collections.abc import Callable
from typing import Protocol

import ngsolve as ngs
import numpy as np

from ..equations.equations import Equations
from ..equations.laws import Evaluated, Field, Law
from ..equations.scalars import ScalarField
from ..equations.terms.flow_diffusion import FlowViscosity
from ..equations.terms.viscosity import Viscosity
from ..pairs import Pair
from ..reconstruction import Reconstruction
from ..reconstruction.target import Targets


class Problem(Protocol):
    pair: Pair
    robust: bool
    viscosity: Viscosity | FlowViscosity
    diffusivities: dict[str, Field | Law]
    bonus_intorder: int

    def targets(self, *, in_time: bool) -> Targets: ...

    def reconstruction_for(self, *, in_time: bool) -> Reconstruction: ...


class Flow(Protocol):
    """`reactions()` gives the forces that hold the fixed velocities, and `scalar_reactions` the same for each scalar.

    The dicts by the scalars' names hold the temperature too. `evaluated` has the functions of the flow at this one.
    """

    problem: Problem
    equations: Equations
    reactions: Callable[[], np.ndarray]
    mesh: ngs.Mesh
    velocity: ngs.GridFunction
    pressure: ngs.GridFunction
    transported: dict[str, ngs.GridFunction]
    scalar_fields: dict[str, ScalarField]
    scalar_reactions: dict[str, np.ndarray]
    evaluated: dict[Law, Evaluated]

    @property
    def has_swirl(self) -> bool: ...

    @property
    def swirl(self) -> Field: ...

    @property
    def gradient(self) -> Field: ...

    @property
    def viscosity(self) -> Viscosity: ...

    def diffusivity(self, name: str) -> Field: ...
