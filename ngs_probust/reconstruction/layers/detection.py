"""Where a mesh has layers: the stretched cells, and the lines that their short edges join up to."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...parallel.sharing import Sharing
from ...topology.blocks import CellBlock
from ...topology.cells import Cells, joined
from .shapes import Shapes, edges

# A line counts from these aspect ratios on: of all cells around an inner vertex, around any vertex, or of one cell.
# A regular mesh has a few poor cells too, but not side by side.
_INNER, _ANY, _SINGLE = 2.45, 4.1, 12.0
# On caps the lines gain less, so those have to be flatter by this factor. From that aspect ratio on they still lose.
_CAP_DISCOUNT, _FLAT_CAP = 10.0, 60.0
# The largest ratio of two costs within a cell, and how far they may be from a line's outlet: its cheapest way along.
CONTRAST, _BELOW_OUTLET, _ABOVE_OUTLET = 1e12, 1e7, 1e8
# The largest ratio of the costs across the layer, along one line.
_ACROSS = 30.0
# A line is cut into parts that are this many times as long as its cells are wide.
_PART = 2.0


def linked(sharing: Sharing, links: np.ndarray) -> tuple[np.ndarray, int]:
    """The group that the `links` (link, 2) put each entry in, or -1, and their number."""
    graph = sp.coo_array((np.ones(len(links)), tuple(links.T)), shape=sharing.shape)
    used = sharing.any(np.bincount(links.ravel(), minlength=sharing.size) > 0)
    labels = np.full(sharing.size, -1)
    found, labels[used] = np.unique(connected_components(graph, directed=False)[1][used], return_inverse=True)
    numbers, count = sharing.joined(labels, len(found))
    return np.r_[numbers, -1][labels], count


def _marked(sharing: Sharing, entries: list[np.ndarray]) -> np.ndarray:
    """The mask of the entries that some block lists."""
    return sharing.any(np.bincount(joined(entries), minlength=sharing.size) > 0)


def _vertices_on(cells: Cells, facets: list[np.ndarray]) -> np.ndarray:
    """The mask of the vertices of each block's marked facets, (cell, facet)."""
    lists = [
        block.masters[marks[:, facet]][:, vertices]
        for block, marks in zip(cells.blocks, facets, strict=True)
        for facet, (_, vertices) in enumerate(block.cell.each_facet)
    ]
    return _marked(cells.shared_vertices, lists)


@dataclass(frozen=True)
class Layer:
    """The cells of one block that touch a line. `members` are their places in the block."""

    block: CellBlock
    members: np.ndarray
    shapes: Shapes
    lines: np.ndarray  # (member, vertex), or -1
    levels: np.ndarray  # (member, vertex): how many short edges it is from the wall
    frames: np.ndarray
    costs: np.ndarray


@dataclass(frozen=True)
class Layers:
    """`lines` has the line of each vertex, or -1. The rest holds for the whole mesh: it counts the stretched cells and
    the very flat caps among them, and gives the largest aspect ratio.

    `to_centre` leads from each vertex to the centre of its line if that was cut from a longer one; else it is NaN.
    """

    cells: Cells
    parts: list[Layer]
    lines: np.ndarray
    to_centre: np.ndarray
    stretched: int
    caps: int
    aspect: float

    @classmethod
    def of(cls, cells: Cells) -> "Layers | None":
        """None for a shape-regular mesh."""
        shapes = _stretched_shapes(cells)
        if shapes is None:
            return None
        links = _short_edges(cells, shapes)
        lines, count = linked(cells.shared_vertices, links)
        levels, depths = _levels(cells, shapes, links, lines, count)
        is_cut = _of_lines(cells, lines, count, depths >= _PART)
        stretches = depths // _PART
        is_whole = stretches[links[:, 0]] == stretches[links[:, 1]]
        ends = links[~is_whole].reshape(-1, 1).repeat(2, axis=1)  # a part may be one vertex
        lines, count = linked(cells.shared_vertices, np.vstack([links[is_whole], ends]))
        parts = []
        for block, own in zip(cells.blocks, shapes, strict=True):
            members = np.nonzero((lines[block.masters] >= 0).any(axis=1))[0]
            vertices = block.masters[members]
            parts.append(Layer(block, members, own[members], lines[vertices], levels[vertices], *own[members].norm()))
        stretched = cells.total(sum(own.is_stretched.sum() for own in shapes))
        caps = cells.total(sum((own.is_cap & (own.aspect > _FLAT_CAP)).sum() for own in shapes))
        aspect = cells.largest(joined(own.aspect for own in shapes), initial=1)
        to_centre = np.where(is_cut[:, None], _to_centres(cells, lines, count), np.nan)
        return cls(cells, _moderated(cells, parts, count), lines, to_centre, int(stretched), int(caps), float(aspect))

    def weighted(self, weights: np.ndarray) -> "Layers":
        """With the costs of each cell multiplied by its weight."""
        parts = [replace(p, costs=p.costs * weights[p.block.numbers[p.members], None]) for p in self.parts]
        return replace(self, parts=parts)


def _to_centres(cells: Cells, lines: np.ndarray, count: int) -> np.ndarray:
    points, own = cells.geometry.points, (lines >= 0) & cells.shared_vertices.counted
    totals = np.zeros((count + 1, cells.dim + 1))
    np.add.at(totals, lines[own], np.column_stack([points[own], np.ones(own.sum())]))
    totals = cells.total(totals)[lines]
    return totals[:, :-1] / np.maximum(totals[:, -1:], 1) - points


def _short_edges(cells: Cells, shapes: list[Shapes]) -> np.ndarray:
    ends = (b.masters[:, edges(b.cell)][own.short_edges()] for b, own in zip(cells.blocks, shapes, strict=True))
    return joined(ends).reshape(-1, 2)


def _of_lines(cells: Cells, lines: np.ndarray, count: int, vertices: np.ndarray) -> np.ndarray:
    """For each vertex, whether its line has one of the marked vertices."""
    return np.r_[cells.total(np.bincount(lines[vertices & (lines >= 0)], minlength=count)) > 0, False][lines]


def _stretched_shapes(cells: Cells) -> list[Shapes] | None:
    """The shapes of each block's cells, with short directions only where a line counts."""
    blocks, sharing = cells.blocks, cells.shared_vertices
    shapes = [Shapes.of(block.cell, cells.geometry.jacobian[block.numbers]) for block in blocks]
    aspects = [own.aspect / np.where(own.is_cap, _CAP_DISCOUNT, 1) for own in shapes]

    def touched(low: float, high: float) -> np.ndarray:
        chosen = [(low < aspect) & (aspect <= high) for aspect in aspects]
        return _marked(sharing, [block.masters[own] for block, own in zip(blocks, chosen, strict=True)])

    candidates = touched(_INNER, np.inf)
    if not cells.anywhere(candidates):
        return None
    inner = ~_vertices_on(cells, [cells.exterior[block.facets] for block in blocks])
    seeds = candidates & ((inner & ~touched(0, _INNER)) | ~touched(0, _ANY) | touched(_SINGLE, np.inf))
    if not cells.anywhere(seeds):
        return None

    # Among caps a short edge points anywhere, so their neighbours do not follow it either.
    of_caps = [block.facets[own.is_cap & own.is_stretched] for block, own in zip(blocks, shapes, strict=True)]
    beside_cap = _marked(cells.shared_facets, of_caps)
    for place, (block, own) in enumerate(zip(blocks, shapes, strict=True)):
        if (as_caps := beside_cap[block.facets].any(axis=1) & own.is_stretched).any():
            shapes[place] = Shapes.of(block.cell, own.jacobians, as_caps)
    counts = _of_lines(cells, *linked(sharing, _short_edges(cells, shapes)), seeds)
    for block, own in zip(blocks, shapes, strict=True):
        own.short[~(counts[block.masters[:, edges(block.cell)[:, 0]]] & own.short_edges()).any(axis=1)] = False
    return shapes if cells.anywhere(any(own.short.any() for own in shapes)) else None


def _means(sharing: Sharing, entries: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of the values that are listed for each entry."""
    totals, counts = (sharing.sum(np.bincount(entries, v, sharing.size) * 1.0) for v in (values, None))
    return totals / np.maximum(counts, 1)


def _levels(
    cells: Cells, shapes: list[Shapes], links: np.ndarray, lines: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each vertex, the way to the wall: in short edges, and in widths of the cells.

    A line that meets no wall starts from its ends.
    """
    blocks = list(zip(cells.blocks, shapes, strict=True))
    sharing = cells.shared_vertices
    walls = _vertices_on(cells, [cells.exterior[block.facets] & own.long_facets() for block, own in blocks])
    ends = _marked(sharing, [block.masters[~own.is_stretched] for block, own in blocks])
    reached = np.where(_of_lines(cells, lines, count, walls), walls, ends)
    corners = joined(block.masters[own.is_stretched] for block, own in blocks)
    heights = joined(np.repeat(1 / own.aspect[own.is_stretched], block.masters.shape[1]) for block, own in blocks)
    heights = _means(sharing, corners, heights)
    levels = np.zeros(sharing.size)
    depths = np.zeros(sharing.size)
    step = 0
    while True:
        links, step = links[~reached[links].all(axis=1)], step + 1
        crossing = links[reached[links].any(axis=1)]
        front = _marked(sharing, [crossing]) & ~reached
        if not cells.anywhere(front):
            return levels, depths
        behind = _means(sharing, crossing[~reached[crossing]], depths[crossing[reached[crossing]]])
        # The margin keeps rounding from deciding where a uniform grid is cut.
        levels[front], depths[front], reached = step, (behind + 1.0001 * heights)[front], reached | front


def _moderated(cells: Cells, parts: list[Layer], count: int) -> list[Layer]:
    """Limit the ratios of the costs, which the rounding errors grow with. It matters most in a gap between walls."""
    outlets, dearest = np.full(count + 1, np.inf), np.zeros(count + 1)
    for part in parts:
        np.minimum.at(outlets, part.lines, part.costs.max(axis=1, keepdims=True))
        np.maximum.at(dearest, part.lines, part.costs.min(axis=1, keepdims=True))
    outlets = np.r_[cells.smallest([outlets[:-1]], axis=0), 0]
    dearest = np.r_[cells.largest([dearest[:-1]], axis=0, initial=-np.inf), 0]
    floors = np.maximum(outlets / _BELOW_OUTLET, dearest / _ACROSS)

    def moderated(part: Layer) -> Layer:
        floor, outlet = (values[part.lines].max(axis=1, keepdims=True) for values in (floors, outlets))
        costs = np.clip(part.costs, floor, outlet * _ABOVE_OUTLET)
        return replace(part, costs=np.maximum(costs, costs.max(axis=1, keepdims=True) / CONTRAST))

    return [moderated(part) for part in parts]
