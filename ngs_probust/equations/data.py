"""A problem's data as checked coefficient functions."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..compat.objects import mesh_points
from ..compat.printouts import ON_BOUNDARY_ONLY, holds_coordinate, is_about
from ..elements.cells import quadrature
from ..pairs import Pair
from ..support.errors import OutOfRangeError
from ..topology.cells import Cells, joined
from ..topology.geometry import PROBES, position
from ..topology.regions import boundary_mask

# For each piece of boundary data: which boundaries it is for, and the field.
Pieces = list[tuple[np.ndarray, ngs.CoefficientFunction]]
Piece = TypeVar("Piece")

# The ranges of coefficients, in the words of an error.
FINITE, NOT_NEGATIVE, POSITIVE = "finite", "at least 0", "positive"


def unless_zero(name: str, field: ngs.CoefficientFunction, pair: Pair) -> ngs.CoefficientFunction | None:
    """A coefficient of a matrix. None for a literal zero: NGSolve drops the proxies from a product with it."""
    if not is_defined_in_cells(field, pair.cells):
        raise ValueError(f"{name} is defined on the boundary only. Give a field on the whole domain.")
    flat, test = field.Reshape((field.dim,)) if field.dim > 1 else field, pair.pressure_space.TestFunction()
    entries = [flat[i] for i in range(field.dim)] if field.dim > 1 else [field]
    return field if any(len((entry * test * ngs.dx).GetProxies(False)) for entry in entries) else None


def require_samples_in_range(name: str, values: np.ndarray, owners: np.ndarray, cells: Cells, allowed: str) -> None:
    """`values` has an entry or a row for each sample, and `owners` its cell. The error names the worst one's place."""
    with cells.together():
        rows = values if values.ndim == 2 else values[:, None]
        lowest = np.where(np.isfinite(rows).all(axis=1), rows.min(axis=1), np.nan)
        is_good = {FINITE: ~np.isnan(lowest), NOT_NEGATIVE: lowest >= 0, POSITIVE: lowest > 0}[allowed]
        if not is_good.all():
            worst = int(np.argmin(lowest))  # or the first NaN
            place = cells.geometry.describe(int(owners[worst]))
            if np.isnan(lowest[worst]):
                raise OutOfRangeError(f"{name} holds NaN or infinity in {place}. Give finite values.")
            raise OutOfRangeError(
                f"{name} must be {allowed} everywhere, but takes the value {lowest[worst]:g} in {place}."
            )


def sample_with_cells(
    name: str, field: ngs.CoefficientFunction, cells: Cells, allowed: str = FINITE, degree: int = 2
) -> tuple[np.ndarray, np.ndarray]:
    """The checked values of a field at the points of a rule in each cell, (point, component), and each point's cell."""
    with cells.together():
        values = cells.sample(field, lambda cell: quadrature(cell, degree)[0])
    owners = joined(np.repeat(block.numbers, len(quadrature(block.cell, degree)[1])) for block in cells.blocks)
    require_samples_in_range(name, values, owners, cells, allowed)
    return values, owners


def sample(name: str, field: ngs.CoefficientFunction, cells: Cells) -> np.ndarray:
    return sample_with_cells(name, field, cells)[0]


def require_in_range(name: str, field: ngs.CoefficientFunction, cells: Cells, allowed: str, degree: int = 2) -> None:
    sample_with_cells(name, field, cells, allowed, degree)


def boundary_points(
    cells: Cells, boundaries: np.ndarray, degree: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each type of element on the marked boundaries: their numbers, a rule's points in all, and its weights."""
    for block in cells.boundary.blocks:
        own = block.numbers[boundaries[cells.boundary.regions[block.numbers]]]
        if len(own):
            points, weights = quadrature(block.cell, degree)
            yield own, mesh_points(cells.mesh, ngs.BND, own, points), weights


def require_finite_on(name: str, field: ngs.CoefficientFunction, cells: Cells, boundaries: np.ndarray) -> None:
    """For a field that the cells evaluate on some boundaries."""
    with cells.together():
        for _, points, _ in boundary_points(cells, boundaries, 14):
            is_bad = ~np.isfinite(ngs.BoundaryFromVolumeCF(field)(points)).all(axis=1)
            if is_bad.any():
                place = ", ".join(f"{value:.4g}" for value in position(cells.dim)(points)[np.argmax(is_bad)])
                raise OutOfRangeError(f"{name} holds NaN or infinity at ({place}). Give finite values.")


def uniform_value(name: str, field: ngs.CoefficientFunction, cells: Cells) -> np.ndarray:
    """The components of a field that may depend on time, but not on the place."""
    values = sample(name, field, cells)
    lowest, highest = cells.smallest(values, axis=0), cells.largest(values, axis=0, initial=-np.inf)
    if holds_coordinate(field) or (highest - lowest > 1e-12 * np.abs(highest)).any():
        raise ValueError(f"{name} varies in space. Give plain numbers, or formulas in a Parameter such as the time.")
    return highest


def is_defined_in_cells(field: ngs.CoefficientFunction, cells: Cells) -> bool:
    """False for a field such as mesh.BoundaryCF(...), which only boundary elements can evaluate."""

    def attempt() -> bool:
        try:
            cells.geometry.evaluate(field, np.zeros(1, dtype=int), cells.type_of(0).centre[None])
        except netgen.meshing.NgException as error:
            return not is_about(error, ON_BOUNDARY_ONLY)
        return True

    return cells.probe(attempt)


def rehearse(field: ngs.CoefficientFunction, cells: Cells, kind: ngs.comp.VorB, elements: np.ndarray) -> None:
    """Evaluate a field before Set or Integrate does. If it failed in them on one rank, the others would wait."""
    if not cells.is_whole:
        with cells.together():
            if len(elements):
                field(mesh_points(cells.mesh, kind, elements, PROBES[:1, : cells.dim - (kind == ngs.BND)]))


def boundary_pieces(
    name: str,
    value: object,
    pair: Pair,
    allowed: np.ndarray,
    kind: str,
    read: Callable[[str, Any, np.ndarray], Piece],
) -> list[tuple[np.ndarray, Piece]]:
    """One entry for all `allowed` boundaries, or a dict by name. `kind` describes the allowed ones.

    `read` takes what the user calls an entry, the entry, and its boundaries.
    """
    if value is None:
        return []
    if not isinstance(value, dict):
        if not allowed.any():
            raise ValueError(f"{name} is given, but there is no {kind} boundary. Check the pair's dirichlet=.")
        return [(allowed, read(name, value, allowed))]
    pieces = []
    for names, entry in value.items():
        mask = pair.off_axis(boundary_mask(pair.mesh, names))
        if (mask & ~allowed).any() or not mask.any():
            raise ValueError(f"{name} names {names!r}, which is no {kind} boundary. Check the pair's dirichlet=.")
        pieces.append((mask, read(f"{name}[{names!r}]", entry, mask)))
    return pieces


def without_overlap(pieces: list[tuple[np.ndarray, Piece]]) -> list[tuple[np.ndarray, Piece]]:
    """The pieces from the last to the first, each without the boundaries that a later one has."""
    kept: list[tuple[np.ndarray, Piece]] = []
    for mask, field in reversed(pieces):
        for taken, _ in kept:
            mask = mask & ~taken
        if mask.any():
            kept.append((mask, field))
    return kept
