"""What the worker does for the window, and the plain data that it gives back."""

from dataclasses import dataclass, field, replace
from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..io.archives import write_archive
from ..io.claims import check_order
from ..io.results import checked_mesh, content_of, solution_on
from ..io.vtk import write_vtk
from ..results.estimator import Estimate
from ..results.norms import jacobian
from ..results.solution import Solution
from ..studies.flow import build_pair, pair_name, unsolved
from ..studies.geometries import curved, name_boundaries
from ..studies.levels import has_geometry, refined
from ..studies.manufactured import Manufactured
from ..studies.marking import on_level
from ..studies.request import Choice, Request
from ..studies.results import Run
from ..studies.sweeps import METHODS
from ..support.errors import SolverError
from ..support.files import atomic_path
from ..topology.cells import Cells
from .level import Archive, Level

VELOCITY, SWIRL, ESTIMATE = "velocity", "swirl", "estimate by cell"
FIELDS = (VELOCITY, SWIRL, "pressure", "divergence", ESTIMATE, "error by cell", "velocity error", "pressure error")


def _title(method: str, name: str) -> str:
    return "divergence of R(u)" if (method, name) == ("robust", "divergence") else f"{method} {name}"


_TITLES = {_title(method, name) for method in METHODS for name in FIELDS}


@dataclass(frozen=True, eq=False)
class Picture:
    """A field as the coefficients (component, unknown) of discontinuous polynomials, and the range of its colours."""

    title: str
    order: int
    coefficients: np.ndarray
    limits: tuple[float, float]

    @classmethod
    def of(cls, title: str, values: ngs.CoefficientFunction, cells: Cells, order: int) -> "Picture":
        function = ngs.GridFunction(ngs.L2(cells.mesh, order=order) ** values.dim)
        function.Set(values.Compile())
        # Netgen's own colour scale samples too few points, and cuts the peaks off.
        samples = cells.sample(ngs.Norm(function) if values.dim > 1 else function, lambda cell: cell.nodes(order + 1))
        low, high = float(np.nanmin(samples)), float(np.nanmax(samples))
        coefficients = view(function.vec).reshape(values.dim, -1).copy()
        return cls(title, order, coefficients, (low, high if high > low else low + 1))

    @classmethod
    def checked(cls, title: Any, order: Any, coefficients: Any, limits: Any) -> "Picture":
        """From a file. The limits go into a script for Netgen's window, so they must be numbers."""
        low, high = map(float, limits)
        if title not in _TITLES:
            raise ValueError(f"it has an unknown picture {title!r}.")
        check_order("picture", order)
        return cls(title, order, np.asarray(coefficients, float), (low, high))

    def on(self, mesh: ngs.Mesh) -> ngs.GridFunction:
        component = ngs.L2(mesh, order=self.order)
        if len(self.coefficients) > 3 or self.coefficients.size != component.ndof * len(self.coefficients):
            raise ValueError("The picture does not fit its mesh. Solve again.")
        function = ngs.GridFunction(component ** len(self.coefficients))
        view(function.vec)[:] = self.coefficients.ravel()
        return function


@dataclass(frozen=True, eq=False)
class Result:
    """`shown` is the mesh of the pictures. `estimates` are those of the level's cells.

    `flow` is the content of a result file. A failed solve has only its `run`.
    """

    run: Run
    shown: Level
    estimates: np.ndarray | None = None
    pictures: dict[str, Picture] = field(default_factory=dict)
    failure: str | None = None
    flow: dict[str, Any] | None = None


def _pictures(solution: Solution, estimate: Estimate, exact: Manufactured | None, method: str) -> dict[str, Picture]:
    pair, velocity = solution.problem.pair, solution.velocity
    divergence = ngs.div(solution.flux) if method == "robust" else ngs.Trace(solution.gradient)
    fields = {VELOCITY: velocity, "pressure": solution.pressure, "divergence": divergence, ESTIMATE: estimate.function}
    if solution.has_swirl:
        fields[SWIRL] = solution.swirl
    if exact is not None:
        slope = pair.body.gradient(exact.in_mesh, exact.swirl, jacobian) - solution.gradient
        errors = ngs.GridFunction(estimate.function.space)
        view(errors.vec)[:] = np.sqrt(np.array(solution.integrate(ngs.InnerProduct(slope, slope), element_wise=True)))
        fields |= {"error by cell": errors, "velocity error": exact.in_mesh - velocity}
        fields["pressure error"] = solution.pressure_error(exact.pressure)
    pictures = {}
    for name, values in fields.items():
        order = 0 if name.endswith("by cell") else max(pair.degree, pair.order + 1)
        pictures[name] = Picture.of(_title(method, name), values, pair.cells, order)
    return pictures


def solve(request: Request, level: Level, choice: Choice, nu: float, method: str) -> Result:
    mesh = level.mesh()
    flow = replace(request.flow(level.dim), estimate=True)
    factory = request.pair(choice, mesh)
    pair = build_pair(factory, mesh)
    run = unsolved(pair, pair_name(factory, pair), nu, method)
    shown = level if pair.mesh is mesh else Level.of(pair.mesh)
    try:
        run, estimate = flow.solved(pair, run)
    except SolverError as error:
        return Result(run, shown, failure=f"The {method} method failed with {pair.ndof} unknowns. {error}")
    assert run.solution is not None and estimate is not None
    pictures = _pictures(run.solution, estimate, flow.exact, method)
    return Result(replace(run, solution=None), shown, on_level(estimate, mesh), pictures, flow=content_of(run.solution))


def count_unknowns(request: Request, level: Level) -> int:
    mesh = level.mesh()
    return build_pair(request.pair(request.choices[0], mesh), mesh).ndof


def open_levels(request: Request) -> list[Level]:
    return [Level.of(mesh) for mesh in request.meshes()]


def adopt(generated: Archive, curve: int | None) -> list[Level]:
    """A mesh that Netgen's window has generated."""
    mesh = generated.mesh()
    name_boundaries(mesh.ngmesh)
    mesh = ngs.Mesh(mesh.ngmesh)
    return [Level.of(curved(mesh, curve) if has_geometry(mesh) else mesh)]


def refine(level: Level, marked: np.ndarray | None) -> Level:
    return Level.of(refined(level.mesh(), marked))


def save_flow(flow: dict[str, Any], path: str) -> None:
    if path.lower().endswith(".vtu"):
        write_vtk(solution_on(checked_mesh(flow), flow), path)
    else:
        write_archive(flow, path)


def save_mesh(level: Level, path: str) -> None:
    with atomic_path(path) as temporary:
        level.mesh().ngmesh.Save(str(temporary))
