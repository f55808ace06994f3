"""Periodic boundaries, in the form that `ngsolve.Periodic` needs.

A seam is an array of pairs of points: a point of the boundary, and its copy on the opposite boundary.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...support.errors import warn
from ..limits import MOST_SEAMS, at_most
from .joining import joined
from .shapes import ElementGroup, RawMesh, edges, outward_facets

_SAME_PLACE = 1e-7  # distance between a copy and the image of its original, relative to the extent of the mesh
_SAME_SHIFT = 1e-6  # difference between two shifts, relative to their length
_MISMATCH = (
    "The file calls two boundaries periodic whose elements do not match, so they are read as ordinary boundaries. "
    "Mesh the domain again, with the same elements on both sides."
)


class Completion:
    """It finds the pairs that a file leaves out."""

    def __init__(self, mesh: RawMesh) -> None:
        self._mesh = mesh

    @cached_property
    def _is_corner(self) -> np.ndarray:
        """The last entry stands for the points that the file lacks."""
        is_corner = np.zeros(len(self._mesh.points) + 1, bool)
        for block in self._mesh.blocks:
            is_corner[block.nodes[:, : len(block.shape.vertices)]] = True
        return is_corner & np.r_[(np.abs(self._mesh.points) < 1e100).all(axis=1), False]

    @cached_property
    def _corners(self) -> tuple[np.ndarray, KDTree]:
        corners = np.flatnonzero(self._is_corner)
        return corners, KDTree(self._mesh.points[corners])

    def completed(self, pairs: np.ndarray, copies: np.ndarray, affine: np.ndarray) -> np.ndarray:
        """Add the corners among `copies` to the pairs, by the 4 x 4 map from the original to the copy."""
        copies = np.setdiff1d(copies[self._is_corner[copies]], pairs[:, 1])
        if not len(copies) or affine.size != 16:
            return pairs
        affine = affine.reshape(4, 4)
        if (np.abs(affine) < 1e100).all() and abs(np.linalg.det(affine[:3, :3])) > 1e-30:
            corners, tree = self._corners
            originals = np.linalg.solve(affine[:3, :3], (self._mesh.points[copies] - affine[:3, 3]).T).T
            reach = _SAME_PLACE * (tree.maxes - tree.mins).max()
            _, nearest = tree.query(np.nan_to_num(originals), distance_upper_bound=reach)
            if (nearest < len(corners)).all():
                return np.vstack([pairs, np.c_[corners[nearest], copies]])
        warn(_MISMATCH)
        return pairs[:0]


def mended_seams(stated: list[np.ndarray], points: np.ndarray, used: np.ndarray) -> list[np.ndarray]:
    """The pairs among the `used` points. Parts with the same shift become one seam, so a box has one for each axis."""
    is_used = np.zeros(len(points) + 1, bool)  # -1 stands for a point that the file lacks
    is_used[used] = True
    seams: list[tuple[np.ndarray, list[np.ndarray]]] = []
    for part in stated:
        pairs = part[is_used[part].all(axis=1)]
        if len(pairs) < points.shape[1]:
            continue
        shifts = points[pairs[:, 1]] - points[pairs[:, 0]]
        shift = shifts[0] if _all_equal(shifts, shifts[0]) else np.nan * shifts[0]  # a rotation stays by itself
        for known, parts in seams:
            if way := next((way for way in (1, -1) if _all_equal(way * shift, known)), 0):
                parts.append(pairs[:, ::way])
                break
        else:
            seams.append((shift, [pairs]))
            at_most(len(seams), MOST_SEAMS, "the number of its periodic maps")
    return [np.unique(np.concatenate(parts), axis=0) for _, parts in seams]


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
