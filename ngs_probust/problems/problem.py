"""A flow problem: a pair, boundary data and a list of terms. It is solved, or followed in time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import ceil
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np

from ..equations.constraints.rigid import Anchor
from ..equations.data import boundary_pieces, sample, unless_zero
from ..equations.equations import Equations
from ..equations.fields import Fields
from ..equations.temperature import Temperature
from ..equations.terms.base import Term
from ..equations.terms.coriolis import Coriolis
from ..equations.terms.force import Force
from ..equations.terms.reaction import Reaction
from ..equations.terms.surface_tension import SurfaceTension
from ..equations.terms.traction import Traction
from ..equations.terms.viscosity import Viscosity
from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..pairs.recognised import RecognisedPair
from ..parallel.entry import entry
from ..reconstruction import Reconstruction
from ..reconstruction.target import Targets, choose_targets, order_that_keeps_velocities
from ..reconstruction.weights import cell_weights, drift, feels_weights
from ..results.history import on_own_mesh, resumed
from ..results.solution import Solution, Step
from ..solvers.linear.plan import SOLVERS, require_room
from ..solvers.time.schemes import SCHEMES, Schedule
from ..support.blas import serial_blas
from ..support.checks import is_literal, one_of, real_number, whole_number
from ..support.coefficients import scalar_field, vector_field
from ..support.memory import require_memory
from .advice import warn_of_inner_walls, warn_of_open_seams, warn_of_viscosity_jumps
from .run import run, watching_the_clock
from .steady import LinearSetUp, linear_set_up, solve_linear, solve_nonlinear

# A problem that applies R once need not keep more patch solutions than this.
_STORED_BYTES = 400e6
# Weights that differ by less than this factor are the same but for rounding.
_SAME_WEIGHTS = 1 + 1e-9
# A new R costs as much as the start of a run. So a run keeps its R until the ratio of two cells' viscosities has
# changed by this factor. Up to there, what leaks across a jump stays below the error of the discretisation.
_STALE_WEIGHTS = 200.0


@dataclass
class Discretization:
    """What a steady solve and a run in time do not share: the spaces of R, and some terms."""

    targets: Targets
    terms: list[Term] = field(default_factory=list)
    # The last equations, and the terms that they were made of.
    equations: Equations | None = None
    made_of: list[Term] = field(default_factory=list)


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
    ) -> None:
        if not isinstance(pair, Pair) or isinstance(pair, RecognisedPair):
            raise TypeError(f"The first argument must be a pair such as TaylorHood(mesh), not {type(pair).__name__}.")
        if not isinstance(robust, (bool, np.bool_)):
            raise TypeError(f"robust must be True or False, not {robust!r}.")
        mesh, cells = pair.mesh, pair.cells
        cells.check_unchanged()
        self.pair, self.robust, self.symmetric_gradient = pair, robust, symmetric_gradient
        self.viscosity = Viscosity(pair, nu, symmetric_gradient)
        self.nu = self.viscosity.nu
        self.bonus_intorder = whole_number("bonus_intorder", bonus_intorder, 0)
        self.terms: list[Term] = [self.viscosity]
        # What `repr` shows.
        self._choices = [f"nu={nu:g}" if isinstance(nu, Real) else "nu a field", "robust" if robust else "classical"]
        # The arguments that may hold the time.
        self._data = {"nu": nu, "force": force, "boundary": boundary, "traction": traction, "coriolis": coriolis}
        self._data["surface_tension"] = surface_tension
        self.force = None if force is None else vector_field("force", force, mesh.dim)
        self._boundary = boundary_pieces("boundary", boundary, mesh, pair.dirichlet, "Dirichlet")
        self.coriolis = unless_zero("coriolis", coriolis, pair, vector=mesh.dim == 3)
        if self.force is not None:
            self.terms.append(Force(self.force, self.bonus_intorder))
        # A slip wall takes a traction, of which only the shear counts, if it is named.
        loaded = cells.outer_boundaries & ~pair.dirichlet & (isinstance(traction, dict) | ~pair.slip)
        if tractions := boundary_pieces("traction", traction, mesh, loaded, "open"):
            self.terms.append(Traction(tractions, self.bonus_intorder))
        warn_of_open_seams(pair, tractions)
        warn_of_inner_walls(pair)
        if surface_tension not in (None, {}):
            self.terms.append(SurfaceTension(surface_tension, cells, self.bonus_intorder))
        if self.coriolis is not None:
            self.terms.append(Coriolis(self.coriolis, constant=is_literal(coriolis)))
        self._steady = Discretization(choose_targets(pair, flux, divergence_order))
        self._in_time = Discretization(self._steady.targets)
        if robust:
            order = order_that_keeps_velocities(pair) if divergence_order is None else divergence_order
            self._in_time.targets = choose_targets(pair, flux or "BDM", order)
        self._temperature: Temperature | None = None
        self._reconstructions: dict[tuple[str, float], Reconstruction] = {}
        self._last_solve: LinearSetUp | None = None
        estimate = 400 * pair.ndof + 12 * cells.count * cells.element_size(pair.velocity_space) ** 2 / mesh.dim
        with cells.together():
            require_memory(estimate, f"A problem with {pair.ndof:,} unknowns", "Lower the order or use a coarser mesh.")

    def __repr__(self) -> str:
        choices = list(self._choices)
        if self.robust:
            steady, in_time = self._steady.targets.described, self._in_time.targets.described
            choices.append(steady if steady == in_time else f"{steady} ({in_time} in time)")
        return f"{type(self).__name__}({self.pair!r}, {', '.join(choices)})"

    @property
    def is_weighted(self) -> bool:
        """Whether R depends on the viscosity. That of the classical method, which only gives its flux, does not."""
        return self.robust and bool(self.viscosity.coefficients) and feels_weights(self.pair)

    def weights(self) -> np.ndarray:
        """The weight of each cell in R: the viscosity as it is now."""
        if not self.is_weighted:
            return np.ones(self.pair.cells.count)
        return cell_weights(self.pair.cells, self.nu, "nu")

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

    def equations(self, *, in_time: bool = False, weights: np.ndarray | None = None) -> Equations:
        """They are kept for as long as R and the list of terms stay the same."""
        own = self._in_time if in_time else self._steady
        terms = self.terms + own.terms
        reconstruction = self.reconstruction_for(in_time=in_time, weights=weights) if self.robust else None
        if own.equations and own.equations.fields.reconstruction is reconstruction and own.made_of == terms:
            return own.equations
        if self.viscosity.coefficients:
            warn_of_viscosity_jumps(self.pair, cell_weights(self.pair.cells, self.nu, "nu"))
        fields = Fields(self.pair, reconstruction, self._temperature.space if self._temperature else None)
        anchors = [] if in_time or self._is_damped() else Anchor.if_needed(fields, self.viscosity)
        own.equations = Equations(fields, terms + anchors, self._boundary, self._temperature)
        own.made_of = terms
        return own.equations

    def _renewed(self, equations: Equations) -> Equations:
        """The equations for the next step of a run: the same, unless the terms or the weights of R are out of date."""
        reconstruction = equations.fields.reconstruction
        weights = None if reconstruction is None else reconstruction.weights
        if (
            weights is not None
            and self.is_weighted
            and drift(self.pair.cells, weights, self.weights()) > _STALE_WEIGHTS
        ):
            return self.equations(in_time=True)
        if equations.terms != self.terms + self._in_time.terms:
            return self.equations(in_time=True, weights=weights)
        return equations

    def _initial_values(self, initial: Any, temperature: Any) -> list[ngs.CoefficientFunction]:
        dim = self.pair.mesh.dim
        velocity = initial.velocity if isinstance(initial, Solution) else initial
        velocity = on_own_mesh(velocity, self.pair.velocity_space, self.pair.cells)
        values = [vector_field("initial", (0,) * dim if velocity is None else velocity, dim)]
        if self._temperature is not None:
            given = getattr(initial, "temperature", 0.0) if temperature is None else temperature
            given = on_own_mesh(given, self._temperature.space, self.pair.cells)
            values.append(scalar_field("initial_temperature", given))
        elif temperature is not None:
            raise TypeError("initial_temperature is for Boussinesq: this problem has no temperature.")
        return values

    def _is_damped(self) -> bool:
        cells = self.pair.cells
        return any(isinstance(t, Reaction) and cells.anywhere(sample("reaction", t.rate, cells)) for t in self.terms)

    def _require_unique(self) -> None:
        if not (self._is_damped() or self.pair.dirichlet.any() or self.pair.slip.any()):
            raise ValueError(
                "Without a Dirichlet boundary the steady velocity is not unique. Name one in the pair's dirichlet=, "
                "or follow the flow in time with steps()."
            )
        if self._temperature is not None and not self._temperature.fixed.any():
            raise ValueError(
                "Without a fixed temperature the steady one is not unique. Name a boundary in temperature=."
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
        values = self._initial_values(initial, initial_temperature)
        self.pair.cells.check_unchanged()
        self._require_unique()
        if solver == "direct":
            # Before any work: every direct method factors at least one velocity component.
            dim = self.pair.mesh.dim
            require_room(self.pair.velocity_range.stop // dim, dim, symmetric=True)
        equations = self.equations()
        if equations.is_linear:
            self._last_solve = linear_set_up(equations, solver, self._last_solve)
            return solve_linear(self, self._last_solve, tol)
        is_disturbance = initial is None and initial_temperature is not None
        start = values if is_disturbance or initial is not None else None
        return solve_nonlinear(
            self, equations, start, is_disturbance=is_disturbance, choice=solver, tol=tol, limit=limit
        )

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
        A temperature starts as `initial_temperature`, or as that of `initial`, or as zero.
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
        values = self._initial_values(initial, initial_temperature)
        self.pair.cells.check_unchanged()
        count = ceil((end - start) / dt * (1 - 1e-9))
        clock = ngs.Parameter(0) if time is None else time
        schedule = Schedule(start, end, count, clock.Set)
        past = None
        if initial_temperature is None:
            past = resumed(self.pair, self._temperature, initial, start, schedule.dt)
        schedule.set(0)
        equations = self.equations(in_time=True, weights=past.weights if past and self.is_weighted else None)
        known = past.levels if past else None
        steps = run(self, equations, self._renewed, schedule, known, values, scheme=scheme, solver=solver, tol=tol)
        return watching_the_clock(steps, self._data) if time is None else steps
