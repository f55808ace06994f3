"""Warnings about problems that can be solved, but whose result is probably not what the user meant."""

from collections.abc import Iterator
from dataclasses import is_dataclass

import ngsolve as ngs
import numpy as np

from ..compat.expressions import nodes
from ..equations.data import sample
from ..equations.laws import Field, Law
from ..pairs import Pair
from ..support.errors import warn
from ..topology.regions import boundary_names, boundary_region

# From this ratio of two neighbours' viscosities on, a continuous pressure has several times the error of another.
_LARGE_JUMP = 50.0


def _discontinuous_pair(pair: Pair) -> str:
    """A pair with a discontinuous pressure for the same cells, as a user would read it."""
    if pair.cells.is_simplicial:
        return "BubblePdisc"
    if len(pair.cells.types) == 1 and len(pair.cells.facet_types) == 1:
        return "QkPdisc"
    return "BubblePdisc on a mesh of simplices"


def warn_of_open_seams(pair: Pair, with_traction: np.ndarray) -> None:
    seams = pair.open_seams & ~with_traction
    if seams.any():
        names = ", ".join(map(repr, boundary_names(pair.mesh, seams)))
        warn(
            f"The mesh identifies the boundaries {names} periodically, but the pair is not periodic, so they act as "
            "outlets. Pass periodic=True to the pair, or give them a traction if they are meant to be open."
        )


def warn_of_inner_walls(pair: Pair) -> None:
    walls = pair.dirichlet & pair.cells.inner_boundaries
    if pair.continuous_pressure and walls.any():
        names = "|".join(boundary_names(pair.mesh, walls))
        warn(
            f"The wall {names!r} lies inside the fluid. The pressure of {type(pair).__name__} cannot jump there, so "
            f"fluid passes through it. Build the pair on slit(mesh, {names!r}), or use {_discontinuous_pair(pair)}. "
            "If it is only an interface between materials, give it its own name and leave that out of dirichlet=."
        )


def warn_of_braking_slip_walls(pair: Pair) -> None:
    """For a flow with a swirl, and without the symmetric gradient."""
    walls = boundary_region(pair.mesh, pair.slip & ~pair.body.axis)
    facing, area = ngs.Integrate(ngs.CF((ngs.specialcf.normal(2)[0] ** 2, 1)), pair.mesh, definedon=walls)
    if facing > 1e-9 * area:
        warn(
            "With the stress nu grad u, a slip wall around the axis brakes even a rigid rotation. "
            "Pass symmetric_gradient=True."
        )


def warn_of_viscosity_jumps(pair: Pair, weights: np.ndarray) -> None:
    """`weights` are in proportion to each cell's viscosity."""
    if not pair.continuous_pressure:
        return
    # Over the two cells of a facet, sum(w) sum(1 / w) is 2 + ratio + 1 / ratio.
    cells = pair.cells
    sums = cells.shared_facets.sum(cells.facet_incidence.T @ np.column_stack([weights, 1 / weights]))
    ratio = cells.largest(sums.prod(axis=1)) - 2
    if ratio > _LARGE_JUMP:
        warn(
            f"The viscosity jumps by a factor of {ratio:.3g} between two cells. The pressure jumps there too, which "
            f"that of {type(pair).__name__} cannot, so the flow may be far off. Use {_discontinuous_pair(pair)}, "
            "whose pressure is discontinuous, and let the mesh follow the jump."
        )


def warn_of_the_plain_gradient(pair: Pair, nu: Field | Law) -> None:
    """For a problem without the symmetric gradient. With a uniform viscosity, the equations inside are the same."""
    if not isinstance(nu, Law):
        values = sample("nu", nu, pair.cells)
        if pair.cells.largest(values) <= (1 + 1e-9) * pair.cells.smallest(values):
            return
    other = ", with a pair of a higher order or a conforming one" if pair.facet_degree == 0 else ""
    warn(f"The viscosity varies, so nu grad u is not the physical stress. Pass symmetric_gradient=True{other}.")


def _parameters(data: object) -> Iterator[ngs.Parameter]:
    if isinstance(data, ngs.CoefficientFunction):
        yield from (node for node in nodes(data) if isinstance(node, ngs.Parameter))
    elif isinstance(data, Law):
        yield from _parameters(data.example)
    elif is_dataclass(data):
        yield from _parameters(vars(data))
    elif isinstance(data, (dict, tuple, list, np.ndarray)):
        for entry in data.values() if isinstance(data, dict) else data:
            yield from _parameters(entry)


def warn_of_a_stopped_clock(data: dict[str, object]) -> None:
    """For a run without time=, after its first step. `data` are the problem's arguments by name."""
    names = [name for name, value in data.items() if any(parameter.Get() == 0 for parameter in _parameters(value))]
    if names:
        warn(
            f"A Parameter in {' and '.join(names)} is still zero after the first step. If it is the time, pass it to "
            "steps() as time=. If it is meant to be zero, pass time=Parameter(0) to silence this warning."
        )
