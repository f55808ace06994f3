"""The elements of a mesh, sorted by type, and the orientation of their facets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Diagonal, Operator
from ..elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from ..elements.moments import MomentElement, reorientation
from ..parallel.limits import refuse
from ..parallel.ranks import Ranks
from .numbering import classes

Item = TypeVar("Item")

# Netgen's codes for first- and second-order cells. Simplices come first.
_NETGEN_CODES = {
    TRIANGLE: (10, 12),
    QUADRILATERAL: (11, 13, 14),
    TETRAHEDRON: (20, 21),
    PRISM: (23, 27),
    HEXAHEDRON: (25, 26),
}
_TWELVE_NODE_PRISM = 24


def netgen_elements(mesh: ngs.Mesh, dim: int) -> np.ndarray:
    return getattr(mesh.ngmesh, f"Elements{dim}D")().NumPy()


def plural(types: Iterable[Cell]) -> str:
    return " and ".join(cell.plural for cell in types)


def reference_cells(mesh: ngs.Mesh) -> tuple[Cell, ...]:
    """The cell types of a mesh that the package can work on."""
    if not isinstance(mesh, ngs.Mesh):
        raise TypeError(f"Expected an ngsolve.Mesh, not {type(mesh).__name__}. Wrap a Netgen mesh in Mesh(...).")
    ranks = Ranks(mesh)
    if mesh.dim not in (2, 3) or not ranks.any(mesh.ne):
        raise ValueError("The mesh has no two- or three-dimensional cells. Mesh an area in 2D or a volume in 3D.")
    found = set(np.concatenate(ranks.gather(np.unique(netgen_elements(mesh, mesh.dim)["type"]))).tolist())
    if _TWELVE_NODE_PRISM in found:
        raise ValueError("NGSolve cannot evaluate the prisms that SecondOrder() makes. Use mesh.Curve(2) instead.")
    if found.difference(*_NETGEN_CODES.values()):
        raise ValueError(
            "The mesh has pyramids, which are not supported. They arise where tetrahedra meet a quadrilateral face: "
            "let each layer of prisms run from boundary to boundary or all around, or mesh with tetrahedra alone."
        )
    types = tuple(cell for cell, codes in _NETGEN_CODES.items() if found.intersection(codes))
    if not types[-1].is_simplex:
        refuse(mesh, "boxes")
    return types


def only(items: Sequence[Item]) -> Item:
    """The item of a mesh with one type of element."""
    if len(items) > 1:
        raise ValueError("This needs a mesh whose cells, and whose boundary elements, are all of one type.")
    return items[0]


def by_blocks(operators: Sequence[Operator]) -> Operator:
    """The operator that applies one of these to each block's part of a vector."""
    return operators[0] if len(operators) == 1 else Diagonal(operators)


@dataclass(frozen=True, eq=False)
class Elements:
    """The cells, or the boundary elements, of one type. `numbers` are NGSolve's, and rise."""

    cell: Cell
    numbers: np.ndarray
    vertices: np.ndarray

    @property
    def count(self) -> int:
        return len(self.numbers)


def read_elements(mesh: ngs.Mesh, cell: Cell) -> Elements:
    elements, each = netgen_elements(mesh, cell.dim), len(cell.vertices)
    chosen = np.ones(len(elements), dtype=bool) if cell is SEGMENT else np.isin(elements["type"], _NETGEN_CODES[cell])
    return Elements(cell, np.nonzero(chosen)[0], elements["nodes"][chosen, :each].reshape(-1, each).astype(int) - 1)


def canonical_order(vertices: np.ndarray) -> np.ndarray:
    """The order of a facet's vertices that all its cells agree on; `vertices` is (..., vertex)."""
    if vertices.shape[-1] < 4:
        return np.argsort(vertices, axis=-1)
    # A quadrilateral starts at its lowest vertex and turns towards the lower neighbour.
    start = np.argmin(vertices, axis=-1)[..., None]
    after, before = (np.take_along_axis(vertices, (start + step) % 4, axis=-1) for step in (1, -1))
    return (start + np.where(after < before, 1, -1) * np.arange(4)) % 4


@dataclass(frozen=True)
class Orientation:
    """How facets lie: `orders[kind]` is a facet's type and canonical vertex order; `kind` is (element, facet)."""

    orders: list[tuple[Cell, np.ndarray]]
    kind: np.ndarray

    @classmethod
    def of(cls, groups: Iterable[tuple[Cell, np.ndarray]]) -> "Orientation":
        """From each type of facet, with the vertex numbers (element, facet, vertex)."""
        orders: list[tuple[Cell, np.ndarray]] = []
        kinds = []
        for facet, vertices in groups:
            found, kind = classes(canonical_order(vertices))
            kinds.append(kind + len(orders))
            orders += [(facet, order) for order in found]
        return cls(orders, np.hstack(kinds))

    def matrices(self, element: MomentElement, width: int) -> np.ndarray:
        """For each kind, the orthogonal matrix from a facet's global moments to the local ones, padded with zeros."""
        matrices = np.zeros((len(self.orders), width, width))
        for matrix, (facet, order) in zip(matrices, self.orders, strict=True):
            turn = reorientation(element.tests_on(facet), order, normal=element.is_vector)
            matrix[: len(turn), : len(turn)] = turn
        return matrices


@dataclass(frozen=True, eq=False)
class CellBlock(Elements):
    """The cells of one type. `masters` stand for their vertices where a periodic seam joins several into one."""

    masters: np.ndarray
    facets: np.ndarray  # (cell, local facet)

    @cached_property
    def orientation(self) -> Orientation:
        return Orientation.of((facet, self.masters[:, group]) for facet, group in self.cell.facet_groups)
