"""Coefficients that are functions of the flow, such as nu=lambda flow: exp(-7 * flow.temperature).

The function is called with NGSolve expressions, so NGSolve evaluates and differentiates what it returns.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..compat.printouts import is_same_formula
from ..pairs import Pair
from ..support.coefficients import scalar_field, vector_field
from ..support.errors import OutOfRangeError
from .fields import Fields
from .scalars import TEMPERATURE, ScalarField

Field: TypeAlias = ngs.CoefficientFunction

# At rest a speed or a shear rate has no derivative, and its powers may be infinite. These keep both just off zero.
_LEAST_SHEAR_RATE, _LEAST_VELOCITY = 1e-30, (1.3e-60, 1.7e-60, 1.1e-60)


def strain(gradient: Field, symmetric_gradient: bool) -> Field:
    return gradient + gradient.trans if symmetric_gradient else gradient


def shear_rate(gradient: Field) -> Field:
    """The root of 2 D : D, where D is the symmetric part of the velocity's gradient."""
    twice = strain(gradient, symmetric_gradient=True)
    return ngs.sqrt(ngs.InnerProduct(twice, twice) / 2 + _LEAST_SHEAR_RATE**2)


@dataclass(frozen=True)
class State:
    """The fields at which a law is evaluated."""

    velocity: Field
    shear_rate: Field
    scalars: Mapping[str, Field]
    swirl: Field | None

    @classmethod
    def at(cls, pair: Pair, velocity: Field, fields: Mapping[ScalarField, Field], rate: Field | None = None) -> "State":
        """`fields` has the swirl too. The shear `rate` is by default that of the velocity."""
        swirl = next((field for scalar, field in fields.items() if scalar.is_swirl), None)
        others = {scalar.name: field for scalar, field in fields.items() if not scalar.is_swirl}
        return cls(velocity, shear_rate(pair.body.gradient(velocity, swirl)) if rate is None else rate, others, swirl)

    @classmethod
    def of(cls, f: Fields) -> "State":
        """The symbols of `f.now`."""
        return cls.at(f.pair, f.now.u, {scalar: f.now[scalar] for scalar in f.known_scalars})


class _Scalars(Mapping[str, Field]):
    """A dict that notes which of its entries are `read`."""

    def __init__(self, fields: Mapping[str, Field]) -> None:
        self._fields = fields
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Field:
        if name not in self._fields:
            raise KeyError(f"The problem has no scalar {name!r}. It has {', '.join(map(repr, self)) or 'none'}")
        self.read.add(name)
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)


class Flow:
    """The argument of a function of the flow: `velocity`, `swirl`, `shear_rate`, `temperature`, `scalars[name]`."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.scalars = _Scalars(state.scalars)

    @cached_property
    def velocity(self) -> Field:
        return (self._state.velocity + ngs.CF(_LEAST_VELOCITY[: self._state.velocity.dim])).MakeVariable()

    @cached_property
    def swirl(self) -> Field:
        if self._state.swirl is None:
            raise KeyError("The problem has no swirl. Pass swirl= to a problem on an axisymmetric pair")
        return (self._state.swirl + _LEAST_VELOCITY[2]).MakeVariable()

    @cached_property
    def shear_rate(self) -> Field:
        return (1.0 * self._state.shear_rate).MakeVariable()

    @property
    def temperature(self) -> Field:
        if TEMPERATURE not in list(self.scalars):
            raise KeyError('The problem has no temperature. Use Boussinesq, or name a scalar "temperature"')
        return self.scalars[TEMPERATURE]


class Law:
    """A user's function of the flow, and what it reads. `name` is that of its argument."""

    def __init__(
        self, name: str, function: Callable[[Flow], Any], pair: Pair, scalars: list[ScalarField], *, vector: bool
    ) -> None:
        self.name, self._function = name, function
        self._dim = pair.mesh.dim if vector else 1
        velocity = ngs.GridFunction(pair.velocity_space)
        flow = self._probe = Flow(State.at(pair, velocity, {s: ngs.GridFunction(s.space) for s in scalars}))
        self.example = self._called(flow)
        self.reads_velocity, self.reads_shear_rate = "velocity" in vars(flow), "shear_rate" in vars(flow)
        self.reads_swirl = "swirl" in vars(flow)
        self.scalars = frozenset(flow.scalars.read)

    @property
    def reads_motion(self) -> bool:
        return self.reads_velocity or self.reads_shear_rate or self.reads_swirl

    def _called(self, flow: Flow) -> Field:
        try:
            value = self._function(flow)
        except KeyError as error:
            raise ValueError(f"The function {self.name} asks for what is not there: {error.args[0]}.") from error
        except (TypeError, AttributeError, netgen.meshing.NgException) as error:
            raise TypeError(
                f"The function {self.name} fails: {str(error).splitlines()[0]}. It gets one argument, whose velocity, "
                "shear_rate, temperature and scalars[name] are NGSolve expressions. So write it with NGSolve's exp, "
                "sqrt, Norm and IfPos, not with those of math or numpy, or with an if."
            ) from error
        name = f"What the function {self.name} returns"
        return scalar_field(name, value) if self._dim == 1 else vector_field(name, value, self._dim)

    def at(self, state: State) -> "Evaluated":
        """This calls the function again, which reads its Python variables as they are now."""
        if not is_same_formula(self._called(self._probe), self.example):
            raise ValueError(
                f"The function {self.name} has changed since the problem was made, as when it reads the variable of a "
                "loop. Make that an ngsolve.Parameter, or bind it, as in lambda flow, n=n: ..., and make a new problem."
            )
        flow = Flow(state)
        return Evaluated(self, flow, self._called(flow))

    def now(self, f: Fields, velocity: str = "u") -> "Evaluated":
        """At the flow `f.now`, with this symbol as its velocity."""
        return f.kept((self, velocity), lambda: self.at(replace(State.of(f), velocity=getattr(f.now, velocity))))


@dataclass(frozen=True)
class Evaluated:
    """A law's `value` for one flow, and its derivatives."""

    law: Law
    flow: Flow
    value: Field

    def slope(self, variable: Field, direction: Field) -> Field:
        """The derivative by a member of `flow`, or by a GridFunction in one."""
        try:
            return self.value.Diff(variable, direction)
        except netgen.meshing.NgException as error:
            raise ValueError(
                f"NGSolve cannot differentiate the function {self.law.name} ({error}). Write it without that operation."
            ) from error

    def change(self, f: Fields, *, velocity: str = "u", by_shear_rate: bool = True) -> Field:
        """The derivative in the direction of the trial functions. `velocity` is the symbol of that of `flow`."""
        flow, law = self.flow, self.law
        parts = [self.slope(f.now[s], f.trial[s]) for s in f.scalars if s.name in law.scalars]
        if f.has_flow and law.reads_velocity:
            parts.append(self.slope(flow.velocity, getattr(f.trial, velocity)))
        if f.has_flow and law.reads_swirl:
            parts.append(self.slope(flow.swirl, f.trial.swirl))
        if f.has_flow and law.reads_shear_rate and by_shear_rate:
            twice = strain(f.now.gradient, symmetric_gradient=True)
            parts.append(self.slope(flow.shear_rate, ngs.InnerProduct(twice, f.trial.gradient) / flow.shear_rate))
        return sum(parts, ngs.fem.Zero(tuple(self.value.dims)))

    def drag(self) -> Field:
        """The size of the derivative by the velocity."""
        velocity = self.flow.velocity
        axes = (ngs.CF(tuple(axis)) for axis in np.eye(velocity.dim).tolist())
        return ngs.Norm(ngs.CF(tuple(self.slope(velocity, axis) for axis in axes)))


@contextmanager
def finite_slopes(law: Law, check_value: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Around the assembly of a law's derivative, whose error would not know the name. The value may be the cause."""
    try:
        yield
    except OutOfRangeError:
        check_value()
        raise OutOfRangeError(
            f"The derivative of {law.name} is NaN or infinite, as that of a root or a fractional power is at zero. "
            "Add a small positive number under it."
        ) from None


def field_or_law(name: str, value: Any, pair: Pair, scalars: list[ScalarField], *, vector: bool) -> Field | Law:
    """An argument that may be a function of the flow. One that reads nothing of it is a plain field."""
    if callable(value) and not isinstance(value, ngs.CoefficientFunction):
        law = Law(name, value, pair, scalars, vector=vector)
        return law if law.reads_motion or law.scalars else law.example
    return vector_field(name, value, pair.mesh.dim) if vector else scalar_field(name, value)
