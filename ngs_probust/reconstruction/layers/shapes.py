"""The short and long directions of each cell, and the norm in which a flux along the long ones is dear."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from ...elements.cells import Cell
from ...elements.moments import normals
from ...elements.polynomials import Polynomials
from ...topology.geometry import adjugate, determinant

# One direction is short from this aspect ratio on, and two are from that. No tie with a usual grid decides.
_THIN, _NEEDLE = 2.1, 5.9
# A cell is a cap if the shortest edge rises over the others by less than this share of its length, or if these edges
# span less than that share of the box with their lengths.
_TILT, _FLAT = 0.45, 0.1
# Beyond these aspect ratios the cost of a long direction rises faster than in L2. A cap has no exact direction.
_PLAIN, _PLAIN_CAP = 6.0, 100.0


@cache
def edges(cell: Cell) -> np.ndarray:
    """The two vertices of each edge: they differ in one factor of the cell."""
    pairs = np.array(list(combinations(range(len(cell.vertices)), 2)))
    steps = np.diff(cell.vertices[pairs], axis=1)[:, 0]
    return pairs[np.count_nonzero(cell.degrees(np.abs(steps)), axis=1) == 1]


def _edge_vectors(cell: Cell) -> np.ndarray:
    return np.diff(cell.vertices[edges(cell)], axis=1)[:, 0]


@cache
def _edge_bases(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """The distinct directions of the edges, and the sets of them that span the space."""
    vectors = _edge_vectors(cell)
    directions = np.unique(vectors * np.sign(vectors @ 2.0 ** np.arange(cell.dim))[:, None] + 0.0, axis=0)
    sets = np.array(list(combinations(range(len(directions)), cell.dim)))
    return directions, sets[determinant(directions[sets]) != 0]


@cache
def _from_regular(cell: Cell) -> np.ndarray:
    """The map to the reference cell from one whose edges all have the length 1."""
    together = cell.degrees(np.eye(cell.dim))
    return np.linalg.inv(np.linalg.cholesky((np.eye(cell.dim) + together @ together.T) / 2).T)


@dataclass(frozen=True)
class Shapes:
    """Some cells of one type. The columns of `frames` are directions on the reference cell, the shortest first."""

    cell: Cell
    jacobians: np.ndarray
    frames: np.ndarray
    lengths: np.ndarray
    is_cap: np.ndarray  # flat without a short edge, so that the frame does not follow the edges
    short: np.ndarray  # (cell, direction)

    @classmethod
    def of(cls, cell: Cell, jacobians: np.ndarray, as_caps: np.ndarray | bool = False) -> "Shapes":
        directions, bases = _edge_bases(cell)
        all_lengths = np.linalg.norm(np.tensordot(jacobians, directions.T, 1), axis=1)
        chosen = bases[np.argmin(all_lengths[:, bases].sum(axis=2), axis=1)]
        chosen = np.take_along_axis(chosen, np.argsort(np.take_along_axis(all_lengths, chosen, 1), axis=1), 1)
        frames = directions[chosen].swapaxes(1, 2)
        lengths = np.take_along_axis(all_lengths, chosen, 1)
        volumes = np.abs(determinant(jacobians))
        longer = np.moveaxis(jacobians @ frames, 2, 0)[1:]
        base = lengths[:, 1] if cell.dim == 2 else np.linalg.norm(np.cross(*longer), axis=1)
        is_cap = as_caps | (volumes < np.maximum(_TILT * base * lengths[:, 0], _FLAT * lengths.prod(axis=1)))
        _, values, axes = np.linalg.svd(jacobians[is_cap] @ _from_regular(cell))
        frames[is_cap], lengths[is_cap] = _from_regular(cell) @ axes[:, ::-1].swapaxes(1, 2), values[:, ::-1]
        short = np.zeros(lengths.shape, dtype=bool)
        if cell.dim == 3:
            short[:, 1] = lengths[:, 2] > _NEEDLE * lengths[:, 1]
        short[:, 0] = short[:, 1] | (lengths[:, 1] > _THIN * lengths[:, 0])
        return cls(cell, jacobians, frames, lengths, is_cap, short)

    def __getitem__(self, which: np.ndarray) -> "Shapes":
        arrays = self.jacobians, self.frames, self.lengths, self.is_cap, self.short
        return Shapes(self.cell, *(array[which] for array in arrays))

    @property
    def is_stretched(self) -> np.ndarray:
        return self.short[:, 0]

    @property
    def aspect(self) -> np.ndarray:
        """The aspect ratio of each stretched cell, and 1 for the others."""
        return np.where(self.is_stretched, self.lengths[:, -1] / self.lengths[:, 0], 1)

    def short_edges(self) -> np.ndarray:
        """(cell, edge): those that the short directions span. A stretched cap has only such edges."""
        which = self.is_stretched
        result = np.zeros((len(self.short), len(edges(self.cell))), dtype=bool)
        parts = np.abs(np.tensordot(adjugate(self.frames[which]), _edge_vectors(self.cell).T, 1)) > 1e-9
        result[which] = ~(parts & ~self.short[which, :, None]).any(axis=1) | self.is_cap[which, None]
        return result

    def long_facets(self) -> np.ndarray:
        """(cell, facet): those that a short direction crosses."""
        across = np.array([normals(self.cell.vertices[vertices]) for _, vertices in self.cell.each_facet])
        return ((np.abs(np.tensordot(self.frames, across, (1, 1))) > 1e-9) & self.short[:, :, None]).any(axis=1)

    def norm(self) -> tuple[np.ndarray, np.ndarray]:
        """Directions and their costs: the squared norm of a flux adds up the costs times its squared components.

        On a simplex or prism the short directions are made orthogonal among themselves, and so are the long ones.
        """
        frames = self.frames.copy()
        for first, second in combinations(range(self.cell.dim), 2):
            pair = frames[:, :, [first, second]]
            a, b = np.moveaxis(self.jacobians @ pair, 2, 0)
            alike = self.short[:, first] == self.short[:, second]
            alike &= np.count_nonzero(self.cell.degrees(np.abs(pair).sum(axis=2)), axis=1) == 1
            frames[:, :, second] -= (alike * (a * b).sum(axis=1) / (a * a).sum(axis=1))[:, None] * frames[:, :, first]
        lengths = np.linalg.norm(self.jacobians @ frames, axis=1)
        excess = lengths / lengths[:, :1] / np.where(self.is_cap, _PLAIN_CAP, _PLAIN)[:, None]
        return frames, (lengths * np.maximum(excess, 1)) ** 2 / np.abs(determinant(self.jacobians))[:, None]


def components(functions: Polynomials, degree: int) -> np.ndarray:
    """The samples (point, axis, function) of vector fields, whose dot products are L2 products up to `degree`."""
    return functions.samples(degree).reshape(-1, functions.cell.dim, len(functions))


def quadratic(directions: np.ndarray, factors: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """For each cell, the sum over its `directions` e of the factor times the Gram matrix of e . `samples`."""
    metric = (directions * factors[:, None]) @ directions.swapaxes(1, 2)
    return np.tensordot(metric, np.einsum("qai,qbj->abij", samples, samples, optimize=True), 2)
