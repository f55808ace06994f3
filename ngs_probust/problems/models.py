"""Stokes, Oseen, Navier-Stokes and Boussinesq flow. Each checks its arguments and lists its terms."""

from typing import Any

from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..parallel.ranks import require_serial
from ..reconstruction.target import choose_targets
from ..support.checks import is_literal, one_of
from ..support.errors import warn
from .data import scalar_field, unless_zero, vector_field
from .problem import FlowProblem
from .stabilization.local_projection import LocalProjection, projection_terms
from .temperature import Temperature
from .terms.convection import FORMS, Convection
from .terms.heat import Conduction, HeatSupply, HeatTransport
from .terms.reaction import Reaction
from .terms.upwinding import Upwinding, WindInflow, WindJumps
from .terms.wind import Wind


class Stokes(FlowProblem):
    """-div(nu grad u) + grad p = force and div u = 0, with u = boundary on the pair's Dirichlet boundary.

    On the other boundaries (nu grad u - p I) n = traction. With `symmetric_gradient`, grad u + grad u^T stands for
    grad u. `bonus_intorder` raises the quadrature of the force and the traction. `surface_tension` gives, by the name
    of a material, the coefficient times the curvature on its interface with the other materials. `coriolis` adds
    coriolis x u: it is twice the frame's angular velocity, a scalar in 2D and a vector in 3D.
    """


class Oseen(FlowProblem):
    """Stokes with the further terms (wind . grad) u + reaction u.

    `wind` is a divergence-free vector field and `reaction` a scalar that is nowhere negative. Where the wind
    outweighs the viscosity on a cell, pass `stabilization=LocalProjection()`.
    """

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
        wind: Any = None,
        reaction: Any = None,
        stabilization: LocalProjection | None = None,
    ) -> None:
        super().__init__(
            pair, nu, force, boundary, robust, flux, divergence_order, traction=traction, coriolis=coriolis,
            surface_tension=surface_tension, symmetric_gradient=symmetric_gradient, bonus_intorder=bonus_intorder,
        )  # fmt: skip
        require_serial(pair.mesh, "Oseen")
        self.wind = unless_zero("wind", wind, pair, vector=True)
        self.reaction = unless_zero("reaction", reaction, pair, vector=False)
        carrier = None if self.wind is None else Wind(pair, self.wind)
        self.terms += [carrier] if carrier else []
        if self.reaction is not None:
            self.terms.append(Reaction(pair, self.reaction, constant=is_literal(reaction)))
        if stabilization is not None:
            self.terms += projection_terms(stabilization, pair, carrier, robust=robust)
            if carrier and _upwinds(self, flux):
                self.terms += [WindJumps(carrier), WindInflow(carrier, self._boundary)][: 1 + bool(self._boundary)]


class NavierStokes(FlowProblem):
    """Stokes with the further term (u . grad) u, and the `stabilization` of Oseen.

    `convection` is "convective" for ((u . grad) u, R v), "reconstructed" for ((R u . grad) u, R v), or
    "rotational" for (curl u x R u, R v). Pressure, traction and forces mean the same in all three.
    """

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
        convection: str = "convective",
        stabilization: LocalProjection | None = None,
    ) -> None:
        super().__init__(
            pair, nu, force, boundary, robust, flux, divergence_order, traction=traction, coriolis=coriolis,
            surface_tension=surface_tension, symmetric_gradient=symmetric_gradient, bonus_intorder=bonus_intorder,
        )  # fmt: skip
        require_serial(pair.mesh, type(self).__name__)
        one_of("convection", convection, FORMS)
        self.terms.append(Convection(convection))
        if stabilization is not None:
            self.terms += projection_terms(stabilization, pair, "velocity", robust=robust)
            self.terms += [Upwinding(self._boundary)] if _upwinds(self, flux) else []


class Boussinesq(NavierStokes):
    """Navier-Stokes with the further force T buoyancy, and -div(kappa grad T) + R u . grad T = heat_source.

    `temperature` gives T and `heat_flux` gives kappa dT/dn, each as one field or as a dict by boundary name. Other
    boundaries conduct no heat. T is continuous and of degree `temperature_order`, by default the pair's order.
    """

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
        convection: str = "convective",
        stabilization: LocalProjection | None = None,
        buoyancy: Any,
        kappa: Any = 1.0,
        temperature: Any = None,
        heat_source: Any = None,
        heat_flux: Any = None,
        temperature_order: int | None = None,
    ) -> None:
        super().__init__(
            pair, nu, force, boundary, robust, flux, divergence_order, traction=traction, coriolis=coriolis,
            surface_tension=surface_tension, symmetric_gradient=symmetric_gradient, bonus_intorder=bonus_intorder,
            convection=convection, stabilization=stabilization,
        )  # fmt: skip
        self.buoyancy = vector_field("buoyancy", buoyancy, pair.mesh.dim)
        self._temperature = Temperature(pair, temperature_order, temperature, heat_flux)
        degree = pair.cells.geometry.degree if is_literal(buoyancy) else self._bonus
        self.terms += [Conduction(pair.cells, kappa), HeatTransport(self.buoyancy, degree)]
        if heat_source is not None or self._temperature.fluxes:
            source = None if heat_source is None else scalar_field("heat_source", heat_source)
            self.terms.append(HeatSupply(source, self._temperature.fluxes, self._bonus))


def _upwinds(problem: FlowProblem, flux: str | None) -> bool:
    """Whether a stabilised problem needs upwinding. Then RT loses too much of the velocity, and BDM is the default."""
    if problem.pair.facet_degree is None:
        return False
    problem._targets = choose_targets(problem.pair, flux or "BDM", problem._targets.divergence_order)
    if problem.robust and problem._targets.flux == "RT":
        warn(
            'With flux="RT" the convection term of a nonconforming pair can be unstable at a small viscosity, '
            'and the stabilisation does not cure that. Use flux="BDM".'
        )
    return True
