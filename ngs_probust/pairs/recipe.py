"""A pair is its family, its mesh and the arguments that it was made with. Files and pickles hold just those."""

from inspect import signature
from typing import Any, Protocol, TypeVar

import ngsolve as ngs
import numpy as np

from ..parallel.entry import entry
from ..topology.cells import Cells
from ..topology.copies import record_of
from ..topology.regions import boundary_region

Family = TypeVar("Family")


class Made(Protocol):
    """A pair, as far as its recipe goes."""

    mesh: ngs.Mesh
    cells: Cells
    made_with: tuple[tuple, dict[str, Any]]


def arguments_of(pair: Made) -> dict[str, Any]:
    """The arguments other than the mesh, with their defaults, as plain values. A region is {"boundaries": mask}."""
    pair.cells.check_unchanged()
    positional, named = pair.made_with
    call = signature(type(pair).__init__).bind(pair, *positional, **named)
    call.apply_defaults()
    arguments = dict(list(call.arguments.items())[1:])
    if not isinstance(arguments.pop("mesh", None), ngs.Mesh):
        raise TypeError(f"A {type(pair).__name__} cannot be made again: it has no argument mesh.")
    return {name: _plain(value) for name, value in arguments.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, ngs.Region):
        return {"boundaries": list(value.Mask())}
    return value.item() if isinstance(value, np.generic) else value


def made_again(family: type[Family], mesh: ngs.Mesh, arguments: dict[str, Any]) -> Family:
    def original(value: Any) -> Any:
        if not (isinstance(value, dict) and list(value) == ["boundaries"]):
            return value
        return boundary_region(mesh, np.array(value["boundaries"], bool).reshape(len(mesh.GetBoundaries())))

    named: dict[str, Any] = {"mesh": mesh} | {name: original(value) for name, value in arguments.items()}
    return family(**named)


@entry
def reduced(pair: Made) -> tuple:
    arguments = arguments_of(pair)
    return made_again, (type(pair), record_of(pair.mesh), arguments)
