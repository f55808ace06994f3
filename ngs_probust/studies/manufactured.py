"""Flows that are known in closed form. The force is derived from the velocity and the pressure."""

from dataclasses import dataclass, field
from typing import Any

import ngsolve as ngs
import numpy as np

from ..compat.printouts import holds_gridfunction
from ..equations.laws import strain
from ..equations.scalars import without_swirl
from ..results.norms import jacobian
from ..support.coefficients import scalar_field, scalar_or_matrix_field, vector_field
from ..topology.bodies import hoop_terms, revolved_gradient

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
    """A divergence-free velocity and a pressure, as formulas in x, y and z.

    If it is `axisymmetric`, x is the radius and y the axis, and a third component is the swirl.
    """

    velocity: Any
    pressure: Any = 0.0
    axisymmetric: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        velocity = self.velocity
        size = len(velocity) if isinstance(velocity, (tuple, list, np.ndarray)) else getattr(velocity, "dim", 1)
        if size not in (2, 3):
            raise ValueError(f"The velocity needs 2 or 3 components, such as (-y, x), but has {size}.")
        object.__setattr__(self, "velocity", vector_field("velocity", velocity, size))
        object.__setattr__(self, "pressure", scalar_field("pressure", self.pressure))
        for formula in (self.velocity, self.pressure):
            if holds_gridfunction(formula):
                raise ValueError("NGSolve cannot differentiate a GridFunction by x. Give u and p as formulas.")

    @property
    def dim(self) -> int:
        return 2 if self.axisymmetric else self.velocity.dim

    @property
    def in_mesh(self) -> ngs.CoefficientFunction:
        """The velocity without its swirl."""
        return self.velocity if self.velocity.dim == self.dim else ngs.CF((self.velocity[0], self.velocity[1]))

    @property
    def swirl(self) -> ngs.CoefficientFunction | None:
        return None if self.velocity.dim == self.dim else self.velocity[2]

    def stress(self, nu: Any, *, symmetric_gradient: bool = False) -> ngs.CoefficientFunction:
        """nu grad u - p I, or nu (grad u + grad u^T) - p I."""
        slope = jacobian(self.in_mesh)
        return nu * (slope + slope.trans if symmetric_gradient else slope) - self.pressure * ngs.Id(self.dim)

    def force(
        self, nu: Any, *, wind: Any = None, reaction: Any = None, coriolis: Any = None, symmetric_gradient: bool = False
    ) -> ngs.CoefficientFunction:
        """-div(stress) + (wind . grad) u + reaction u + coriolis x u. For Navier-Stokes the wind is the velocity."""
        if self.axisymmetric:
            if coriolis is not None:
                raise ValueError("coriolis is not for an axisymmetric flow. Give the velocity a swirl instead.")
            return self._revolved_force(nu, wind, reaction, symmetric_gradient)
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

    def _revolved_force(self, nu: Any, wind: Any, reaction: Any, symmetric_gradient: bool) -> ngs.CoefficientFunction:
        u, size = self.velocity, self.velocity.dim
        swirl = ngs.CF(0) if self.swirl is None else self.swirl
        slope = revolved_gradient(jacobian(self.in_mesh), jacobian(swirl), u[0] / ngs.x, swirl / ngs.x)
        stress = nu * strain(slope, symmetric_gradient)
        entries = [-stress[i, 0].Diff(ngs.x) - stress[i, 1].Diff(ngs.y) for i in range(3)]
        force = ngs.CF(tuple(entries)) - hoop_terms(stress) / ngs.x + ngs.CF((gradient(self.pressure, 2), 0))
        if wind is not None:
            meridional, around = without_swirl(wind)
            force += slope * ngs.CF((vector_field("wind", meridional, 2), 0 if around is None else around))
        force = ngs.CF(tuple(force[i] for i in range(size)))
        return force if reaction is None else force + scalar_or_matrix_field("reaction", reaction, size) * u
