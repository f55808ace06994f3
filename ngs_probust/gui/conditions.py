"""What holds on each boundary, and how that is said in the command's flags. It knows no widget."""

import argparse
from dataclasses import dataclass
from typing import Any

import ngsolve as ngs

from ..studies.boundaries import literally, named_texts, sorted_boundaries
from ..studies.formulas import parse_formula
from ..topology.regions import boundary_mask, boundary_names

WALL, INFLOW, VELOCITY, OUTLET, SLIP = "wall", "inflow", "velocity", "outlet", "slip"
# The flag that takes the value of each kind that has one.
VALUE_FLAGS = {INFLOW: "inflow", VELOCITY: "boundary", OUTLET: "traction"}
HINTS = {
    WALL: "The fluid rests there.",
    INFLOW: "Enter the rate, such as 0.2, or the velocity, such as y*(1-y), 0.",
    VELOCITY: "Enter the velocity, such as 1, 0 for a lid, or 0, 0, x for one that turns around the axis.",
    OUTLET: "The fluid leaves freely, unless you enter a traction.",
    SLIP: "The fluid glides along it.",
}


@dataclass(frozen=True)
class Condition:
    kind: str = WALL
    value: str = ""

    @property
    def has_data(self) -> bool:
        return self.kind in (INFLOW, VELOCITY) or (self.kind == OUTLET and bool(self.value))


def conditions_of(given: argparse.Namespace, mesh: ngs.Mesh) -> dict[str, Condition]:
    """A rate that several boundaries share fits into no row, so these get no value."""
    masks = sorted_boundaries(given, mesh)
    kinds = dict.fromkeys(mesh.GetBoundaries(), OUTLET)
    kinds |= dict.fromkeys(boundary_names(mesh, masks["dirichlet"]), WALL)
    kinds |= dict.fromkeys(boundary_names(mesh, masks["slip"]), SLIP)
    conditions = {name: Condition(kind) for name, kind in kinds.items()}
    for kind in (VELOCITY, INFLOW, OUTLET):
        for pattern, text in named_texts(VALUE_FLAGS[kind], vars(given)[VALUE_FLAGS[kind]]).items():
            names = boundary_names(mesh, boundary_mask(mesh, pattern or ".*"))
            is_shared = kind == INFLOW and len(names) > 1 and parse_formula(text).dim == 1
            for name in names:
                if kinds[name] == (OUTLET if kind == OUTLET else WALL):
                    conditions[name] = Condition(kind, "" if is_shared else text)
    return conditions


def _checked_value(name: str, condition: Condition, dim: int, axisymmetric: bool) -> str:
    where = f"The {condition.kind} {name!r}" if condition.kind != VELOCITY else f"The boundary {name!r}"
    if not condition.value:
        raise ValueError(f"{where} has no value. {HINTS[condition.kind]}")
    components = parse_formula(condition.value).dim
    has_swirl = axisymmetric and components == 3 and condition.kind != OUTLET
    if components != dim and not has_swirl and (components, condition.kind) != (1, INFLOW):
        raise ValueError(f"{where} needs {dim} components with commas between them, not {condition.value!r}.")
    return condition.value


def flags_of(
    conditions: dict[str, Condition], dim: int, *, with_data: bool, axisymmetric: bool = False
) -> dict[str, Any]:
    """A flow with an exact solution brings its own data, so it takes only the kinds."""

    def names(kind: str) -> str | None:
        return literally(name for name, condition in conditions.items() if condition.kind == kind) or None

    flags: dict[str, Any] = {"dirichlet": ".*", "open": names(OUTLET), "slip": names(SLIP)}
    flags |= {flag: [] for flag in VALUE_FLAGS.values()}
    for name, condition in conditions.items():
        if with_data and condition.has_data:
            value = _checked_value(name, condition, dim, axisymmetric)
            flags[VALUE_FLAGS[condition.kind]].append(f"{literally([name])}={value}")
    return flags
