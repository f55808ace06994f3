"""Exact solutions: those of the five papers on the unit square or cube, and the flow around a re-entrant corner."""

from dataclasses import dataclass
from math import pi
from numbers import Real
from typing import Any

import ngsolve as ngs
from ngsolve import cos, log, sin, x, y, z

from .manufactured import Manufactured, curl, gradient

# Beside the corner flow with nu = 1e-3, this outweighs the viscous forces by five powers of ten.
LARGE_PRESSURE = 100 * sin(2 * x + y) * cos(x - 3 * y)


def _bump(t: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
    well = t * (1 - t)
    return well * well


def vortex(dim: int = 2) -> Manufactured:
    """Lederer, Linke, Merdon and Schoeberl, examples 6.1 and 6.2."""
    if dim == 2:
        return Manufactured(curl(_bump(x) * _bump(y)), x**7 + y**7 - 1 / 4)
    return Manufactured(curl(ngs.CF((_bump(x) * _bump(y) * _bump(z),) * 3)), x**5 + y**5 + z**5 - 1 / 2)


def vortex_ring() -> Manufactured:
    """The vortex in a cylinder of radius and height 1. Its Stokes stream function is x^2 (1 - x^2)^2 bump(y)."""
    across = 1 - x * x
    velocity = -x * across * across * _bump(y).Diff(y), 2 * across * (across - 2 * x * x) * _bump(y)
    return Manufactured(velocity, x**6 + y**7 - 3 / 8, axisymmetric=True)


def potential_flow() -> Manufactured:
    """Lederer, Linke, Merdon and Schoeberl, example 6.3: it solves Navier-Stokes without a force."""
    velocity = gradient(x**5 - 10 * x**3 * y**2 + 5 * x * y**4, 2)
    return Manufactured(velocity, 664 / 63 - 25 / 2 * (x * x + y * y) ** 4)


def no_flow() -> Manufactured:
    """Linke, Matthies and Tobiska, example 5.1: the force is a gradient."""
    return Manufactured((0, 0), 2 * x * x * (1 - x) * y * (1 - y) - 1 / 36)


def vortex_with_bump() -> Manufactured:
    """Linke, Matthies and Tobiska, example 5.2."""
    return Manufactured(vortex().velocity, no_flow().pressure)


def vortex_with_cubic() -> Manufactured:
    """Brennecke, Linke, Merdon and Schoeberl, examples 5.1 and 5.2."""
    return Manufactured(vortex().velocity, x**3 + y**3 - 1 / 2)


def rough_flow(smoothness: int) -> Manufactured:
    """Brennecke, Linke, Merdon and Schoeberl, example 5.4, with the stream function (x^s log x + y^s log y) / 5."""

    def slope(t: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
        return t ** (smoothness - 1) * (smoothness * log(t * t + 1e-100) / 2 + 1) / 5  # finite on the boundary

    return Manufactured((slope(y), -slope(x)))


def waves(dim: int = 2) -> Manufactured:
    """Matthies, examples 6.1 and 6.2. Matthies and Tobiska use the first for Oseen."""
    if dim == 2:
        return Manufactured((sin(x) * sin(y), cos(x) * cos(y)), 2 * cos(x) * sin(y) - 2 * sin(1) * (1 - cos(1)))
    (sx, sy, sz), (cx, cy, cz) = ([f(pi * t) for t in (x, y, z)] for f in (sin, cos))
    velocity = (
        sx * sy * sz + x**4 * cy,
        cx * cy * cz - 3 * y**3 * z,
        cx * sy * cz + cx * sy * sz - 4 * x**3 * cy * z + 4.5 * y**2 * z**2,
    )
    return Manufactured(velocity, 3 * x - sin(y + 4 * z))


@dataclass(frozen=True, eq=False)
class _Unforced(Manufactured):
    """A velocity whose Laplacian is the gradient of `viscous_pressure`. That makes the force a short formula."""

    viscous_pressure: Any = 0.0
    nu: float = 1.0
    further_pressure: Any = 0.0

    def force(self, nu: Any, **terms: Any) -> ngs.CoefficientFunction:
        if not isinstance(nu, Real):
            return super().force(nu, **terms)
        left = self.further_pressure + (self.nu - float(nu)) * self.viscous_pressure
        return Manufactured(self.velocity, left).force(0.0, **terms)


def corner(nu: float, pressure: Any = 0.0) -> Manufactured:
    """Stokes flow around the corner of the L-shape, (-1, 1)^2 without its lower right quarter.

    The velocity vanishes on the two inner walls, and grows like r^0.544 from the corner. It needs no force, so the
    force is the gradient of the further `pressure`.
    """
    power = 0.5444837367824639  # the least positive root of sin(3 pi / 2 power) = power
    a = 1 + power
    b = 1 - power
    c = float(cos(1.5 * pi * power))
    # The angle's jump lies in the missing quarter. The tiny term keeps the corner itself finite.
    squared = x * x + y * y + 1e-100
    angle = ngs.atan2(-x - y, y - x) + 0.75 * pi
    # The stream function is r^a profile(angle).
    profile = c * (sin(a * angle) / a - sin(b * angle) / b) - cos(a * angle) + cos(b * angle)
    slope = c * (cos(a * angle) - cos(b * angle)) + a * sin(a * angle) - b * sin(b * angle)
    scale = squared ** (-b / 2)
    velocity = scale * (x * slope + a * y * profile), scale * (y * slope - a * x * profile)
    viscous = 4 * power / b * scale * (c * cos(b * angle) + b * sin(b * angle))
    return _Unforced(velocity, nu * viscous + pressure, viscous, nu, pressure)
