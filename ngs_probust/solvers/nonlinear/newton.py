"""Newton's method for L x + share N(x) = rhs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...algebra.frequent import Kept
from ...algebra.refinement import Iterate
from ...support.errors import OutOfRangeError
from ..block import MatrixBlock
from ..equations import Nonlinearity
from ..gauge import Gauge
from ..growth import is_out_of_range
from ..linear.info import Iteration, Outcome
from ..linear.solver import LinearSolver
from ..system import SaddlePoint

_DAMPINGS = (1.0, 0.5, 0.25, 0.125)
# A step that changes a field by less than this share is short: Picard hands over to Newton, and factors are kept.
_SHORT = 0.2
_PICARD_STEPS, _NEWTON_STEPS = 5, 12
# Terms that continuation cannot help with may need more steps, as to find the plugs of a yield stress. Those end once
# the residual has stayed above its lowest value for so many.
_LONGEST, _DETOUR = 60, 10
# With a viscosity that follows the flow the residual is a poor guide, so it may rise while it is below this.
_HARMLESS = 0.05
# Below this residual a poor step may be due to rounding.
_NEAR = 1e-8
# The most that a step may leave of the linearised residual: with its factors, with those of a stand-in, and with none.
_TIGHT, _MIDDLING, _LOOSE = 1e-3, 2e-2, 0.1


class Newton:
    """`system` is L. With `keep`, the solver's factors outlive even long steps, as they do in time stepping.

    `fault` is the error of the last step that a solve had to shorten because a coefficient left its range.
    """

    def __init__(
        self, nonlinear: Nonlinearity, system: SaddlePoint, solver: LinearSolver, *, keep: bool = False
    ) -> None:
        self.nonlinear = nonlinear
        self.fault: OutOfRangeError | None = None
        self._size = len(system.fields)
        self._keep = keep
        self.system = system
        self.solver = solver
        self.gauge = Gauge(system)
        # A multiplied R is good enough for the Jacobians. On thin cells the residual needs the digits that it loses.
        self._linear = replace(system, lift=Kept(system.lift), drop=Kept(system.drop))

    def rescale(self, lifted: np.ndarray) -> MatrixBlock:
        """Let the norm follow the coefficients that depend on the state. It is then that of the matrix returned."""
        block = self.nonlinear.with_scales(self.system.block, lifted)
        if block is not self.system.block:
            self.gauge = Gauge(replace(self.system, block=block))
        return block

    def first_guess(self, rhs: np.ndarray, start: np.ndarray, tol: float) -> Outcome:
        """The solution of a linear problem, from which to begin if nothing better is known."""

        def solve(block: MatrixBlock, held: np.ndarray) -> Outcome:
            system = self.system
            if block is not system.block:
                system = replace(system, block=block, free=system.free & (system.padded(held) == 0))
            return self.solver.for_one_solve().solve(system, rhs, np.where(system.free, 0, start), tol)

        return self.nonlinear.first_guess(self.system.block, self.system.lift.apply(start[: self._size]), solve)

    def _measure(
        self, rhs: np.ndarray, x: np.ndarray, share: float, *, anew: bool = False
    ) -> tuple[Iterate, np.ndarray]:
        """Also the lifted state. With `anew`, the norm is made for this state first."""
        system, block = self.system, self.system.block
        lifted = system.lift.apply(x[: self._size])
        term = self.nonlinear.value(lifted, share=share) + (block.lifted.apply(lifted) if block.lifted else 0)
        if anew:
            self.rescale(lifted)
        term = system.padded(system.drop.apply(term))
        return self.gauge.measure(x, rhs - system.apply(x, block.plain) - term, rhs, term), lifted

    def _jacobian(self, lifted: np.ndarray, share: float, picard: bool) -> SaddlePoint:
        linear = self.system.block
        derivative = self.nonlinear.derivative(lifted, picard=picard, share=share)
        hints = partial(self.nonlinear.transport_hints, linear, lifted, share)
        return replace(self._linear, block=MatrixBlock.total([(1.0, linear), (1.0, derivative)]), transport_hints=hints)

    def _step(self, jacobian: SaddlePoint, now: Iterate, tol: float) -> tuple[np.ndarray, int]:
        """A step that brings the linearised residual down to `tol`, and the iterations that it took."""

        # The step is refined by itself. Added to a large pressure, it would lose the digits that a small field needs.
        def measure(step: np.ndarray) -> Iterate:
            iterate = self.gauge.measure(now.x + step, now.residual - jacobian.apply(step))
            return replace(iterate, x=step, noise=np.maximum(iterate.noise, now.noise) / 4)

        first = replace(now, x=0 * now.x, noise=now.noise / 4)
        result = self.solver.improve(jacobian, measure, first, tol, self.gauge)
        return result.iterate.x, result.iterations

    def _is_acceptable(self, trial: Iterate, now: Iterate, part: float, tol: float, *, picard: bool) -> bool:
        """Whether this part of a step lowers the residual. Picard steps need not."""
        if picard:
            return bool(np.isfinite(trial.norms).all())
        if self.nonlinear.has_viscosity and not now.is_solved(tol) and trial.error(tol) < _HARMLESS:
            return True
        scales = np.maximum(now.scales(tol), trial.scales(tol))
        return trial.against(scales) <= (1 - part / 10) * now.against(scales)

    def solve(
        self,
        rhs: np.ndarray,
        start: np.ndarray,
        tol: float,
        *,
        share: float = 1.0,
        picard: bool = False,
        limit: int = _LONGEST,
        report: Callable[[Iteration], None] = lambda iteration: None,
    ) -> Outcome:
        """Damped Newton steps from `start`, after some Picard steps if `picard`. Gives up early when far off."""
        now, lifted = self._measure(rhs, start, share, anew=True)
        self.fault = None
        history: list[Iteration] = []
        length, sizes = np.inf, [1.0]  # those of the residuals, relative to the first
        is_patient = self.nonlinear.has_whole_terms
        limit = min(limit, _LONGEST if is_patient else _PICARD_STEPS + _NEWTON_STEPS)
        while (error := now.error(tol)) > tol and len(history) < limit:
            if length > _SHORT and not self._keep:
                self.solver.discard()
            jacobian = self._jacobian(lifted, share, picard)
            loosest = _TIGHT if jacobian.traits.is_its_stand_in else _MIDDLING
            loosest = _LOOSE if self.solver.iterates(jacobian) else loosest
            forcing = max(loosest, 1e-2) if picard else float(np.clip(error, 1e-6, loosest))
            step, count = self._step(jacobian, now, max(forcing * min(error, 1), tol / 4))
            damping, new = 0.0, now
            for part in _DAMPINGS if not is_out_of_range(step) else ():
                try:
                    with np.errstate(over="ignore", invalid="ignore"):  # a law may be exponential
                        trial, trial_lifted = self._measure(rhs, now.x + part * step, share)
                except OutOfRangeError as fault:
                    self.fault = fault
                    continue
                if self._is_acceptable(trial, now, part, tol, picard=picard):
                    damping, new, lifted = part, trial, trial_lifted
                if damping or now.is_solved(tol):
                    break
            if error / 10 < new.error(tol) < _NEAR:
                new = self.gauge.probed(lambda x: self._measure(rhs, x, share)[0], new)
            history.append(Iteration("Picard" if picard else "Newton", share, damping, new.error(tol), count))
            report(history[-1])
            stalled = not new.error(tol) < error / 2 and new.is_solved(tol)
            sizes.append(sizes[-1] * new.against(new.scales(tol)) / now.against(new.scales(tol)))
            last = length
            length = float(np.max(self.gauge.sizes(new.x - now.x) / new.scales(tol)))
            now = new
            if length > _SHORT and self.rescale(lifted) is not self.system.block:
                now = self.gauge.measure(now.x, now.residual, rhs)
            picard = picard and _SHORT < length < last and len(history) < _PICARD_STEPS
            if stalled or damping == 0 or sum(entry.damping < 1 for entry in history) > 3:
                break
            if is_patient and np.argmin(sizes[:0:-1]) >= _DETOUR:
                break
        info = self.solver.info(len(history), now.error(tol), tuple(history))
        return Outcome(now.x, now.residual, now.is_solved(tol), info)
