"""Take functions from a mesh to a copy of it.

A copy has the same cells, whose vertex numbers rise in the same order. But it may list them otherwise, or have them on
other ranks. It may also number edges and faces, and so unknowns, in another way: a mesh that was refined remembers
those of its coarser levels. The order in which each cell lists its unknowns is the same.

`numbers` are the places of the cells at hand in a whole mesh. Arrays about a whole mesh are on rank 0.
"""

from array import array
from itertools import chain

import ngsolve as ngs
import numpy as np
from scipy.spatial import KDTree

from ..algebra.sparse import view
from ..compat.objects import attached, mesh_points
from ..parallel.gathering import Gathering
from ..parallel.ranks import Ranks, is_distributed
from ..parallel.sharing import Sharing, cumulated
from .blocks import netgen_elements
from .geometry import PROBES, position

_MOST_UNKNOWNS = 2**24  # on one cell
_UNLISTED = np.iinfo(int).max


def listed_unknowns(space: ngs.FESpace) -> np.ndarray:
    """The unknowns of each cell, one cell after the other. NGSolve hands them out cell by cell only."""
    return np.fromiter(chain.from_iterable(cell.dofs for cell in space.Elements(ngs.VOL)), np.int32)


def cell_numbers(mesh: ngs.Mesh) -> np.ndarray:
    """The default `numbers`: the cells of each rank in turn."""
    return Ranks(mesh).offsets(mesh.ne)[0] + np.arange(mesh.ne)


def _listings(space: ngs.FESpace) -> tuple[np.ndarray, np.ndarray]:
    """The `listed_unknowns`, and where those of each cell start, with the end of the last."""
    mesh = space.mesh
    if type(space) is ngs.H1 and space.ndof == mesh.nv > 0:  # they are the vertices, which Netgen has as an array
        corners = netgen_elements(mesh, mesh.dim)["nodes"]
        if corners.shape[1] == mesh.dim + 1:
            return corners.ravel() - 1, np.arange(0, corners.size + 1, mesh.dim + 1)
    unknowns, starts = array("i"), array("q", [0])
    for cell in space.Elements(ngs.VOL):
        unknowns.fromlist(cell.dofs)
        starts.append(len(unknowns))
    return np.asarray(unknowns), np.asarray(starts)


def _first_listings(space: ngs.FESpace, numbers: np.ndarray) -> np.ndarray:
    """For each unknown the least key of a listing, which names a cell and a place in its list."""
    parts = space.components if isinstance(space, ngs.comp.ProductSpace) else []
    if len(parts) > 1 and (isinstance(space, ngs.VectorH1) or all(part is parts[0] for part in parts)):
        first = _first_listings(parts[0], numbers)  # a cell lists the components in turn
        step = (first < _UNLISTED) * (_MOST_UNKNOWNS // len(parts))
        return np.concatenate([first + at * step for at in range(len(parts))])
    listed, starts = _listings(space)
    keys = np.repeat(numbers * _MOST_UNKNOWNS - starts[:-1], np.diff(starts)) + np.arange(len(listed))
    first = np.full(space.ndof + 1, _UNLISTED)
    np.minimum.at(first, np.maximum(listed, -1), keys)
    return first[:-1]


class PortableOrder:
    """The unknowns of a space in the order in which the cells of the whole mesh first list them."""

    def __init__(self, space: ngs.FESpace, numbers: np.ndarray | None = None) -> None:
        self._space = space
        self.sharing = Sharing.of(space)
        if numbers is not None:
            self._used, self._gathering = self._ordered(numbers)
            return
        # A run may save many steps.
        size, known = attached(space).get("portable order", (None, None))
        if self.sharing.ranks.any(size != (space.mesh.ne, space.ndof)):
            known = self._ordered(cell_numbers(space.mesh))
            attached(space)["portable order"] = (space.mesh.ne, space.ndof), known
        self._used, self._gathering = known

    def _ordered(self, numbers: np.ndarray) -> tuple[np.ndarray, Gathering]:
        first = self.sharing.least(_first_listings(self._space, numbers))
        used = np.nonzero(first < _UNLISTED)[0]
        return used, Gathering(self._space.mesh, first[used])

    def portable(self, values: np.ndarray, *, add: bool = False) -> np.ndarray:
        """The coefficients of a function in this order. With `add`, those of a functional: a sum over the ranks."""
        return self._gathering.gathered(values[self._used], add=add)

    def function(self, coefficients: np.ndarray) -> ngs.GridFunction:
        size, function = self._gathering.size, ngs.GridFunction(self._space)
        with self.sharing.together():
            if self.sharing.ranks.rank == 0 and coefficients.shape != (size,):
                raise ValueError(f"a field has {coefficients.size} coefficients, but its space has {size}.")
        view(function.vec)[self._used] = self._gathering.scattered(coefficients)
        return function


def portable(function: ngs.GridFunction) -> np.ndarray:
    """The coefficients of a function, in an order that holds on any copy of its mesh."""
    return PortableOrder(function.space).portable(cumulated(function.vec))


def from_portable(space: ngs.FESpace, coefficients: np.ndarray) -> ngs.GridFunction:
    return PortableOrder(space).function(coefficients)


def values_at(field: ngs.CoefficientFunction, mesh: ngs.Mesh, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each of the cells, a row with the values at these reference points."""
    values = field(mesh_points(mesh, ngs.VOL, cells, points)) if len(cells) else np.zeros(0)
    return values.reshape(len(cells), len(points) * field.dim)


def probed(
    field: ngs.CoefficientFunction, mesh: ngs.Mesh, most: int | None = None, numbers: np.ndarray | None = None
) -> np.ndarray:
    """The values at a few points in all cells of the whole mesh, or in `most` cells that are spread over it."""
    numbers = cell_numbers(mesh) if numbers is None else numbers
    stride = -(-Ranks(mesh).offsets(mesh.ne)[1] // most) if most else 1
    cells = np.nonzero(numbers % stride == 0)[0]
    rows = values_at(field, mesh, cells, PROBES[:, : mesh.dim])
    return Gathering(mesh, numbers[cells]).gathered(rows).reshape(-1, field.dim)


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether values are equal up to round-off."""
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-11 * size, equal_nan=True)


def has_values(
    values: np.ndarray, function: ngs.GridFunction, most: int | None = None, numbers: np.ndarray | None = None
) -> bool:
    """Whether these are the values that `probed` gives."""
    mesh = function.space.mesh
    own = probed(function, mesh, most, numbers)
    return Ranks(mesh).first(lambda: agree(values, own))


def cell_shapes(mesh: ngs.Mesh) -> np.ndarray:
    """For each cell of the whole mesh, the coordinates of a few of its points."""
    return probed(position(mesh.dim), mesh).reshape(-1, len(PROBES) * mesh.dim)


def numbers_among(shapes: np.ndarray, mesh: ngs.Mesh) -> np.ndarray | None:
    """The `numbers` of a mesh's cells in the whole mesh with these `cell_shapes`. None if it is no copy of that."""
    own = cell_shapes(mesh)
    nearest = np.full(len(own), -1)
    if len(own) and own.shape == shapes.shape:
        nearest = np.arange(len(own)) if agree(shapes, own) else KDTree(shapes).query(own)[1]
    if not Ranks(mesh).first(lambda: own.shape == shapes.shape and agree(shapes[nearest], own)):
        return None
    return Gathering(mesh, cell_numbers(mesh)).scattered(nearest)


def numbers_in(old: ngs.Mesh, new: ngs.Mesh) -> np.ndarray | None:
    """The `numbers` of the new mesh's cells in the old one. None if it is no copy of that."""
    if old is new:
        return cell_numbers(new)
    if is_distributed(old) and not is_distributed(new):  # one rank alone may be asking
        return None
    return numbers_among(cell_shapes(old), new)


def moved_rows(rows: np.ndarray, old: ngs.Mesh, new: ngs.Mesh, numbers: np.ndarray) -> np.ndarray:
    """From a row for each cell of the old mesh to one for each of the new, whose cells have these `numbers` in it."""
    return Gathering(new, numbers).scattered(Gathering(old, cell_numbers(old)).gathered(rows))


def moved_to(
    function: ngs.GridFunction, space: ngs.FESpace, numbers: np.ndarray | None = None
) -> ngs.GridFunction | None:
    """The same function in `space`, if that is a copy of its own space on the same mesh or a copy. Otherwise None.

    `numbers` are those from `numbers_in`, if they are at hand.
    """
    if function.space is space:
        return function
    numbers = numbers_in(function.space.mesh, space.mesh) if numbers is None else numbers
    if numbers is None:
        return None
    try:
        copy = PortableOrder(space, numbers).function(portable(function))
    except ValueError:
        return None
    return copy if has_values(probed(function, function.space.mesh), copy, numbers=numbers) else None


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
