"""The moments of a velocity in an H(div) element, cell by cell.

They are taken of the Piola pull-back adj(J) v on the reference cell. So the interpolant keeps the divergence
tested with mapped polynomials, on curved and non-affine cells as well. In a body of revolution, r v stands for v.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Operator, Sparse
from ..algebra.sparse import by_rows
from ..elements.cells import Cell, quadrature
from ..elements.moments import MomentElement
from ..elements.polynomials import Polynomials, complete, without_noise
from ..pairs import Pair
from ..support.memory import batches
from ..topology.cells import joined
from ..topology.dofs import BlockTable
from ..topology.geometry import adjugate


def velocity_moments(pair: Pair, elements: Mapping[Cell, MomentElement], weights: np.ndarray) -> Operator:
    """The map from the host's velocity unknowns to each cell's moments, which agree across facets."""
    cells, affine = pair.cells, pair.body.affine
    average = None if pair.facet_degree is None else _facet_average(pair, elements[cells.cell], weights)
    terms = [_affine_moments(pair, elements)] if affine.any() or affine.all() else []
    if not affine.all():
        parts = pair.component_table.parts
        terms.append(_stacked([_mapped_moments(pair, part, elements[part.block.cell]) for part in parts]))
    moments = sum(terms[1:], terms[0])
    if len(cells.blocks) > 1 or pair.slip.any():
        moments = _kept_moments(pair, elements) @ moments
    return moments if average is None else average @ moments


def _stacked(matrices: list[sp.csr_array]) -> Operator:
    return Sparse(matrices[0] if len(matrices) == 1 else sp.vstack(matrices, format="csr"))


def _kept_moments(pair: Pair, elements: Mapping[Cell, MomentElement]) -> Operator:
    """Drop the moments of slip walls, and those that the cell on the other side lacks, which miss the divergence."""
    sizes, masks = pair.cells.facet_sizes(elements), []
    if pair.slip.any():
        sizes[pair.slip_facets] = 0
    for block in pair.cells.blocks:
        element = elements[block.cell]
        facets = np.repeat(np.arange(block.facets.shape[1]), element.facet_sizes)
        kept = np.arange(element.on_facets) - element.facet_starts[facets] < sizes[block.facets[:, facets]]
        masks.append(np.pad(kept, ((0, 0), (0, element.size - element.on_facets)), constant_values=True))
    return Sparse(sp.diags_array(joined(masks).astype(float)))


def _columns(pair: Pair, index: np.ndarray) -> np.ndarray:
    """The velocity unknowns (cell, shape function, component), from those of the first component."""
    index = index[:, :, None]
    return np.where(index < 0, -1, index + pair.component_table.ndof * np.arange(pair.mesh.dim, dtype=index.dtype))


@lru_cache(maxsize=256)
def _vector_moments(element: MomentElement, shapes: Polynomials) -> np.ndarray:
    return element.moments(shapes.vectors())


def _affine_moments(pair: Pair, elements: Mapping[Cell, MomentElement]) -> Operator:
    table, geometry = pair.component_table, pair.cells.geometry
    pull_back = adjugate(geometry.jacobian) * geometry.affine[:, None, None]

    def gather(part: BlockTable) -> sp.csr_array:
        # (cell, axis, shape function, component)
        values = pull_back[part.block.numbers, :, None, :] * part.sign[:, None, :, None]
        return by_rows(values, _columns(pair, part.index)[:, None], pair.mesh.dim * table.ndof)

    moments = table.cellwise(lambda shapes: _vector_moments(elements[shapes.cell], shapes))
    return moments @ _stacked([gather(part) for part in table.parts])


def _single_valued_trace(pair: Pair, shapes: Polynomials, facet: np.ndarray, degree: int) -> np.ndarray:
    """The projection of the shape functions onto the facet moments that the pair keeps continuous."""
    cell = pair.cells.cell
    tests = complete(cell.facet, pair.facet_degree or 0)
    traces = Polynomials(cell.facet, shapes.degree, lambda s: shapes(cell.facet.hats(s) @ cell.vertices[facet]))
    return tests(quadrature(cell.facet, degree)[0])[:, 0] @ without_noise(tests.inner(traces))


def _mapped_moments(pair: Pair, table: BlockTable, element: MomentElement) -> sp.csr_array:
    """The moments on those cells of a block whose pull-back varies, by a quadrature that is exact for them."""
    block, geometry, dim = table.block, pair.cells.geometry, pair.mesh.dim
    degree = pair.degree + geometry.adjugate_degree + pair.body.degree
    rules = element.rules(degree)
    size, width = table.index.shape[1], dim * pair.component_table.ndof
    pieces, rows = [], [np.zeros(0, dtype=int)]
    for group, shapes in table.groups:
        members = np.arange(block.count)[group]
        members = members[~pair.body.affine[block.numbers[members]]]
        for part, (points, weights) in enumerate(rules if len(members) else []):
            values, walled = without_noise(shapes(points)[:, 0]), None
            if pair.facet_degree is not None and part < len(block.cell.facets):
                # On a curved wall, a trace without low moments can still have a flux.
                walled = _single_valued_trace(
                    pair, shapes, block.cell.facets[part], degree + element.facet_tests.degree
                )
            for batch in batches(members, weights.size + len(weights) * size * dim) if len(weights) else []:
                pull_back = pair.body.pull_backs(block.numbers[batch], points).transpose(1, 2, 0, 3)
                tests = weights.transpose(1, 0, 2) @ pull_back.reshape(len(points), dim, -1)
                tests = tests.reshape(len(points), len(weights), len(batch), dim)
                blocks = np.tensordot(values, tests, (0, 0))  # (shape function, moment, cell, component)
                if walled is not None:
                    wall = pair.dirichlet_facets[block.facets[batch, part]]
                    blocks[:, :, wall] = np.tensordot(walled, tests[:, :, wall], (0, 0))
                blocks = blocks.transpose(2, 1, 0, 3) * table.sign[batch][:, None, :, None]
                columns = _columns(pair, table.index[batch]).reshape(len(batch), 1, -1)
                pieces.append(by_rows(blocks.reshape(len(batch), len(weights), -1), columns, width))
                rows.append(
                    (batch[:, None] * element.size + element.facet_starts[part] + np.arange(len(weights))).ravel()
                )
    stacked = sp.vstack([*pieces, sp.csr_array((1, width))], format="csr")
    places = np.full(block.count * element.size, stacked.shape[0] - 1)
    places[np.concatenate(rows)] = np.arange(stacked.shape[0] - 1)
    return sp.csr_array(stacked[places])


def _facet_average(pair: Pair, element: MomentElement, weights: np.ndarray) -> Operator:
    """The weighted mean of each facet moment over its two cells. A Dirichlet facet drops those the pair leaves open."""
    cells = pair.cells
    totals = cells.shared_facets.sum(cells.facet_incidence.T @ weights)
    on_facets = np.repeat(1 / totals[:, None], element.per_facet, axis=1)
    on_facets[pair.dirichlet_facets, len(cells.cell.facet.exponents(pair.facet_degree or 0)) :] = 0
    scale = np.concatenate([on_facets.ravel(), np.repeat(1 / weights, element.size - element.on_facets)])
    local = cells.local_moments(element)
    shares = sp.diags_array(scale) @ local.T @ sp.diags_array(np.repeat(weights, element.size))
    return cells.shared_facets.spread(element.per_facet, len(scale)).between(local, shares)
