"""A solved flow, and what users measure on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function, view
from ..equations.equations import Equations
from ..equations.laws import Law, State, shear_rate
from ..equations.scalars import TEMPERATURE, without_swirl
from ..equations.terms.flow_diffusion import FlowViscosity
from ..equations.terms.lumped import Lumped, MeanVelocity
from ..equations.terms.viscosity import Viscosity
from ..parallel.entry import entry
from ..reconstruction import Reconstruction
from ..solvers.linear.info import Outcome
from ..support.checks import one_of
from ..support.coefficients import scalar_field, vector_field
from ..topology.regions import boundary_region
from . import forces, norms, quantities, wall_stress
from .crossing import cfl_rate
from .estimator import Estimate, estimated
from .flow import Problem
from .history import Past, remembered
from .norms import Errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIELDS = ("velocity", "pressure", "flux", "vorticity", "shear_rate", "stream_function", "wall_shear_stress")


class Solution:
    """`velocity`, `pressure`, each of the `scalars` and a Boussinesq flow's `temperature` are GridFunctions.

    In a closed domain the pressure has mean zero. `info` tells how the solve went. The force that keeps a
    `mean_velocity=` is `driving_force`.

    NGSolve evaluates gradients, discontinuous pressures and nonconforming velocities wrongly on boundary elements.
    The members of this class are right there. In integrals of your own, use `integrate` or `BoundaryFromVolumeCF`.
    """

    def __init__(
        self, problem: Problem, equations: Equations, outcome: Outcome, passive: Outcome | None = None
    ) -> None:
        """`passive` is the outcome for the scalars that do not act on the flow."""
        f = equations.fields
        self.problem = problem
        self.equations = equations
        self.info = outcome.info
        self.mesh = problem.pair.mesh
        self.weights = np.ones(self.mesh.ne) if f.reconstruction is None else f.reconstruction.weights
        pressure, self.reactions = equations.results(outcome.x, outcome.residual)
        self.velocity, self.pressure = problem.pair.fields(np.concatenate([outcome.x[: f.velocities], pressure]))
        unknowns, residuals = equations.named(outcome.x), equations.named(outcome.residual)
        scalars = f.scalars
        if equations.passive and passive:
            unknowns |= equations.passive.named(passive.x)
            residuals |= equations.passive.named(passive.residual)
            scalars = equations.all_scalars
        self.scalar_fields = {scalar.name: scalar for scalar in scalars}
        self.scalar_reactions = {scalar.name: residuals[scalar.key] for scalar in scalars}
        self._take_scalars({scalar.name: grid_function(scalar.space, unknowns[scalar.key]) for scalar in scalars})
        # At once, since the functions' Python variables may change later. A failed solve lacks the passive scalars.
        laws = [term.law for term in equations.all_terms if term.law and term.law.scalars <= self.transported.keys()]
        known = {scalar: self.transported[scalar.name] for scalar in scalars}
        self.evaluated = {law: law.at(State.at(problem.pair, self.velocity, known)) for law in laws}
        self.lumped = {term.name: unknowns[term.name].copy() for term in equations.of(Lumped)}
        for term in equations.of(MeanVelocity):
            self.driving_force = term.force(self.lumped[term.name])

    def _take_scalars(self, functions: dict[str, ngs.GridFunction]) -> None:
        self.transported = functions
        self.scalars = {name: own for name, own in functions.items() if self.scalar_fields[name].given.is_listed}
        if TEMPERATURE in functions:
            self.temperature = functions[TEMPERATURE]
        self._swirl = next((own for name, own in functions.items() if self.scalar_fields[name].is_swirl), None)

    @property
    def has_swirl(self) -> bool:
        return self._swirl is not None

    @property
    def swirl(self) -> ngs.CoefficientFunction:
        """The azimuthal velocity of an axisymmetric flow: a GridFunction, or zero if the problem has no `swirl=`."""
        if not self.problem.pair.axisymmetric:
            raise AttributeError("Only a flow on a pair with axisymmetric=True has a swirl.")
        return ngs.CF(0.0) if self._swirl is None else self._swirl

    @property
    def gradient(self) -> ngs.CoefficientFunction:
        """That of the whole velocity in the pair's body."""
        return self.problem.pair.body.gradient(self.velocity, self._swirl)

    @property
    def has_flow_viscosity(self) -> bool:
        return isinstance(self.problem.viscosity, FlowViscosity)

    @property
    def viscosity(self) -> Viscosity:
        """The viscous term with this flow's viscosity."""
        term = self.problem.viscosity
        if isinstance(term, Viscosity):
            return term
        return Viscosity(self.problem.pair, self.evaluated[term.law].value, term.symmetric_gradient)

    def diffusivity(self, name: str) -> ngs.CoefficientFunction:
        given = self.problem.diffusivities[name]
        return self.evaluated[given].value if isinstance(given, Law) else given

    def __repr__(self) -> str:
        info = self.info
        when = f" at t = {self.time:g}" if isinstance(self, Step) else ""
        count = "1 iteration" if info.iterations == 1 else f"{info.iterations} iterations"
        return (
            f"<{type(self).__name__}{when} of {self.problem!r}: {info.method}, {count}, residual {info.residual:.0e}>"
        )

    def _reconstruction(self) -> Reconstruction:
        return self.equations.fields.reconstruction or self.problem.reconstruction_for(in_time=isinstance(self, Step))

    @cached_property
    @entry
    def flux(self) -> ngs.GridFunction:
        """The reconstructed velocity, in H(div) and divergence-free. In an axisymmetric flow it is x times that."""
        return self._reconstruction().flux_of(self.velocity)

    def integrate(self, integrand: ngs.CoefficientFunction, **options: Any) -> Any:
        """`ngsolve.Integrate`, with a quadrature that is generous for this pair. If axisymmetric, over the 3D body.

        With `definedon=mesh.Boundaries(name)` the integrand is evaluated from the cells, so every field and gradient
        is right, and `specialcf.normal` points out of the fluid.
        """
        return quantities.integrate(self.problem.pair, integrand, **options)

    @entry
    def flow_rate(self, name: str | ngs.Region) -> float:
        """The volume that leaves through a boundary in unit time: the integral of u . n. It is negative at an inlet."""
        pair = self.problem.pair
        # R takes off what the polynomials of u leave between their nodes on a curved slip wall.
        mask = quantities.named_boundary(pair.cells, name, outer=True) & ~pair.slip
        # The flux through a seam or a nonconforming facet is that of R u. Elsewhere u has the same, without R.
        if not pair.periodic and pair.facet_degree is None:
            return quantities.outflow(pair, self.velocity, mask)
        normal = ngs.specialcf.normal(self.mesh.dim)
        return self.integrate(pair.body.over_radius(self.flux) * normal, definedon=boundary_region(self.mesh, mask))

    @entry
    def mean_pressure(self, name: str | ngs.Region) -> float:
        """The integral of the pressure over a boundary, divided by the boundary's length or area."""
        pair = self.problem.pair
        region = boundary_region(self.mesh, pair.off_axis(quantities.named_boundary(pair.cells, name)))
        total, area = self.integrate(ngs.CF((self.pressure, 1)), definedon=region)
        return total / area

    @cached_property
    def wall_shear_stress(self) -> ngs.CoefficientFunction:
        """The tangential force of the fluid on the boundary, per area. It is a vector along the flow next to a wall.

        On flat walls it is corrected by the residuals that `boundary_force` adds up.
        """
        return wall_stress.wall_shear_stress(self)

    @cached_property
    def vorticity(self) -> ngs.CoefficientFunction:
        """The curl of the velocity: a vector in 3D, and in 2D a scalar that is positive for a turn to the left."""
        return quantities.vorticity(self.velocity)

    @cached_property
    def shear_rate(self) -> ngs.CoefficientFunction:
        """The root of 2 D : D, where D is the symmetric part of the velocity's gradient."""
        return ngs.BoundaryFromVolumeCF(shear_rate(self.gradient))

    @cached_property
    @entry
    def stream_function(self) -> ngs.GridFunction:
        """In 2D, the psi with `flux` = (d psi / dy, -d psi / dx). It is zero at the lowest vertex of the mesh.

        In an axisymmetric flow it is Stokes's, with the opposite sign and zero on the axis.
        """
        if self.mesh.dim != 2:
            raise ValueError("Only a flow in 2D has a stream function. plot() draws streamlines in a slice in 3D.")
        self.problem.pair.cells.check_unchanged()
        return quantities.stream_function(self.problem.pair, self.flux)

    def shown(self, field: Any) -> tuple[ngs.CoefficientFunction, str]:
        """The function that a picture shows, and its name."""
        self.problem.pair.cells.check_unchanged()
        if isinstance(field, str):
            one_of("field", field, (*_FIELDS, *self.transported))
            if field in self.transported:
                return self.transported[field], field
            return getattr(self, field), field.replace("_", " ")
        is_vector = isinstance(field, (tuple, list)) or getattr(field, "dim", 1) > 1
        in_cut, swirl = without_swirl(field) if self.problem.pair.axisymmetric else (field, None)
        if swirl is not None:
            return ngs.CF((vector_field("field", in_cut, 2), scalar_field("field", swirl))), ""
        return vector_field("field", field, self.mesh.dim) if is_vector else scalar_field("field", field), ""

    @entry
    def draw(self, field: Any = "velocity", *, revolve: float | None = None, **options: Any) -> Any:
        """Show a field in NGSolve's webgui, and return the scene.

        `field` is the name of a member, such as "pressure", or of a scalar; or a CoefficientFunction. The options are
        those of `ngsolve.webgui.Draw`: `min=` and `max=` fix the colours, and `filename="flow.html"` writes a page.
        A 3D flow is cut open, unless `clipping=None`. An axisymmetric one is swept by `revolve` degrees, such as 270.
        """
        from ..visuals.revolved import draw_revolved
        from ..visuals.scenes import draw

        if revolve is not None:
            shown, name = self.shown(field)
            shown = ngs.CF((shown, self.swirl)) if name == "velocity" and self.has_swirl else shown
            return draw_revolved(self.problem.pair, shown, name, revolve, options)
        return draw(self.problem.pair, *self.shown(field), options)

    @entry
    def plot(
        self,
        field: Any = "velocity",
        *,
        ax: "Axes | None" = None,
        min: float | None = None,
        max: float | None = None,
        streamlines: int = 16,
        title: str | None = None,
        cmap: Any = None,
        colorbar: bool = True,
        plane: tuple[str, float] | None = None,
    ) -> "Figure":
        """Paint a field with matplotlib, with streamlines on top, and return the figure.

        `field` is as in `draw`; of a vector the length is shown. `ax` are axes to paint in, by default those of a new
        pyplot figure. `min` and `max` fix the colours. `streamlines` is about how many are drawn, and may be 0.
        Of a 3D flow it shows the slice `plane`, such as ("z", 0.5), by default the middle of the shortest side. The
        wall shear stress is shown on the walls, as seen along that axis.
        """
        from ..visuals.flows import Flow, plot

        flow = Flow(self.problem.pair, self.velocity, lambda: self.stream_function)
        return plot(flow, *self.shown(field), ax, (min, max), streamlines, title, cmap, colorbar, plane)

    def pressure_error(self, p: Any) -> ngs.CoefficientFunction:
        """The field p - p_h, without its mean in each closed chamber."""
        return norms.pressure_error(self, p)

    @entry
    def errors(self, u: Any, p: Any = None) -> Errors:
        """The errors against an exact solution, given as formulas in x, y, z or as GridFunctions."""
        return norms.errors(self, u, p)

    @entry
    def estimate(self) -> Estimate:
        """The velocity's H1 error without an exact solution, as `.total` and by `.cells`. It ignores the pressure."""
        if isinstance(self, Step):
            raise ValueError("The estimate is for steady flows, and this is a time step. Use the solution of solve().")
        return estimated(self)

    def local_projection_error(self, u: Any, p: Any) -> float:
        """The error (e, r) = (u - u_h, p - p_h) of an Oseen flow in the norm of Matthies and Tobiska. Its square is

        nu |e|_1^2 + reaction |e|_0^2 + (nu + reaction) |r|_0^2 + S(e, e) + J(r, r).
        """
        return norms.local_projection_error(self, u, p)

    @entry
    def boundary_force(self, name: str | ngs.Region) -> np.ndarray:
        """The force of the fluid on a boundary, by the volume formula.

        The momentum equation is tested with a field that is a unit vector on the boundary. Where that field
        reaches onto neighbouring boundaries, their share is taken off with the computed stress.
        """
        return forces.boundary_force(self, name)

    @entry
    def boundary_torque(self, name: str | ngs.Region, about: Any = None) -> np.ndarray | float:
        """The torque of the fluid on a boundary about a point, by default the origin, by the same formula.

        It is a vector in 3D, and in 2D a number that is positive for a turn to the left. In an axisymmetric flow it is
        that about the axis, positive along the swirl.
        """
        return forces.boundary_torque(self, name, about)

    @entry
    def nusselt(self, name: str | ngs.Region, *, length: float = 1.0, difference: float = 1.0) -> float:
        """The mean of dT/dn on a boundary with a fixed temperature, times `length` / `difference`.

        It is positive where the boundary heats the fluid. The heat equation is tested with a function that is 1 there.
        The share of neighbours with a fixed temperature is taken off with the computed gradient.
        """
        return forces.nusselt(self, name, length, difference)


@dataclass(frozen=True, eq=False)
class Run:
    """What the steps of one call of `steps` have in common."""

    start: float
    end: float


class Step(Solution):
    """The solution at `time`, after a step of the length `dt`. Its fields are its own; later steps leave them alone."""

    def __init__(
        self, problem: Problem, equations: Equations, outcomes: list[Outcome], time: float, past: Past, run: Run
    ) -> None:
        super().__init__(problem, equations, *outcomes)
        self.time, self.dt = time, past.lengths[0]
        self.run = run
        self._past = past

    @cached_property
    def cfl(self) -> float:
        """The largest k^2 |u| dt / h. k is the order, and h the length of a cell along the flow."""
        swirl = None if self._swirl is None else view(self._swirl.vec)
        return self.dt * cfl_rate(self.problem.pair, self.scalar_fields.values(), view(self.velocity.vec), swirl)

    @cached_property
    def history(self) -> dict[str, Any]:
        """What a run needs to go on from here; see `history.py`."""
        return remembered(self.equations, self._past)


def require_step(caller: str, step: object) -> None:
    if not isinstance(step, Step):
        given = "a steady solution" if isinstance(step, Solution) else f"a {type(step).__name__}"
        raise TypeError(f"{caller} takes a step, as in `for step in problem.steps(dt, end)`, not {given}.")
