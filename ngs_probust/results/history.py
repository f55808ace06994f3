"""What a step remembers of the times before it, so that a run resumed from it goes on as if unbroken.

It is a dict of the step size `dt`, and of lists of GridFunctions with the newest first: `velocity`, `pressure` and,
if there is one, `temperature`. The pressures are those that were solved for, and only start the next solve.
"""

from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function, view
from ..equations.equations import Equations
from ..equations.temperature import Temperature
from ..pairs import Pair
from ..topology.transfer import moved_to


def remembered(equations: Equations, dt: float, levels: list[np.ndarray]) -> dict[str, Any]:
    f = equations.fields
    flows = [f.pair.fields(np.concatenate([x[: f.velocities], x[f.size :]])) for x in levels]
    history = {"dt": dt, "velocity": [flow[0] for flow in flows], "pressure": [flow[1] for flow in flows]}
    if equations.temperature is not None:
        history["temperature"] = [grid_function(equations.temperature.space, x[f.velocities : f.size]) for x in levels]
    return history


def _moved(function: ngs.GridFunction, space: ngs.FESpace) -> ngs.GridFunction | None:
    """A rank without cells has nothing to compare."""
    return moved_to(function, space) if space.mesh.ne else ngs.GridFunction(space)


def resumed(pair: Pair, heat: Temperature | None, initial: Any, start: float, dt: float) -> list[np.ndarray] | None:
    """The unknowns at the times that `initial` remembers, if it is an unaltered step of a run like this one."""
    levels = _own_levels(pair, heat, initial, start, dt)
    return None if pair.cells.anywhere(levels is None) else levels


def _own_levels(pair: Pair, heat: Temperature | None, initial: Any, start: float, dt: float) -> list[np.ndarray] | None:
    history = getattr(initial, "history", None)
    if not history or abs(history["dt"] - dt) > 1e-9 * dt or abs(initial.time - start) > 1e-9 * dt:
        return None
    spaces = {
        "velocity": pair.velocity_space,
        "temperature": heat.space if heat else None,
        "pressure": pair.pressure_space,
    }
    parts = []
    for name, space in spaces.items():
        if space is None:
            continue
        copies = [_moved(f, space) for f in (getattr(initial, name), *history[name])] if name in history else [None]
        if any(copy is None for copy in copies):
            return None
        given, *values = (view(copy.vec) for copy in copies if copy is not None)
        if name != "pressure" and not np.array_equal(values[0], given):
            return None
        if name == "velocity":
            values = [pair.velocity_restriction.apply(x) for x in values]
            # Another pair can have the same host space.
            if np.abs(pair.velocity_map.apply(values[0]) - given).max(initial=0) > 1e-10 * np.abs(given).max(initial=0):
                return None
        parts.append(values)
    return [np.concatenate(level) for level in zip(*parts, strict=True)]


def on_own_mesh(value: Any, space: ngs.FESpace) -> Any:
    """A function from a copy of the mesh is copied over, where NGSolve would search for each of its points."""
    is_foreign = isinstance(value, ngs.GridFunction) and value.space.mesh is not space.mesh
    copy = _moved(value, space) if is_foreign else None
    return value if copy is None else copy
