"""A flow problem: a pair, boundary data and a list of terms. It is solved, or followed in time."""

from collections.abc import Iterator
from functools import partial
from math import ceil
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.factor import LDL
from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..pairs.recognised import RecognisedPair
from ..parallel.ranks import require_serial
from ..reconstruction import Reconstruction
from ..reconstruction.target import choose_targets, order_that_keeps_velocities
from ..reconstruction.weights import cell_weights, drift, feels_weights
from ..solvers.continuation import continued
from ..solvers.linear import SOLVERS, LinearSolver
from ..solvers.methods import require_room
from ..solvers.newton import Newton
from ..solvers.schemes import SCHEMES, Schedule
from ..solvers.settling import settled
from ..solvers.system import SaddlePoint
from ..support.blas import serial_blas
from ..support.checks import is_literal, one_of, real_number, whole_number
from ..support.coefficients import scalar_field, vector_field
from ..support.errors import ConvergenceError
from ..support.memory import require_memory
from .advice import warn_of_inner_walls, warn_of_open_seams, warn_of_viscosity_jumps
from .constraints.rigid import Anchor
from .data import boundary_pieces, sample, unless_zero
from .equations import Equations
from .fields import Fields
from .history import on_own_mesh, resumed
from .run import run, watching_the_clock
from .solution import Solution, Step
from .temperature import Temperature
from .terms.base import Linear, Term
from .terms.coriolis import Coriolis
from .terms.force import Force
from .terms.reaction import Reaction
from .terms.surface_tension import SurfaceTension
from .terms.traction import Traction
from .terms.viscosity import Viscosity

# A problem that applies R once need not keep more patch solutions than this.
_STORED_BYTES = 400e6
# Weights that differ by less than this factor are the same but for rounding.
_SAME_WEIGHTS = 1 + 1e-9


class FlowProblem:
    """The terms that all flows have. A model adds its own to `terms`."""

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
        pair.cells.ranks.require_same(**{name: value for name, value in locals().items() if name != "self"})
        if not isinstance(robust, (bool, np.bool_)):
            raise TypeError(f"robust must be True or False, not {robust!r}.")
        mesh, cells = pair.mesh, pair.cells
        cells.check_unchanged()
        self.pair, self.robust, self.symmetric_gradient = pair, robust, symmetric_gradient
        self.viscosity, self._bonus = (
            Viscosity(pair, nu, symmetric_gradient),
            whole_number("bonus_intorder", bonus_intorder, 0),
        )
        self.nu, self.terms = self.viscosity.nu, list[Term]([self.viscosity])
        # What `repr` shows.
        self._choices = [f"nu={nu:g}" if isinstance(nu, Real) else "nu a field", "robust" if robust else "classical"]
        # The arguments that may hold the time.
        self._data = {"nu": nu, "force": force, "boundary": boundary, "traction": traction, "coriolis": coriolis}
        self._data["surface_tension"] = surface_tension
        self.force = None if force is None else vector_field("force", force, mesh.dim)
        self._boundary = boundary_pieces("boundary", boundary, mesh, pair.dirichlet, "Dirichlet")
        self.coriolis = unless_zero("coriolis", coriolis, pair, vector=mesh.dim == 3)
        if self.force is not None:
            self.terms.append(Force(self.force, self._bonus))
        # A slip wall takes a traction, of which only the shear counts, if it is named.
        loaded = cells.outer_boundaries & ~pair.dirichlet & (isinstance(traction, dict) | ~pair.slip)
        if tractions := boundary_pieces("traction", traction, mesh, loaded, "open"):
            self.terms.append(Traction(tractions, self._bonus))
        warn_of_open_seams(pair, tractions)
        warn_of_inner_walls(pair)
        if surface_tension not in (None, {}):
            self.terms.append(SurfaceTension(surface_tension, cells, self._bonus))
        if self.coriolis is not None:
            require_serial(mesh, "coriolis")
            self.terms.append(Coriolis(self.coriolis, constant=is_literal(coriolis)))
        # These two differ between a steady solve (False) and a run in time (True).
        self._own_terms: dict[bool, list[Term]] = {False: [], True: []}
        self._targets = {False: choose_targets(pair, flux, divergence_order)}
        self._targets[True] = self._targets[False]
        if robust:
            order = order_that_keeps_velocities(pair) if divergence_order is None else divergence_order
            self._targets[True] = choose_targets(pair, flux or "BDM", order)
        self._temperature: Temperature | None = None
        self._reconstructions: dict[tuple[str, float], Reconstruction] = {}
        self._equations: dict[bool, Equations] = {}
        self._kept: tuple[tuple[str, Equations], SaddlePoint, LinearSolver] | None = None
        estimate = 400 * pair.ndof + 12 * cells.count * cells.element_size(pair.velocity_space) ** 2 / mesh.dim
        with cells.ranks.together():
            require_memory(estimate, f"A problem with {pair.ndof:,} unknowns", "Lower the order or use a coarser mesh.")

    def __repr__(self) -> str:
        choices = list(self._choices)
        if self.robust:
            steady, in_time = (self._targets[key].described for key in (False, True))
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
        self.viscosity.check()
        return cell_weights(self.pair.cells, self.nu)

    def reconstruction_for(self, *, in_time: bool, weights: np.ndarray | None = None) -> Reconstruction:
        """R, by default with the present `weights`. The classical method builds it only for the solution's flux."""
        cells, targets = self.pair.cells, self._targets[in_time]
        weights = self.weights() if weights is None else weights
        is_repeated = in_time or any(term.has_Rv for term in self.terms + self._own_terms[False])
        stored = np.inf if is_repeated else _STORED_BYTES
        key = targets.described, stored
        kept = self._reconstructions.get(key)
        if kept is None or drift(cells, kept.weights, weights) > _SAME_WEIGHTS:
            choices = targets.flux, targets.divergence_order
            self._reconstructions[key] = Reconstruction(self.pair, *choices, max_stored_bytes=stored, weight=weights)
        return self._reconstructions[key]

    def equations(self, *, in_time: bool = False, weights: np.ndarray | None = None) -> Equations:
        """They are kept for as long as R stays the same."""
        reconstruction = self.reconstruction_for(in_time=in_time, weights=weights) if self.robust else None
        if in_time not in self._equations or self._equations[in_time].fields.reconstruction is not reconstruction:
            if self.viscosity.coefficients:
                self.viscosity.check()
                warn_of_viscosity_jumps(self.pair, cell_weights(self.pair.cells, self.nu))
            fields = Fields(self.pair, reconstruction, self._temperature and self._temperature.space)
            terms = self.terms + self._own_terms[in_time]
            if not (in_time or self._is_damped()):
                terms += Anchor.if_needed(fields, self.viscosity)
            self._equations[in_time] = Equations(fields, terms, self._boundary, self._temperature)
        return self._equations[in_time]

    def _initial_values(self, initial: Any, temperature: Any) -> list[ngs.CoefficientFunction]:
        dim, velocity = self.pair.mesh.dim, initial.velocity if isinstance(initial, Solution) else initial
        velocity = on_own_mesh(velocity, self.pair.velocity_space)
        values = [vector_field("initial", (0,) * dim if velocity is None else velocity, dim)]
        if self._temperature is not None:
            given = getattr(initial, "temperature", 0.0) if temperature is None else temperature
            values.append(scalar_field("initial_temperature", on_own_mesh(given, self._temperature.space)))
        elif temperature is not None:
            raise TypeError("initial_temperature is for Boussinesq: this problem has no temperature.")
        return values

    def _is_damped(self) -> bool:
        return any(isinstance(t, Reaction) and sample("reaction", t.rate, self.pair.cells).any() for t in self.terms)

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

    def _linear_solver(self, equations: Equations, solver: str) -> tuple[SaddlePoint, LinearSolver]:
        """L as it is now, with the factors of the last solve if it has not changed."""
        kept = self._kept if self._kept and self._kept[0] == (solver, equations) else None
        if kept is None or any(term.coefficients for term in equations.of(Linear)):
            system = equations.system()
            if kept is None or self.pair.cells.ranks.any((system.block.matrix != kept[1].block.matrix).nnz):
                kept = self._kept = (solver, equations), system, LinearSolver(solver)
        return kept[1:]

    @serial_blas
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
        self.pair.cells.ranks.require_same(solver=solver, tol=tol)
        one_of("solver", solver, SOLVERS)
        tol, limit = real_number("tol", tol, above=0, below=1), whole_number("max_iterations", max_iterations, 1)
        values, dim = self._initial_values(initial, initial_temperature), self.pair.mesh.dim
        self.pair.cells.check_unchanged()
        self._require_unique()
        if solver == "direct":
            require_serial(self.pair.mesh, 'solver="direct"')
            # Before any work: every direct method factors at least one velocity component.
            require_room(self.pair.velocity_range.stop // dim, dim, LDL)
        equations = self.equations()
        fixed, load = equations.boundary_values(), equations.fields.lift.apply_transpose(equations.load())
        if equations.is_linear:
            system, linear = self._linear_solver(equations, solver)
            outcome = linear.solve(system, system.padded(load), system.padded(fixed), tol).require("The solve")
            return _balanced(Solution(self, equations, outcome), equations)
        system, is_given = equations.system(), initial is not None or initial_temperature is not None
        guess = equations.projection(system, values, solver) if is_given else None
        newton = Newton(equations, system, LinearSolver(solver, repeated=True))
        # A temperature alone is a disturbance, which has to grow into a flow before Newton's method can find that.
        prepare = partial(settled, equations, newton) if is_given and initial is None else None
        outcome, reached = continued(newton, system.padded(load), system.padded(fixed), guess, tol, limit, prepare)
        solution = Solution(self, equations, outcome)
        if not outcome.converged:
            raise ConvergenceError(_failure(outcome.info.iterations, limit, reached), outcome.info.history, solution)
        return _balanced(solution, equations)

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
        self.pair.cells.ranks.require_same(
            dt=dt, end=end, time=time, initial=initial, initial_temperature=initial_temperature, start=start,
            scheme=scheme, solver=solver, tol=tol,
        )  # fmt: skip
        one_of("solver", solver, SOLVERS)
        one_of("scheme", scheme, SCHEMES)
        if solver == "direct":
            require_serial(self.pair.mesh, 'solver="direct"')
        if time is not None and not isinstance(time, ngs.Parameter):
            raise TypeError(f"time must be the ngsolve.Parameter that the data depend on, not {time!r}.")
        start = real_number("start", getattr(initial, "time", 0.0) if start is None else start)
        dt, end = real_number("dt", dt, above=0), real_number("end", end, above=start)
        tol, values = real_number("tol", tol, above=0, below=1), self._initial_values(initial, initial_temperature)
        self.pair.cells.check_unchanged()
        schedule = Schedule(
            start, end, ceil((end - start) / dt * (1 - 1e-9)), (ngs.Parameter(0) if time is None else time).Set
        )
        known = None
        if initial_temperature is None:
            known = resumed(self.pair, self._temperature, initial, start, schedule.dt)
        schedule.set(0)
        equations = self.equations(in_time=True, weights=initial._weights if known and self.is_weighted else None)
        steps = run(self, equations, schedule, known, values, scheme=scheme, solver=solver, tol=tol)
        return watching_the_clock(steps, self._data) if time is None else steps


def _balanced(solution: Solution, equations: Equations) -> Solution:
    for anchor in equations.of(Anchor):
        anchor.require_balance(solution.velocity, solution.pressure)
    return solution


def _failure(count: int, limit: int, reached: float) -> str:
    message = f"Newton's method found no steady flow in {count} iterations."
    if reached:
        message += f" Continuation came as far as {np.reciprocal(reached):.3g} times the viscosity."
    remedy = "Raise max_iterations, refine" if count >= limit else "Refine"
    return (
        f'{message} {remedy} the mesh, try convection="conserving" with a stabilization, or follow the flow in time '
        "with steps(): it may have no steady state."
    )
