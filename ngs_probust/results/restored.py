"""The solution that is made again from the plain values and arrays of `portable.py`."""

import copyreg
from functools import cached_property
from typing import Any, NoReturn

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..equations.equations import Equations
from ..equations.fields import Fields
from ..equations.scalars import SWIRL, TEMPERATURE, Scalar, ScalarField, Swirl, Temperature, named_scalars
from ..equations.terms.viscosity import Viscosity
from ..pairs import Pair
from ..parallel.entry import entry
from ..parallel.gathering import Gathering
from ..reconstruction import Reconstruction
from ..solvers.linear.info import Iteration, SolveInfo
from ..support.checks import real_number
from ..topology.cells import Cells
from ..topology.transfer import PortableOrder, cell_numbers, has_values
from .portable import PROBED_CELLS, state_of, up_to_date, viscosity_space
from .solution import Run, Solution, Step

_WAY_OUT = "Compute it before saving or pickling, or state the problem again and solve it with initial=."


def _kept(name: str, value: float | None) -> ngs.CoefficientFunction:
    if value is None:
        raise ValueError(f"This needs {name}, which was a field and so was not kept with the result. {_WAY_OUT}")
    return ngs.CF(value)


def _function(name: str, field: dict[str, Any], space: ngs.FESpace, numbers: np.ndarray) -> tuple[Any, list, Any]:
    """The function of a portable field, those that it remembers, and its reactions."""
    order = PortableOrder(space, numbers)
    function, reactions = order.function(field["coefficients"]), None
    if not has_values(field["probes"], function, PROBED_CELLS, numbers):
        raise ValueError(
            f"its {name} comes out otherwise than it was saved. This version of NGSolve or of ngs_probust "
            "has other basis functions; load it with the versions that saved it."
        )
    if field["reactions"] is not None:
        reactions = order.sharing.counted * view(order.function(field["reactions"]).vec)
    return function, [order.function(earlier) for earlier in field["history"]], reactions


def _checked_weights(weights: np.ndarray | None, cells: Cells, numbers: np.ndarray) -> np.ndarray:
    """Equal weights are not stored. Neither has version 1 of the file format any, since its R was not weighted."""
    if weights is None:
        return np.ones(cells.count)
    count = cells.total(cells.count)
    if not cells.ranks.first(lambda: weights.shape == (count,) and ((weights > 0) & (weights <= 1)).all()):
        raise ValueError("its weights are not one number between 0 and 1 for each cell.")
    return Gathering(cells.mesh, numbers).scattered(weights)


class KeptProblem:
    """What is left of a problem: its pair, how its flux is made, and its constants."""

    def __init__(self, pair: Pair, settings: dict[str, Any]) -> None:
        self.pair, self.settings, self.robust = pair, settings, settings["robust"]

    def __repr__(self) -> str:
        return f"a kept {self.settings['model']}({self.pair!r}, {'robust' if self.robust else 'classical'})"

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"A loaded or unpickled result keeps no problem data, so its problem has no {name!r}. "
            "State the problem again, with result.problem.pair as its pair."
        )

    @property
    def nu(self) -> ngs.CoefficientFunction:
        return _kept("nu", self.settings["nu"])


class RestoredSolution(Solution):
    """A solution that was loaded or unpickled. `numbers` are those that the pair's cells have in the state."""

    problem: Any
    time: float
    dt: float
    run: Run
    history: dict[str, Any]

    def __init__(self, pair: Pair, state: dict[str, Any], numbers: np.ndarray) -> None:
        state = up_to_date(state)
        fields, history = state["fields"], dict(state["history"])
        self.problem = KeptProblem(pair, state["problem"])
        self.mesh = pair.mesh
        steps = tuple(Iteration(**step) for step in state["info"]["history"])
        tried = tuple((method, reason) for method, reason in state["info"].get("tried", ()))  # from version 3 on
        self.info = SolveInfo(**state["info"] | {"history": steps, "tried": tried})
        self.weights = _checked_weights(state.get("weights"), pair.cells, numbers)
        self.velocity, history["velocity"], forces = _function(
            "velocity", fields["velocity"], pair.velocity_space, numbers
        )
        self.pressure, history["pressure"], _ = _function("pressure", fields["pressure"], pair.pressure_space, numbers)
        self.reactions = pair.velocity_map.apply_transpose(forces).copy
        self._log_viscosity = None
        if "log_viscosity" in fields:
            self._log_viscosity = _function("viscosity", fields["log_viscosity"], viscosity_space(pair), numbers)[0]
        history["scalars"] = self._restore_scalars(state["scalars"], numbers)
        self.lumped = {term["name"]: np.array(term["values"], float) for term in state["lumped"]}
        history["lumped"] = {term["name"]: list(np.array(term["history"], float)) for term in state["lumped"]}
        if (force := state["driving_force"]) is not None:
            self.driving_force = np.array(force, float) if isinstance(force, list) else float(force)
        if isinstance(self, Step):
            history |= {key: real_number(f"its {key}", history[key], above=0) for key in ("dt", "previous_dt")}
            self.time, self.history = real_number("its time", state["time"]), history
            self.dt = history["dt"]
            self.run = Run(self.time - self.dt, np.inf)

    def _restore_scalars(self, entries: list[dict[str, Any]], numbers: np.ndarray) -> dict[str, list]:
        """It returns their history."""
        self.scalar_fields, self.scalar_reactions, functions, history = {}, {}, {}, {}
        for saved in entries:
            kind = Scalar if saved["listed"] else {TEMPERATURE: Temperature, SWIRL: Swirl}[saved["name"]]
            given = kind(saved["diffusivity"], order=saved["order"])
            (name,) = named_scalars({saved["name"]: given})
            scalar = self.scalar_fields[name] = ScalarField(self.problem.pair, name, given)
            scalar.fixed = np.array(saved["fixed"], bool)
            functions[name], history[name], self.scalar_reactions[name] = _function(name, saved, scalar.space, numbers)
        self._take_scalars(functions)
        return history

    @property
    def has_flow_viscosity(self) -> bool:
        return self._log_viscosity is not None

    @property
    def viscosity(self) -> Viscosity:
        nu = ngs.exp(self._log_viscosity) if self.has_flow_viscosity else self.problem.nu
        return Viscosity(self.problem.pair, nu, self.problem.settings["symmetric_gradient"])

    def diffusivity(self, name: str) -> ngs.CoefficientFunction:
        scalar = self.scalar_fields[name]
        return _kept(scalar.argument("diffusivity"), scalar.given.diffusivity)

    def _reconstruction(self) -> Reconstruction:
        pair, settings = self.problem.pair, self.problem.settings
        return Reconstruction(pair, settings["flux"], settings["divergence_order"], weight=self.weights)

    @cached_property
    def equations(self) -> Equations:  # type: ignore[override]
        """Equations without data, which still know the closed chambers and the test functions."""
        return Equations(Fields(self.problem.pair), [], [])

    def estimate(self) -> NoReturn:
        raise ValueError(f"The estimate needs the problem's data, which are not kept with a result. {_WAY_OUT}")

    def local_projection_error(self, u: Any, p: Any) -> NoReturn:
        raise ValueError(f"This norm needs the problem's data, which are not kept with a result. {_WAY_OUT}")


class RestoredStep(RestoredSolution, Step):
    """A step that was loaded or unpickled."""


def restored(pair: Pair, state: dict[str, Any], numbers: np.ndarray | None = None) -> Solution:
    kind = RestoredSolution if state["time"] is None else RestoredStep
    return kind(pair, state, cell_numbers(pair.mesh) if numbers is None else numbers)


@entry
def _reduced(solution: Solution) -> tuple:
    return restored, (solution.problem.pair, state_of(solution))


for _kind in (Solution, Step, RestoredSolution, RestoredStep):
    copyreg.pickle(_kind, _reduced)
