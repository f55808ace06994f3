"""Periodic boundaries, in the form that `ngsolve.Periodic` needs.

A seam is an array of pairs of points: a point of the boundary, and its copy on the opposite boundary.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...support.errors import warn
from .shapes import ElementGroup, RawMesh, edges, outward_facets

_SAME_PLACE = 1e-7  # distance between a copy and the image of its original, relative to the extent of the mesh
_SAME_SHIFT = 1e-6  # difference between two shifts, relative to their length
_MISMATCH = (
    "The file calls two boundaries periodic whose elements do not match, so they are read as ordinary boundaries. "
    "Mesh the domain again, with the same elements on both sides."
)


def joined(pairs: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` points, the first of those that a chain of `pairs` joins to it."""
    _, classes = connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count)), directed=False)
    return np.unique(classes, return_index=True)[1][classes]


def completed(pairs: np.ndarray, copies: np.ndarray, affine: np.ndarray, mesh: RawMesh) -> np.ndarray:
    """Add the corners among `copies` to the pairs, by the 4 x 4 map from the original to the copy."""
    copies = np.setdiff1d(copies, pairs[:, 1])
    if not len(copies) or affine.size != 16 or not np.isfinite(mesh.points).all():
        return pairs
    corners = np.unique(np.concatenate([block.nodes[:, : len(block.shape.vertices)].ravel() for block in mesh.blocks]))
    copies, affine = np.intersect1d(copies, corners), affine.reshape(4, 4)
    images = mesh.points[corners] @ affine[:3, :3].T + affine[:3, 3]
    distances, nearest = KDTree(images).query(mesh.points[copies])
    if (distances > _SAME_PLACE * np.ptp(images, axis=0).max()).any():
        warn(_MISMATCH)
        return pairs[:0]
    return np.vstack([pairs, np.c_[corners[nearest], copies]])


def mended_seams(stated: list[np.ndarray], points: np.ndarray, used: np.ndarray) -> list[np.ndarray]:
    """The pairs among the `used` points. Parts with the same shift become one seam, so a box has one for each axis."""
    seams: list[tuple[np.ndarray, np.ndarray]] = []
    for part in stated:
        pairs = part[np.isin(part, used).all(axis=1)]
        if len(pairs) < points.shape[1]:
            continue
        shifts = points[pairs[:, 1]] - points[pairs[:, 0]]
        for at, (shift, known) in enumerate(seams):
            if way := next((way for way in (1, -1) if _all_equal(way * shifts, shift)), 0):
                seams[at] = shift, np.concatenate([known, pairs[:, ::way]])
                break
        else:  # a rotation has no shift, and stays by itself
            seams.append((shifts[0] if _all_equal(shifts, shifts[0]) else np.nan * shifts[0], pairs))
    return [np.unique(pairs, axis=0) for _, pairs in seams]


def _all_equal(shifts: np.ndarray, shift: np.ndarray) -> bool:
    return bool(np.abs(shifts - shift).max() < _SAME_SHIFT * np.linalg.norm(shift))


def in_matching_order(used: np.ndarray, seams: list[np.ndarray]) -> np.ndarray:
    """Order the points so that the two sides of a seam are ordered alike. NGSolve matches quadrilaterals by that."""
    if not seams:
        return used
    return used[np.argsort(joined(np.concatenate(seams), used.max() + 1)[used], kind="stable")]


def matching(seams: list[np.ndarray], cells: list[ElementGroup]) -> list[np.ndarray]:
    """The seams whose sides have the same edges and faces. NGSolve would fail on the others."""
    kept = [pairs for pairs in seams if _matches(pairs, cells)]
    if len(kept) < len(seams):
        warn(_MISMATCH)
    return kept


def _matches(pairs: np.ndarray, cells: list[ElementGroup]) -> bool:
    def parts_among(side: np.ndarray) -> list[list[int]]:
        near = [(block.shape, block.nodes[np.isin(block.nodes, side).any(axis=1)]) for block in cells]
        tables = [nodes[:, part] for shape, nodes in near for part in (*edges(shape), *outward_facets(shape))]
        return [row for rows in tables for row in rows[np.isin(rows, side).all(axis=1)].tolist()]

    original = dict(pairs[:, ::-1].tolist())
    copies = {frozenset(original[point] for point in part) for part in parts_among(pairs[:, 1])}
    return copies <= set(map(frozenset, parts_among(pairs[:, 0])))
