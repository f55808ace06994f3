"""What the flags say of the boundaries: which are walls, outlets or slip walls, and their data."""

import argparse
from collections.abc import Iterable
from typing import Any

import ngsolve as ngs
import numpy as np

from ..equations.constraints.inflow import Inflow
from ..equations.scalars import without_swirl
from ..topology.cells import Cells
from ..topology.regions import boundary_mask, boundary_names, walls_off_seams
from .formulas import parse_formula


def literally(names: Iterable[str]) -> str:
    """A pattern for just these boundaries, whatever characters their names have."""

    def pattern(name: str) -> str:
        is_plain = name and name == name.strip() and "|" not in name
        return name if is_plain else "(" + "".join(f"\\U{ord(character):08x}" for character in name) + ")"

    return "|".join(map(pattern, names))


def sorted_boundaries(given: argparse.Namespace, mesh: ngs.Mesh, *, periodic: bool = False) -> dict[str, np.ndarray]:
    """The masks of the pair's `dirichlet` and `slip`."""
    cells = Cells(mesh, None if periodic else ())
    walls, slip = walls_off_seams(cells, given.dirichlet), walls_off_seams(cells, given.slip)
    for option in given.pair_option:
        if option.startswith("slip="):
            slip |= walls_off_seams(cells, option.removeprefix("slip="))
    outlets = boundary_mask(mesh, given.open)
    if both := boundary_names(mesh, slip & outlets):
        raise ValueError(f"The boundary {both[0]!r} is in both --open and --slip. Name it in one.")
    return {"dirichlet": walls & ~outlets & ~slip, "slip": slip}


def named_texts(flag: str, texts: list[str]) -> dict[str | None, str]:
    """The formulas of a repeated flag by their boundaries. A single one may have no name, which is None here."""
    pieces = [text.rpartition("=") for text in texts]
    if len(pieces) == 1 and not pieces[0][1] and flag != "inflow":
        return {None: texts[0]}
    if not all(name.strip() for name, _, _ in pieces):
        raise ValueError(f"Say which boundary each --{flag} is for, as in 'inlet=y*(1-y), 0'.")
    return {name.strip(): formula.strip() for name, _, formula in pieces}


def _inflow(text: str) -> Inflow | ngs.CoefficientFunction:
    field = parse_formula(text)
    return Inflow(field) if field.dim == 1 else field


def boundary_data(given: argparse.Namespace) -> dict[str, Any]:
    """The problem's `boundary`, `swirl` and `traction`, as far as they are given."""
    velocities: dict[str | None, Any] = {
        name: parse_formula(text) for name, text in named_texts("boundary", given.boundary).items()
    }
    inflows = {name: _inflow(text) for name, text in named_texts("inflow", given.inflow).items()}
    if both := velocities.keys() & inflows.keys():
        raise ValueError(f"The boundary {both.pop()!r} has both an --inflow and a --boundary. Give it one.")
    velocities |= inflows
    tractions = {name: parse_formula(text) for name, text in named_texts("traction", given.traction).items()}
    if None in velocities and len(velocities) > 1:
        raise ValueError("Say which boundary each --boundary is for, as in 'lid=1, 0'.")
    swirls = {}
    for name, velocity in velocities.items() if given.axisymmetric else ():
        velocities[name], swirl = without_swirl(velocity)
        if swirl is not None:
            swirls[name] = swirl
    data = {"boundary": velocities, "swirl": swirls, "traction": tractions}
    return {name: values.get(None, values) for name, values in data.items() if values}
