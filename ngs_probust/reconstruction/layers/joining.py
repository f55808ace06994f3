"""The least change of divergence-free fields on single cells that makes their facet moments agree.

A piece is a cell within a patch. It has coefficients y, a norm with the inverse `softness` S, and facet moments T y.
With a multiplier l for each moment of a patch, the change is S T^T l, and (sum T S T^T) l is the sum of the jumps.
In this hybrid form a direction that may not be used has a softness near zero, which costs no digits.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...algebra.operators import Identity, Operator, Sparse
from ...algebra.sparse import block_diagonal, by_rows, selection
from ...elements.moments import MomentElement, normals
from ...parallel.handover import to_owners_by_number
from ...topology.blocks import CellBlock, by_blocks
from ...topology.cells import Cells, joined
from ...topology.numbering import number, vertex_keys
from .maps import BandSolver, Refined

_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Pieces:
    """The pieces of one block. `traces` (facet, moment, coefficient) has the moments from `first` on, padded."""

    block: CellBlock
    element: MomentElement
    places: np.ndarray  # the cell of each piece, in the block
    patches: np.ndarray
    softness: np.ndarray
    traces: np.ndarray
    first: int
    joins: np.ndarray  # (piece, facet, moment): whether it must agree with the other side, or vanish if there is none
    sums: np.ndarray  # (piece, sum, coefficient): further moments, whose sums over each group of pieces must vanish
    groups: np.ndarray  # a key for each piece's group in its patch; 0 for none

    def turns(self, cells: Cells) -> np.ndarray:
        """(piece, facet, moment, moment): from a facet's local moments to the global ones, signed outwards."""
        cell, orientation = self.block.cell, self.block.orientation
        matrices = orientation.matrices(self.element, self.first + self.traces.shape[1])
        corners = [cell.vertices[vertices] for _, vertices in cell.each_facet]
        outwards = np.array([normals(points) @ (points[0] - cell.centre) for points in corners])
        kinds, volumes = orientation.kind[self.places], cells.geometry.determinants[self.block.numbers[self.places]]
        signs = np.sign(outwards * volumes[:, None] * matrices[kinds, 0, 0])
        return matrices[:, self.first :, self.first :].swapaxes(1, 2)[kinds] * signs[:, :, None, None]


def facet_rows(element: MomentElement, moments: np.ndarray, width: int) -> np.ndarray:
    """The facets' rows of a matrix of moments, as (facet, moment, column) and filled up with zeros to `width`."""
    rows = np.split(moments[: element.on_facets], element.facet_starts[1:-1])
    return np.array([np.pad(part, ((0, width - len(part)), (0, 0))) for part in rows])


def _multipliers(patches: np.ndarray, keys: np.ndarray, matrices: np.ndarray, constants: np.ndarray) -> Operator:
    """The map from the jumps (piece, slot) to the multipliers. `keys` name the slots within a patch; 0 is none.

    A patch whose multipliers are unique only up to a constant has slots among `constants`.
    """
    used, index = keys != 0, np.full(keys.shape, -1)
    index[used], names = number((keys + vertex_keys(-2 - patches)[:, None])[used])
    spread = selection(index, len(names))
    owners = np.zeros(len(names), dtype=int)
    owners[index[used]] = patches[np.nonzero(used)[0]]
    matrix = spread.T.tocsr() @ by_rows(matrices, index[:, None], len(names))

    # The jumps of a patch add up to zero, so raising one diagonal entry fixes the constant and changes nothing else.
    diagonal = matrix.diagonal()
    candidates = index[:, constants][index[:, constants] >= 0]
    candidates = candidates[np.argsort(-diagonal[candidates], kind="stable")]
    pinned = candidates[np.unique(owners[candidates], return_index=True)[1]]
    matrix = matrix + sp.csr_array((diagonal[pinned], (pinned, pinned)), shape=matrix.shape)
    incidence = by_rows(np.ones(1), index[:, constants], len(names))
    if len(constants) and connected_components(incidence @ incidence.T, directed=False)[0] > len(pinned):
        raise ValueError(
            "Some stretched cells touch only in a vertex or along an edge, so no flux can pass between them. "
            "Separate the parts there, or join them by a facet."
        )
    return Sparse(spread) @ BandSolver(matrix, owners) @ Sparse(spread).T


def joining(cells: Cells, parts: list[Pieces], source: Operator) -> Operator:
    """The map from the pieces' coefficients, which come from `source`, to the nearest whose facet moments agree.

    A piece may have more coefficients than its softness has rows. The last ones are then given, and stay.
    """
    on_facets = max(part.traces[..., 0].size for part in parts)
    extra = parts[0].sums.shape[1]
    width = on_facets + extra
    jumps, changes, keys, matrices = [], [], [], []
    for part in parts:
        count = len(part.places)
        (facets, each, size) = part.traces.shape
        free = part.softness.shape[1]
        turns, own = part.turns(cells) * part.joins[..., None], facets * each
        rows, names = np.zeros((count, width, size)), np.zeros((count, width), dtype=np.uint64)
        rows[:, :own], rows[:, on_facets:] = (turns @ part.traces).reshape(count, own, size), part.sums
        names[:, :own] = np.repeat(cells.facet_keys[part.block.facets[part.places]], each, axis=1)
        names[:, :own] *= part.joins.reshape(count, own)
        names[:, on_facets:] = part.groups[:, None]
        moments = np.r_[np.arange(on_facets) % each, each + np.arange(extra)]
        keys.append(np.where(names != 0, names + vertex_keys(2**40 + moments), 0))
        softness = (part.softness + part.softness.swapaxes(1, 2)) / 2
        matrices.append(rows[..., :free] @ softness @ rows[..., :free].swapaxes(1, 2))
        jumps.append(Sparse(block_diagonal(rows)))
        changes.append(Sparse(block_diagonal(np.pad(softness, ((0, 0), (0, size - free), (0, size - free))))))
    constants = np.arange(0, on_facets if parts[0].first == 0 else 0, parts[0].traces.shape[1])  # the mean fluxes
    handover = to_owners_by_number(cells.mesh, joined(part.patches for part in parts), width)
    all_keys, all_matrices = handover.rows(np.vstack(keys)), handover.rows(np.vstack(matrices))
    with cells.together():
        multipliers = handover.T @ _multipliers(handover.patches, all_keys, all_matrices, constants) @ handover
    jump = by_blocks(jumps)
    projection = Identity(jump.shape[1]) - by_blocks(changes) @ jump.T @ multipliers @ jump
    # Where flux has to take a dear direction, as in a gap between walls, one pass leaves jumps above round-off.
    probe = source.apply(np.sin(np.arange(source.shape[1]) ** 2.0))
    once = projection.apply(probe)
    left, size = (cells.total(values @ values) for values in (projection.apply(once) - once, once))
    return projection if left <= _ROUND_OFF**2 * size else Refined(projection)
