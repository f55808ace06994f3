"""The arguments `initial=` and `initial_temperature=`, and the scalars' own initial values."""

from dataclasses import dataclass
from typing import Any

import ngsolve as ngs

from ..equations.laws import State
from ..equations.scalars import SWIRL, TEMPERATURE, ScalarField, refuse_a_swirl, without_swirl
from ..pairs import Pair
from ..results.history import on_own_mesh
from ..results.solution import Solution
from ..support.checks import is_literal
from ..support.coefficients import scalar_field, vector_field


@dataclass(frozen=True)
class Initial:
    """`values` has each symbol's field, and the unknowns of lumped terms. `given` names those that are no default."""

    values: dict[str, Any]
    given: set[str]

    @classmethod
    def of(cls, pair: Pair, scalars: list[ScalarField], initial: Any, temperature: Any) -> "Initial":
        dim, values, given = pair.mesh.dim, {}, set()
        velocity, known = initial, {}
        if isinstance(initial, Solution):
            velocity, known = initial.velocity, dict(initial.transported)
            values.update(initial.lumped)
        elif any(scalar.is_swirl for scalar in scalars):
            velocity, swirl = without_swirl(initial)
            known = {} if swirl is None else {SWIRL: swirl}
        refuse_a_swirl("initial", velocity, pair)
        if temperature is not None:
            if TEMPERATURE not in [scalar.name for scalar in scalars]:
                raise TypeError("initial_temperature is for Boussinesq: this problem has no temperature.")
            known[TEMPERATURE] = temperature
        if velocity is not None:
            given.add("u")
        velocity = on_own_mesh(velocity, pair.velocity_space, pair.cells)
        values["u"] = vector_field("initial", (0,) * dim if velocity is None else velocity, dim)
        for scalar in scalars:
            own = scalar.given.initial
            if scalar.name in known or not (is_literal(own) and own == 0):
                given.add(scalar.key)
            value = on_own_mesh(known.get(scalar.name, scalar.initial), scalar.space, pair.cells)
            values[scalar.key] = scalar_field(scalar.argument("initial"), value)
        return cls(values, given)

    def state(self, pair: Pair, scalars: list[ScalarField]) -> State:
        """A rough idea of the flow, with a shear rate of 1."""
        functions = {}
        for scalar in scalars:
            functions[scalar] = scalar.typical()
            if scalar.key in self.given:
                functions[scalar].Set(self.values[scalar.key])
        return State.at(pair, self.values["u"], functions, ngs.CF(1.0))
