"""A check that NGSolve still behaves as this folder assumes. Otherwise a new version could give a wrong field.

It runs once, on the first mesh that the package is given. A mesh of its own would replace the one in the netgen GUI.
"""

from collections.abc import Callable

import ngsolve as ngs
import numpy as np

from . import expressions, printouts
from .measures import Measure, elements_of, read_measure
from .objects import mesh_points
from .wrappers import WRAPPED

KNOWN_VERSION = "6.2.2608"

_has_passed = False


def _reads_expressions(space: ngs.FESpace) -> bool:
    u, v = space.TnT()
    terms = expressions.summands(2 * (u * u * v + ngs.x * u * v))
    rebuilt = expressions.replaced(ngs.sin(u) + v, {u: ngs.x})
    has_terms = [expressions.degrees(term) for term in terms] == [{expressions.NONLINEAR}, {1}]
    return (
        has_terms and not expressions.proxies(rebuilt, trial=True) and bool(expressions.proxies(rebuilt, trial=False))
    )


def _finds_gridfunctions(space: ngs.FESpace) -> bool:
    function = ngs.GridFunction(space, name="sought")
    found = expressions.gridfunctions(ngs.x * ngs.grad(function)[0])
    return [each.name for each in found] == ["sought"] and not printouts.holds_gridfunction(ngs.x)


def _finds_variables(space: ngs.FESpace) -> bool:
    parameter = ngs.Parameter(2)
    found = expressions.variables(ngs.sin(parameter * ngs.x) * ngs.specialcf.normal(2)) or []
    return len(found) == 1 and found[0] is parameter


def _reads_printouts(space: ngs.FESpace) -> bool:
    u, v = space.TnT()
    return (
        [printouts.operator_of(proxy) for proxy in (u, ngs.grad(u))] == ["Id", "grad"]
        and [printouts.is_trace(proxy) for proxy in (u, ngs.grad(u), u.Trace())] == [False, False, True]
        and [printouts.couples_cells(proxy * v) for proxy in (u, u.Other())] == [False, True]
        and [printouts.may_have_kinks(field) for field in (ngs.x, ngs.IfPos(ngs.x, 1, 0))] == [False, True]
    )


def _reads_measures(space: ngs.FESpace) -> bool:
    plain, on_facets = (read_measure(ngs.dx(skeleton=flag), space.TestFunction()) for flag in (False, True))
    return elements_of(ngs.ds) == ngs.BND and plain == Measure(False, False, 0, ngs.VOL) and on_facets.skeleton


def _places_points(space: ngs.FESpace) -> bool:
    mesh, point = space.mesh, (0.1, 0.2, 0.3)[: space.mesh.dim]
    expected = ngs.x(mesh.MapToAllElements(ngs.IntegrationRule([point], [1]), ngs.VOL)[-1:])
    found = ngs.x(mesh_points(mesh, ngs.VOL, np.array([mesh.ne - 1]), np.array([point])))
    return np.array_equal(found, expected, equal_nan=True)


def _has_wrapped_methods(space: ngs.FESpace) -> bool:
    return all(name in vars(owner) for owner, name in WRAPPED)


CHECKS: dict[str, Callable[[ngs.FESpace], bool]] = {
    "the way in which it stores an expression": _reads_expressions,
    "the way in which an expression holds a GridFunction": _finds_gridfunctions,
    "the way in which an expression holds a Parameter": _finds_variables,
    "the text that it prints for fields and proxies": _reads_printouts,
    "the options of dx and ds": _reads_measures,
    "its arrays of points in a mesh": _places_points,
    "the methods of its forms and matrices": _has_wrapped_methods,
}


def require_known_ngsolve(mesh: ngs.Mesh) -> None:
    """A distributed mesh is passed over: its ranks could not tell which of them still have to check."""
    global _has_passed
    if _has_passed or mesh.comm.size > 1:
        return
    space = ngs.H1(mesh, order=1)
    for subject, check in CHECKS.items():
        try:
            if not check(space):
                raise ValueError("The result is not the known one.")
        except Exception as error:
            raise RuntimeError(
                f"NGSolve {ngs.__version__} has changed {subject}, on which ngs_probust relies. Update ngs_probust, "
                f"or go back with: pip install ngsolve=={KNOWN_VERSION}"
            ) from error
    _has_passed = True
