"""What a step remembers of the times before it, so that a run resumed from it goes on as if unbroken.

It is a dict of the step's `dt` and the `previous_dt`, and of lists with the newest first: the GridFunctions `velocity`
and `pressure`, and by name those of the `scalars` and the arrays of the `lumped` terms. The pressures are those that
were solved for, and only start the next solve.
"""

from dataclasses import dataclass
from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function, view
from ..compat.objects import components
from ..equations.equations import Equations
from ..equations.scalars import ScalarField
from ..equations.terms.lumped import Lumped
from ..pairs import Pair
from ..pairs.recognised import true_degree
from ..parallel.ranks import is_distributed
from ..topology.cells import Cells
from ..topology.refitting import refitted
from ..topology.transfer import moved_rows, moved_to, numbers_in

# The unknowns at one time, by the names of the `parts` of equations.
Unknowns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Past:
    """The unknowns at the last three times or fewer, and the lengths of the steps between. The newest come first."""

    levels: list[Unknowns]
    lengths: list[float]

    def suits(self, equations: Equations) -> bool:
        """Whether it has the unknowns of all lumped terms too."""
        return all(len(self.levels[0].get(name, ())) == at.stop - at.start for name, at in equations.parts.items())


def remembered(equations: Equations, past: Past) -> dict[str, Any]:
    levels = past.levels
    flows = [equations.pair.fields(np.concatenate([x["u"], x["p"]])) for x in levels]
    return {
        "dt": past.lengths[0],
        "previous_dt": past.lengths[-1],
        "velocity": [flow[0] for flow in flows],
        "pressure": [flow[1] for flow in flows],
        "scalars": {s.name: [grid_function(s.space, x[s.key]) for x in levels] for s in equations.all_scalars},
        "lumped": {term.name: [x[term.name].copy() for x in levels] for term in equations.of(Lumped)},
    }


def resumed(pair: Pair, scalars: list[ScalarField], initial: Any, start: float) -> tuple[Past, np.ndarray] | None:
    """The past of `initial` and its weights of R, if it is an unaltered step of such a run on this mesh or a copy."""
    history = getattr(initial, "history", None)
    if not history or abs(initial.time - start) > 1e-9 * history["dt"]:
        return None
    numbers = numbers_in(initial.mesh, pair.mesh)
    levels = None if numbers is None else _levels(pair, scalars, initial, numbers)
    if numbers is None or levels is None:
        return None
    past = Past(levels, [history["dt"], history["previous_dt"]][: len(levels) - 1])
    return past, moved_rows(initial.weights, initial.mesh, pair.mesh, numbers)


def _kind(space: ngs.FESpace) -> tuple:
    return space.type, space.globalorder, space.dim, len(components(space))


def _moved(
    function: ngs.GridFunction, space: ngs.FESpace, cells: Cells, numbers: np.ndarray
) -> ngs.GridFunction | None:
    copy = moved_to(function, space, numbers)
    if copy is None and cells.is_simplicial and _kind(function.space) == _kind(space):
        return refitted(function, space, cells, true_degree(space, cells), numbers)
    return copy


def _levels(pair: Pair, scalars: list[ScalarField], initial: Any, numbers: np.ndarray) -> list[Unknowns] | None:
    cells, history = pair.cells, initial.history
    if any(scalar.name not in history["scalars"] for scalar in scalars):
        return None
    # For each symbol: its space, and the step's own function with those that it remembers.
    fields = {
        "u": (pair.velocity_space, [initial.velocity, *history["velocity"]]),
        "p": (pair.pressure_space, [initial.pressure, *history["pressure"]]),
        **{s.key: (s.space, [initial.transported[s.name], *history["scalars"][s.name]]) for s in scalars},
    }
    parts = dict(history["lumped"])
    for name, (space, functions) in fields.items():
        copies = [_moved(function, space, cells, numbers) for function in functions]
        if any(copy is None for copy in copies):
            return None
        given, *values = (view(copy.vec).copy() for copy in copies if copy is not None)
        if name != "p" and cells.anywhere(values[0] != given):
            return None
        if name == "u":
            values = [pair.velocity_restriction.apply(x) for x in values]
            # Another pair can have the same host space.
            if cells.largest(np.abs(pair.velocity_map.apply(values[0]) - given)) > 1e-10 * cells.largest(np.abs(given)):
                return None
        parts[name] = values
    return [dict(zip(parts, level, strict=True)) for level in zip(*parts.values(), strict=True)]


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
