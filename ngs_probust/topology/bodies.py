"""The body of fluid that a mesh stands for: the mesh itself, or what it sweeps out around the y axis.

All that differs between the two stands here: the measure, the gradient and the divergence, and what R works on. In a
body of revolution x is the radius r, and vectors have the components (radial, axial, azimuthal). There r u is
divergence-free in the plane. So the flux is R(r u) with the planar R, and the reconstructed velocity is that over r.
"""

from collections.abc import Callable
from math import pi
from typing import Any, TypeAlias

import ngsolve as ngs
import numpy as np

from .cells import Cells
from .geometry import adjugate

Field: TypeAlias = ngs.CoefficientFunction

# A point is on the axis if its radius is below this share of the largest, as rounding in a file may leave it.
_ON_AXIS = 1e-6


class Body:
    """The mesh itself. The measure is `weight` times that of the mesh, and `weight` is `angle` times the radius."""

    is_revolved = False
    weight: Field = ngs.CF(1.0)
    angle = 1.0
    # The axes (X, Y) for which the flux is (d psi / dY, -d psi / dX).
    stream_axes = (0, 1)

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.axis = np.zeros(len(cells.mesh.GetBoundaries()), dtype=bool)  # which boundaries lie on it
        self.components = cells.dim  # the rows of the gradient
        self.moves = np.ones(cells.dim, dtype=bool)  # the axes along which it can move as a whole

    @property
    def degree(self) -> int:
        """That of the weight on a reference cell."""
        return 0

    def weighted(self, integrand: Field) -> Field:
        return integrand

    def integrate(self, integrand: Field | float, order: int = 5, **options: Any) -> Any:
        """`ngsolve.Integrate` over the body."""
        return ngs.Integrate(self.weighted(ngs.CF(integrand)), self._cells.mesh, order=order + self.degree, **options)

    def weights_at(self, places: np.ndarray) -> np.ndarray:
        """The weight (point, 1) at some mesh points."""
        return np.ones((len(places), 1))

    def radii(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """An array (cell, point), or (cell, 1) if all are 1."""
        return np.ones((len(cells), 1))

    @property
    def affine(self) -> np.ndarray:
        """The cells in which `pull_backs` is constant."""
        return self._cells.geometry.affine

    def pull_backs(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The matrices (cell, point, ...) that take a velocity to its flux on the reference cell."""
        return adjugate(self._cells.geometry.jacobians(cells, points)) * self.radii(cells, points)[:, :, None, None]

    def over_radius(self, field: Field) -> Field:
        """It takes a flux to its velocity."""
        return field

    def gradient(self, velocity: Field, swirl: Field | None = None, derivative: Callable = ngs.grad) -> Field:
        """The matrix of du_i / dx_j. `derivative` gives those of a field by the mesh's coordinates."""
        return derivative(velocity)

    def divergence(self, velocity: Field) -> Field:
        return ngs.div(velocity)

    def hoop_force(self, stress: Field) -> Field | None:
        """What the divergence of a stress has beyond the derivatives of its entries."""
        return None


def revolved_gradient(slope: Field, turning: Field, radial: Field, azimuthal: Field) -> Field:
    """From the derivatives of (u_r, u_z) and of the swirl, and from u_r / r and swirl / r."""
    entries = slope[0, 0], slope[0, 1], -azimuthal, slope[1, 0], slope[1, 1], 0, turning[0], turning[1], radial
    return ngs.CF(entries, dims=(3, 3))


def hoop_terms(stress: Field) -> Field:
    """The radius times the `hoop_force`."""
    return ngs.CF((stress[0, 0] - stress[2, 2], stress[1, 0], stress[2, 0] + stress[0, 2]))


class Revolved(Body):
    is_revolved = True
    angle = 2 * pi
    weight = angle * ngs.x
    stream_axes = (1, 0)

    def __init__(self, cells: Cells) -> None:
        super().__init__(cells)
        if cells.dim != 2:
            raise ValueError(
                "axisymmetric=True needs a 2D mesh: that of one half of a cut along the axis, with x as the radius."
            )
        radii = np.abs(cells.geometry.points[:, 0])
        tolerance = _ON_AXIS * radii.max()
        _require_no_negative_radius(cells, tolerance)
        _require_axial_periods(cells, tolerance)
        self.axis = _axis(cells, tolerance)
        # Below this radius nothing is divided by it.
        self._least = 1e-12 * radii.max() + 2 * radii[radii <= tolerance].max(initial=0)
        self.components, self.moves = 3, np.array([False, True])
        self._inverse = 1 / ngs.IfPos(ngs.x - self._least, ngs.x, 1e300)

    @property
    def degree(self) -> int:
        return self._cells.geometry.degree

    def weighted(self, integrand: Field) -> Field:
        return self.weight * integrand

    def weights_at(self, places: np.ndarray) -> np.ndarray:
        return self.weight(places) if len(places) else np.ones((0, 1))

    def radii(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._cells.geometry.coordinates(cells, points)[:, :, 0]

    @property
    def affine(self) -> np.ndarray:
        return np.zeros(self._cells.count, dtype=bool)

    def over_radius(self, field: Field) -> Field:
        """On the axis, where no integral looks, it is zero."""
        return self._inverse * field

    def _ratio(self, value: Field, slope: Field, whole: Field) -> Field:
        """value / r. Of a function that a picture may show, it is the limit on the axis."""
        if isinstance(whole, ngs.comp.ProxyFunction):
            return self.over_radius(value)
        return ngs.IfPos(ngs.x - self._least, self.over_radius(value), slope)

    def gradient(self, velocity: Field, swirl: Field | None = None, derivative: Callable = ngs.grad) -> Field:
        slope = derivative(velocity)
        radial = self._ratio(velocity[0], slope[0, 0], velocity)
        if swirl is None:
            return revolved_gradient(slope, ngs.CF((0, 0)), radial, ngs.CF(0))
        turning = derivative(swirl)
        return revolved_gradient(slope, turning, radial, self._ratio(swirl, turning[0], swirl))

    def divergence(self, velocity: Field) -> Field:
        return ngs.div(velocity) + self._ratio(velocity[0], ngs.grad(velocity)[0, 0], velocity)

    def hoop_force(self, stress: Field) -> Field:
        return self.over_radius(hoop_terms(stress))


def _require_no_negative_radius(cells: Cells, least: float) -> None:
    smallest = cells.sample(ngs.x, lambda cell: cell.nodes(2 * cells.geometry.degree)).min()
    if smallest < -least:
        raise ValueError(
            f"An axisymmetric mesh has x as the radius, but this one reaches x = {smallest:.3g}. Mesh only the half "
            "with x >= 0, and let the axis be the y axis."
        )


def _require_axial_periods(cells: Cells, least: float) -> None:
    radii = cells.geometry.points[:, 0]
    if any(np.abs(np.diff(radii[pairs])).max() > least for pairs in cells.seams.pairs.values()):
        raise ValueError(
            "An axisymmetric flow can be periodic only along its axis, which is y. Identify only that way."
        )


def _axis(cells: Cells, least: float) -> np.ndarray:
    is_on_it = cells.geometry.points[cells.boundary.vertices, 0].max(axis=1) <= least
    on, off = cells.boundaries_with(is_on_it), cells.boundaries_with(~is_on_it)
    if (on & off).any():
        raise ValueError(
            f"The boundary {cells.mesh.GetBoundaries()[np.argmax(on & off)]!r} lies on the axis in parts only. "
            "Give the axis a name of its own in the mesh."
        )
    return on
