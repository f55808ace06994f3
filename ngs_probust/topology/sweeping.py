"""Points, vectors and cells of a half plane, swept around the y axis for a picture.

A positive swirl turns from x to -z, as the fingers of a right hand do whose thumb points along y.
"""

from math import ceil

import numpy as np

from ..support.checks import real_number
from .bodies import Body

_DEGREES_PER_SECTOR = 7.5


def sweep_angles(body: Body, revolve: float) -> np.ndarray:
    """From 0 to so many degrees, in radians."""
    if not body.is_revolved:
        raise ValueError("revolve= is for a pair with axisymmetric=True. Leave it out.")
    if isinstance(revolve, bool) or not 0 < real_number("revolve", revolve) <= 360:
        raise ValueError(f"revolve is an angle in degrees, above 0 and at most 360, not {revolve!r}.")
    return np.radians(np.linspace(0, revolve, ceil(revolve / _DEGREES_PER_SECTOR) + 1))


def swept(vectors: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The Cartesian components (angle and point, axis) of places or vectors (point, radial axial [azimuthal])."""
    radial, axial, azimuthal = np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1]))).T
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    parts = cos * radial - sin * azimuthal, np.tile(axial, (len(angles), 1)), -sin * radial - cos * azimuthal
    return np.stack(parts, axis=2).reshape(-1, 3)


def swept_simplices(corners: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    """The triangles that segments sweep out, or the tetrahedra of triangles, among `points` at `count` angles.

    Those that collapse on the axis are left out, and tetrahedra have a positive volume.
    """
    size, step = corners.shape[1], len(points) // count
    prisms = np.hstack([corners, corners + step])
    first = np.concatenate([prisms[:, start : start + size + 1] for start in range(size)])
    edges = points[first[:, 1:]] - points[first[:, :1]]
    # The first and the last corner are one point at two angles.
    is_solid = np.linalg.norm(edges[:, -1], axis=1) > 1e-9 * np.linalg.norm(edges, axis=2).max(axis=1, initial=0)
    if size == 3:
        is_negative = np.linalg.det(edges) < 0
        first[is_negative] = first[is_negative][:, [1, 0, 2, 3]]
    else:  # the two triangles of a segment face the same way
        first[len(corners) :] = first[len(corners) :, ::-1].copy()
    return (first[is_solid] + step * np.arange(count - 1)[:, None, None]).reshape(-1, size + 1)
