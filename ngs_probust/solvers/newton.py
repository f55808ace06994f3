"""Newton's method for L x + share N(x) = rhs, where L is a saddle point system and N acts on the unknowns of A."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Operator
from ..support.errors import SolverError
from .factors import Factors, Jacobian
from .gauge import Gauge
from .growth import is_out_of_range
from .linear import SolveInfo
from .system import SaddlePoint

_DAMPINGS = (1.0, 0.5, 0.25, 0.125)
# A step that changes a field by less than this share is short: Picard hands over to Newton, and factors are kept.
_SHORT = 0.2
_PICARD_STEPS, _NEWTON_STEPS, _PASSES = 5, 12, 12


class Nonlinearity(Protocol):
    is_sparse: bool  # whether `derivative` is a sparse matrix itself

    def value(self, state: np.ndarray) -> np.ndarray: ...

    def derivative(self, state: np.ndarray, *, picard: bool) -> Operator: ...

    def nearby(self, state: np.ndarray, *, picard: bool) -> sp.csr_array:
        """A sparse stand-in for `derivative`."""


@dataclass(frozen=True)
class Iteration:
    """One step: "linear", "Picard" or "Newton", and the relative residual after it.

    `share` is the factor on the nonlinear terms, and `damping` that on the step; 0 if the step was rejected.
    """

    kind: str
    share: float
    damping: float
    residual: float
    linear_iterations: int


@dataclass(frozen=True)
class NewtonInfo(SolveInfo):
    history: tuple[Iteration, ...]


@dataclass(frozen=True, eq=False)
class Iterate:
    """`error` is the residual relative to `scales`: each field's size, or more where rounding demands it."""

    x: np.ndarray
    residual: np.ndarray
    noise: np.ndarray
    scales: np.ndarray
    error: float


@dataclass(frozen=True, eq=False)
class Outcome:
    iterate: Iterate
    converged: bool
    info: NewtonInfo

    def require(self, task: str) -> None:
        if not self.converged:
            raise SolverError(
                f"{task} left a relative residual of {self.info.residual:.1e} with {self.info.method}. "
                'Refine the mesh where other terms far outweigh the viscosity, or try solver="direct".'
            )


class Newton:
    """Solves for any number of right sides and keeps its factors. `repeated` says that there will be many."""

    def __init__(
        self, linear: SaddlePoint, terms: Nonlinearity | None, fields: np.ndarray, solver: str, *, repeated: bool
    ) -> None:
        self._terms, self._fields, self._size, self._repeated = terms, fields, len(fields), repeated
        self._factors = Factors(solver, linear.dim, repeated=repeated)
        self.use(linear)

    def use(self, linear: SaddlePoint) -> None:
        """Change L. The factors go on as a preconditioner while they pay."""
        self._linear, self.gauge = Jacobian(linear), Gauge(linear, self._fields)

    def restart(self) -> None:
        """Forget the factors, which belong to a far-off iterate."""
        self._factors.reset()

    def _iterate(self, rhs: np.ndarray, x: np.ndarray, share: float, tol: float) -> Iterate:
        residual, terms = rhs - self._linear.linear.apply(x), [rhs]
        if share and self._terms is not None:
            terms.append(np.pad(share * self._terms.value(x[: self._size]), (0, len(x) - self._size)))
            residual -= terms[1]
        noise = self.gauge.noise(x, *terms)
        scales = np.maximum(self.gauge.sizes(x), noise / tol)
        return Iterate(x, residual, noise, scales, self.gauge.relative(residual, scales))

    def _jacobian(self, x: np.ndarray, share: float, picard: bool) -> Jacobian:
        terms, state = self._terms, x[: self._size]
        assert terms is not None
        nearby = None if terms.is_sparse else lambda: share * terms.nearby(state, picard=picard)
        return Jacobian(self._linear.linear, share * terms.derivative(state, picard=picard), nearby)

    def _step(self, jacobian: Jacobian, now: Iterate, forcing: float, tol: float) -> tuple[np.ndarray, int]:
        """A step that shrinks the linearised residual by `forcing`, and the iterations that it took."""
        step, residual, error, total, poor = np.zeros(len(now.x)), now.residual, now.error, 0, 0
        target = max(forcing * min(error, 1), tol / 4)
        for _ in range(_PASSES):
            change, count = self._factors.correction(jacobian, residual, target / error / 2)
            step, total = step + change, total + count
            sizes = self.gauge.sizes(now.x + step)
            scales = np.maximum(now.scales, np.maximum(sizes, 1e-140))
            # The residual may be a gradient that is far larger than the velocity, and must not set the aim then.
            target = max(forcing * min(now.error, (sizes / scales).min()), tol / 4)
            last = self.gauge.relative(residual, scales)
            residual = residual - jacobian.linear.apply(change, jacobian.operator)
            error = self.gauge.relative(residual, scales)
            if not error <= max(target, last / 2) and self._factors.sharpen():
                return self._step(jacobian, now, forcing, tol)
            poor += not error < last / 2
            if error <= target or poor > 2 or not np.isfinite(error):
                break
        return step, total

    def _outcome(self, now: Iterate, tol: float, history: list[Iteration]) -> Outcome:
        # Rounding may keep a residual above its estimate, but never by much.
        converged = bool((self.gauge.norms(now.residual) <= np.maximum(tol * now.scales, 400 * now.noise)).all())
        return Outcome(now, converged, NewtonInfo(self._factors.method, len(history), now.error, tuple(history)))

    def solve_linear(self, rhs: np.ndarray, start: np.ndarray, tol: float) -> Outcome:
        """The solution of L x = rhs that agrees with `start` in the fixed unknowns."""
        now = first = self._iterate(rhs, start, 0, tol)
        history, poor = list[Iteration](), 0
        while now.error > tol and len(history) < 3 * _PASSES:
            change, count = self._factors.correction(self._linear, now.residual, tol / now.error / 2)
            last, now = now, self._iterate(rhs, now.x + change, 0, tol)
            history.append(Iteration("linear", 0.0, 1.0, now.error, count))
            before = self.gauge.relative(last.residual, now.scales)
            if now.error < before / 10:
                continue
            if self._outcome(now, tol, history).converged:
                break
            if self._factors.sharpen():
                now = first  # the passes so far may have left large errors that the residual hardly shows
            elif not now.error < before / 2 and (poor := poor + 1) > 2:
                break
        return self._outcome(now, tol, history)

    def solve(
        self,
        rhs: np.ndarray,
        start: np.ndarray,
        tol: float,
        *,
        share: float = 1.0,
        picard: bool = False,
        limit: int = _PICARD_STEPS + _NEWTON_STEPS,
        report: Callable[[Iteration], None] = lambda iteration: None,
    ) -> Outcome:
        """Damped Newton steps from `start`, after some Picard steps if `picard`. Gives up early when far off."""
        now, history, length = self._iterate(rhs, start, share, tol), list[Iteration](), np.inf
        while now.error > tol and len(history) < min(limit, _PICARD_STEPS + _NEWTON_STEPS):
            if length > _SHORT and not self._repeated:
                self._factors.discard()
            forcing = 1e-2 if picard else float(np.clip(now.error, 1e-6, 1e-3))
            step, count = self._step(self._jacobian(now.x, share, picard), now, forcing, tol)
            damping, new = self._damped(rhs, now, step, share, tol, picard)
            history.append(Iteration("Picard" if picard else "Newton", share, damping, new.error, count))
            report(history[-1])
            stalled = not new.error < now.error / 2 and self._outcome(new, tol, history).converged
            last, length = length, float(np.max(self.gauge.sizes(new.x - now.x) / np.maximum(new.scales, 1e-140)))
            now, picard = new, picard and _SHORT < length < last and len(history) < _PICARD_STEPS
            if stalled or damping == 0 or sum(entry.damping < 1 for entry in history) > 3:
                break
        return self._outcome(now, tol, history)

    def _damped(
        self, rhs: np.ndarray, now: Iterate, step: np.ndarray, share: float, tol: float, picard: bool
    ) -> tuple[float, Iterate]:
        """The longest part of a step that lowers the residual. Picard steps need not lower it."""
        for damping in _DAMPINGS if not is_out_of_range(step) else ():
            new = self._iterate(rhs, now.x + damping * step, share, tol)
            scales = np.maximum(now.scales, new.scales)
            before, after = (self.gauge.relative(iterate.residual, scales) for iterate in (now, new))
            if picard or after <= (1 - damping / 10) * before:
                return damping, new
            if self._outcome(now, tol, []).converged:
                break
        return 0.0, now
