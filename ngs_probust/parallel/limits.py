"""All that does not run on a distributed mesh. To lift a limit, delete it here."""

from collections.abc import Mapping
from typing import Any

import ngsolve as ngs

from .ranks import is_distributed

_FAMILIES = ("TaylorHood", "Mini", "CrouzeixRaviart")

# Calls that are marked as an `entry`, by their names.
CALLS = {
    "Film.add": "A Film, unlike a VTKSeries,",
    "ReconstructionVertex.Setup": "reclib",
    "Solution.draw": "A picture, unlike ngsolve.VTKOutput,",
    "Solution.plot": "A picture, unlike ngsolve.VTKOutput,",
    "Solution.estimate": "The estimate",
    "Solution.stream_function": "stream_function",
    "reduced": "Pickling, unlike save,",
    "_reduced": "Pickling, unlike save,",
    "barycentric_split": "barycentric_split",
    "reconstruct": "reconstruct",
    "slit": "slit",
}

# What shows only on the way, by the key that `refuse` is given there.
FINDINGS = {
    "axisymmetric": "An axisymmetric pair",
    "boxes": "A pair on quadrilaterals, prisms or hexahedra",
    "curved nonconforming": "A flow with a nonconforming velocity on curved cells",
    "direct inverse": "The direct inverse of this matrix",
    "discontinuous pressure": "A continuous velocity with a discontinuous pressure",
    "finite volumes": "A scalar of order 0",
    "multiplying out": "Multiplying out a matrix with the reconstruction",
    "periodic": "A periodic pair",
    "skeleton": "An integral over dx(skeleton=True)",  # NGSolve would leave out the facets between ranks
    "study": "A study",
    "wrapped nonconforming": "A wrapped nonconforming space",
}


def _kinds(value: object) -> list[str]:
    """The names of its class and of that one's bases. They lie in layers that this one cannot import."""
    return [kind.__name__ for kind in type(value).__mro__]


def _unsupported(arguments: Mapping[str, Any]) -> str | None:
    """What the arguments of an entry ask for in vain."""
    kinds = _kinds(arguments.get("self"))
    if "Pair" in kinds and not any(family in kinds for family in _FAMILIES):
        return f"The pair {kinds[0]}"
    if arguments.get("surface_tension") not in (None, {}):
        return "surface_tension"
    if "LocalProjection" in _kinds(arguments.get("stabilization")):
        return "LocalProjection"
    if arguments.get("solver") == "direct":
        return 'solver="direct"'
    return None


def _refuse(feature: str | None) -> None:
    if feature is not None:
        raise ValueError(
            f"{feature} does not run on a distributed mesh. Use a mesh that is not distributed, with threads from "
            "TaskManager. Under MPI there are Reconstruction, the forms, Stokes, Oseen, NavierStokes and Boussinesq, "
            f"for {', '.join(_FAMILIES[:-1])} and {_FAMILIES[-1]} on triangles and tetrahedra."
        )


def refuse_call(name: str) -> None:
    _refuse(CALLS.get(name))


def refuse_arguments(arguments: Mapping[str, Any]) -> None:
    _refuse(_unsupported(arguments))


def refuse(mesh: ngs.Mesh, finding: str) -> None:
    """Each rank knows this by itself, so none waits for another."""
    if is_distributed(mesh):
        _refuse(FINDINGS.get(finding))
