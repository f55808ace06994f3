"""A solution as plain values and arrays, for files and pickles.

Forces and boundary data are formulas, which only code could hold. So no problem data are kept, apart from a constant
viscosity and diffusivities. Of a viscosity that depends on the flow, the projection of its logarithm is kept.
"""

from dataclasses import asdict
from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..equations.data import sample
from ..equations.scalars import TEMPERATURE, ScalarField
from ..pairs import Pair
from ..parallel.gathering import Gathering
from ..parallel.sharing import cumulated
from ..support.checks import is_literal
from ..topology.cells import Cells
from ..topology.transfer import PortableOrder, cell_numbers, probed
from .solution import Solution, Step

PROBED_CELLS = 20


def _portable(function: ngs.GridFunction, history: list, reactions: np.ndarray | None) -> dict[str, Any]:
    order = PortableOrder(function.space)
    return {
        "coefficients": order.portable(cumulated(function.vec)),
        "probes": probed(function, function.space.mesh, PROBED_CELLS),
        "history": [order.portable(view(earlier.vec)) for earlier in history],
        "reactions": None if reactions is None else order.portable(reactions, add=True),
    }


def viscosity_space(pair: Pair) -> ngs.FESpace:
    return ngs.L2(pair.mesh, order=pair.order)


def _log_viscosity(solution: Solution) -> ngs.GridFunction | None:
    if not solution.has_flow_viscosity:
        return None
    function = ngs.GridFunction(viscosity_space(solution.problem.pair))
    function.Set(ngs.log(solution.viscosity.nu))
    return function


def _scalar(solution: Solution, scalar: ScalarField, history: dict[str, Any]) -> dict[str, Any]:
    name, cells = scalar.name, solution.problem.pair.cells
    diffusivity = scalar.given.diffusivity  # None in a restored solution if it was a field
    if not (is_literal(diffusivity) or scalar.is_swirl):
        diffusivity = _constant(cells, sample("a diffusivity", solution.diffusivity(name), cells))
    return {
        "name": name,
        "listed": scalar.given.is_listed,
        "order": scalar.order,
        "fixed": scalar.fixed.tolist(),
        "diffusivity": diffusivity,
        **_portable(
            solution.transported[name], history.get("scalars", {}).get(name, []), solution.scalar_reactions[name]
        ),
    }


def state_of(solution: Solution) -> dict[str, Any]:
    """Everything but the pair. The arrays are about the whole mesh, as `topology.transfer` describes.

    What users have named stands in lists, so that no name becomes a key or the name of a file.
    """
    problem, pair = solution.problem, solution.problem.pair
    pair.cells.check_unchanged()
    history = getattr(solution, "history", {})
    # Forces on the unknowns become forces on those of the host space, which has a numbering that can be kept.
    reactions = pair.velocity_restriction.apply_transpose(solution.reactions())
    fields = {
        "velocity": _portable(solution.velocity, history.get("velocity", []), reactions),
        "pressure": _portable(solution.pressure, history.get("pressure", []), None),
    }
    if (logarithm := _log_viscosity(solution)) is not None:
        fields["log_viscosity"] = _portable(logarithm, [], None)
    lumped = [
        {"name": name, "values": values.tolist(), "history": np.array(history.get("lumped", {}).get(name, [])).tolist()}
        for name, values in solution.lumped.items()
    ]
    weights = Gathering(pair.mesh, cell_numbers(pair.mesh)).gathered(solution.weights)
    return {
        "problem": getattr(problem, "settings", None) or _settings(solution),
        "info": asdict(solution.info),
        "time": getattr(solution, "time", None),
        "history": {key: history[key] for key in ("dt", "previous_dt")} if history else {},
        "weights": weights if _constant(pair.cells, solution.weights) is None else None,
        "fields": fields,
        "scalars": [_scalar(solution, scalar, history) for scalar in solution.scalar_fields.values()],
        "lumped": lumped,
        "driving_force": np.array(getattr(solution, "driving_force", None)).tolist(),
    }


def up_to_date(state: dict[str, Any]) -> dict[str, Any]:
    """Up to version 4 of the file format, all steps were equal.

    Up to version 3, the temperature was the only scalar, and stood among the fields.
    """
    if state["history"]:
        state = state | {"history": {"previous_dt": state["history"]["dt"]} | state["history"]}
    if "scalars" in state:
        return state
    settings, fields, scalars = dict(state["problem"]), dict(state["fields"]), []
    kappa, order, fixed = (settings.pop(key) for key in ("kappa", "temperature_order", "fixed_temperature"))
    if TEMPERATURE in fields:
        described = {"name": TEMPERATURE, "listed": False, "order": order, "fixed": fixed, "diffusivity": kappa}
        scalars.append(described | fields.pop(TEMPERATURE))
    return state | {"problem": settings, "fields": fields, "scalars": scalars, "lumped": [], "driving_force": None}


def _constant(cells: Cells, values: np.ndarray) -> float | None:
    """The value that all have, or None if they differ."""
    lowest = cells.smallest(values)
    return float(lowest) if cells.everywhere(values == lowest) else None


def _settings(solution: Solution) -> dict[str, Any]:
    problem, cells = solution.problem, solution.problem.pair.cells
    targets = problem.targets(in_time=isinstance(solution, Step))
    return {
        "model": type(problem).__name__,
        "robust": bool(problem.robust),
        "flux": targets.flux,
        "divergence_order": targets.divergence_order,
        "symmetric_gradient": bool(problem.viscosity.symmetric_gradient),
        "nu": solution.viscosity.number or _constant(cells, sample("nu", solution.viscosity.nu, cells)),
    }
