"""The cells, facets and boundary elements of a mesh, as arrays."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Cellwise, Operator
from ..algebra.sparse import by_rows, first_places
from ..compat.selfcheck import require_known_ngsolve
from ..elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from ..elements.moments import MomentElement
from ..parallel.limits import refuse
from ..parallel.ranks import Result, Spread
from ..parallel.sharing import Sharing
from ..parallel.vertices import shared_vertices
from ..support.memory import require_memory
from .blocks import CellBlock, Elements, by_blocks, only, plural, read_elements, reference_cells
from .geometry import Geometry, integration_rule, mesh_state
from .numbering import places_of, vertex_keys
from .seams import Seams

ELEMENT_TYPES = {
    SEGMENT: ngs.ET.SEGM,
    TRIANGLE: ngs.ET.TRIG,
    QUADRILATERAL: ngs.ET.QUAD,
    TETRAHEDRON: ngs.ET.TET,
    PRISM: ngs.ET.PRISM,
    HEXAHEDRON: ngs.ET.HEX,
}


def joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """The entries of each block's array, one block after the other."""
    return np.concatenate([array.ravel() for array in arrays])


def _facet_keys(elements: Elements, keys: np.ndarray) -> np.ndarray:
    return np.hstack([keys[elements.vertices][:, group].sum(axis=2) for _, group in elements.cell.facet_groups])


@dataclass(frozen=True)
class BoundaryElements:
    """`facets` and `regions` are in NGSolve's order."""

    blocks: list[Elements]
    facets: np.ndarray
    regions: np.ndarray

    @property
    def vertices(self) -> np.ndarray:
        return only(self.blocks).vertices


class Cells(Spread):
    """The mesh as arrays, with a block for each cell type. Facets have a numbering of their own, without gaps.

    A vector with a section for each cell runs block by block. Other arrays are in NGSolve's cell order.
    Across the identifications `periodic` (None for all), vertices, facets and nodes count as one.
    Of a distributed mesh these are the rank's own cells, which may be none. `keys` name the vertices on all ranks.
    """

    def __init__(self, mesh: ngs.Mesh, periodic: Collection[int] | None = ()) -> None:
        self.mesh, self.types = mesh, reference_cells(mesh)
        require_known_ngsolve(mesh)
        self.count: int = mesh.ne
        self.dim: int = mesh.dim
        self.plural = plural(self.types)
        self.is_simplicial = self.types[-1].is_simplex
        self.facet_types = tuple(dict.fromkeys(facet for cell in self.types for facet, _ in cell.facet_groups))
        parts = [read_elements(mesh, cell) for cell in self.types]
        self.geometry, self._state = Geometry(mesh, parts), mesh_state(mesh)
        self.shared_vertices, numbers = shared_vertices(mesh, joined(part.vertices for part in parts))
        self.ranks, self.keys = self.geometry.ranks, vertex_keys(numbers)
        self.seams = self._seams(periodic, parts)
        self.masters = self.seams.masters

        facets, self.facet_keys = self._number(parts, _facet_keys)
        self.facet_count = len(self.facet_keys)
        self.blocks = [
            CellBlock(part.cell, part.numbers, part.vertices, self.masters[part.vertices], own)
            for part, own in zip(parts, facets, strict=True)
        ]
        if PRISM in self.types and mesh.GetCurveOrder() > 1:
            self._require_no_gaps()
        if not self.is_whole:
            # These take all ranks, and later only those with certain cells ask for them.
            _ = self.geometry.degree, self.outer_boundaries

    def _seams(self, periodic: Collection[int] | None, parts: list[Elements]) -> Seams:
        if periodic is None or len(periodic):
            refuse(self.mesh, "periodic")
        seams = Seams(self.mesh, periodic)
        if seams.pairs:
            seams.check(self.geometry.points, [part.vertices for part in parts])
            if QUADRILATERAL in self.facet_types:
                seams.check_faces(self.mesh)
        return seams

    def _require_no_gaps(self) -> None:
        """Where Netgen bends a prism's quadrilateral onto a boundary, it bends the other two as well."""
        geometry, bulges = self.geometry, []
        for block in self.blocks:
            centres = np.array([block.cell.vertices[vertices].mean(axis=0) for _, vertices in block.cell.each_facet])
            straight = block.cell.hats(centres) @ geometry.points[block.vertices]
            bulges.append(geometry.coordinates(block.numbers, centres) - straight)
        own = joined(bulges).reshape(-1, self.dim)
        facets = joined(block.facets for block in self.blocks)
        gap = np.abs(own - own[first_places(facets, self.facet_count)[facets]]).max()
        if gap > 1e-10 * np.abs(geometry.points).max():
            raise ValueError(
                f"Netgen has curved this mesh with gaps of up to {gap:.1g} between its prisms. It does so where a "
                "layer ends on a boundary that it does not lie flat on. For plane boundaries, name them in "
                'BoundaryLayerParameters(..., project_boundaries="inlet|outlet"). Otherwise leave the mesh straight.'
            )

    def _number(
        self, parts: list, name: Callable[[Elements, np.ndarray], np.ndarray]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Each block's numbers of the facets or nodes that `name` makes keys for, and the key of each number."""
        own = [name(part, self.keys) for part in parts]
        numbers, keys = self.seams.number(lambda keys: joined(name(part, keys) for part in parts), joined(own))
        sections = np.split(numbers, np.cumsum([array.size for array in own])[:-1])
        return [section.reshape(array.shape) for section, array in zip(sections, own, strict=True)], keys

    def _sharing(self, numbers: list[np.ndarray], keys: np.ndarray) -> Sharing:
        # A distributed mesh has one block.
        return self.shared_vertices.matching(self.blocks[0].vertices, numbers[0], keys)

    @property
    def cell(self) -> Cell:
        """The cell type of a mesh that has only one. `vertices` and `facets` are those of its only block."""
        return only(self.types)

    @property
    def vertices(self) -> np.ndarray:
        return only(self.blocks).vertices

    @property
    def facets(self) -> np.ndarray:
        return only(self.blocks).facets

    def locate(self, number: int) -> tuple[CellBlock, int]:
        """The block of a cell, and its place there."""
        places = ((block, int(np.searchsorted(block.numbers, number))) for block in self.blocks)
        return next((block, place) for block, place in places if number in block.numbers[place : place + 1])

    def type_of(self, number: int) -> Cell:
        return self.locate(number)[0].cell

    def in_cell_order(self, arrays: list[np.ndarray], fill: float = -1) -> np.ndarray:
        """One array from each block's (cell, entry). Short rows are filled up."""
        if len(arrays) == 1:
            return arrays[0]
        result = np.full((self.count, max(array.shape[1] for array in arrays)), fill, dtype=arrays[0].dtype)
        for block, array in zip(self.blocks, arrays, strict=True):
            result[block.numbers, : array.shape[1]] = array
        return result

    @cached_property
    def vertex_incidence(self) -> sp.csr_array:
        """The matrix (cell, vertex) with a one for each master of a cell's vertices."""
        return by_rows(np.ones(1), self.in_cell_order([block.masters for block in self.blocks]), self.mesh.nv)

    @cached_property
    def facet_incidence(self) -> sp.csr_array:
        return by_rows(np.ones(1), self.in_cell_order([block.facets for block in self.blocks]), self.facet_count)

    def corner_facets(self) -> np.ndarray:
        """The facets (corner, dim) that meet in each vertex of each cell, block by block."""
        return joined(block.facets[:, block.cell.corner_facets] for block in self.blocks).reshape(-1, self.dim)

    def periodic_space(self, space: ngs.FESpace) -> ngs.FESpace:
        return ngs.Periodic(space, use_idnrs=list(self.seams.pairs)) if self.seams.pairs else space

    @cached_property
    def hat_space(self) -> ngs.FESpace:
        return ngs.H1(self.mesh, order=1)

    @cached_property
    def centres(self) -> np.ndarray:
        """The mean of each cell's vertices."""
        return self.in_cell_order([self.geometry.points[block.vertices].mean(axis=1) for block in self.blocks])

    def sample(self, field: ngs.CoefficientFunction, points: Callable[[Cell], np.ndarray]) -> np.ndarray:
        """The values (point, component) at the given reference points of all cells."""
        values = (self.geometry.evaluate(field, block.numbers, points(block.cell)) for block in self.blocks)
        return joined(values).reshape(-1, field.dim)

    def dx(self, rule: Callable[[Cell], tuple[np.ndarray, np.ndarray]]) -> ngs.comp.DifferentialSymbol:
        """The measure with the given points and weights on each type of cell."""
        return ngs.dx(intrules={ELEMENT_TYPES[cell]: integration_rule(*rule(cell)) for cell in self.types})

    def cellwise(self, matrix: Callable[[Cell], np.ndarray]) -> Operator:
        """The operator that applies a reference matrix to each cell's section of a vector."""
        return by_blocks([Cellwise.uniform(block.count, matrix(block.cell)) for block in self.blocks])

    def check_unchanged(self) -> None:
        if self.anywhere(mesh_state(self.mesh) != self._state):
            raise ValueError(
                "The mesh was refined, curved, moved or deformed after set-up. "
                "Build the pair, the reconstruction and the problem anew on the changed mesh."
            )

    def require_memory(self, size: float, what: str, remedy: str) -> None:
        with self.together():
            require_memory(size, f"{what} on {self.count:,} cells", remedy)

    def probe(self, task: Callable[[], Result], kind: ngs.comp.VorB = ngs.VOL) -> Result:
        """The result of a task that looks at some elements of a kind. A rank without any gets it from another."""
        return self.ranks.first(task, self.mesh.GetNE(kind) > 0)

    def _elements(self, space: ngs.FESpace) -> list[ngs.fem.FiniteElement]:
        return [space.GetFE(ngs.ElementId(ngs.VOL, int(block.numbers[0]))) for block in self.blocks]

    def element_order(self, space: ngs.FESpace) -> int:
        """The lowest order that NGSolve states for the space on a type of cell."""
        return self.probe(lambda: min(element.order for element in self._elements(space)))

    def element_sizes(self, space: ngs.FESpace) -> list[int]:
        """The number of shape functions on the cells of each block."""
        return self.probe(lambda: [element.ndof for element in self._elements(space)])

    def element_size(self, space: ngs.FESpace) -> int:
        return max(self.element_sizes(space))

    @cached_property
    def shared_facets(self) -> Sharing:
        return self._sharing([block.facets for block in self.blocks], self.facet_keys)

    @cached_property
    def exterior(self) -> np.ndarray:
        """For each facet, whether it has one cell only."""
        return self.shared_facets.sum(np.bincount(joined(block.facets for block in self.blocks))) == 1

    def _boundary_keys(self, parts: list[Elements], keys: np.ndarray) -> np.ndarray:
        result = np.zeros(self.mesh.GetNE(ngs.BND), dtype=keys.dtype)
        for part in parts:
            result[part.numbers] = keys[part.vertices].sum(axis=1)
        return result

    @cached_property
    def boundary(self) -> BoundaryElements:
        parts = [read_elements(self.mesh, facet) for facet in self.facet_types]
        known = joined(_facet_keys(block, self.keys) for block in self.blocks)
        places = places_of(self._boundary_keys(parts, self.keys), known)
        if self.anywhere((places < 0).any()):
            raise ValueError("The mesh has boundary elements that are no facets of its cells. Mend the mesh.")
        regions = np.array([element.index for element in self.mesh.Elements(ngs.BND)], dtype=int)
        return BoundaryElements(parts, joined(block.facets for block in self.blocks)[places], regions)

    def boundaries_with(self, elements: np.ndarray) -> np.ndarray:
        """For each of the mesh's boundaries, whether it has one of the marked boundary elements."""
        return self.total(np.bincount(self.boundary.regions, elements, len(self.mesh.GetBoundaries()))) > 0

    @cached_property
    def outer_boundaries(self) -> np.ndarray:
        """For each of the mesh's boundaries, whether it has elements on the outside of the domain."""
        return self.boundaries_with(self.exterior[self.boundary.facets])

    @cached_property
    def inner_boundaries(self) -> np.ndarray:
        """For each of the mesh's boundaries, whether it has elements with cells on both sides."""
        return self.boundaries_with(~self.exterior[self.boundary.facets])

    def on_seams(self, seams: Seams) -> np.ndarray:
        """For each boundary element, whether `seams` identify it with another."""
        mask = np.zeros(self.mesh.GetNE(ngs.BND), dtype=bool)
        if seams.pairs:
            parts = self.boundary.blocks
            mask[seams.links(lambda keys: self._boundary_keys(parts, keys), self._boundary_keys(parts, self.keys))] = (
                True
            )
        return mask

    def facets_on(self, boundaries: np.ndarray) -> np.ndarray:
        """For each facet, whether it lies on one of the marked boundaries."""
        mask = np.zeros(self.facet_count, dtype=bool)
        mask[self.boundary.facets[boundaries[self.boundary.regions]]] = True
        return self.shared_facets.any(mask)

    def nodes(self, degree: int) -> tuple[np.ndarray, Sharing]:
        """Numbers of each cell's Lagrange nodes of `degree`, and their sharing. A common node has one number."""
        hats = {cell: cell.hats(cell.nodes(degree)) for cell in self.types}
        if degree == 1:
            return joined(b.masters[:, np.argmax(hats[b.cell], axis=1)] for b in self.blocks), self.shared_vertices
        weights = {cell: np.rint(values.T * degree**self.dim).astype(np.uint64) for cell, values in hats.items()}
        numbers, keys = self._number(self.blocks, lambda block, keys: keys[block.vertices] @ weights[block.cell])
        return joined(numbers), self._sharing(numbers, keys)

    def facet_sizes(self, elements: Mapping[Cell, MomentElement]) -> np.ndarray:
        """For each facet, how many moments the elements of both its cells have."""
        sizes = np.full(self.facet_count, max(element.facet_sizes.max() for element in elements.values()))
        for block in self.blocks:
            sizes[block.facets] = np.minimum(sizes[block.facets], elements[block.cell].facet_sizes)
        return sizes

    def local_moments(self, element: MomentElement) -> sp.csr_array:
        """The matrix from the global moments of an element (all facets, then all cells) to each cell's."""
        each = element.per_facet
        inner = element.size - element.on_facets
        orientation = only(self.blocks).orientation
        values = np.zeros((self.count, element.size, each))
        columns = np.zeros(values.shape, dtype=int)
        shape = self.count, element.on_facets, each
        values[:, : element.on_facets] = orientation.matrices(element, each)[orientation.kind].reshape(shape)
        columns[:, : element.on_facets] = np.repeat(self.facets * each, each, axis=1)[:, :, None] + np.arange(each)
        first = self.facet_count * each
        values[:, element.on_facets :, 0] = 1
        columns[:, element.on_facets :, 0] = first + np.arange(self.count * inner).reshape(self.count, inner)
        return by_rows(values, columns, first + self.count * inner)
