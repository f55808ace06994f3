"""Stokes, Oseen, Navier-Stokes and Boussinesq flow. Each checks its arguments and lists its terms."""

from typing import Any, Literal

import ngsolve as ngs
import numpy as np

from ..equations.data import unless_zero
from ..equations.laws import Law
from ..equations.scalars import TEMPERATURE, Scalar, Temperature, named_scalars
from ..equations.stabilization.choice import Stabilization, stabilizing_terms
from ..equations.stabilization.gradient_jump import GradientJump
from ..equations.terms.backflow import (
    Backflow,
    InflowGap,
    NormalEntry,
    WindBackflow,
    backflow_boundaries,
    open_boundaries,
)
from ..equations.terms.base import Term
from ..equations.terms.convection import FORMS, Convection
from ..equations.terms.scalar import Buoyancy, Transport
from ..equations.terms.swirl import Centrifugal
from ..equations.terms.upwinding import FlowJumps, WindInflow, WindJumps
from ..equations.terms.wind import Wind
from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..parallel.entry import entry
from ..support.checks import is_literal, one_of
from ..support.coefficients import vector_field
from ..support.errors import warn
from .problem import FlowProblem


class Stokes(FlowProblem):
    """-div(nu grad u) + grad p = force and div u = 0, with u = boundary on the pair's Dirichlet boundary.

    On the other boundaries (nu grad u - p I) n = traction. With `symmetric_gradient`, grad u + grad u^T stands for
    grad u. `bonus_intorder` raises the quadrature of the force and the traction. `surface_tension` gives, by the name
    of a material, the coefficient times the curvature on its interface with the other materials. `coriolis` adds
    coriolis x u: it is twice the frame's angular velocity, a scalar in 2D and a vector in 3D. `reaction` adds the drag
    reaction u, with a scalar or a matrix.

    `nu`, `force` and a traction may be functions of the flow, such as lambda flow: 1 / (1 + flow.shear_rate). `scalars`
    are carried along. A boundary may be an Inflow, and a traction a Windkessel. On a periodic pair, a uniform force can
    keep a `mean_velocity`. On an axisymmetric pair, `swirl` gives the azimuthal velocity on the Dirichlet boundary.
    """


class Oseen(FlowProblem):
    """Stokes with the further term (wind . grad) u.

    `wind` is a divergence-free vector field. Where it outweighs the viscosity on a cell, pass a `stabilization`:
    LocalProjection() or GradientJump(). `backflow` names the open boundaries that get the term -1/2 min(wind . n, 0) u,
    which keeps a wind that enters there harmless.
    """

    @entry
    def __init__(
        self,
        pair: Pair,
        nu: Any = 1.0,
        force: Any = None,
        boundary: Any = None,
        robust: bool = True,
        flux: str | None = None,
        divergence_order: int | None = None,
        *,
        traction: Any = None,
        surface_tension: dict[str, Any] | None = None,
        symmetric_gradient: bool = False,
        bonus_intorder: int = FORCE_BONUS,
        coriolis: Any = None,
        reaction: Any = None,
        scalars: dict[str, Scalar] | None = None,
        mean_velocity: Any = None,
        wind: Any = None,
        stabilization: Stabilization = None,
        backflow: Any = None,
    ) -> None:
        super().__init__(
            pair, nu, force, boundary, robust, flux, divergence_order, traction=traction, coriolis=coriolis,
            surface_tension=surface_tension, symmetric_gradient=symmetric_gradient, bonus_intorder=bonus_intorder,
            reaction=reaction, scalars=scalars, mean_velocity=mean_velocity,
        )  # fmt: skip
        self.wind = None if wind is None else unless_zero("wind", vector_field("wind", wind, pair.mesh.dim), pair)
        self._data["wind"] = wind
        carrier = None if self.wind is None else Wind(pair, self.wind)
        if carrier:
            self.terms.append(carrier)
        self.terms += stabilizing_terms(stabilization, pair, carrier, robust=robust)
        if isinstance(stabilization, GradientJump):
            self._stabilize_scalars(stabilization)
        if carrier and stabilization and _upwinds(self):
            self.terms.append(WindJumps(carrier))
            if self._boundary:
                self.terms.append(WindInflow(pair, carrier, self._boundary))
        # Convection needs the BDM flux. But that passes on more of a velocity's jumps, which only upwinding damps.
        if carrier and (stabilization or pair.facet_degree is None):
            self._steady.targets = self._in_time.targets
        if (outlets := backflow_boundaries(pair, backflow)).any() and carrier:
            self.terms.append(WindBackflow(outlets, carrier))


class NavierStokes(FlowProblem):
    """Stokes with the further term (u . grad) u, and the `stabilization` and `backflow` of Oseen.

    `convection` is "convective" for ((u . grad) u, R v), "reconstructed" for ((R u . grad) u, R v), "rotational" for
    (curl u x R u, R v), or "conserving", which neither makes nor takes energy. Pressure, traction and forces mean the
    same in all of them. "auto" is the convective form, but the conserving one for the robust method in time. By default
    the robust method also has the BDM flux and GradientJump(), and the classical one has no stabilisation.
    """

    @entry
    def __init__(
        self,
        pair: Pair,
        nu: Any = 1.0,
        force: Any = None,
        boundary: Any = None,
        robust: bool = True,
        flux: str | None = None,
        divergence_order: int | None = None,
        *,
        traction: Any = None,
        surface_tension: dict[str, Any] | None = None,
        symmetric_gradient: bool = False,
        bonus_intorder: int = FORCE_BONUS,
        coriolis: Any = None,
        reaction: Any = None,
        scalars: dict[str, Scalar] | None = None,
        mean_velocity: Any = None,
        swirl: Any = None,
        convection: str = "auto",
        stabilization: Stabilization | Literal["auto"] = "auto",
        backflow: Any = None,
    ) -> None:
        super().__init__(
            pair, nu, force, boundary, robust, flux, divergence_order, traction=traction, coriolis=coriolis,
            surface_tension=surface_tension, symmetric_gradient=symmetric_gradient, bonus_intorder=bonus_intorder,
            reaction=reaction, scalars=scalars, mean_velocity=mean_velocity, swirl=swirl,
        )  # fmt: skip
        one_of("convection", convection, ("auto", *FORMS))
        if isinstance(stabilization, str) and stabilization == "auto":
            stabilization = GradientJump() if robust else None
        self.terms += stabilizing_terms(stabilization, pair, "velocity", robust=robust)
        if self._swirl:
            self._carried.append(self._swirl)
            self.terms += [
                Transport(self._swirl, None if isinstance(self.nu, Law) else self.nu),
                Centrifugal(self._swirl),
            ]
        if stabilization is None or isinstance(stabilization, GradientJump):
            self._stabilize_scalars(stabilization)
        if (outlets := backflow_boundaries(pair, backflow)).any():
            self.terms.append(Backflow(outlets))
        unguarded = open_boundaries(pair) & ~outlets
        self._hold_inlets(unguarded)
        upwind = stabilization is not None and _upwinds(self)
        self._steady.targets = self._in_time.targets  # convection needs the BDM flux
        steady = in_time = convection
        if convection == "auto":
            steady = "convective"
            in_time = "conserving" if robust else "convective"
        self._steady.terms = self._convection(steady, unguarded, upwind=upwind)
        self._in_time.terms = self._convection(in_time, unguarded, upwind=upwind)
        forms = repr(steady) if steady == in_time else f"{steady!r} ({in_time!r} in time)"
        self._choices += [f"convection={forms}", f"stabilization={stabilization!r}"]

    def _hold_inlets(self, unguarded: np.ndarray) -> None:
        """Fluid enters along the normal from a Windkessel, and under any pressure if all walls are at rest."""
        tractions = self._tractions
        pieces = [(tractions.vessels, ngs.specialcf.normal(self.pair.mesh.dim))]
        if self.pair.dirichlet.any() and not self._boundary:
            pieces += [(mask & ~tractions.vessels, field) for mask, field in tractions.fields]
        if pieces := [(mask & unguarded, field) for mask, field in pieces if (mask & unguarded).any()]:
            self.terms.append(NormalEntry(pieces))

    def _convection(self, form: str, unguarded: np.ndarray, *, upwind: bool) -> list[Term]:
        """`unguarded` marks the open boundaries without a backflow term."""
        terms: list[Term] = [Convection(form)]
        if form == "conserving" and self.robust and unguarded.any():
            terms.append(InflowGap(unguarded))
        if self.pair.facet_degree is not None and (upwind or form == "conserving"):
            terms.append(FlowJumps(self.pair, self._boundary, upwind=upwind))
        return terms


class Boussinesq(NavierStokes):
    """Navier-Stokes with the further force T buoyancy, and -div(kappa grad T) + R u . grad T = heat_source.

    `temperature` gives T and `heat_flux` gives kappa dT/dn, each as one field or as a dict by boundary name. Other
    boundaries conduct no heat. T is continuous and of degree `temperature_order`, by default the pair's order.
    `kappa` and `heat_source` may be functions of the flow.
    """

    @entry
    def __init__(
        self,
        pair: Pair,
        nu: Any = 1.0,
        force: Any = None,
        boundary: Any = None,
        robust: bool = True,
        flux: str | None = None,
        divergence_order: int | None = None,
        *,
        traction: Any = None,
        surface_tension: dict[str, Any] | None = None,
        symmetric_gradient: bool = False,
        bonus_intorder: int = FORCE_BONUS,
        coriolis: Any = None,
        reaction: Any = None,
        scalars: dict[str, Scalar] | None = None,
        mean_velocity: Any = None,
        swirl: Any = None,
        convection: str = "auto",
        stabilization: Stabilization | Literal["auto"] = "auto",
        backflow: Any = None,
        buoyancy: Any,
        kappa: Any = 1.0,
        temperature: Any = None,
        heat_source: Any = None,
        heat_flux: Any = None,
        temperature_order: int | None = None,
    ) -> None:
        if TEMPERATURE in named_scalars(scalars):
            raise ValueError('Boussinesq has a scalar named "temperature" already. Give the other one another name.')
        heat = Temperature(kappa, temperature, heat_flux, heat_source, order=temperature_order)
        scalars = {TEMPERATURE: heat, **named_scalars(scalars)}
        super().__init__(
            pair, nu, force, boundary, robust, flux, divergence_order, traction=traction, coriolis=coriolis,
            surface_tension=surface_tension, symmetric_gradient=symmetric_gradient, bonus_intorder=bonus_intorder,
            reaction=reaction, scalars=scalars, mean_velocity=mean_velocity, swirl=swirl,
            convection=convection, stabilization=stabilization, backflow=backflow,
        )  # fmt: skip
        self._data["buoyancy"] = buoyancy
        self.buoyancy = vector_field("buoyancy", buoyancy, pair.mesh.dim)
        degree = pair.cells.geometry.degree if is_literal(buoyancy) else self.bonus_intorder
        self.terms.append(Buoyancy(self._scalars[0], self.buoyancy, degree))


def _upwinds(problem: FlowProblem) -> bool:
    """Whether a stabilised problem needs upwinding. Then RT loses too much of the velocity."""
    if problem.pair.facet_degree is None:
        return False
    if problem.robust and problem.targets(in_time=True).flux == "RT":
        warn(
            'With flux="RT" the convection term of a nonconforming pair can be unstable at a small viscosity, '
            'and the stabilisation does not cure that. Use flux="BDM".'
        )
    return True
