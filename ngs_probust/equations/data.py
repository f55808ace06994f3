"""A problem's data as checked coefficient functions."""

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..compat.objects import mesh_points
from ..compat.printouts import ON_BOUNDARY_ONLY, is_about
from ..elements.cells import quadrature
from ..pairs import Pair
from ..support.checks import require_positive
from ..support.coefficients import scalar_field, vector_field
from ..topology.cells import Cells
from ..topology.geometry import PROBES
from ..topology.regions import boundary_mask

# For each piece of boundary data: which boundaries it is for, and the field.
Pieces = list[tuple[np.ndarray, ngs.CoefficientFunction]]


def unless_zero(name: str, value: object, pair: Pair, *, vector: bool) -> ngs.CoefficientFunction | None:
    """A coefficient of a matrix. None for a literal zero: NGSolve drops the proxies from a product with it."""
    if value is None:
        return None
    field = vector_field(name, value, pair.mesh.dim) if vector else scalar_field(name, value)
    if not is_defined_in_cells(field, pair.cells):
        raise ValueError(f"{name} is defined on the boundary only. Give a field on the whole domain.")
    test = (pair.velocity_space if vector else pair.pressure_space).TestFunction()
    return field if len((field * test * ngs.dx).GetProxies(False)) else None


def sample(name: str, field: ngs.CoefficientFunction, cells: Cells) -> np.ndarray:
    """The finite values of a field at some points inside each cell, (point, component)."""
    with cells.together():
        values = cells.sample(field, lambda cell: quadrature(cell, 2)[0])
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity somewhere in the domain. Give finite values.")
    return values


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


def check_positive(name: str, field: ngs.CoefficientFunction, cells: Cells) -> None:
    values = sample(name, field, cells)
    with cells.together():
        require_positive(name, values)


def boundary_pieces(name: str, value: object, mesh: ngs.Mesh, allowed: np.ndarray, kind: str) -> Pieces:
    """Read one field for all `allowed` boundaries, or a dict by name. `kind` describes the allowed ones."""
    if value is None:
        return []
    if not isinstance(value, dict):
        if not allowed.any():
            raise ValueError(f"{name} is given, but there is no {kind} boundary. Check the pair's dirichlet=.")
        return [(allowed, vector_field(name, value, mesh.dim))]
    pieces = []
    for names, field in value.items():
        mask = boundary_mask(mesh, names)
        if (mask & ~allowed).any() or not mask.any():
            raise ValueError(f"{name} names {names!r}, which is no {kind} boundary. Check the pair's dirichlet=.")
        pieces.append((mask, vector_field(f"{name}[{names!r}]", field, mesh.dim)))
    return pieces


def without_overlap(pieces: Pieces) -> Pieces:
    """The pieces from the last to the first, each without the boundaries that a later one has."""
    kept: Pieces = []
    for mask, field in reversed(pieces):
        for taken, _ in kept:
            mask = mask & ~taken
        if mask.any():
            kept.append((mask, field))
    return kept
