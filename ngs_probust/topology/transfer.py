"""Take functions from a mesh to a copy of it.

A copy has the same vertices and cells. But it may number edges and faces, and so unknowns, in another way: a mesh
that was refined remembers those of its coarser levels. The order in which the cells list the unknowns is the same.
"""

from itertools import chain

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..compat.objects import mesh_points
from .geometry import PROBES, position


def listed_unknowns(space: ngs.FESpace) -> np.ndarray:
    """The unknowns of each cell, one cell after the other. NGSolve hands them out cell by cell only."""
    return np.fromiter(chain.from_iterable(cell.dofs for cell in space.Elements(ngs.VOL)), np.int32)


def cell_order(space: ngs.FESpace) -> np.ndarray:
    """The unknowns in the order in which the cells first list them."""
    listed = listed_unknowns(space)
    unknowns, first = np.unique(listed, return_index=True)
    return listed[np.sort(first[unknowns >= 0])]


def portable(function: ngs.GridFunction) -> np.ndarray:
    """The coefficients of a function, in an order that holds on any copy of its mesh."""
    return view(function.vec)[cell_order(function.space)]


def from_portable(space: ngs.FESpace, coefficients: np.ndarray, order: np.ndarray | None = None) -> ngs.GridFunction:
    """The inverse of `portable`. `order` is the space's `cell_order`, if that is at hand."""
    function = ngs.GridFunction(space)
    order = cell_order(space) if order is None else order
    if coefficients.shape != order.shape:
        raise ValueError(f"a field has {coefficients.size} coefficients, but its space has {order.size}.")
    view(function.vec)[order] = coefficients
    return function


def probed(field: ngs.CoefficientFunction, mesh: ngs.Mesh, most: int | None = None) -> np.ndarray:
    """The values at a few points in all cells, or in `most` cells that are spread over the mesh."""
    cells = np.arange(0, mesh.ne, -(-mesh.ne // (most or mesh.ne)))
    return field(mesh_points(mesh, ngs.VOL, cells, PROBES[:, : mesh.dim]))


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether values are equal up to round-off."""
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-11 * size, equal_nan=True)


def moved_to(function: ngs.GridFunction, space: ngs.FESpace) -> ngs.GridFunction | None:
    """The same function in `space`, if that is a copy of its own space on the same mesh or a copy. Otherwise None."""
    if function.space is space:
        return function
    old, new = function.space.mesh, space.mesh
    if (old.dim, old.ne) != (new.dim, new.ne) or not agree(*(probed(position(old.dim), mesh) for mesh in (old, new))):
        return None
    try:
        copy = from_portable(space, portable(function))
    except ValueError:
        return None
    return copy if agree(probed(function, old), probed(copy, new)) else None


def deformation_of(mesh: ngs.Mesh) -> tuple[int, np.ndarray] | None:
    """The order and the portable coefficients of the deformation, which NGSolve leaves out of a mesh's pickle."""
    if mesh.deformation is None:
        return None
    order = max(mesh.deformation.space.globalorder, 1)
    copy = ngs.GridFunction(ngs.VectorH1(mesh, order=order))
    if isinstance(mesh.deformation.space, ngs.VectorH1) and mesh.deformation.space.ndof == copy.space.ndof:
        return order, portable(mesh.deformation)
    copy.Set(mesh.deformation)
    if not agree(probed(mesh.deformation, mesh), probed(copy, mesh)):
        raise ValueError("The mesh's deformation cannot be kept. Deform it with a function in VectorH1 of one order.")
    return order, portable(copy)


def deform(mesh: ngs.Mesh, deformation: tuple[int, np.ndarray] | None) -> None:
    if deformation is not None:
        order, coefficients = deformation
        mesh.SetDeformation(from_portable(ngs.VectorH1(mesh, order=order), coefficients))
