"""What a step remembers of the times before it, so that a run resumed from it goes on as if unbroken.

It is a dict of the step size `dt`, and of lists of GridFunctions with the newest first: `velocity`, `pressure` and,
if there is one, `temperature`. The pressures are those that were solved for, and only start the next solve.
"""

from dataclasses import dataclass
from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function, view
from ..compat.objects import components
from ..equations.equations import Equations
from ..equations.temperature import Temperature
from ..pairs import Pair
from ..pairs.recognised import true_degree
from ..parallel.ranks import is_distributed
from ..topology.cells import Cells
from ..topology.refitting import refitted
from ..topology.transfer import moved_rows, moved_to, numbers_in


def remembered(equations: Equations, dt: float, levels: list[np.ndarray]) -> dict[str, Any]:
    f = equations.fields
    flows = [f.pair.fields(np.concatenate([x[: f.velocities], x[f.size :]])) for x in levels]
    history = {"dt": dt, "velocity": [flow[0] for flow in flows], "pressure": [flow[1] for flow in flows]}
    if equations.temperature is not None:
        history["temperature"] = [grid_function(equations.temperature.space, x[f.velocities : f.size]) for x in levels]
    return history


@dataclass(frozen=True)
class Past:
    """The unknowns at the times that a step remembers, and the weights of its R."""

    levels: list[np.ndarray]
    weights: np.ndarray


def resumed(pair: Pair, heat: Temperature | None, initial: Any, start: float, dt: float) -> Past | None:
    """None unless `initial` is an unaltered step of a run like this one, on this mesh or a copy."""
    history = getattr(initial, "history", None)
    if not history or abs(history["dt"] - dt) > 1e-9 * dt or abs(initial.time - start) > 1e-9 * dt:
        return None
    numbers = numbers_in(initial.mesh, pair.mesh)
    levels = None if numbers is None else _levels(pair, heat, initial, numbers)
    if numbers is None or levels is None:
        return None
    return Past(levels, moved_rows(initial.weights, initial.mesh, pair.mesh, numbers))


def _kind(space: ngs.FESpace) -> tuple:
    return space.type, space.globalorder, space.dim, len(components(space))


def _moved(
    function: ngs.GridFunction, space: ngs.FESpace, cells: Cells, numbers: np.ndarray
) -> ngs.GridFunction | None:
    copy = moved_to(function, space, numbers)
    if copy is None and cells.is_simplicial and _kind(function.space) == _kind(space):
        return refitted(function, space, cells, true_degree(space, cells), numbers)
    return copy


def _levels(pair: Pair, heat: Temperature | None, initial: Any, numbers: np.ndarray) -> list[np.ndarray] | None:
    cells, history = pair.cells, initial.history
    spaces = {
        "velocity": pair.velocity_space,
        "temperature": heat.space if heat else None,
        "pressure": pair.pressure_space,
    }
    parts = []
    for name, space in spaces.items():
        if space is None:
            continue
        if name not in history:
            return None
        copies = [_moved(f, space, cells, numbers) for f in (getattr(initial, name), *history[name])]
        if any(copy is None for copy in copies):
            return None
        given, *values = (view(copy.vec) for copy in copies if copy is not None)
        if name != "pressure" and cells.anywhere(values[0] != given):
            return None
        if name == "velocity":
            values = [pair.velocity_restriction.apply(x) for x in values]
            # Another pair can have the same host space.
            if cells.largest(np.abs(pair.velocity_map.apply(values[0]) - given)) > 1e-10 * cells.largest(np.abs(given)):
                return None
        parts.append(values)
    return [np.concatenate(level) for level in zip(*parts, strict=True)]


def on_own_mesh(value: Any, space: ngs.FESpace, cells: Cells) -> Any:
    """A function from a copy of the mesh is copied over, where NGSolve would search for each of its points."""
    if not isinstance(value, ngs.GridFunction) or value.space.mesh is space.mesh:
        return value
    numbers = numbers_in(value.space.mesh, space.mesh)
    copy = None if numbers is None else _moved(value, space, cells, numbers)
    if copy is None and is_distributed(value.space.mesh):  # NGSolve would take it for zero on other ranks' cells
        raise ValueError(
            "The initial value lives on another distributed mesh, and is no copy of a function of this pair. "
            "Save it, and load it on every rank without comm=, or state the problem on its own mesh."
        )
    return value if copy is None else copy
