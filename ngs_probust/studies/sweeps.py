"""Solve a manufactured problem with the classical and the robust method, over meshes or over viscosities."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np

from ..pairs import Pair, ScottVogelius, barycentric_split
from ..pairs.scott_vogelius import is_split
from ..parallel.ranks import require_serial
from ..problems.data import sample
from ..problems.models import NavierStokes, Oseen, Stokes
from ..problems.problem import FlowProblem
from ..problems.solution import Solution, jacobian
from ..support.checks import whole_number
from ..support.errors import SolverError
from ..support.memory import require_memory
from ..support.progress import progress
from ..topology.cells import Cells, reference_cell
from .levels import refined
from .manufactured import Manufactured
from .results import Run, Study

PROBLEMS = (Stokes, Oseen, NavierStokes)
METHODS = ("classical", "robust")
VISCOSITIES = (1.0, 1e-2, 1e-4, 1e-6, 1e-8)

PairFactory = Callable[[ngs.Mesh], Pair]


def convergence_study(
    pair: PairFactory,
    exact: Manufactured,
    mesh: ngs.Mesh | Sequence[ngs.Mesh],
    *,
    levels: int | None = None,
    nu: float = 1e-3,
    problem: type[FlowProblem] = Stokes,
    methods: Sequence[str] = METHODS,
    solver: str = "auto",
    keep_solutions: bool = False,
    **options: Any,
) -> Study:
    """The errors on `mesh` and its uniform refinements, or on each mesh of a list. No mesh is altered.

    `pair` makes the pair on a mesh, as `TaylorHood` and `functools.partial(TaylorHood, order=3)` do. `levels` is 4
    in 2D and 3 in 3D unless given. `options` go to `problem`; its force and boundary data come from `exact`.
    """
    sweep, nu = _Sweep(exact, problem, _methods(methods), solver, keep_solutions, options), _viscosity(nu)
    meshes = list(mesh) if isinstance(mesh, (list, tuple)) else [mesh]
    if not meshes:
        raise ValueError("The list of meshes is empty. Pass a mesh, or one for each level.")
    if len({reference_cell(each) for each in meshes}) > 1:
        raise ValueError("The meshes have different cell types. Use one type on all levels.")
    if len(meshes) > 1 and levels is not None:
        raise ValueError("Several meshes are the levels already. Leave levels out, or pass one mesh.")
    first = _build(pair, meshes[0])
    count = len(meshes)
    if count == 1:
        count = 6 - first.mesh.dim if levels is None else whole_number("levels", levels, 1)
        growth = 2.0 ** (first.mesh.dim * min(count - 1, 20))
        require_memory(400 * first.ndof * growth, f"The finest of {count} levels", "Use fewer levels.")

    def cases() -> Iterator[tuple[Pair, float]]:
        yield first, nu
        current = meshes[0]
        for level in range(1, count):
            current = meshes[level] if level < len(meshes) else refined(current)
            yield _build(pair, current), nu

    return Study(f"{sweep.describe(first)}, nu = {nu:g}", "h", sweep.run(cases(), count), exact)


def viscosity_study(
    pair: PairFactory,
    exact: Manufactured,
    mesh: ngs.Mesh,
    *,
    viscosities: Iterable[float] = VISCOSITIES,
    problem: type[FlowProblem] = Stokes,
    methods: Sequence[str] = METHODS,
    solver: str = "auto",
    keep_solutions: bool = False,
    **options: Any,
) -> Study:
    """The errors on one mesh for each viscosity. The other arguments are those of `convergence_study`."""
    sweep = _Sweep(exact, problem, _methods(methods), solver, keep_solutions, options)
    values = [_viscosity(nu) for nu in viscosities] if isinstance(viscosities, Iterable) else []
    if not values:
        raise ValueError(f"viscosities must list at least one number, such as [1, 1e-3], not {viscosities!r}.")
    built = _build(pair, mesh)
    runs = sweep.run(((built, nu) for nu in values), len(values))
    return Study(f"{sweep.describe(built)}, {built.ndof} unknowns", "nu", runs, exact)


def _viscosity(nu: object) -> float:
    if isinstance(nu, bool) or not isinstance(nu, Real):
        raise TypeError(f"The viscosity of a study must be a number, not {nu!r}.")
    if not 0 < float(nu) < math.inf:
        raise ValueError(f"The viscosity must be positive and finite, not {nu}.")
    return float(nu)


def _methods(methods: Sequence[str]) -> tuple[str, ...]:
    names = (methods,) if isinstance(methods, str) else tuple(dict.fromkeys(methods))
    if not names or not set(names) <= set(METHODS):
        raise ValueError(f'methods must list "classical", "robust" or both, not {methods!r}.')
    return names


def _build(factory: PairFactory, mesh: ngs.Mesh) -> Pair:
    remedy = "Pass a class such as TaylorHood, or functools.partial(TaylorHood, order=3)."
    if not callable(factory):
        raise TypeError(f"A study makes the pair on each mesh itself, so it cannot take {factory!r}. {remedy}")
    require_serial(mesh, "A study")
    cells = Cells(mesh)
    if getattr(factory, "func", factory) is ScottVogelius and cells.cell.is_simplex and not is_split(cells):
        mesh = barycentric_split(mesh)
    pair = factory(mesh)
    if not isinstance(pair, Pair):
        raise TypeError(f"The first argument made a {type(pair).__name__}, which is no pair. {remedy}")
    return pair


def _check_exact(exact: Manufactured, cells: Cells) -> None:
    dim = cells.cell.dim
    if exact.dim != dim:
        raise ValueError(f"The exact velocity has {exact.dim} components, but the mesh is {dim}D. Make them agree.")
    sample("The exact pressure", exact.pressure, cells)
    slope = sample("The exact velocity's gradient", jacobian(exact.velocity).Compile(), cells)
    divergence = np.abs(slope[..., :: dim + 1].sum(axis=-1)).max()
    if divergence > 1e-9 * np.abs(slope).max():
        raise ValueError(
            f"The exact velocity is not divergence-free: |div u| reaches {divergence:.3g}. "
            "Correct it, or take the curl of a stream function."
        )


@dataclass(frozen=True)
class _Sweep:
    exact: Manufactured
    problem: type[FlowProblem]
    methods: tuple[str, ...]
    solver: str
    keep_solutions: bool
    options: dict[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.exact, Manufactured):
            raise TypeError(f"The exact solution must be a Manufactured(u, p), not a {type(self.exact).__name__}.")
        if self.problem not in PROBLEMS:
            raise TypeError(f"problem must be the class Stokes, Oseen or NavierStokes, not {self.problem!r}.")
        if taken := sorted(self.options.keys() & {"force", "boundary", "traction", "robust", "nu"}):
            raise TypeError(f"The study sets {taken[0]} itself. Leave it out.")

    def describe(self, pair: Pair) -> str:
        return f"{self.problem.__name__}, {type(pair).__name__} of order {pair.order} on {pair.cells.cell.plural}"

    def _solve(self, pair: Pair, nu: float, method: str) -> Solution:
        exact, options = self.exact, self.options
        symmetric = options.get("symmetric_gradient", False)
        terms = {name: options.get(name) for name in ("wind", "reaction", "coriolis")}
        if self.problem is NavierStokes:
            terms["wind"] = exact.velocity
        data = {"force": exact.force(nu, symmetric_gradient=symmetric, **terms)}
        if pair.dirichlet.any():
            data["boundary"] = exact.velocity
        if (pair.cells.outer_boundaries & ~pair.dirichlet).any():
            data["traction"] = exact.stress(nu, symmetric_gradient=symmetric) * ngs.specialcf.normal(exact.dim)
        problem: Any = self.problem(pair, nu=nu, robust=method == "robust", **data, **options)
        return problem.solve(solver=self.solver)

    def run(self, cases: Iterable[tuple[Pair, float]], count: int) -> tuple[Run, ...]:
        """A solve that does not converge is a result too, unless none does."""
        runs, failures = [], []
        with progress("Study", count * len(self.methods)) as bar:
            for pair, nu in cases:
                _check_exact(self.exact, pair.cells)
                h = (ngs.Integrate(1, pair.mesh) / pair.mesh.ne) ** (1 / pair.mesh.dim)
                for method in self.methods:
                    try:
                        solution = self._solve(pair, nu, method)
                    except SolverError as error:
                        failures.append(f"The {method} method failed at nu = {nu:g}, {pair.ndof} unknowns: {error}")
                        runs.append(Run(method, h, nu, pair.ndof, math.nan, math.nan, math.nan))
                    else:
                        l2, h1, pressure = astuple(solution.errors(self.exact.velocity, self.exact.pressure))
                        kept = solution if self.keep_solutions else None
                        runs.append(Run(method, h, nu, pair.ndof, l2, h1, pressure, kept))
                        del solution  # and its factors, before the next are made
                    bar.update()
        if len(failures) == len(runs):
            raise SolverError(failures[0])
        for failure in failures:
            warnings.warn(failure, stacklevel=3)
        return tuple(runs)
