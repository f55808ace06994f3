"""What a flow problem is: a pair, boundary data, and the terms that its arguments stand for."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ..equations.data import unless_zero
from ..equations.equations import Equations
from ..equations.laws import Law, field_or_law
from ..equations.scalars import Scalar, ScalarField, refuse_a_swirl, without_swirl
from ..equations.stabilization.gradient_jump import FlowKinks, GradientJump
from ..equations.terms.base import Term
from ..equations.terms.coriolis import Coriolis
from ..equations.terms.flow_diffusion import FlowViscosity
from ..equations.terms.flow_loads import FlowForce
from ..equations.terms.force import Force
from ..equations.terms.lumped import MeanVelocity
from ..equations.terms.reaction import Reaction
from ..equations.terms.scalar import Supply
from ..equations.terms.surface_tension import SurfaceTension
from ..equations.terms.swirl import SwirlDrag
from ..equations.terms.viscosity import Viscosity
from ..forms.assembly import FORCE_BONUS
from ..pairs import Pair
from ..pairs.recognised import RecognisedPair
from ..parallel.entry import entry
from ..reconstruction.target import Targets, choose_targets, order_that_keeps_velocities
from ..support.checks import is_literal, whole_number
from ..support.coefficients import scalar_field, scalar_or_matrix_field, vector_field
from ..support.memory import require_memory
from .advice import warn_of_braking_slip_walls, warn_of_inner_walls, warn_of_open_seams, warn_of_the_plain_gradient
from .arguments import Tractions, acting_scalars, dirichlet_pieces, scalar_fields, scalar_terms


@dataclass
class Discretization:
    """What a steady solve and a run in time do not share: the spaces of R, and some terms."""

    targets: Targets
    terms: list[Term] = field(default_factory=list)
    equations: Equations | None = None  # the last ones


class Statement:
    """The terms that all flows have. A model adds its own to `terms`."""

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
    ) -> None:
        if not isinstance(pair, Pair) or isinstance(pair, RecognisedPair):
            raise TypeError(f"The first argument must be a pair such as TaylorHood(mesh), not {type(pair).__name__}.")
        if not isinstance(robust, (bool, np.bool_)):
            raise TypeError(f"robust must be True or False, not {robust!r}.")
        mesh, cells = pair.mesh, pair.cells
        cells.check_unchanged()
        self.pair, self.robust, self.symmetric_gradient = pair, robust, symmetric_gradient
        self.bonus_intorder = whole_number("bonus_intorder", bonus_intorder, 0)
        self._scalars = scalar_fields(pair, scalars, swirl)
        self._swirl = next((scalar for scalar in self._scalars if scalar.is_swirl), None)
        # Those with a diffusivity of their own, and those that the flow carries. Only convection carries the swirl.
        self._diffusing = [scalar for scalar in self._scalars if not scalar.is_swirl]
        self._carried = list(self._diffusing)
        self.terms: list[Term] = []
        self._add_viscosity(nu)
        self._boundary = dirichlet_pieces(pair, boundary)
        self._add_forces(force, traction, surface_tension)
        self._add_drag(coriolis, reaction)
        self._add_scalars()
        if mean_velocity is not None:
            self.terms.append(MeanVelocity(pair, mean_velocity))
        warn_of_open_seams(pair, self._tractions.given)
        warn_of_inner_walls(pair)
        if self._swirl and not symmetric_gradient:
            warn_of_braking_slip_walls(pair)
        # What `repr` shows.
        kind = "function" if isinstance(self.nu, Law) else "field"
        self._choices = [f"nu={nu:g}" if isinstance(nu, Real) else f"nu a {kind}", "robust" if robust else "classical"]
        # The arguments that may hold the time.
        self._data = {"nu": self.nu, "force": self.force, "boundary": boundary, "traction": traction}
        self._data |= {"coriolis": coriolis, "surface_tension": surface_tension, "reaction": reaction}
        self._data |= {"mean_velocity": mean_velocity, "swirl": swirl}
        for scalar in self._diffusing:
            parts = "diffusivity", "boundary", "flux", "source"
            self._data |= {scalar.argument(part): getattr(scalar.given, part) for part in parts}
        self._steady = Discretization(choose_targets(pair, flux, divergence_order))
        self._in_time = Discretization(self._steady.targets)
        if robust:
            order = order_that_keeps_velocities(pair) if divergence_order is None else divergence_order
            self._in_time.targets = choose_targets(pair, flux or "BDM", order)
        acting = set(acting_scalars(self.terms, self._scalars)) - {self._swirl}
        if acting or any(isinstance(t, FlowForce) for t in self.terms):
            self._steady.targets = self._in_time.targets  # like convection, these need the BDM flux
        estimate = 400 * pair.ndof + 12 * cells.count * cells.element_size(pair.velocity_space) ** 2 / mesh.dim
        with cells.together():
            require_memory(estimate, f"A problem with {pair.ndof:,} unknowns", "Lower the order or use a coarser mesh.")

    def _add_viscosity(self, nu: Any) -> None:
        pair = self.pair
        self.nu = field_or_law("nu", nu, pair, self._scalars, vector=False)
        self.viscosity: Viscosity | FlowViscosity
        if isinstance(self.nu, Law):
            self.viscosity = FlowViscosity(pair, self.nu, self.symmetric_gradient)
        else:
            self.viscosity = Viscosity(pair, nu if is_literal(nu) else self.nu, self.symmetric_gradient)
        self.terms.append(self.viscosity)
        if not (self.symmetric_gradient or is_literal(nu)):
            warn_of_the_plain_gradient(pair, self.nu)

    def _add_forces(self, force: Any, traction: Any, surface_tension: dict[str, Any] | None) -> None:
        pair, bonus = self.pair, self.bonus_intorder
        if self._swirl:
            force, azimuthal = without_swirl(force)
            if azimuthal is not None:
                self.terms.append(Supply(self._swirl, scalar_field("force", azimuthal), bonus))
        refuse_a_swirl("force", force, pair)
        self.force = None if force is None else field_or_law("force", force, pair, self._scalars, vector=True)
        if self.force is not None:
            self.terms.append(FlowForce(self.force, bonus) if isinstance(self.force, Law) else Force(self.force, bonus))
        self._tractions = Tractions(pair, traction, self._scalars, bonus)
        self.terms += self._tractions.terms
        if surface_tension not in (None, {}):
            self.terms.append(SurfaceTension(surface_tension, pair.cells, bonus))

    def _add_drag(self, coriolis: Any, reaction: Any) -> None:
        """The forces that are linear in the velocity."""
        pair, dim = self.pair, self.pair.mesh.dim
        self.coriolis = self.reaction = None
        if coriolis is not None:
            if pair.axisymmetric:
                raise ValueError("coriolis is not for an axisymmetric pair. Let the walls turn instead, with swirl=.")
            rate = vector_field("coriolis", coriolis, dim) if dim == 3 else scalar_field("coriolis", coriolis)
            self.coriolis = unless_zero("coriolis", rate, pair)
        if reaction is not None:
            self.reaction = unless_zero("reaction", scalar_or_matrix_field("reaction", reaction, dim), pair)
        if self.coriolis is not None:
            self.terms.append(Coriolis(self.coriolis, constant=is_literal(coriolis)))
        if self.reaction is not None:
            drag = Reaction(pair, self.reaction, constant=is_literal(reaction))
            self.terms += [drag, SwirlDrag(self._swirl, drag)] if self._swirl else [drag]

    def _add_scalars(self) -> None:
        pair, scalars = self.pair, self._scalars
        self.diffusivities = {
            s.name: field_or_law(s.argument("diffusivity"), s.given.diffusivity, pair, scalars, vector=False)
            for s in self._diffusing
        }
        for scalar in self._diffusing:
            self.terms += scalar_terms(pair, scalar, self.diffusivities[scalar.name], scalars, self.bonus_intorder)
        self._stabilize_scalars(GradientJump())

    def _stabilize_scalars(self, choice: GradientJump | None) -> None:
        """In the place of the last choice."""
        self.terms = [term for term in self.terms if not (isinstance(term, FlowKinks) and term.scalar)]
        if choice is not None:
            self.terms += [FlowKinks(self.pair, choice, scalar) for scalar in self._carried if scalar.order > 0]

    def __repr__(self) -> str:
        choices = list(self._choices)
        if listed := [scalar.name for scalar in self._scalars if scalar.given.is_listed]:
            choices.append(f"scalars {' and '.join(map(repr, listed))}")
        if self._swirl:
            choices.append("with swirl")
        if self.robust:
            steady, in_time = self._steady.targets.described, self._in_time.targets.described
            choices.append(steady if steady == in_time else f"{steady} ({in_time} in time)")
        return f"{type(self).__name__}({self.pair!r}, {', '.join(choices)})"

    def targets(self, *, in_time: bool) -> Targets:
        return (self._in_time if in_time else self._steady).targets

    def _is_damped(self, scalar: ScalarField | None = None) -> bool:
        own = [term for term in self.terms if term.scalar is scalar]
        for term in own:
            if isinstance(term, Reaction):
                term.check()
        return any(term.is_damping for term in own)

    def _require_unique(self) -> None:
        is_braked = self._is_damped() or self.pair.dirichlet.any()
        if not is_braked and any(isinstance(term, MeanVelocity) for term in self.terms):
            raise ValueError(
                "A steady mean_velocity needs a wall or a drag for its force to push against. Name a wall in the "
                "pair's dirichlet=, give a reaction, or follow the flow in time with steps()."
            )
        if not (is_braked or self.pair.slip.any()):
            raise ValueError(
                "Without a Dirichlet boundary the steady velocity is not unique. Name one in the pair's dirichlet=, "
                "or follow the flow in time with steps()."
            )
        if self._swirl and self.symmetric_gradient and not is_braked:
            raise ValueError(
                "Without a wall the steady swirl is not unique: the fluid may turn as a rigid body. Name one in the "
                "pair's dirichlet=, or follow the flow in time with steps()."
            )
        for scalar in self._diffusing:
            if not (scalar.fixed.any() or self._is_damped(scalar)):
                raise ValueError(
                    f"Without a fixed {scalar.name} the steady one is not unique. Name a boundary in "
                    f"{scalar.argument('boundary')}=, or follow the flow in time with steps()."
                )
