"""Flows that are known in closed form. The force is derived from the velocity and the pressure."""

from dataclasses import dataclass
from typing import Any

import ngsolve as ngs
import numpy as np

from ..compat.printouts import holds_gridfunction
from ..results.norms import jacobian
from ..support.coefficients import scalar_field, scalar_or_matrix_field, vector_field

AXES = (ngs.x, ngs.y, ngs.z)


def gradient(potential: ngs.CoefficientFunction, dim: int) -> ngs.CoefficientFunction:
    return ngs.CF(tuple(potential.Diff(axis) for axis in AXES[:dim]))


def curl(potential: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
    """(d/dy, -d/dx) of a stream function, or the curl of a vector potential."""
    if potential.dim == 1:
        return ngs.CF((potential.Diff(ngs.y), -potential.Diff(ngs.x)))
    turns = ((1, 2), (2, 0), (0, 1))
    return ngs.CF(tuple(potential[b].Diff(AXES[a]) - potential[a].Diff(AXES[b]) for a, b in turns))


@dataclass(frozen=True, eq=False)
class Manufactured:
    """A divergence-free velocity and a pressure, as formulas in x, y and z."""

    velocity: Any
    pressure: Any = 0.0

    def __post_init__(self) -> None:
        velocity = self.velocity
        size = len(velocity) if isinstance(velocity, (tuple, list, np.ndarray)) else getattr(velocity, "dim", 1)
        if size not in (2, 3):
            raise ValueError(f"The velocity needs 2 or 3 components, such as (-y, x), but has {size}.")
        object.__setattr__(self, "velocity", vector_field("velocity", velocity, size))
        object.__setattr__(self, "pressure", scalar_field("pressure", self.pressure))
        for field in (self.velocity, self.pressure):
            if holds_gridfunction(field):
                raise ValueError("NGSolve cannot differentiate a GridFunction by x. Give u and p as formulas.")

    @property
    def dim(self) -> int:
        return self.velocity.dim

    def stress(self, nu: Any, *, symmetric_gradient: bool = False) -> ngs.CoefficientFunction:
        """nu grad u - p I, or nu (grad u + grad u^T) - p I."""
        slope = jacobian(self.velocity)
        return nu * (slope + slope.trans if symmetric_gradient else slope) - self.pressure * ngs.Id(self.dim)

    def force(
        self, nu: Any, *, wind: Any = None, reaction: Any = None, coriolis: Any = None, symmetric_gradient: bool = False
    ) -> ngs.CoefficientFunction:
        """-div(stress) + (wind . grad) u + reaction u + coriolis x u. For Navier-Stokes the wind is the velocity."""
        # Entry by entry, because NGSolve shares subexpressions among scalars better than among tensors.
        axes, u = AXES[: self.dim], [self.velocity[i] for i in range(self.dim)]
        slope = [[component.Diff(axis) for axis in axes] for component in u]
        wind = None if wind is None else vector_field("wind", wind, self.dim)
        entries = []
        for i, own in enumerate(axes):
            entry = self.pressure.Diff(own)
            for j, axis in enumerate(axes):
                entry = entry - (nu * (slope[i][j] + slope[j][i] if symmetric_gradient else slope[i][j])).Diff(axis)
                entry = entry if wind is None else entry + wind[j] * slope[i][j]
            entries.append(entry)
        force = ngs.CF(tuple(entries))
        if reaction is not None:
            force = force + scalar_or_matrix_field("reaction", reaction, self.dim) * self.velocity
        if coriolis is None:
            return force
        if self.dim == 2:
            return force + scalar_field("coriolis", coriolis) * ngs.CF((-u[1], u[0]))
        return force + ngs.Cross(vector_field("coriolis", coriolis, 3), self.velocity)
