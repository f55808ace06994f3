"""Boundaries by name."""

import re

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import bit_array
from .cells import Cells


def boundary_mask(mesh: ngs.Mesh, names: str | ngs.Region | None) -> np.ndarray:
    """Which of the mesh's boundaries `names` stands for.

    A name of the mesh means itself, whatever characters it has. Anything else is a list of names or
    regular expressions joined by `|`, each of which has to match a boundary.
    """
    known = mesh.GetBoundaries()
    if isinstance(names, ngs.Region):
        if names.VB() != ngs.BND or names.mesh is not mesh:
            raise ValueError("The region is not a boundary of this mesh. Use mesh.Boundaries(names).")
        return np.array(list(names.Mask()), dtype=bool)
    if names is not None and not isinstance(names, str):
        raise TypeError(f'Boundaries are named by a string such as "inlet|wall", not by {names!r}.')
    mask = np.zeros(len(known), dtype=bool)
    for pattern in _alternatives(names, known) if names else []:
        found = [name == pattern if pattern in known else _matches(pattern, name) for name in known]
        if not any(found) and pattern != ".*":
            listed = ", ".join(repr(name) for name in dict.fromkeys(known)) or "no boundaries"
            raise ValueError(f"The mesh has no boundary {pattern!r}. It has {listed}.")
        mask |= np.array(found, dtype=bool)
    return mask


def boundary_names(mesh: ngs.Mesh, mask: np.ndarray) -> list[str]:
    """The names of the marked boundaries, each once."""
    return list(dict.fromkeys(np.array(mesh.GetBoundaries())[mask].tolist()))


def walls_off_seams(cells: Cells, names: str | ngs.Region | None) -> np.ndarray:
    """The boundaries that `names` stands for, without those that are periodic in `cells`."""
    if not cells.seams.pairs:
        return boundary_mask(cells.mesh, names)
    known, on_seams = cells.mesh.GetBoundaries(), cells.on_seams(cells.seams)
    mask, seams, others = boundary_mask(cells.mesh, names), *map(cells.boundaries_with, (on_seams, ~on_seams))
    if (mask & seams & others).any():
        raise ValueError(
            f"The boundary {known[np.argmax(mask & seams & others)]!r} is periodic in parts only. "
            "Give its periodic part a name of its own in the mesh."
        )
    for name in _alternatives(names, known) if isinstance(names, str) else []:
        if name in known and (named := np.array(known) == name)[seams].any() and not named[others].any():
            raise ValueError(
                f"The boundary {name!r} is periodic, so it cannot be a wall. "
                "Leave it out of the walls, or use a mesh that does not identify it."
            )
    return mask & ~seams


def _alternatives(names: str, known: tuple[str, ...]) -> list[str]:
    """Split at each `|` that stands outside brackets and outside the mesh's own names."""
    if names in known:
        return [names]
    parts: list[str] = []
    for piece in names.split("|"):
        if parts and parts[-1] not in known and parts[-1].count("(") > parts[-1].count(")"):
            parts[-1] += "|" + piece
        else:
            parts.append(piece)
    return [part for part in parts if part]


def _matches(pattern: str, name: str) -> bool:
    try:
        return re.fullmatch(pattern, name) is not None
    except re.error:
        return False


def boundary_region(mesh: ngs.Mesh, mask: np.ndarray) -> ngs.Region:
    return ngs.Region(mesh, ngs.BND, bit_array(mask))
