"""Each cell's part of the patch problems, with the cell's own unknowns eliminated.

The problem of a vertex V is: minimise the integral of weight |sigma|^2 among the fields with no flux through the
patch's boundary, a given divergence and no moments against the Koszul fields centred at V. A corner is a cell with
one of its vertices. The local basis has three parts: one function for each facet moment, with a constant divergence;
one bubble for each non-constant moment of the divergence, whose coefficient g is therefore known; and the
divergence-free bubbles, which are eliminated. A corner keeps these unknowns, in this order: the moments x of
its d facets, one multiplier for the cell's total divergence, and the Koszul multipliers. Each facet has as many
places as the largest in the mesh needs, so that the corners of all cell types have one size.

A corner's share of the divergence is a combination of a few `loads`: one for each node that its hat function reaches.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from ..algebra.operators import Cellwise, Operator, Sparse
from ..algebra.sparse import block_diagonal, by_rows
from ..elements.cells import Cell, quadrature
from ..elements.moments import MomentElement
from ..elements.polynomials import Polynomials, koszul, koszul_count, natural, remembered
from ..support.memory import batches
from ..topology.blocks import CellBlock, by_blocks
from ..topology.cells import Cells
from ..topology.geometry import determinant


@dataclass(frozen=True)
class SplitBasis:
    """The basis (facet functions, divergence bubbles, divergence-free bubbles), dual to `tests` in its second part."""

    functions: Polynomials
    tests: Polynomials  # 1, then polynomials of mean zero
    facet_divergence: np.ndarray  # the integral of each facet function's divergence
    known: int  # how many functions the first two parts have


@cache
def split_basis(element: MomentElement, order: int) -> SplitBasis:
    modes = natural(element.cell, order)
    tests = modes @ np.diag(np.r_[1 / modes(element.cell.centre[None])[0, 0, 0], np.ones(len(modes) - 1)])
    divergence = tests.inner(element.basis.divergence())
    fixed = np.vstack([np.eye(element.size)[: element.on_facets], divergence[1:]])
    solenoidal = np.linalg.svd(divergence[1:, element.on_facets :])[2][len(divergence) - 1 :]
    coefficients = np.linalg.inv(np.vstack([fixed, np.pad(solenoidal, ((0, 0), (element.on_facets, 0)))]))
    # The mean flux through a facet is its first moment over the first test function, a constant.
    totals, firsts = np.zeros(element.on_facets), element.facet_starts[:-1]
    totals[firsts] = divergence[0, firsts]
    functions = element.basis @ coefficients
    return SplitBasis(replace(functions, evaluate=remembered(functions.evaluate)), tests, totals, len(fixed))


@cache
def _in_target(functions: Polynomials, target: MomentElement) -> np.ndarray:
    return target.moments(functions)


def mass_rule(cells: Cells, element: MomentElement, *, affine: bool) -> tuple[np.ndarray, np.ndarray]:
    return quadrature(element.cell, 2 * element.space.degree + (0 if affine else 2 * cells.geometry.degree))


@dataclass(frozen=True)
class PatchFrames:
    """For each vertex: a map that makes its patch round and of size 1, and the size of its mass matrix."""

    transforms: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, cells: Cells, weights: np.ndarray, *, with_transforms: bool) -> "PatchFrames":
        geometry, dim, count = cells.geometry, cells.dim, cells.mesh.nv

        def mean(values: np.ndarray) -> np.ndarray:
            flat = values.reshape(cells.count, int(np.prod(values.shape[1:])))
            totals = cells.shared_vertices.sum(cells.vertex_incidence.T @ np.column_stack([flat, np.ones(cells.count)]))
            return (totals[:, :-1] / np.maximum(totals[:, -1:], 1)).reshape(count, *values.shape[1:])

        scales = mean(weights * (geometry.jacobian**2).sum(axis=(1, 2)) / np.abs(geometry.determinants))
        transforms = np.zeros((count, dim, dim))
        if with_transforms:
            used = scales > 0
            spread = mean(geometry.jacobian @ geometry.jacobian.swapaxes(1, 2))
            transforms[used] = np.linalg.inv(np.linalg.cholesky(spread[used]))
        return cls(transforms, scales)


class Corners:
    """The condensed matrices of a block's corners, and the maps to their right sides and from their solutions."""

    @classmethod
    def of(
        cls,
        cells: Cells,
        elements: Mapping[Cell, MomentElement],
        order: int,
        koszul_degree: int,
        spans: Mapping[Cell, np.ndarray],
        weights: np.ndarray,
    ) -> list["Corners"]:
        """Those of each block. `spans` has the divergence moments of the loads, (vertex, test, load)."""
        frames = PatchFrames.of(cells, weights, with_transforms=koszul_degree > 0)
        width = max(int(element.facet_sizes.max()) for element in elements.values())
        with cells.together():
            return [
                cls(cells, block, elements[block.cell], order, koszul_degree, frames, width, spans[block.cell], weights)
                for block in cells.blocks
            ]

    def __init__(
        self,
        cells: Cells,
        block: CellBlock,
        element: MomentElement,
        order: int,
        koszul_degree: int,
        frames: PatchFrames,
        width: int,
        span: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._cell_weights = weights
        self._span, self.loads = span, span.shape[2]
        self.cells = cells
        self.block = block
        self.element = element
        self.basis = split_basis(element, order)
        cell, count, self.width = block.cell, block.count, width
        self.koszul_degree = koszul_degree
        self.constraints = koszul_count(cell.dim, koszul_degree)
        # The local facet functions of each corner, (vertex, d * width). `_turns` cancel the places left over.
        places = element.facet_starts[:-1, None] + np.minimum(np.arange(width), element.facet_sizes[:, None] - 1)
        self.functions = places[cell.corner_facets].reshape(len(cell.vertices), -1)
        self.fluxes = self.functions.shape[1]
        self.size = self.fluxes + 1 + self.constraints
        self.scales = frames.scales[block.masters]
        self._signs = np.sign(cells.geometry.determinants[block.numbers])
        self._turns = block.orientation.matrices(element, width)

        total = len(self.basis.functions)
        known = self.basis.known
        corners = len(cell.vertices)
        self._schur = np.empty((count, element.on_facets, known))
        self._extension = np.empty((count, total - known, known))
        self._moments = np.empty((count, corners, self.constraints, known))
        self._response = np.empty((count, corners, total - known, self.constraints))
        self._coupling = np.empty((count, corners, self.constraints, self.constraints))
        for affine in (True, False):
            self._condense(np.nonzero(cells.geometry.affine[block.numbers] == affine)[0], frames, affine)

    def _condense(self, members: np.ndarray, frames: PatchFrames, affine: bool) -> None:
        geometry, dim, known = self.cells.geometry, self.cells.dim, self.basis.known
        if len(members) == 0:
            return
        points, weights = mass_rule(self.cells, self.element, affine=affine)
        values = self.basis.functions(points)
        total = values.shape[2]
        products = np.einsum("q,qai,qbj->abij", weights, values, values, optimize=True).reshape(dim * dim, -1)
        work = total**2 + len(points) * dim * (len(self.functions) * self.constraints + (0 if affine else total))
        for batch in batches(members, work):
            numbers = self.block.numbers[batch]
            jacobians = geometry.jacobian[numbers, None] if affine else geometry.jacobians(numbers, points)
            volumes = np.abs(determinant(jacobians))
            if affine:
                metric = np.einsum("cia,cib->cab", jacobians[:, 0], jacobians[:, 0]) / volumes[:, :, None]
                mass = (metric.reshape(len(batch), -1) @ products).reshape(len(batch), total, total)
            else:
                mapped = (jacobians * np.sqrt(weights / volumes)[:, :, None, None]) @ values
                mapped = mapped.reshape(len(batch), -1, total)
                mass = mapped.swapaxes(1, 2) @ mapped
            mass *= self._cell_weights[numbers, None, None]
            inverse = np.linalg.inv(mass[:, known:, known:])
            extension = self._extension[batch] = inverse @ mass[:, known:, :known]
            facets = slice(self.element.on_facets)
            self._schur[batch] = mass[:, facets, :known] - mass[:, facets, known:] @ extension
            if self.constraints:
                moments = self._koszul_moments(batch, frames, points, jacobians, values * weights[:, None, None])
                self._moments[batch] = moments[..., :known] - moments[..., known:] @ extension[:, None]
                response = self._response[batch] = inverse[:, None] @ moments[..., known:].swapaxes(2, 3)
                self._coupling[batch] = moments[..., known:] @ response

    def _koszul_moments(
        self,
        batch: np.ndarray,
        frames: PatchFrames,
        points: np.ndarray,
        jacobians: np.ndarray,
        weighted: np.ndarray,
    ) -> np.ndarray:
        """The moments (cell, vertex, Koszul field, basis function), in the frame of each vertex."""
        geometry, block, vertices = self.cells.geometry, self.block, self.block.vertices[batch]
        transforms, dim = frames.transforms[block.masters[batch]], self.cells.dim
        # Each corner measures from its own copy of the vertex, so a patch may span a periodic seam.
        offsets = geometry.coordinates(block.numbers[batch], points)[:, None] - geometry.points[vertices][:, :, None]
        position = np.moveaxis(transforms @ offsets.swapaxes(2, 3), 2, 0).copy()
        signed = jacobians * self._signs[batch, None, None, None]
        frame = np.moveaxis(transforms[:, :, None] @ signed[:, None], (3, 4), (0, 1))  # (axis, reference axis, ...)
        moments = np.zeros((self.constraints, *vertices.shape, weighted.shape[2]))
        for field, components in zip(moments, koszul(list(position), self.koszul_degree), strict=True):
            for axis in range(dim):
                pulled = sum(component * frame[a, axis] for a, component in enumerate(components))
                field += (np.reshape(pulled, (-1, len(points))) @ weighted[:, axis]).reshape(field.shape)
        return np.moveaxis(moments, 0, 2)

    def _orient(self, cells: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """The matrices from the global moments of the corners' facets to the local ones."""
        each, cell = self.width, self.block.cell
        kinds = self.block.orientation.kind[cells[:, None], cell.corner_facets[vertices]]
        turns = np.zeros((len(cells), self.fluxes, self.fluxes))
        for facet in range(cell.dim):
            part = slice(facet * each, (facet + 1) * each)
            turns[:, part, part] = self._turns[kinds[:, facet]]
        return turns

    def matrices(self, corners: np.ndarray) -> np.ndarray:
        """The symmetric matrices of some corners, which are numbered cell by cell, and beside them their loads."""
        cells, vertices = np.divmod(corners, len(self.functions))
        own, n, size, facets = self.functions[vertices], self.fluxes, self.size, self.element.on_facets
        turns = self._orient(cells, vertices)
        scales = self.scales[cells, vertices, None, None]
        signs, moments = self._signs[cells, None], self._moments[cells, vertices]
        schur = self._schur[cells[:, None], own] / scales
        pushed = -signs[:, :, None] * self._span[vertices, 1:]
        # The rows of the facet moments, first for the local ones.
        rows = np.empty((len(corners), n, size + self.loads))
        rows[:, :, :n] = np.take_along_axis(schur, own[:, None], axis=2) @ turns
        rows[:, :, n] = self.basis.facet_divergence[own] * signs
        rows[:, :, n + 1 : size] = np.take_along_axis(moments, own[:, None], axis=2).swapaxes(1, 2)
        rows[:, :, size:] = schur[:, :, facets:] @ pushed
        matrices = np.zeros((len(corners), size, size + self.loads))
        matrices[:, :n] = turns.swapaxes(1, 2) @ rows
        matrices[:, n:, :n] = matrices[:, :n, n:size].swapaxes(1, 2)
        matrices[:, n, size:] = self._span[vertices, 0]
        if self.constraints:
            matrices[:, n + 1 :, n + 1 : size] = -scales * self._coupling[cells, vertices]
            matrices[:, n + 1 :, size:] = moments[:, :, facets:] @ pushed
        return matrices

    def amounts(self) -> Operator:
        """The map from the corners' divergence moments to the amounts of their loads."""
        return Cellwise.uniform(self.block.count, block_diag(*self._span.swapaxes(1, 2)))

    def _turned(self) -> Operator:
        """The map from the global moments of each cell's facets, `width` for each, to its known coefficients."""
        element, count, each = self.element, self.block.count, self.width
        facets = np.repeat(np.arange(len(element.facet_sizes)), element.facet_sizes)
        places = self.block.orientation.kind[:, facets], np.arange(len(facets)) - element.facet_starts[facets]
        length = int(np.count_nonzero(self._turns, axis=2).max())
        filled = np.argsort(self._turns == 0, axis=2, kind="stable")[:, :, :length]
        starts = each * (np.arange(count)[:, None] * len(element.facet_sizes) + facets)
        parts = np.take_along_axis(self._turns, filled, axis=2)[places], filled[places] + starts[:, :, None]
        values, columns = (np.pad(part, ((0, 0), (0, self.basis.known - len(facets)), (0, 0))) for part in parts)
        return Sparse(by_rows(values, columns, count * len(element.facet_sizes) * each))

    def summed(self, target: MomentElement) -> tuple[Operator, Operator]:
        """The maps to the moments of sum_V sigma_V in `target`: from the solutions, and from the divergence moments."""
        count, (corners, n), known = self.block.count, self.functions.shape, self.basis.known
        facets, tests = self.element.on_facets, len(self.basis.tests)
        # The coefficients (x, g), summed over a cell's corners, and then its divergence-free bubbles.
        places = (self.block.cell.corner_facets[:, :, None] * self.width + np.arange(self.width)).reshape(corners, n)
        add_fluxes = np.zeros((places.max() + 1, corners, self.size))
        add_fluxes[places, np.arange(corners)[:, None], np.arange(n)] = 1
        add_loads = np.tile(np.vstack([np.zeros((facets, tests)), np.eye(tests)[1:]]), corners)
        signed_loads = Cellwise(count, [(np.nonzero(self._signs == sign)[0], sign * add_loads) for sign in (1, -1)])
        moments = _in_target(self.basis.functions, target)
        from_known: Operator = Cellwise.uniform(count, moments[:, :known])
        from_bubbles = Cellwise.uniform(count, moments[:, known:])
        if self._extension.size:
            from_known -= from_bubbles @ Sparse(block_diagonal(self._extension))
        from_solution = from_known @ self._turned() @ Cellwise.uniform(count, add_fluxes.reshape(len(add_fluxes), -1))
        if self.constraints:
            response = (self._response * self.scales[:, :, None, None]).swapaxes(1, 2)
            places = np.arange(count * corners).reshape(count, 1, corners, 1) * self.size + np.arange(n + 1, self.size)
            flat = count, -1, corners * self.constraints
            from_solution -= from_bubbles @ Sparse(
                by_rows(response.reshape(flat), places.reshape(flat), from_solution.shape[1])
            )
        return from_solution, from_known @ signed_loads


def correction(corners: list[Corners], solve: Operator, targets: Mapping[Cell, MomentElement]) -> Operator:
    """The map from the corners' divergence moments to the moments of sum_V sigma_V in `targets`.

    `solve` takes the amounts of the corners' loads to their solutions.
    """
    if corners[0].cells.count == 0:  # without cells there are no corners and no patches
        return solve
    maps = [(part.amounts(), *part.summed(targets[part.block.cell])) for part in corners]
    amounts, from_solution, from_moments = map(by_blocks, zip(*maps, strict=True))
    return from_solution @ solve @ amounts + from_moments
