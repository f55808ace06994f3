"""A solution as plain values and arrays, and the solution that is made from them again, for files and pickles.

Forces and boundary data are formulas, which only code could hold. So a restored solution has no problem data,
apart from a constant viscosity and conductivity.
"""

import copyreg
from dataclasses import asdict
from functools import cached_property
from typing import Any, NoReturn

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..equations.data import sample
from ..equations.equations import Equations
from ..equations.fields import Fields
from ..equations.temperature import Temperature
from ..equations.terms.base import Term
from ..equations.terms.heat import Conduction
from ..equations.terms.viscosity import Viscosity
from ..pairs import Pair
from ..parallel.entry import entry
from ..parallel.gathering import Gathering
from ..parallel.sharing import cumulated
from ..reconstruction import Reconstruction
from ..solvers.linear.info import Iteration, SolveInfo
from ..topology.cells import Cells
from ..topology.transfer import PortableOrder, cell_numbers, has_values, probed
from .solution import Solution, Step

_PROBED_CELLS = 20
_WAY_OUT = "Compute it before saving or pickling, or state the problem again and solve it with initial=."


def state_of(solution: Solution) -> dict[str, Any]:
    """Everything but the pair. The arrays are about the whole mesh, as `topology.transfer` describes."""
    problem, pair = solution.problem, solution.problem.pair
    pair.cells.check_unchanged()
    names = [name for name in ("velocity", "pressure", "temperature") if hasattr(solution, name)]
    history = getattr(solution, "history", {})
    # Forces on the unknowns become forces on those of the host space, which has a numbering that can be kept.
    velocity, temperature = np.split(solution.reactions(), [pair.velocity_range.stop])
    reactions = {"velocity": pair.velocity_restriction.apply_transpose(velocity), "temperature": temperature}
    fields = {}
    for name in names:
        function = getattr(solution, name)
        order = PortableOrder(function.space)
        fields[name] = {
            "coefficients": order.portable(cumulated(function.vec)),
            "probes": probed(function, pair.mesh, _PROBED_CELLS),
            "history": [order.portable(view(earlier.vec)) for earlier in history.get(name, [])],
            "reactions": order.portable(reactions[name], add=True) if name in reactions else None,
        }
    weights = Gathering(pair.mesh, cell_numbers(pair.mesh)).gathered(solution.weights)
    return {
        "problem": problem.settings if isinstance(problem, KeptProblem) else _settings(solution),
        "info": asdict(solution.info),
        "time": getattr(solution, "time", None),
        "history": {name: value for name, value in history.items() if name not in names},
        "weights": weights if _constant(pair.cells, solution.weights) is None else None,
        "fields": fields,
    }


def _constant(cells: Cells, values: np.ndarray) -> float | None:
    """The value that all have, or None if they differ."""
    lowest = cells.smallest(values)
    return float(lowest) if cells.everywhere(values == lowest) else None


def _settings(solution: Solution) -> dict[str, Any]:
    problem, equations = solution.problem, solution.equations

    def constant(field: ngs.CoefficientFunction) -> float | None:
        return _constant(problem.pair.cells, sample("a coefficient", field, problem.pair.cells))

    targets = problem.targets(in_time=isinstance(solution, Step))
    heat = equations.temperature
    return {
        "model": type(problem).__name__,
        "robust": bool(problem.robust),
        "flux": targets.flux,
        "divergence_order": targets.divergence_order,
        "symmetric_gradient": bool(problem.viscosity.symmetric_gradient),
        "nu": constant(problem.viscosity.nu),
        "kappa": constant(equations.of(Conduction)[0].kappa) if heat else None,
        "temperature_order": heat.space.globalorder if heat else None,
        "fixed_temperature": heat.fixed.tolist() if heat else None,
    }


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

    def constant(self, name: str) -> float:
        if self.settings[name] is None:
            raise ValueError(f"This needs {name}, which was a field and so was not kept with the result. {_WAY_OUT}")
        return self.settings[name]

    @property
    def nu(self) -> ngs.CoefficientFunction:
        return ngs.CF(self.constant("nu"))

    @property
    def viscosity(self) -> Viscosity:
        return Viscosity(self.pair, self.constant("nu"), self.settings["symmetric_gradient"])


class RestoredSolution(Solution):
    """A solution that was loaded or unpickled. `numbers` are those that the pair's cells have in the state."""

    problem: Any
    time: float
    history: dict[str, Any]

    def __init__(self, pair: Pair, state: dict[str, Any], numbers: np.ndarray) -> None:
        settings, fields = state["problem"], state["fields"]
        self.problem = KeptProblem(pair, settings)
        self.mesh = pair.mesh
        steps = tuple(Iteration(**step) for step in state["info"]["history"])
        tried = tuple((method, reason) for method, reason in state["info"].get("tried", ()))  # from version 3 on
        self.info = SolveInfo(**state["info"] | {"history": steps, "tried": tried})
        self.weights = _checked_weights(state.get("weights"), pair.cells, numbers)
        spaces, self._heat = {"velocity": pair.velocity_space, "pressure": pair.pressure_space}, None
        if "temperature" in fields:
            self._heat = Temperature(pair, settings["temperature_order"], None, None)
            self._heat.fixed = np.array(settings["fixed_temperature"], bool)
            spaces["temperature"] = self._heat.space
        history, forces = dict(state["history"]), []
        for name, space in spaces.items():
            field, order = fields[name], PortableOrder(space, numbers)
            function = order.function(field["coefficients"])
            if not has_values(field["probes"], function, _PROBED_CELLS, numbers):
                raise ValueError(
                    f"its {name} comes out otherwise than it was saved. This version of NGSolve or of ngs_probust "
                    "has other basis functions; load it with the versions that saved it."
                )
            setattr(self, name, function)
            history[name] = [order.function(earlier) for earlier in field["history"]]
            if field["reactions"] is not None:
                forces.append(order.sharing.counted * view(order.function(field["reactions"]).vec))
        reactions = np.concatenate([pair.velocity_map.apply_transpose(forces[0]), *forces[1:]])
        self.reactions = reactions.copy
        if isinstance(self, Step):
            self.time, self.history = float(state["time"]), history

    def _reconstruction(self) -> Reconstruction:
        pair, settings = self.problem.pair, self.problem.settings
        return Reconstruction(pair, settings["flux"], settings["divergence_order"], weight=self.weights)

    @cached_property
    def equations(self) -> Equations:  # type: ignore[override]
        """Equations without data, which still know the closed chambers and the test functions."""
        pair, heat, kappa = self.problem.pair, self._heat, self.problem.settings["kappa"]
        terms: list[Term] = [Conduction(pair.cells, kappa)] if kappa else []
        return Equations(Fields(pair, None, heat.space if heat else None), terms, [], heat)

    def nusselt(self, name: str | ngs.Region, *, length: float = 1.0, difference: float = 1.0) -> float:
        if self._heat is not None:
            self.problem.constant("kappa")
        return super().nusselt(name, length=length, difference=difference)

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
