"""Forces, sources and tractions that are functions of the flow.

A force F is tested with R v, and sees R u as the velocity. As for a reaction, the term (F(u) - F(R u), v - R v) is
added, without which a stiff drag would hardly see some velocities. For F(u) = -u the sum is that of terms/reaction.py.
"""

from functools import partial
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Operator
from ...forms.splitting import Integrals
from ...support.errors import OutOfRangeError
from ...topology.facets.measures import ds_on
from ..data import FINITE, require_finite_on, require_in_range
from ..fields import Fields
from ..laws import Field, Law, finite_slopes
from ..moments import Moments
from ..scalars import ScalarField
from .base import Nonlinear, exact_rule, fixed_dx
from .traction import tested_traction


class _FlowLoad(Nonlinear):
    """One that feeds back on its own field may be stiff, and may be all that holds that field."""

    law: Law

    def __init__(self, law: Law, bonus: int) -> None:
        self.law, self.reads, self.bonus = law, law.scalars, bonus
        self.is_damping = law.reads_velocity
        self.is_stiff = law.reads_motion
        self.has_share = not self.is_stiff

    def _moments_of(self, f: Fields, field: Field, symbol: str) -> np.ndarray:
        return f.kept(self, lambda: Moments(f, field, symbol, self.bonus)).vector()

    def _value(self, f: Fields) -> np.ndarray:
        raise NotImplementedError

    def _derivative(self, f: Fields) -> Integrals:
        raise NotImplementedError

    def _damping(self, f: Fields) -> Integrals:
        raise NotImplementedError

    def _locate_fault(self, f: Fields) -> None:
        for velocity in ("u", "Ru"):
            require_in_range(self.law.name, self.law.now(f, velocity).value, f.cells, FINITE, 2 * f.pair.degree + 4)

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        try:
            return -self._value(f)
        except OutOfRangeError:  # which knows neither the name nor the place
            self._locate_fault(f)
            raise OutOfRangeError(f"{self.law.name} is NaN or infinite in a few points.") from None

    def derivative(self, f: Fields, *, picard: bool) -> Operator | None:
        if picard and not self.is_stiff:
            return None
        # No gradient is at stake here, so a smaller rule than that of the value will do.
        with finite_slopes(self.law, partial(self._locate_fault, f)):
            return -1.0 * f.operator((self, "derivative"), lambda: self._derivative(f))

    def scale(self, f: Fields, first_shear_rate: float | None) -> sp.csr_array | None:
        if not self.is_stiff:
            return None
        with finite_slopes(self.law, partial(self._locate_fault, f)):
            return f.operator((self, "scale"), lambda: self._damping(f)).sparse()


class FlowForce(_FlowLoad):
    has_Rv = True

    def __init__(self, law: Law, bonus: int) -> None:
        super().__init__(law, bonus)
        self.has_Ru = law.reads_velocity

    def _has_gap(self, f: Fields) -> bool:
        return self.has_Ru and f.reconstruction is not None

    def _value(self, f: Fields) -> np.ndarray:
        force = self.law.now(f, "Ru").value
        moments = self._moments_of(f, force, "Ru")
        if not self._has_gap(f):
            return moments

        def integrals() -> Integrals:
            gap = (self.law.now(f).value - force).Compile()  # first, so that a gradient in both drops out at any rule
            return gap * f.test.u * self._dx(f) - gap * f.test.Ru * self._dx(f)

        return moments + f.form(self, integrals, bilinear=False).vector(f.width)

    def _dx(self, f: Fields) -> ngs.comp.DifferentialSymbol:
        return fixed_dx(f, f.pair.degree + f.pair.order + 2)

    def _derivative(self, f: Fields) -> Integrals:
        change, dx = self.law.now(f, "Ru").change(f, velocity="Ru"), self._dx(f)
        if not self._has_gap(f):
            return change * f.test.Ru * dx
        plain = self.law.now(f).change(f)
        return 2 * change * f.test.Ru * dx - change * f.test.u * dx + plain * f.test.u * dx - plain * f.test.Ru * dx

    def _damping(self, f: Fields) -> Integrals:
        return self.law.now(f).drag() * f.trial.u * f.test.u * ngs.dx

    def strong(self, solution: Any) -> Any:
        return solution.evaluated[self.law].value

    def stiffness(self, solution: Any, length: Any) -> Any:
        return solution.evaluated[self.law].drag() * length**2


class FlowSource(_FlowLoad):
    scalar: ScalarField

    def __init__(self, scalar: ScalarField, law: Law, bonus: int) -> None:
        super().__init__(law, bonus)
        self.scalar = scalar
        self.is_stiff = bool(law.scalars)  # a reaction feeds back through other scalars too
        self.is_damping = scalar.name in law.scalars
        self.has_share = True

    def _value(self, f: Fields) -> np.ndarray:
        return self._moments_of(f, self.law.now(f).value, self.scalar.key)

    def _derivative(self, f: Fields) -> Integrals:
        dx = f.cells.dx(lambda cell: exact_rule(cell, 2 * self.scalar.order + f.pair.order + 2))
        return self.law.now(f).change(f) * f.test[self.scalar] * dx

    def _damping(self, f: Fields) -> Integrals:
        own = self.scalar
        return ngs.Norm(self.law.now(f).slope(f.now[own], own.one)) * f.trial[own] * f.test[own] * ngs.dx


class FlowTraction(_FlowLoad):
    is_traction = has_Rv = True

    def __init__(self, boundaries: np.ndarray, law: Law, bonus: int) -> None:
        super().__init__(law, bonus)
        self.boundaries = boundaries

    def _locate_fault(self, f: Fields) -> None:
        require_finite_on(self.law.name, self.law.now(f).value, f.cells, self.boundaries)

    def _tested(self, f: Fields, traction: Field) -> Integrals:
        return tested_traction(f, traction, self.boundaries, self.bonus, from_cells=True)

    def _value(self, f: Fields) -> np.ndarray:
        return f.form(self, lambda: self._tested(f, self.law.now(f).value), bilinear=False).vector(f.width)

    def _derivative(self, f: Fields) -> Integrals:
        return self._tested(f, self.law.now(f).change(f))

    def _damping(self, f: Fields) -> Integrals:
        return self.law.now(f).drag() * f.trial.u * f.test.u * ds_on(f.pair.mesh, self.boundaries)
