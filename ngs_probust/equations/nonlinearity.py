"""A list of nonlinear terms as N(x), with its derivative and a first guess for Newton's method."""

from collections.abc import Callable
from functools import partial, reduce
from math import exp, log
from operator import add

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Operator, Sum
from ..solvers.block import MatrixBlock
from ..solvers.equations import LinearSolve
from ..solvers.linear.info import Outcome
from ..solvers.system import TransportHints
from ..support.errors import OutOfRangeError
from .fields import Fields
from .laws import shear_rate
from .terms.base import Nonlinear, Term
from .terms.flow_diffusion import FlowViscosity
from .transport import transport_hints

# The first guess seeks a typical shear rate in so many solves. Its logarithm has this accuracy, and at most this size.
_FIRST_SOLVES, _TYPICAL, _FARTHEST = 6, 0.3, 50.0


class Nonlinearity:
    """What `solvers.equations.Nonlinearity` asks for. `linear` are the terms of L.

    Each value notes in `tractions` the parts of it that are such, with the sign of a load.
    """

    def __init__(
        self, f: Fields, terms: list[Nonlinear], linear: list[Term], tractions: dict[Term, np.ndarray]
    ) -> None:
        self._f, self.terms, self._linear, self._tractions = f, terms, linear, tractions
        self.has_share = any(term.has_share for term in terms)
        self.has_whole_terms = not all(term.has_share for term in terms)
        self.has_viscosity = any(isinstance(term, FlowViscosity) for term in terms)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def contrast(self) -> Callable[[float], None] | None:
        viscosities = (term for term in self.terms if isinstance(term, FlowViscosity) and term.reads)
        return next((partial(term.set_contrast, self._f.scalars) for term in viscosities), None)

    def data(self) -> list[np.ndarray]:
        return [term.data() for term in self.terms]

    def value(self, lifted: np.ndarray, data: list[np.ndarray] | None = None, *, share: float = 1.0) -> np.ndarray:
        self._f.set(lifted)
        total = np.zeros(self._f.width)
        for term, own in zip(self.terms, data or self.data(), strict=True):
            value = term.value(self._f, own)
            total += share * value if term.has_share else value
            if term.is_traction:
                self._tractions[term] = -value
        return total

    def _classical(self, lifted: np.ndarray) -> Fields:
        f = self._f.classical
        f.set(lifted[: f.width])
        return f

    def derivative(self, lifted: np.ndarray, *, picard: bool, share: float = 1.0) -> MatrixBlock:
        def total(f: Fields, terms: list[Nonlinear]) -> Operator | None:
            f.set(lifted[: f.width])
            parts = [(share if term.has_share else 1.0, term.derivative(f, picard=picard)) for term in terms]
            present = [(weight, part) for weight, part in parts if part is not None]
            return Sum(present) if present else None

        f = self._f
        # Terms that are their own stand-in are assembled once.
        plain = [t for t in self.terms if t.is_factored(f) and not (f.reconstruction and (t.has_Ru or t.has_Rv))]
        others = [term for term in self.terms if term not in plain]
        exact, rest = total(f.classical, plain), total(f, others)

        def assemble() -> sp.csr_array:
            parts = exact, total(f.classical, [term for term in others if term.is_factored(f)])
            return reduce(add, [part.sparse() for part in parts if part] or [sp.csr_array((f.size, f.size))])

        return MatrixBlock(exact, rest, assemble)

    def _with_scales(
        self, linear: MatrixBlock, f: Fields, terms: list[Nonlinear], first_shear_rate: float | None = None
    ) -> MatrixBlock:
        scales = [scale for term in terms if (scale := term.scale(f, first_shear_rate)) is not None]
        if not scales:
            return linear
        is_symmetric = not any(scalar.order == 0 for scalar in f.scalars)
        return MatrixBlock.total([(1.0, linear), (1.0, MatrixBlock.of(reduce(add, scales), symmetric=is_symmetric))])

    def with_scales(self, linear: MatrixBlock, lifted: np.ndarray) -> MatrixBlock:
        return self._with_scales(linear, self._classical(lifted), self.terms)

    def transport_hints(self, linear: MatrixBlock, lifted: np.ndarray, share: float) -> TransportHints:
        f = self._classical(lifted)
        stiff = self._with_scales(linear, f, [term for term in self.terms if term.is_stiff])
        return transport_hints(f, [*self._linear, *self.terms], stiff, share)

    def first_guess(self, linear: MatrixBlock, lifted: np.ndarray, solve: LinearSolve) -> Outcome:
        """The viscosity is that of one shear rate. The secant method makes it the solution's root mean square."""

        def solved(logarithm: float) -> Outcome:
            # The boundary values of finite volumes are part of N, so these stay as they are.
            block = self._with_scales(linear, self._classical(lifted), self.terms, exp(logarithm))
            return solve(block, self._f.in_cells)

        if not any(isinstance(term, FlowViscosity) and term.law.reads_shear_rate for term in self.terms):
            return solved(0.0)
        guess, slope, before = 0.0, -1.0, None
        try:
            outcome = solved(guess)
        except OutOfRangeError:  # a law that holds for slow flows only
            guess = -_FARTHEST
            outcome = solved(guess)
        for _ in range(_FIRST_SOLVES - 1):
            misfit = log(self._mean_shear_rate(outcome.x)) - guess
            if before is not None:
                slope = float(np.clip((misfit - before[1]) / (guess - before[0]), -10, -0.2))
            before, guess = (guess, misfit), guess - misfit / slope
            if abs(misfit) < _TYPICAL or abs(guess) > _FARTHEST or not outcome.converged:
                break
            try:
                outcome = solved(guess)
            except OutOfRangeError:
                break
        return outcome

    def _mean_shear_rate(self, x: np.ndarray) -> float:
        f = self._classical(x)
        square, volume = f.pair.body.integrate(ngs.CF((shear_rate(f.now.gradient) ** 2, 1)), order=2 * f.pair.order)
        return float(np.sqrt(square / volume))
