"""Viscosity and diffusion whose coefficient is a function of the flow.

The coefficient is sampled in the quadrature points, where its range is checked, and NGSolve assembles with the samples.

Where a fluid thins with the shear, Newton's method overshoots: tau = gamma^0.3 is like a cube root. So the part of the
derivative that is due to the shear rate takes the stress that the last step has aimed at, in the place of that of the
present velocity (Rudi, Shih and Stadler). The two agree in the end, so the convergence is still quadratic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Operator
from ...algebra.sparse import view
from ...forms.splitting import Integrals
from ...pairs import Pair
from ...support.errors import OutOfRangeError
from ...topology.quadrature_points import QuadraturePoints
from ..data import POSITIVE, require_samples_in_range
from ..fields import Fields, Symbols
from ..laws import Evaluated, Field, Law, State, finite_slopes, strain
from ..scalars import ScalarField
from .base import Nonlinear
from .viscosity import Viscosity, require_korn


class _FlowDiffusion(Nonlinear):
    """(k strain(u), grad v) for the field whose gradient `_slope` picks."""

    law: Law
    is_stiff = True
    has_share = False

    def __init__(self, pair: Pair, law: Law, degree: int, allowed: str) -> None:
        self.law, self.reads = law, law.scalars
        self._cells, self._allowed = pair.cells, allowed
        self._points = QuadraturePoints(pair.cells, degree)
        self._coefficient = self._points.function()

    def _slope(self, symbols: Symbols) -> Field:
        raise NotImplementedError

    def _strain(self, gradient: Field) -> Field:
        return gradient

    def _tested(self, f: Fields, coefficient: Field, symbols: Symbols) -> Integrals:
        flux = coefficient * self._strain(self._slope(symbols))
        return ngs.InnerProduct(flux, self._slope(f.test)).Compile() * self._points.dx

    def _state(self, f: Fields) -> State:
        return State.of(f)

    def _law(self, f: Fields) -> Evaluated:
        return f.kept((self, "law"), lambda: self.law.at(self._state(f)))

    def _sample(self, field: Field) -> np.ndarray:
        self._coefficient.Interpolate(field.Compile())
        values = view(self._coefficient.vec)
        require_samples_in_range(self.law.name, values, self._points.cells, self._cells, self._allowed)
        return values

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        self._sample(self._law(f).value)
        return f.form(self, lambda: self._tested(f, self._coefficient, f.now), bilinear=False).vector(f.width)

    def _frozen(self, f: Fields) -> Operator:
        return f.operator((self, "frozen"), lambda: self._tested(f, self._coefficient, f.trial))

    def _change(self, f: Fields) -> Field:
        return self._law(f).change(f)

    def derivative(self, f: Fields, *, picard: bool) -> Operator:
        self._sample(self._law(f).value)
        if picard:
            return self._frozen(f)
        with finite_slopes(self.law):
            return self._frozen(f) + f.operator((self, "change"), lambda: self._tested(f, self._change(f), f.now))

    def scale(self, f: Fields, first_shear_rate: float | None) -> sp.csr_array:
        if first_shear_rate is None:
            self._sample(self._law(f).value)
        else:
            self._sample(self.law.at(replace(self._state(f), shear_rate=ngs.CF(first_shear_rate))).value)
        return self._frozen(f).sparse()


class FlowDiffusion(_FlowDiffusion):
    scalar: ScalarField

    def __init__(self, pair: Pair, scalar: ScalarField, law: Law) -> None:
        super().__init__(pair, law, scalar.order, scalar.given.range)
        self.scalar = scalar

    def _slope(self, symbols: Symbols) -> Field:
        return ngs.grad(symbols[self.scalar])


@dataclass(frozen=True, eq=False)
class _Tangent:
    """The stress near the velocity with this `gradient`: nu times the strain, plus (`along` : change) `stress`.

    Arrays are (point, ...).
    """

    gradient: np.ndarray
    nu: np.ndarray
    along: np.ndarray
    stress: np.ndarray


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pij->p", first, second)[:, None, None]


class FlowViscosity(_FlowDiffusion):
    """`nu` has each cell's geometric mean of the latest samples, for the preconditioners."""

    coefficients = ()

    def __init__(self, pair: Pair, law: Law, symmetric_gradient: bool) -> None:
        require_korn(pair, symmetric_gradient)
        super().__init__(pair, law, pair.degree, POSITIVE)
        self.symmetric_gradient, self._pair = symmetric_gradient, pair
        self.nu = ngs.GridFunction(ngs.L2(pair.mesh, order=0))
        self._along, self._stress = (self._points.function(pair.body.components**2) for _ in range(2))
        self._last: _Tangent | None = None
        self._contrast = ngs.Parameter(1)
        self._middles = {name: ngs.Parameter(0) for name in law.scalars}

    def set_contrast(self, scalars: Sequence[ScalarField], share: float) -> None:
        """From now on the law sees only this share of each scalar's distance from its typical value."""
        self._contrast.Set(share)
        for scalar in scalars:
            if scalar.name in self._middles:
                self._middles[scalar.name].Set((1 - share) * scalar.typical_value())

    def _state(self, f: Fields) -> State:
        state = State.of(f)
        seen = {name: middle + self._contrast * state.scalars[name] for name, middle in self._middles.items()}
        return replace(state, scalars={**state.scalars, **seen})

    def at(self, state: State) -> Viscosity:
        """The viscosity of one flow."""
        return Viscosity(self._pair, self.law.at(state).value, self.symmetric_gradient)

    def at_first(self, state: State) -> Viscosity:
        """The same for a rough idea of the flow. Its shear rate is left out if the law holds only for slower flows."""
        try:
            return self.at(state)
        except OutOfRangeError:
            return self.at(replace(state, shear_rate=1e-20 * state.shear_rate))

    def _slope(self, symbols: Symbols) -> Field:
        return symbols.gradient

    def _strain(self, gradient: Field) -> Field:
        return strain(gradient, self.symmetric_gradient)

    def _sample(self, field: Field) -> np.ndarray:
        values = super()._sample(field)
        view(self.nu.vec)[:] = np.exp(self._points.cell_means(np.log(values)))
        return values

    def _change(self, f: Fields) -> Field:
        return self._law(f).change(f, by_shear_rate=False)

    def _tangent(self, f: Fields, *, picard: bool) -> _Tangent:
        law, dim = self._law(f), self._pair.body.components
        rate = law.flow.shear_rate
        samples = self._points.sample(ngs.CF((law.slope(rate, ngs.CF(1.0)) / rate, f.now.gradient)))
        nu = view(self._coefficient.vec)[:, None, None].copy()
        slope, gradient = samples[:, :1, None], samples[:, 1:].reshape(-1, dim, dim)
        twice = gradient + gradient.swapaxes(1, 2)
        strained = twice if self.symmetric_gradient else gradient
        stress = nu * strained
        if picard:  # which would diverge for a fluid that thickens
            slope = np.maximum(slope, 0)
        if (last := self._last) is not None:
            aimed = last.nu * strained + _inner(last.along, gradient - last.gradient) * last.stress
            # With more than the present stress, the matrix might not be definite.
            shrink = np.sqrt(_inner(stress, stress) / np.maximum(_inner(aimed, aimed), 1e-300))
            stress = np.where(slope < 0, aimed * np.minimum(shrink, 1), stress)
        return _Tangent(gradient, nu, slope / nu * twice, stress)

    def derivative(self, f: Fields, *, picard: bool) -> Operator:
        matrix = super().derivative(f, picard=picard)
        if not self.law.reads_shear_rate:
            return matrix
        self._last = self._tangent(f, picard=picard)
        view(self._along.vec)[:] = self._last.along.transpose(1, 2, 0).ravel()
        view(self._stress.vec)[:] = self._last.stress.transpose(1, 2, 0).ravel()

        def integrals() -> Integrals:
            trial, test = (symbols.gradient.Reshape((self._along.dim,)) for symbols in (f.trial, f.test))
            return ((self._along * trial) * (self._stress * test)).Compile() * self._points.dx

        with finite_slopes(self.law):
            return matrix + f.operator((self, "shear"), integrals)
