"""Make one point of the copies that cells have of it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .parsing import Refusal
from .shapes import ElementGroup, edges

# Copies may differ by the rounding of six digits, within these shares of the shortest edge.
_ROUNDING, _NEAREST, _FARTHEST = 2e-5, 1e-4, 0.05
_MOST_COPIES = 200  # of a point, in the mean


def joined(pairs: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` points, the first of those that a chain of `pairs` joins to it."""
    _, classes = connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count)), directed=False)
    return np.unique(classes, return_index=True)[1][classes]


def with_shared_points(points: np.ndarray, blocks: list[ElementGroup]) -> list[ElementGroup]:
    """The corners of cells at one place get the same number."""
    dim = max(block.shape.dim for block in blocks)
    ends = np.concatenate([b.nodes[:, edges(b.shape)].reshape(-1, 2) for b in blocks if b.shape.dim == dim])
    corners = np.flatnonzero(np.bincount(ends.ravel()))
    points = np.asarray(points, float)
    if not (np.abs(points[corners]) < 1e100).all():
        return blocks  # `mend` refuses it
    places, one, which = np.unique(points[corners], axis=0, return_index=True, return_inverse=True)
    shortest = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1).min()
    reach = np.clip(_ROUNDING * np.abs(places).max(), _NEAREST * shortest, _FARTHEST * shortest)
    tree = KDTree(places)
    if tree.count_neighbors(tree, reach) > _MOST_COPIES * len(places):
        raise Refusal("its cells overlap: hundreds of them lie in one place. Mesh the domain again.")
    near = corners[one][tree.query_pairs(reach, output_type="ndarray")]
    first = joined(np.vstack([near, np.c_[corners, corners[one][which.ravel()]]]), len(points))
    return [replace(block, nodes=first[block.nodes]) for block in blocks]
