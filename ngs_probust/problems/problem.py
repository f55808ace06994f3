"""A flow problem: a pair, boundary data and a list of terms. It is solved, or followed in time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from math import ceil
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np

from ..equations.constraints.rigid import Anchor
from ..equations.data import unless_zero
from ..equations.equations import Equations
from ..equations.fields import Fields
from ..equations.laws import Law, State, field_or_law
from ..equations.scalar_equations import ScalarEquations
from ..equations.scalars import Scalar, ScalarField, named_scalars
from ..equations.stabilization.gradient_jump import FlowKinks, GradientJump
from ..equations.terms.base import Term
from ..equations.terms.coriolis import Coriolis
from ..equations.terms.flow_diffusion import FlowViscosity
from ..equations.terms.flow_loads import FlowForce
from ..equations.terms.force import Force
from ..equations.terms.lumped import MeanVelocity
from ..equations.terms.reaction import Reaction
from ..equations.terms.surface_tension import SurfaceTension
from ..equations.terms.viscosity import Viscosity
from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..pairs.recognised import RecognisedPair
from ..parallel.entry import entry
from ..reconstruction import Reconstruction
from ..reconstruction.target import Targets, choose_targets, order_that_keeps_velocities
from ..reconstruction.weights import cell_weights, drift, feels_weights
from ..results.history import resumed
from ..results.solution import Solution, Step
from ..solvers.linear.plan import SOLVERS, require_room
from ..solvers.time.schemes import SCHEMES, Schedule
from ..support.blas import serial_blas
from ..support.checks import is_literal, one_of, real_number, whole_number
from ..support.coefficients import scalar_field, scalar_or_matrix_field, vector_field
from ..support.memory import require_memory
from .advice import warn_of_inner_walls, warn_of_open_seams, warn_of_the_plain_gradient, warn_of_viscosity_jumps
from .arguments import Tractions, acting_scalars, dirichlet_pieces, scalar_terms
from .initial import Initial
from .run import run, watching_the_clock
from .steady import LinearSetUp, Options, completed, linear_set_up, solve_linear, solve_nonlinear

# A problem that applies R once need not keep more patch solutions than this.
_STORED_BYTES = 400e6
# Weights that differ by less than this factor are the same but for rounding.
_SAME_WEIGHTS = 1 + 1e-9
# A new R costs as much as the start of a run. So a run keeps its R until the ratio of two cells' viscosities has
# changed by this factor. Up to there, what leaks across a jump stays below the error of the discretisation.
_STALE_WEIGHTS = 200.0
# A steady solve renews R until its weights are within this factor of the solution's viscosity.
_SETTLED_WEIGHTS = 2.0


@dataclass
class Discretization:
    """What a steady solve and a run in time do not share: the spaces of R, and some terms."""

    targets: Targets
    terms: list[Term] = field(default_factory=list)
    equations: Equations | None = None  # the last ones


class FlowProblem:
    """The terms that all flows have. A model adds its own to `terms`."""

    @entry
    def __init__(
        self,
        pair: Pair,
        nu: Any = 1.0,
        force: Any = None,
        boundary: Any = None,
        robust: bool = True,
        flux: str | None = None,
        divergence_order: int | None = None,
        *,
        traction: Any = None,
        surface_tension: dict[str, Any] | None = None,
        symmetric_gradient: bool = False,
        bonus_intorder: int = FORCE_BONUS,
        coriolis: Any = None,
        reaction: Any = None,
        scalars: dict[str, Scalar] | None = None,
        mean_velocity: Any = None,
    ) -> None:
        if not isinstance(pair, Pair) or isinstance(pair, RecognisedPair):
            raise TypeError(f"The first argument must be a pair such as TaylorHood(mesh), not {type(pair).__name__}.")
        if not isinstance(robust, (bool, np.bool_)):
            raise TypeError(f"robust must be True or False, not {robust!r}.")
        mesh, cells = pair.mesh, pair.cells
        cells.check_unchanged()
        self.pair, self.robust, self.symmetric_gradient = pair, robust, symmetric_gradient
        self.bonus_intorder = whole_number("bonus_intorder", bonus_intorder, 0)
        self._scalars = [ScalarField(pair, name, given) for name, given in named_scalars(scalars).items()]
        self.terms: list[Term] = []
        self._add_viscosity(nu)
        self._boundary = dirichlet_pieces(pair, boundary)
        self._add_forces(force, traction, surface_tension)
        self._add_drag(coriolis, reaction)
        self._add_scalars()
        if mean_velocity is not None:
            self.terms.append(MeanVelocity(pair, mean_velocity))
        warn_of_open_seams(pair, self._tractions.given)
        warn_of_inner_walls(pair)
        # What `repr` shows.
        viscosity = (
            f"nu={nu:g}" if isinstance(nu, Real) else f"nu a {'function' if isinstance(self.nu, Law) else 'field'}"
        )
        self._choices = [viscosity, "robust" if robust else "classical"]
        # The arguments that may hold the time.
        self._data = {"nu": self.nu, "force": self.force, "boundary": boundary, "traction": traction}
        self._data |= {"coriolis": coriolis, "surface_tension": surface_tension, "reaction": reaction}
        self._data |= {"mean_velocity": mean_velocity}
        for scalar in self._scalars:
            parts = "diffusivity", "boundary", "flux", "source"
            self._data |= {scalar.argument(part): getattr(scalar.given, part) for part in parts}
        self._steady = Discretization(choose_targets(pair, flux, divergence_order))
        self._in_time = Discretization(self._steady.targets)
        if robust:
            order = order_that_keeps_velocities(pair) if divergence_order is None else divergence_order
            self._in_time.targets = choose_targets(pair, flux or "BDM", order)
        if acting_scalars(self.terms, self._scalars) or any(isinstance(t, FlowForce) for t in self.terms):
            self._steady.targets = self._in_time.targets  # like convection, these need the BDM flux
        self._reconstructions: dict[tuple[str, float], Reconstruction] = {}
        self._last_solve: LinearSetUp | None = None
        estimate = 400 * pair.ndof + 12 * cells.count * cells.element_size(pair.velocity_space) ** 2 / mesh.dim
        with cells.together():
            require_memory(estimate, f"A problem with {pair.ndof:,} unknowns", "Lower the order or use a coarser mesh.")

    def _add_viscosity(self, nu: Any) -> None:
        pair = self.pair
        self.nu = field_or_law("nu", nu, pair, self._scalars, vector=False)
        self.viscosity: Viscosity | FlowViscosity
        if isinstance(self.nu, Law):
            self.viscosity = FlowViscosity(pair, self.nu, self.symmetric_gradient)
        else:
            self.viscosity = Viscosity(pair, nu if is_literal(nu) else self.nu, self.symmetric_gradient)
        self.terms.append(self.viscosity)
        if not (self.symmetric_gradient or is_literal(nu)):
            warn_of_the_plain_gradient(pair, self.nu)

    def _add_forces(self, force: Any, traction: Any, surface_tension: dict[str, Any] | None) -> None:
        pair, bonus = self.pair, self.bonus_intorder
        self.force = None if force is None else field_or_law("force", force, pair, self._scalars, vector=True)
        if self.force is not None:
            self.terms.append(FlowForce(self.force, bonus) if isinstance(self.force, Law) else Force(self.force, bonus))
        self._tractions = Tractions(pair, traction, self._scalars, bonus)
        self.terms += self._tractions.terms
        if surface_tension not in (None, {}):
            self.terms.append(SurfaceTension(surface_tension, pair.cells, bonus))

    def _add_drag(self, coriolis: Any, reaction: Any) -> None:
        """The forces that are linear in the velocity."""
        pair, dim = self.pair, self.pair.mesh.dim
        self.coriolis = self.reaction = None
        if coriolis is not None:
            rate = vector_field("coriolis", coriolis, dim) if dim == 3 else scalar_field("coriolis", coriolis)
            self.coriolis = unless_zero("coriolis", rate, pair)
        if reaction is not None:
            self.reaction = unless_zero("reaction", scalar_or_matrix_field("reaction", reaction, dim), pair)
        if self.coriolis is not None:
            self.terms.append(Coriolis(self.coriolis, constant=is_literal(coriolis)))
        if self.reaction is not None:
            self.terms.append(Reaction(pair, self.reaction, constant=is_literal(reaction)))

    def _add_scalars(self) -> None:
        pair, scalars = self.pair, self._scalars
        self.diffusivities = {
            s.name: field_or_law(s.argument("diffusivity"), s.given.diffusivity, pair, scalars, vector=False)
            for s in scalars
        }
        for scalar in scalars:
            self.terms += scalar_terms(pair, scalar, self.diffusivities[scalar.name], scalars, self.bonus_intorder)
        self._stabilize_scalars(GradientJump())

    def _stabilize_scalars(self, choice: GradientJump | None) -> None:
        """In the place of the last choice."""
        self.terms = [term for term in self.terms if not (isinstance(term, FlowKinks) and term.scalar)]
        if choice is not None:
            self.terms += [FlowKinks(self.pair, choice, scalar) for scalar in self._scalars if scalar.order > 0]

    def __repr__(self) -> str:
        choices = list(self._choices)
        if listed := [scalar.name for scalar in self._scalars if scalar.given.is_listed]:
            choices.append(f"scalars {' and '.join(map(repr, listed))}")
        if self.robust:
            steady, in_time = self._steady.targets.described, self._in_time.targets.described
            choices.append(steady if steady == in_time else f"{steady} ({in_time} in time)")
        return f"{type(self).__name__}({self.pair!r}, {', '.join(choices)})"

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
        return self.viscosity.at_first(initial.state(self._scalars))

    def weights(self, initial: Initial | None = None) -> np.ndarray:
        """The weight of each cell in R: the viscosity as it is now."""
        if not self.is_weighted:
            return np.ones(self.pair.cells.count)
        return cell_weights(self.pair.cells, self._first_viscosity(initial).nu, "nu")

    def targets(self, *, in_time: bool) -> Targets:
        return (self._in_time if in_time else self._steady).targets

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
        if own.equations and own.equations.fields.reconstruction is reconstruction and own.equations.is_made_of(terms):
            return own.equations
        viscosity = self._first_viscosity(initial)
        if viscosity.coefficients:
            warn_of_viscosity_jumps(self.pair, cell_weights(self.pair.cells, viscosity.nu, "nu"))
        acting = acting_scalars(terms, self._scalars)
        fields = Fields(self.pair, reconstruction, acting)
        of_the_flow = [term for term in terms if term.scalar is None or term.scalar in acting]
        anchors = [] if in_time or self._is_damped() else Anchor.if_needed(fields, viscosity)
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

    def _is_damped(self, scalar: ScalarField | None = None) -> bool:
        for term in self.terms:
            if isinstance(term, Reaction):
                term.check()
        return any(term.is_damping for term in self.terms if term.scalar is scalar)

    def _require_unique(self) -> None:
        if not (self._is_damped() or self.pair.dirichlet.any() or self.pair.slip.any()):
            raise ValueError(
                "Without a Dirichlet boundary the steady velocity is not unique. Name one in the pair's dirichlet=, "
                "or follow the flow in time with steps()."
            )
        for scalar in self._scalars:
            if not (scalar.fixed.any() or self._is_damped(scalar)):
                raise ValueError(
                    f"Without a fixed {scalar.name} the steady one is not unique. Name a boundary in "
                    f"{scalar.argument('boundary')}=, or follow the flow in time with steps()."
                )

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
        *,
        time: ngs.Parameter | None = None,
        initial: Any = None,
        initial_temperature: Any = None,
        start: float | None = None,
        scheme: str = "implicit",
        solver: str = "auto",
        tol: float = 1e-12,
    ) -> Iterator[Step]:
        """The flow after each of the equal steps to `end`, which are at most `dt` long.

        `time` is the Parameter that the data depend on; each step sets it. `initial` is a velocity or a solution, by
        default rest, and is made discretely divergence-free. `start` is 0, or the time of `initial` if that is a step.
        A scalar starts as that of `initial`, or else as its own initial value. `initial_temperature` wins over both.
        A step of a run with the same `dt` is continued as if unbroken. `scheme` is "implicit"; "imex", which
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
        values = Initial.of(self.pair, self._scalars, initial, initial_temperature)
        self.pair.cells.check_unchanged()
        count = ceil((end - start) / dt * (1 - 1e-9))
        clock = ngs.Parameter(0) if time is None else time
        schedule = Schedule(start, end, count, clock.Set)
        past = None
        if initial_temperature is None:
            past = resumed(self.pair, self._scalars, initial, start, schedule.dt)
        schedule.set(0)
        weights = past.weights if past and self.is_weighted else None
        equations = self.equations(in_time=True, weights=weights, initial=values)
        known = past.levels if past and past.suits(equations) else None
        renewed = partial(self._renewed, in_time=True)
        steps = run(self, equations, renewed, schedule, known, values, scheme=scheme, solver=solver, tol=tol)
        return watching_the_clock(steps, self._data) if time is None else steps
