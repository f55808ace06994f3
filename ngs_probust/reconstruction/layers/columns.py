"""The moments that neither the divergence nor the order depends on, chosen so that R v is nearest to v.

An interpolant turns a velocity across a thin cell partly into a flux along it. So the facet moments of degree above m
on the long facets, and the cell moments from degree m on, are set anew, in the norm that makes the long directions
dear. The long facets join the cells into columns, and each column is a problem of its own.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space

from ...algebra.operators import Identity, Operator, Sparse
from ...algebra.sparse import block_diagonal, by_rows
from ...elements.cells import Cell, quadrature
from ...elements.flux import raviart_thomas
from ...elements.moments import MomentElement
from ...elements.polynomials import Polynomials, complete, leading, natural, without_noise
from ...pairs import Pair
from ...support.memory import batches
from ...topology.cells import joined
from ...topology.dofs import BlockTable, DofTable
from ...topology.geometry import adjugate
from .detection import CONTRAST, Layer, Layers, linked
from .joining import Pieces, facet_rows, joining
from .maps import Adjusted, FromTheRight
from .shapes import components, quadratic

# The extra cost of the moments that a force sees first when it changes across the layer only. It takes R v
# further from v, which convection does not like, so it sets in only beyond a mild aspect ratio.
_ACROSS, _MILD = 1000.0, 3.0


@cache
def _changes(element: MomentElement, order: int) -> tuple[Polynomials, int]:
    """The divergence-free fields without kept moments, and how many moments each facet keeps.

    One field has each further facet moment, and then come the bubbles.
    """
    cell, space = element.cell, element.space.orthonormal()
    kept = len(cell.facet.exponents(order))
    traces = facet_rows(element, element.moments(space), element.per_facet)
    fixed = [natural(cell, space.degree).inner(space.divergence()), complete(cell, order - 1).vectors().inner(space)]
    allowed = null_space(np.vstack([*fixed, *traces[:, :kept]]), 1e-10)
    further = np.vstack(list(traces[:, kept:])) @ allowed
    return space @ (allowed @ np.hstack([np.linalg.pinv(further), null_space(further, 1e-10)])), kept


def _energy(layer: Layer, chosen: np.ndarray, space: Polynomials, changes: Polynomials, order: int) -> np.ndarray:
    """The products (cell, change, function of `space`) in each chosen cell's norm."""
    cell, shapes, costs = space.cell, layer.shapes[chosen], layer.costs[chosen]
    duals = np.linalg.inv(layer.frames[chosen])
    coefficients = changes.inner(space)
    samples = components(space, space.degree)
    energy = coefficients @ quadratic(duals.swapaxes(1, 2), costs, samples)
    if not cell.is_simplex or order == 0:
        return energy
    # A simplex does not show which of its long facets is parallel to the wall, but the levels of its vertices do.
    slopes = layer.levels[chosen, :-1] - layer.levels[chosen, -1:]
    slopes /= np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1)
    offsets = quadrature(cell, 2 * space.degree)[0] - cell.centre
    moments = np.einsum("qb,qj,qan->bajn", offsets, leading(cell, order - 1).samples(space.degree), samples)
    along = ~shapes.short & (shapes.is_stretched & ~shapes.short[:, 1] & ~shapes.is_cap)[:, None]
    extra = np.minimum((shapes.aspect / _MILD) ** 4, _ACROSS)[:, None]
    directions = duals * np.sqrt(np.minimum(extra * costs, CONTRAST / 10 * costs[:, :1]) * along)[:, :, None]
    moments = np.tensordot(slopes[:, None, :, None] * directions[:, :, None], moments, 2)
    moments = moments.reshape(len(chosen), cell.dim * moments.shape[2], len(space))
    return energy + coefficients @ moments.swapaxes(1, 2) @ moments


def _groups(table: BlockTable, places: np.ndarray) -> list[tuple[np.ndarray, Polynomials]]:
    """Which of some cells have each set of shape functions."""
    masks = ((np.isin(places, np.arange(table.block.count)[group]), shapes) for group, shapes in table.groups)
    return [(mask, shapes) for mask, shapes in masks if mask.any()]


def _of_velocity(pair: Pair, places: np.ndarray, space: Polynomials, rows: np.ndarray) -> Operator:
    """The map from the velocity to `rows` times the moments of its pull-back against `space`, on some cells."""
    table = pair.component_table.parts[0]
    geometry, dim, numbers = pair.cells.geometry, pair.mesh.dim, table.block.numbers[places]
    points, weights = quadrature(space.cell, pair.degree + geometry.adjugate_degree + pair.body.degree + space.degree)
    tests = space(points) * weights[:, None, None]
    size = table.index.shape[1]
    values = np.zeros((*rows.shape[:2], size, dim))
    for in_group, shapes in _groups(table, places):
        functions = shapes(points)[:, 0]
        plain = np.nonzero(in_group & pair.body.affine[numbers])[0]
        moments = np.tensordot(rows[plain], np.tensordot(tests, functions, (0, 0)), (2, 1))
        values[plain] = moments.swapaxes(2, 3) @ adjugate(geometry.jacobian[numbers[plain], None])
        for batch in batches(np.nonzero(in_group & ~pair.body.affine[numbers])[0], 2 * tests.size):
            pulled = tests.swapaxes(1, 2) @ pair.body.pull_backs(numbers[batch], points)
            moments = np.tensordot(pulled, functions, (1, 0))  # (cell, test, component, shape function)
            values[batch] = np.einsum("crt,ctaj->crja", rows[batch], moments, optimize=True)
    values *= table.sign[places][:, None, :, None]
    index = table.index[places].reshape(len(places), 1, size, 1)
    ndof = pair.component_table.ndof
    columns = np.where(index < 0, -1, index + ndof * np.arange(dim)).reshape(len(places), 1, size * dim)
    return Sparse(by_rows(values.reshape(*rows.shape[:2], size * dim), columns, dim * ndof))


def _flux_maps(
    table: DofTable, places: np.ndarray, changes: Polynomials, space: Polynomials
) -> tuple[sp.csr_array, sp.csr_array]:
    """For some cells: from their changes to the flux's unknowns, and from those to the moments against `space`."""
    part = table.parts[0]
    size = part.index.shape[1]
    coefficients, moments = np.zeros((len(places), size, len(changes))), np.zeros((len(places), len(space), size))
    for in_group, shapes in _groups(part, places):
        coefficients[in_group], moments[in_group] = shapes.coefficients_of(changes), without_noise(space.inner(shapes))
    local = (places[:, None] * size + np.arange(size)).ravel()
    return table.scatter[:, local] @ block_diagonal(coefficients), block_diagonal(moments) @ table.gather[local]


def straightened(
    pair: Pair, layers: Layers, elements: Mapping[Cell, MomentElement], order: int, table: DofTable, flux: Operator
) -> Operator:
    """`flux` with the free moments chosen anew. It maps the velocity to the unknowns of `table`, in `elements`."""
    # On a mixed mesh only the simplices have moments to spare, and they come first.
    cells, layer = pair.cells, layers.parts[0]
    block = layer.block
    if not (block.cell.is_simplex or pair.continuous_pressure):
        # The flux space on boxes has far more than the serendipity element.
        elements = {block.cell: raviart_thomas(block.cell, order + 1)}
    element = elements[block.cell]
    if element.size == raviart_thomas(block.cell, order).size:
        return FromTheRight(flux, Identity(flux.shape[1]))
    changes, kept = _changes(element, order)
    long = joined(part.block.facets[part.members][part.shapes.long_facets()] for part in layers.parts)
    is_free = cells.shared_facets.any(np.bincount(long, minlength=cells.facet_count) > 0)
    is_free &= ~cells.exterior & (cells.facet_sizes(elements) > kept)
    chosen = np.nonzero(is_free[block.facets[layer.members]].any(axis=1) | layer.shapes.is_stretched)[0]
    places = layer.members[chosen]
    facets = block.facets[places]
    leading_facet = np.take_along_axis(facets, np.argmax(is_free[facets], axis=1)[:, None], axis=1)
    links = np.stack(np.broadcast_arrays(leading_facet, facets), axis=2)[is_free[facets]]
    columns = linked(cells.shared_facets, links)[0][leading_facet[:, 0]]

    space, each = element.space.orthonormal(), element.per_facet - kept
    joins = np.repeat(is_free[facets][:, :, None], each, axis=2)
    moves = np.ones((len(places), len(changes)), dtype=bool)
    moves[:, : facets.shape[1] * each] = joins.reshape(len(places), facets.shape[1] * each)
    both = moves[:, :, None] & moves[:, None]
    energy = _energy(layer, chosen, space, changes, order) * moves[:, :, None]
    matrices = np.where(both, energy @ space.inner(changes), np.eye(len(changes)))
    softness = np.linalg.inv(matrices) * both
    nearest = np.linalg.solve(matrices, energy)
    traces = np.eye(len(changes))[: facets.shape[1] * each].reshape(-1, each, len(changes))
    no_sums = np.zeros((len(places), 0, len(changes))), np.zeros(len(places), dtype=np.uint64)
    pieces = Pieces(block, element, places, columns, softness, traces, kept, joins, *no_sums)

    to_flux, moments = _flux_maps(table, places, changes, space)
    of_flux = Sparse(block_diagonal(nearest) @ moments)
    change = Sparse(to_flux) @ joining(cells, [pieces], of_flux)
    return Adjusted(flux, change, _of_velocity(pair, places, space, nearest), of_flux)
