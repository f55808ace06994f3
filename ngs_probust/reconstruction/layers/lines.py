"""The patch problem of a line L: the vertex patches along it, solved as one.

sigma_L has no flux through the patch's boundary, the sum of the vertices' shares as its divergence, and the least
norm, in which the long directions are dear. The regular cells at each vertex have no Koszul moments, as in a vertex
patch. On a stretched cell the low moments in the long directions vanish instead: any force is a gradient plus a field
without a component along the line, so this keeps the order. Only the RT_m moments of sigma_L agree and are kept.

Between two walls those moments cannot all vanish. So a long line is cut into parts, each without Koszul moments.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Cellwise, Operator, Sparse, sections
from ...algebra.sparse import block_diagonal
from ...elements.cells import Cell, quadrature
from ...elements.flux import raviart_thomas
from ...elements.moments import MomentElement
from ...elements.polynomials import Polynomials, koszul, koszul_count
from ...support.memory import batches
from ...topology.blocks import by_blocks
from ...topology.cells import joined
from ...topology.numbering import number
from ..corners import split_basis
from .detection import CONTRAST, Layer, Layers
from .joining import Pieces, facet_rows, joining
from .shapes import components, quadratic

# The moments that are to vanish cost this much more. As a constraint they would make the matrix singular.
_PENALTY = 1e6


def off_lines(layers: Layers, tests: Mapping[Cell, Polynomials]) -> Operator:
    """The map that leaves of the corners' shares those of the vertices that keep their own patch."""
    masks = (np.repeat(layers.lines[block.masters] < 0, len(tests[block.cell])) for block in layers.cells.blocks)
    return Sparse(sp.diags_array(joined(masks).astype(float)))


@dataclass(frozen=True)
class Reference:
    """What the cells of one type share. `basis` spans RT_m: `free` fields without divergence, then one for each moment.

    `low` and `high` are samples of the functionals that give the coefficients of a field's interpolant: of their part
    that the low moments see, and of the rest.
    """

    kept: MomentElement
    basis: Polynomials
    free: int
    low: np.ndarray
    high: np.ndarray
    in_kept: np.ndarray
    in_element: np.ndarray


@cache
def _reference(element: MomentElement, order: int, degree: int) -> Reference:
    kept = raviart_thomas(element.cell, order)
    own, space = kept.space.orthonormal(), element.space.orthonormal()
    divergence = split_basis(kept, order).tests.inner(own.divergence())
    solenoidal = np.linalg.svd(divergence)[2][len(divergence) :]
    basis = own @ np.linalg.inv(np.vstack([solenoidal, divergence]))
    in_kept = kept.moments(basis)
    tests = raviart_thomas(element.cell, degree).cell_tests
    functionals = space @ np.linalg.solve(in_kept, kept.moments(space)).T
    low = components(tests @ tests.inner(functionals), space.degree)
    high = components(functionals, space.degree) - low
    return Reference(kept, basis, len(solenoidal), low, high, in_kept, element.moments(basis))


def _softness(layer: Layer, reference: Reference) -> np.ndarray:
    """The inverse of each cell's norm, in the coefficients of `reference.basis`."""
    soft, along = 1 / layer.costs, layer.shapes.is_stretched[:, None] & ~layer.shapes.short
    penalised = np.maximum(soft / np.where(along, _PENALTY, 1), soft.max(axis=1, keepdims=True) / CONTRAST)
    return quadratic(layer.frames, soft, reference.high) + quadratic(layer.frames, penalised, reference.low)


def _koszul_sums(
    layers: Layers, layer: Layer, members: np.ndarray, lines: np.ndarray, basis: Polynomials, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pieces' Koszul moments, about the centre of a cut line or else about a vertex; and a key for that point."""
    cells, geometry, block = layers.cells, layers.cells.geometry, layer.block
    vertices = block.masters[layer.members[members]]
    keys = np.where(layer.lines[members] == lines[:, None], cells.keys[vertices], 0)
    corners = np.argmax(keys, axis=1)
    shifts = layers.to_centre[vertices[np.arange(len(members)), corners]]
    is_cut = ~np.isnan(shifts[:, 0])
    moments = np.zeros((len(members), koszul_count(cells.dim, degree), len(basis)))
    groups = np.zeros(len(members), dtype=np.uint64)
    points, weights = quadrature(block.cell, basis.degree + (degree + 1) * geometry.degree)
    values = basis(points) * weights[:, None, None]
    chosen = np.nonzero((is_cut | ~layer.shapes.is_stretched[members]) & (degree > 0))[0]
    for batch in batches(chosen, len(points) * cells.dim * (cells.dim + moments.shape[1])):
        places = layer.members[members[batch]]
        groups[batch], numbers = np.where(is_cut[batch], 1, keys[batch].max(axis=1)), block.numbers[places]
        centres = geometry.points[block.vertices[places, corners[batch]]] + np.nan_to_num(shifts[batch])
        offsets = geometry.coordinates(numbers, points) - centres[:, None]
        fields = np.transpose(koszul(list(np.moveaxis(offsets, 2, 0)), degree), (2, 3, 0, 1))
        pulled = (
            fields @ geometry.jacobians(numbers, points) * np.sign(geometry.determinants[numbers, None, None, None])
        )
        moments[batch] = np.tensordot(pulled, values, ((1, 3), (0, 1)))
    return moments, groups


def line_correction(
    layers: Layers, elements: Mapping[Cell, MomentElement], order: int, degree: int, shares: Operator
) -> tuple[Operator, Operator]:
    """Two factors of the map from the corners' shares to the moments of sum_L sigma_L; the left one is cellwise.

    The shares come from `shares`. `order` is the degree of the divergence, and `degree` that of the pressure.
    """
    cells, count = layers.cells, layers.lines.max(initial=0) + 1
    width = max(raviart_thomas(cell, order).facet_sizes.max() for cell in cells.types)
    parts, starts, ends = [], [], []
    for layer in layers.parts:
        block, element = layer.block, elements[layer.block.cell]
        reference = _reference(element, order, degree)
        kept, basis, free = reference.kept, reference.basis, reference.free
        tests, corners = len(basis) - free, block.vertices.shape[1]

        # With a given divergence, the least field of each cell and the softness that is left.
        softness = _softness(layer, reference)
        least = np.linalg.solve(softness[:, free:, free:], softness[:, free:]).swapaxes(1, 2)
        least[:, free:] = np.eye(tests)
        softness = softness[:, :free, :free] - least[:, :free] @ softness[:, free:, :free]
        least *= np.sign(cells.geometry.determinants[block.numbers[layer.members], None, None])

        member, vertex = np.nonzero(layer.lines >= 0)
        piece, keys = number(member * count + layer.lines[member, vertex])
        members, lines = np.divmod(keys, count)
        places = layer.members[members]
        traces = facet_rows(kept, reference.in_kept, width)
        joins = np.broadcast_to(np.arange(width) < kept.facet_sizes[:, None], (len(places), *traces.shape[:2]))
        sums = _koszul_sums(layers, layer, members, lines, basis, degree - 1)
        parts.append(Pieces(block, kept, places, lines, softness[members], traces, 0, joins, *sums))
        own = sections(layer.members[member] * corners + vertex, tests, block.vertices.size)
        summed = Sparse((sections(piece, tests, len(places)).T @ own).sparse())
        starts.append(Sparse(block_diagonal(least[members])) @ summed)
        moments = Cellwise.uniform(len(layer.members), reference.in_element)
        gathered = moments @ sections(members, len(basis), len(layer.members)).T
        ends.append(sections(layer.members, element.size, block.count).T @ gathered)
    return by_blocks(ends), joining(cells, parts, by_blocks(starts) @ shares) @ by_blocks(starts)
