"""What Stokes, Oseen and Navier-Stokes problems have in common: the data, the right side and the Stokes system."""

import inspect
from functools import cached_property
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np

from ..forms.assembly import FORCE_BONUS, Assembly
from ..pairs import Pair
from ..pairs.recognised import RecognisedPair
from ..parallel.ranks import require_serial
from ..reconstruction import Reconstruction
from ..reconstruction.target import choose_targets
from ..solvers.linear import SolveInfo
from ..solvers.system import SaddlePoint, SchurHints
from ..support.checks import whole_number
from ..support.memory import require_memory
from ..topology.regions import boundary_region
from .blocks import Blocks
from .data import boundary_pieces, check_positive, is_defined_in_cells, scalar_field, vector_field, without_overlap
from .dirichlet import DirichletData
from .interface import interface_loads
from .kernel import PressureKernel
from .solution import Solution


class FlowProblem:
    """-div(nu grad u) + ... + grad p = force and div u = 0, with u = boundary on the pair's Dirichlet boundary.

    On the other boundaries (nu grad u - p I) n = traction. With `symmetric_gradient`, grad u + grad u^T stands for
    grad u. `bonus_intorder` raises the quadrature of the force and the traction. `surface_tension` gives, by the name
    of a material, the coefficient times the curvature on its interface with the other materials.
    """

    # A problem that applies R once need not keep all patch factors.
    _stored_bytes = float("inf")
    _distributes = False
    _default_flux: str | None = None  # None leaves the choice to the pair
    _solution_type: type[Solution] = Solution

    def __init_subclass__(cls) -> None:
        """Let help() and notebooks show the arguments that a subclass passes on as *data and **options."""
        own = inspect.signature(cls.__init__).parameters.values()
        if "__init__" in vars(cls) and any(parameter.kind is parameter.VAR_KEYWORD for parameter in own):
            passed_on = inspect.signature(cls.__mro__[1].__init__).parameters.values()  # type: ignore[misc]
            named = [*passed_on, *(parameter for parameter in own if parameter.kind is parameter.KEYWORD_ONLY)]
            vars(cls)["__init__"].__signature__ = inspect.Signature(named)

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
    ) -> None:
        if not isinstance(pair, Pair) or isinstance(pair, RecognisedPair):
            raise TypeError(f"The first argument must be a pair such as TaylorHood(mesh), not {type(pair).__name__}.")
        if not self._distributes or surface_tension is not None:
            require_serial(pair.mesh, "surface_tension" if self._distributes else type(self).__name__)
        agreed = pair.cells.ranks.require_same
        agreed(nu=nu, force=force, boundary=boundary, traction=traction, bonus_intorder=bonus_intorder)
        agreed(robust=robust, flux=flux, divergence_order=divergence_order, symmetric_gradient=symmetric_gradient)
        if not isinstance(robust, (bool, np.bool_)):
            raise TypeError(f"robust must be True or False, not {robust!r}.")
        mesh, cells = pair.mesh, pair.cells
        cells.check_unchanged()
        self.pair, self.robust, self.symmetric_gradient = pair, robust, symmetric_gradient
        self.nu, self._constant_nu = scalar_field("nu", nu), isinstance(nu, Real)
        check_positive("nu", self.nu, cells)
        self.force = None if force is None else vector_field("force", force, mesh.dim)
        self._boundary = boundary_pieces("boundary", boundary, mesh, pair.dirichlet, "Dirichlet")
        self._tractions = boundary_pieces("traction", traction, mesh, cells.outer_boundaries & ~pair.dirichlet, "open")
        self._interfaces = interface_loads(surface_tension, cells)
        self._bonus = whole_number("bonus_intorder", bonus_intorder, 0)
        self._targets = choose_targets(pair, self._default_flux if flux is None else flux, divergence_order)
        if symmetric_gradient and pair.facet_degree == 0:
            raise ValueError(
                "Korn's inequality fails for a velocity that is continuous in its facet means only, so the symmetric "
                "gradient is unstable. Use the gradient, a conforming pair or a higher order."
            )
        local = cells.element_size(pair.velocity_space)
        with cells.ranks.together():
            require_memory(
                400 * pair.ndof + 12 * cells.count * local**2 / mesh.dim,
                f"A problem with {pair.ndof:,} unknowns",
                "Lower the order or use a coarser mesh.",
            )

    @cached_property
    def reconstruction(self) -> Reconstruction:
        """R. The classical method builds it only for the solution's flux."""
        targets = self._targets
        return Reconstruction(self.pair, targets.flux, targets.divergence_order, max_stored_bytes=self._stored_bytes)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.pair, self.reconstruction if self.robust else None)

    @cached_property
    def kernel(self) -> PressureKernel:
        return PressureKernel(self.pair, self.blocks.divergence)

    @cached_property
    def dirichlet(self) -> DirichletData:
        return DirichletData(self.pair, self._boundary, self.blocks.divergence, self.kernel)

    @cached_property
    def _force_form(self) -> Assembly | None:
        tested = self.blocks.tested
        integrals = [load * tested * ngs.dx(definedon=drop, element_boundary=True) for drop, load in self._interfaces]
        if self.force is not None:
            # Compiling finds the subexpressions that a force repeats.
            integrals.append(self.force.Compile() * tested * ngs.dx)
        return self.blocks.linear(sum(integrals), self._bonus) if integrals else None

    @cached_property
    def _traction_form(self) -> Assembly | None:
        blocks, mesh = self.blocks, self.pair.mesh
        normal, integrals = ngs.specialcf.normal(mesh.dim), []
        for mask, field in without_overlap(self._tractions):
            # Seen from the cells, the normal points outwards. Netgen's boundary elements on holes face inwards.
            from_cells = is_defined_in_cells(field, self.pair.cells)
            ds = ngs.ds(definedon=boundary_region(mesh, mask), skeleton=from_cells, bonus_intorder=self._bonus)
            # The normal part is tested with R(v), or a change of the outlet pressure would move the fluid.
            across, flux = field * normal, blocks.tested.Trace() if self.robust and not from_cells else blocks.tested
            integrals += [across * (flux * normal) * ds, (field - across * normal) * blocks.v * ds]
        return blocks.linear(sum(integrals), self._bonus) if integrals else None

    def loads(self) -> tuple[np.ndarray, np.ndarray]:
        """The right sides of the force and of the traction on all unknowns, for the data as they are now."""
        force, traction = (
            self.padded(np.zeros(0) if form is None else form.vector(self.blocks.size))
            for form in (self._force_form, self._traction_form)
        )
        return force, traction

    def padded(self, velocity: np.ndarray) -> np.ndarray:
        """A vector on all unknowns, with zeros for the pressure."""
        return np.pad(velocity, (0, self.pair.ndof - len(velocity)))

    def require_anchor(self) -> None:
        if not self.pair.cells.ranks.any(self.pair.dirichlet_facets.any()):
            raise ValueError(
                "Without a Dirichlet boundary the velocity is not unique. Name one in the pair's dirichlet=."
            )

    def stokes_system(self) -> SaddlePoint:
        """The Stokes operator for the viscosity as it is now."""
        blocks, pair, bonus = self.blocks, self.pair, 0 if self._constant_nu else 4
        if not self._constant_nu:
            check_positive("nu", self.nu, pair.cells)
        viscous, copies = blocks.viscous(self.nu, bonus, symmetric_gradient=self.symmetric_gradient)
        nu = self.nu
        return SaddlePoint(
            velocity=viscous,
            copies=copies,
            divergence=blocks.divergence,
            free_velocity=pair.free_velocity,
            free_pressure=blocks.free_pressure,
            kernel=self.kernel.basis,
            dim=pair.mesh.dim,
            symmetric=True,
            schur_hints=lambda: SchurHints(blocks.sparse(blocks.p * blocks.q / nu * ngs.dx, bonus)),
            level_hints=lambda: blocks.level_hints(copies),
        )

    def normalized(self, x: np.ndarray) -> np.ndarray:
        """The unknowns with the pressure's free constants fixed."""
        size = self.blocks.size
        return np.concatenate([x[:size], self.kernel.normalized(x[size:])])

    def solution(self, x: np.ndarray, reactions: np.ndarray, info: SolveInfo) -> Solution:
        """`reactions` is the force's right side minus the operator applied to `x`."""
        return self._solution_type(self, *self.pair.fields(x), reactions[: self.blocks.size], info)
