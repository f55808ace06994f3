"""The flow that a study solves on each mesh, and what it measures on each solution."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np

from ..equations.data import sample
from ..pairs import Pair, ScottVogelius, barycentric_split
from ..pairs.scott_vogelius import is_split
from ..parallel.limits import refuse
from ..problems.models import Boussinesq, NavierStokes, Oseen, Stokes
from ..problems.problem import FlowProblem
from ..results.estimator import Estimate
from ..results.norms import jacobian
from ..results.solution import Solution
from ..topology.cells import Cells
from ..topology.regions import boundary_region
from .manufactured import Manufactured
from .results import MEASURES, Run

PROBLEMS = (Stokes, Oseen, NavierStokes)

PairFactory = Callable[[ngs.Mesh], Pair]
Quantities = Mapping[str, Callable[[Solution], float]]


def build_pair(factory: PairFactory, mesh: ngs.Mesh) -> Pair:
    """The pair on a level's mesh, or on its barycentric split if it needs that."""
    remedy = "Pass a class such as TaylorHood, or functools.partial(TaylorHood, order=3)."
    if not callable(factory):
        raise TypeError(f"A study makes the pair on each mesh itself, so it cannot take {factory!r}. {remedy}")
    refuse(mesh, "study")
    if getattr(factory, "func", factory) is ScottVogelius:
        cells = Cells(mesh)
        mesh = barycentric_split(mesh) if cells.is_simplicial and not is_split(cells) else mesh
    pair = factory(mesh)
    if not isinstance(pair, Pair):
        raise TypeError(f"The first argument made a {type(pair).__name__}, which is no pair. {remedy}")
    return pair


def pair_name(factory: PairFactory, pair: Pair) -> str:
    """Such as "TaylorHood 2", or "Matthies 2 family=3" for a partial with that option."""
    options = getattr(factory, "keywords", {}).items()
    own = [
        f"{name}={value}"
        for name, value in options
        if name not in ("order", "dirichlet", "slip", "periodic", "axisymmetric")
    ]
    return " ".join([type(pair).__name__, str(pair.order), *own])


def unsolved(pair: Pair, name: str, nu: float, method: str) -> Run:
    h = (ngs.Integrate(1, pair.mesh) / pair.mesh.ne) ** (1 / pair.mesh.dim)
    return Run(method, h, nu, pair.ndof, pair=name, order=pair.order)


def _check_exact(exact: Manufactured, pair: Pair) -> None:
    cells, dim = pair.cells, pair.cells.dim
    if exact.axisymmetric != pair.axisymmetric:
        raise ValueError("Only one of the pair and the exact solution has axisymmetric=True. Give it to both.")
    if exact.dim != dim:
        raise ValueError(f"The exact velocity has {exact.dim} components, but the mesh is {dim}D. Make them agree.")
    sample("The exact pressure", exact.pressure, cells)
    gradient = pair.body.gradient(exact.in_mesh, derivative=jacobian)
    slope = sample("The exact velocity's gradient", gradient.Compile(), cells)
    divergence = np.abs(slope[..., :: pair.body.components + 1].sum(axis=-1)).max()
    if divergence > 1e-9 * np.abs(slope).max():
        remedy = "Correct it, or take the curl of a stream function."
        if pair.axisymmetric:
            remedy = "Around an axis, x times the velocity must be divergence-free in the plane, as for (x, -2*y)."
        raise ValueError(f"The exact velocity is not divergence-free: |div u| reaches {divergence:.3g}. " + remedy)


def _quantity(name: str, value: object) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"The quantity {name!r} must be one number, not {value!r}. Of a force, take one component.")
    return float(value)


@dataclass(frozen=True)
class Flow:
    """`options` go to `problem`. The data follow from `exact`, or are among the options if that is None."""

    exact: Manufactured | None
    problem: type[FlowProblem] = Stokes
    solver: str = "auto"
    estimate: bool = False
    quantities: Quantities = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.exact, Manufactured | None):
            raise TypeError(
                f"The exact solution must be a Manufactured(u, p), not a {type(self.exact).__name__}. "
                "If you have none, pass None, with force= and boundary=."
            )
        if self.problem not in PROBLEMS and (self.exact or self.problem is not Boussinesq):
            raise TypeError(
                "problem must be the class Stokes, Oseen or NavierStokes, or Boussinesq without an exact solution, "
                f"not {self.problem!r}."
            )
        derived = {"force", "boundary", "traction", "swirl"} if self.exact else set()
        if taken := sorted(self.options.keys() & {*derived, "robust", "nu"}):
            remedy = ", or pass None for the exact solution" if taken[0] in derived else ""
            raise TypeError(f"The study sets {taken[0]} itself. Leave it out{remedy}.")
        named = self.quantities.items() if isinstance(self.quantities, Mapping) else [(None, None)]
        if not all(isinstance(name, str) and callable(measure) for name, measure in named):
            raise TypeError('quantities must be a dict such as {"drag": lambda s: s.boundary_force("wall")[0]}.')
        if taken := sorted(self.quantities.keys() & {*MEASURES, "study", "pair", "method", "h", "nu", "ndof"}):
            raise ValueError(f"A study has a column {taken[0]!r} already. Give the quantity another name.")

    def _exact_data(self, exact: Manufactured, pair: Pair, nu: float) -> dict[str, Any]:
        _check_exact(exact, pair)
        symmetric = self.options.get("symmetric_gradient", False)
        terms = {name: self.options.get(name) for name in ("wind", "reaction", "coriolis")}
        if self.problem is NavierStokes:
            terms["wind"] = exact.velocity
        data = {"force": exact.force(nu, symmetric_gradient=symmetric, **terms)}
        if pair.dirichlet.any():
            data["boundary"] = exact.in_mesh
        others = pair.cells.outer_boundaries & ~pair.dirichlet & ~pair.body.axis
        if exact.swirl is not None:
            if others.any() or self.problem is Oseen:
                raise ValueError("An exact solution with a swirl needs walls all around, and Stokes or NavierStokes.")
            data["swirl"] = exact.swirl
        if others.any():
            traction = exact.stress(nu, symmetric_gradient=symmetric) * ngs.specialcf.normal(exact.dim)
            data["traction"] = {boundary_region(pair.mesh, others): traction}  # named, so that slip walls take it too
        return data

    def posed(self, pair: Pair, nu: float, method: str) -> FlowProblem:
        data = {} if self.exact is None else self._exact_data(self.exact, pair, nu)
        return self.problem(pair, nu=nu, robust=method == "robust", **data, **self.options)

    def solved(self, pair: Pair, run: Run) -> tuple[Run, Estimate | None]:
        """The `unsolved` run with its solution and its measurements."""
        solution = self.posed(pair, run.nu, run.method).solve(solver=self.solver)
        measured: dict[str, Any] = {}
        if self.exact is not None:
            measured = asdict(solution.errors(self.exact.velocity, self.exact.pressure))
        estimate = solution.estimate() if self.estimate or self.exact is None else None
        if estimate is not None:
            measured["estimate"] = estimate.total
        quantities = {name: _quantity(name, measure(solution)) for name, measure in self.quantities.items()}
        return replace(run, solution=solution, quantities=quantities, **measured), estimate
