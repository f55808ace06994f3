"""What a saved file claims, compared with what it holds before a mesh or a space is made of it."""

from math import factorial
from typing import Any

import ngsolve as ngs
import numpy as np

from ..results.portable import up_to_date
from ..support.checks import whole_number
from ..topology.copies import rebuilt
from .limits import MOST_ORDER, MOST_REGIONS, MOST_SEAMS, at_most, check_work_of_netgen


def mesh_of(record: dict[str, Any]) -> ngs.Mesh:
    settings, arrays = record["settings"], record["arrays"]
    at_most(max(map(len, settings["names"])), MOST_REGIONS, "the number of its regions")
    at_most(len(np.unique(arrays["periodic"][:, 2])), MOST_SEAMS, "the number of its periodic maps")
    check_order("curving", settings["curve_order"])
    if settings["curve_order"] > 1:  # the curving passes through a file
        check_work_of_netgen(len(settings["names"][2]), len(settings["names"][1]), len(arrays["elements_2"]))
    if settings["deformation_order"]:
        _check_room("deformation", settings["deformation_order"], arrays["deformation"], arrays)
    return rebuilt(settings, arrays)


def check_result(content: dict[str, Any]) -> None:
    """`content` is that of a result of any version."""
    state, arrays = up_to_date(content["solution"]), content["mesh"]["arrays"]
    fields, problem = state["fields"], state["problem"]
    order = content["pair"]["arguments"].get("order") or 1  # a user's own pair may have none
    _check_room("velocity", order, fields["velocity"]["coefficients"], arrays)
    check_order("flux", problem["divergence_order"] or 0)
    for scalar in state["scalars"]:
        _check_room("scalar", scalar["order"], scalar["coefficients"], arrays)


def check_order(name: str, order: Any) -> None:
    at_most(whole_number(f"the order of its {name}", order, 0), MOST_ORDER, f"the order of its {name}")


def _check_room(name: str, order: Any, coefficients: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
    """A space of order k has more than k^d / d! unknowns for each cell. The order 1 may have fewer, in 3D."""
    check_order(name, order)
    dim = arrays["points"].shape[1]
    if order > 1 and 2 * coefficients.size < len(arrays[f"elements_{dim}"]) * order**dim / factorial(dim):
        raise ValueError(f"its {name} has {coefficients.size} coefficients, which are too few for the order {order}.")
