"""A flow problem, with its R and its equations. It is solved, or followed in time."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import ngsolve as ngs
import numpy as np

from ..equations.constraints.rigid import Anchor
from ..equations.equations import Equations
from ..equations.fields import Fields
from ..equations.laws import State
from ..equations.scalar_equations import ScalarEquations
from ..equations.terms.base import Term
from ..equations.terms.flow_diffusion import FlowViscosity
from ..equations.terms.reaction import Reaction
from ..equations.terms.viscosity import Viscosity
from ..parallel.entry import entry
from ..reconstruction import Reconstruction
from ..reconstruction.target import Targets
from ..reconstruction.weights import cell_weights, drift, feels_weights
from ..results.history import resumed
from ..results.solution import Solution, Step
from ..solvers.linear.plan import SOLVERS, require_room
from ..solvers.time.schedule import CflLimit, Schedule
from ..solvers.time.schemes import SCHEMES
from ..support.blas import serial_blas
from ..support.checks import one_of, real_number, whole_number
from .advice import warn_of_viscosity_jumps
from .arguments import acting_scalars
from .initial import Initial
from .run import run, watching_the_clock
from .statement import Statement
from .steady import LinearSetUp, Options, completed, linear_set_up, solve_linear, solve_nonlinear
from .stepping import Method

# A problem that applies R once need not keep more patch solutions than this.
_STORED_BYTES = 400e6
# Weights that differ by less than this factor are the same but for rounding.
_SAME_WEIGHTS = 1 + 1e-9
# A new R costs as much as the start of a run. So a run keeps its R until the ratio of two cells' viscosities has
# changed by this factor. Up to there, what leaks across a jump stays below the error of the discretisation.
_STALE_WEIGHTS = 200.0
# A steady solve renews R until its weights are within this factor of the solution's viscosity.
_SETTLED_WEIGHTS = 2.0


class FlowProblem(Statement):
    _last_solve: LinearSetUp | None = None

    @cached_property
    def _reconstructions(self) -> dict[tuple[str, float], Reconstruction]:
        return {}

    @property
    def is_weighted(self) -> bool:
        """Whether R depends on the viscosity. That of the classical method, which only gives its flux, does not."""
        may_vary = isinstance(self.viscosity, FlowViscosity) or bool(self.viscosity.coefficients)
        return self.robust and may_vary and feels_weights(self.pair)

    def _first_viscosity(self, initial: Initial | None) -> Viscosity:
        """That before a solve. If it depends on the flow, it is that of a rough idea of it."""
        if isinstance(self.viscosity, Viscosity):
            return self.viscosity
        initial = initial or Initial.of(self.pair, self._scalars, None, None)
        return self.viscosity.at_first(initial.state(self.pair, self._scalars))

    def weights(self, initial: Initial | None = None) -> np.ndarray:
        """The weight of each cell in R: the viscosity as it is now."""
        if not self.is_weighted:
            return np.ones(self.pair.cells.count)
        return cell_weights(self.pair.cells, self._first_viscosity(initial).nu, "nu")

    def reconstruction_for(self, *, in_time: bool, weights: np.ndarray | None = None) -> Reconstruction:
        """R, by default with the present `weights`. The classical method builds it only for the solution's flux."""
        cells, targets = self.pair.cells, self.targets(in_time=in_time)
        weights = self.weights() if weights is None else weights
        is_repeated = in_time or any(term.has_Rv for term in self.terms + self._steady.terms)
        stored = np.inf if is_repeated else _STORED_BYTES
        key = targets.described, stored
        kept = self._reconstructions.get(key)
        if kept is None or drift(cells, kept.weights, weights) > _SAME_WEIGHTS:
            choices = targets.flux, targets.divergence_order
            self._reconstructions[key] = Reconstruction(self.pair, *choices, max_stored_bytes=stored, weight=weights)
        return self._reconstructions[key]

    def equations(
        self, *, in_time: bool = False, weights: np.ndarray | None = None, initial: Initial | None = None
    ) -> Equations:
        """They are kept for as long as R and the list of terms stay the same."""
        own = self._in_time if in_time else self._steady
        terms = self.terms + own.terms
        weights = self.weights(initial) if weights is None else weights
        reconstruction = self.reconstruction_for(in_time=in_time, weights=weights) if self.robust else None
        drags = [term for term in terms if isinstance(term, Reaction)]
        # A drag that changes may change the motions that slip walls leave free.
        is_stale = not in_time and self.pair.slip.any() and any(drag.coefficients for drag in drags)
        kept = None if is_stale else own.equations
        if kept and kept.fields.reconstruction is reconstruction and kept.is_made_of(terms):
            return kept
        viscosity = self._first_viscosity(initial)
        if viscosity.coefficients:
            warn_of_viscosity_jumps(self.pair, cell_weights(self.pair.cells, viscosity.nu, "nu"))
        acting = acting_scalars(terms, self._scalars)
        fields = Fields(self.pair, reconstruction, acting)
        of_the_flow = [term for term in terms if term.scalar is None or term.scalar in acting]
        anchors = [] if in_time or self._is_damped() else Anchor.if_needed(fields, viscosity, [d.rate for d in drags])
        passive = self._passive_equations(fields, [term for term in terms if term not in of_the_flow], own.targets)
        own.equations = Equations(fields, of_the_flow + anchors, self._boundary, passive)
        return own.equations

    def _passive_equations(self, flow: Fields, terms: list[Term], targets: Targets) -> ScalarEquations | None:
        """Transport needs the BDM flux. A flow with another keeps that, since these scalars must not change it."""
        if not terms:
            return None
        if flow.reconstruction and targets is not self._in_time.targets:
            richer = self.reconstruction_for(in_time=True, weights=flow.reconstruction.weights)
            flow = Fields(self.pair, richer, flow.scalars)
        scalars = [scalar for scalar in self._scalars if scalar not in flow.scalars]
        return ScalarEquations(Fields(self.pair, None, scalars, carrier=flow), terms)

    def _renewed(self, equations: Equations, x: np.ndarray, *, in_time: bool) -> Equations:
        """The equations to go on with from the unknowns `x`: the same, unless terms or weights of R are out of date."""
        f, own = equations.fields.classical, self._in_time if in_time else self._steady
        weights = None if equations.fields.reconstruction is None else equations.fields.reconstruction.weights
        if weights is not None and self.is_weighted:
            f.set(x[: f.size])
            present = cell_weights(f.cells, self.viscosity.at(State.of(f)).nu, "nu")
            if drift(f.cells, weights, present) > (_STALE_WEIGHTS if in_time else _SETTLED_WEIGHTS):
                return self.equations(in_time=in_time, weights=present)
        if not equations.is_made_of(self.terms + own.terms):
            return self.equations(in_time=in_time, weights=weights)
        return equations

    @serial_blas
    @entry
    def solve(
        self,
        solver: str = "auto",
        *,
        initial: Any = None,
        initial_temperature: Any = None,
        tol: float = 1e-13,
        max_iterations: int = 150,
    ) -> Solution:
        """The steady flow. `solver` is "auto", "direct" or "iterative"; `tol` bounds the residual relative to the flow.

        A linear problem picks up changed Parameters and GridFunctions, and keeps its factors unless the matrix changed.
        A nonlinear one starts from `initial`, a solution or a velocity, if that is given. Its `info.history` lists the
        steps, and it raises ConvergenceError if it finds no flow in `max_iterations` of them.
        """
        one_of("solver", solver, SOLVERS)
        tol = real_number("tol", tol, above=0, below=1)
        limit = whole_number("max_iterations", max_iterations, 1)
        values = Initial.of(self.pair, self._scalars, initial, initial_temperature)
        self.pair.cells.check_unchanged()
        self._require_unique()
        if solver == "direct":
            # Before any work: every direct method factors at least one velocity component.
            dim = self.pair.mesh.dim
            require_room(self.pair.velocity_range.stop // dim, dim, symmetric=True)
        equations, options = self.equations(initial=values), Options(solver, tol, limit)
        if equations.nonlinear:
            equations, outcome = solve_nonlinear(
                self, equations, partial(self._renewed, in_time=False), values, options
            )
        else:
            self._last_solve = linear_set_up(equations, solver, self._last_solve)
            outcome = solve_linear(self._last_solve, tol)
        return completed(self, equations, outcome, values, options)

    @entry
    def steps(
        self,
        dt: float,
        end: float,
        cfl: float | None = None,
        *,
        time: ngs.Parameter | None = None,
        initial: Any = None,
        initial_temperature: Any = None,
        start: float | None = None,
        scheme: str = "implicit",
        solver: str = "auto",
        tol: float = 1e-12,
    ) -> Iterator[Step]:
        """The flow after each step to `end`. Steps are at most `dt` long, and without `cfl` they are equal.

        With `cfl`, each is so short that k^2 |u| dt / h stays below that, for the order k and the cell size h.

        `time` is the Parameter that the data depend on; each step sets it. `initial` is a velocity or a solution, by
        default rest, and is made discretely divergence-free. `start` is 0, or the time of `initial` if that is a step.
        A scalar starts as that of `initial`, or else as its own initial value. `initial_temperature` wins over both.
        The run that a step belongs to is continued as if unbroken. `scheme` is "implicit"; "imex", which
        extrapolates the convection; or "lagged", which is the fastest, with one classical solve a step. `tol` bounds
        each step's residual relative to the velocity.
        """
        one_of("solver", solver, SOLVERS)
        one_of("scheme", scheme, SCHEMES)
        if time is not None and not isinstance(time, ngs.Parameter):
            raise TypeError(f"time must be the ngsolve.Parameter that the data depend on, not {time!r}.")
        start = real_number("start", getattr(initial, "time", 0.0) if start is None else start)
        dt = real_number("dt", dt, above=0)
        end = real_number("end", end, above=start)
        tol = real_number("tol", tol, above=0, below=1)
        cfl = None if cfl is None else real_number("cfl", cfl, above=0)
        values = Initial.of(self.pair, self._scalars, initial, initial_temperature)
        self.pair.cells.check_unchanged()
        clock = ngs.Parameter(0) if time is None else time
        schedule = Schedule.of(start, end, dt, clock.Set)
        earlier = resumed(self.pair, self._scalars, initial, start) if initial_temperature is None else None
        past, weights = earlier or (None, None)
        schedule.set(0)
        equations = self.equations(in_time=True, weights=weights if self.is_weighted else None, initial=values)
        known = past if past and past.suits(equations) else None
        limit = None if cfl is None else CflLimit(cfl, min(dt, end - start))
        method = Method(scheme, solver, tol, limit, partial(self._renewed, in_time=True))
        steps = run(self, equations, schedule, known, values, method, self._first_viscosity(values).nu)
        return watching_the_clock(steps, self._data) if time is None else steps
