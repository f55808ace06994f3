"""Solve a flow by the classical and the robust method, over uniform meshes, adapted meshes or viscosities."""

import math
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

import ngsolve as ngs

from ..pairs import Pair
from ..problems.models import Stokes
from ..problems.problem import FlowProblem
from ..results.estimator import Estimate
from ..support.checks import real_number, whole_number
from ..support.errors import SolverError, TooLargeError
from ..support.memory import require_memory
from ..support.progress import progress
from ..topology.cells import reference_cells
from .flow import Flow, PairFactory, Quantities, build_pair, pair_name, unsolved
from .levels import refined, require_simplices
from .manufactured import Manufactured
from .marking import bulk, on_level
from .results import Run, Study

METHODS = ("classical", "robust")
VISCOSITIES = (1.0, 1e-2, 1e-4, 1e-6, 1e-8)

Pairs = PairFactory | Sequence[PairFactory]


def convergence_study(
    pair: Pairs,
    exact: Manufactured | None,
    mesh: ngs.Mesh | Sequence[ngs.Mesh],
    *,
    levels: int | None = None,
    nu: float = 1e-3,
    problem: type[FlowProblem] = Stokes,
    methods: Sequence[str] = METHODS,
    solver: str = "auto",
    keep_solutions: bool = False,
    estimate: bool = False,
    quantities: Quantities | None = None,
    **options: Any,
) -> Study:
    """The errors on `mesh` and its uniform refinements, or on each mesh of a list. No mesh is altered.

    `pair` makes the pair on a mesh, as `TaylorHood` and `functools.partial(TaylorHood, order=3)` do; a list of them is
    compared. `levels` is 4 in 2D and 3 in 3D unless given. `options` go to `problem`. Its force and boundary data come
    from `exact`. If that is None they are among the options, and the estimate stands in for the errors. `quantities`
    are further functions from a solution to a number, by name.
    """
    flow = Flow(exact, problem, solver, estimate, quantities or {}, options)
    nu = checked_viscosity(nu)
    meshes = list(mesh) if isinstance(mesh, (list, tuple)) else [mesh]
    if not meshes:
        raise ValueError("The list of meshes is empty. Pass a mesh, or one for each level.")
    if len({tuple(reference_cells(each)) for each in meshes}) > 1:
        raise ValueError("The meshes have different cell types. Use the same types on all levels.")
    if len(meshes) > 1 and levels is not None:
        raise ValueError("Several meshes are the levels already. Leave levels out, or pass one mesh.")
    sweep = _Sweep(flow, pair, meshes[0], methods, keep_solutions)
    count = len(meshes) if len(meshes) > 1 else uniform_levels(levels, sweep.first.values())
    current = meshes[0]
    with progress("Study", count * len(sweep.first)) as bar:
        for level in range(count):
            current = meshes[level] if level < len(meshes) else refined(current)
            for name in sweep.first:
                sweep.solve(name, current, nu)
                bar.update()
    return sweep.study("h", f"nu = {nu:g}")


def adaptive_study(
    pair: Pairs,
    exact: Manufactured | None,
    mesh: ngs.Mesh,
    *,
    levels: int | None = None,
    fraction: float = 0.5,
    tolerance: float = 0.0,
    max_unknowns: int | None = None,
    nu: float = 1e-3,
    problem: type[FlowProblem] = Stokes,
    methods: Sequence[str] = METHODS,
    solver: str = "auto",
    keep_solutions: bool = False,
    quantities: Quantities | None = None,
    **options: Any,
) -> Study:
    """As `convergence_study`, but each level refines the fewest cells that hold `fraction` of the squared estimate.

    It ends after `levels` meshes, once the estimate is below `tolerance`, or before a level with more than
    `max_unknowns`. Without any of these there are 8 levels in 2D and 4 in 3D. Each pair has its own meshes. Both
    methods share them, and the robust one chooses them.
    """
    flow = Flow(exact, problem, solver, True, quantities or {}, options)
    nu = checked_viscosity(nu)
    fraction = checked_fraction(fraction)
    tolerance = real_number("tolerance", tolerance)
    most = math.inf if max_unknowns is None else whole_number("max_unknowns", max_unknowns, 1)
    require_simplices(mesh)
    sweep = _Sweep(flow, pair, mesh, methods, keep_solutions)
    count = adaptive_levels(levels, mesh.dim, is_bounded=tolerance > 0 or max_unknowns is not None)
    with progress("Study") as bar:
        for name in sweep.first:
            current, estimate = mesh, sweep.solve(name, mesh, nu)
            for level in range(1, count):
                if estimate is None or estimate.total < tolerance:
                    break
                bar.set_postfix_str(f"{name}, level {level}, estimate {estimate.total:.2e}", refresh=False)
                current = refined(current, bulk(on_level(estimate, current), fraction))
                try:
                    estimate = sweep.solve(name, current, nu, most)
                except TooLargeError as error:
                    warnings.warn(f"The study of {name} ends before level {level}. {error}", stacklevel=2)
                    break
    return replace(sweep.study("h", f"nu = {nu:g}, adaptive"), adaptive=True)


def viscosity_study(
    pair: Pairs,
    exact: Manufactured | None,
    mesh: ngs.Mesh,
    *,
    viscosities: Iterable[float] = VISCOSITIES,
    problem: type[FlowProblem] = Stokes,
    methods: Sequence[str] = METHODS,
    solver: str = "auto",
    keep_solutions: bool = False,
    estimate: bool = False,
    quantities: Quantities | None = None,
    **options: Any,
) -> Study:
    """The errors on one mesh for each viscosity. The other arguments are those of `convergence_study`."""
    flow = Flow(exact, problem, solver, estimate, quantities or {}, options)
    values = [checked_viscosity(nu) for nu in viscosities] if isinstance(viscosities, Iterable) else []
    if not values:
        raise ValueError(f"viscosities must list at least one number, such as [1, 1e-3], not {viscosities!r}.")
    sweep = _Sweep(flow, pair, mesh, methods, keep_solutions)
    with progress("Study", len(values) * len(sweep.first)) as bar:
        for name, nu in product(sweep.first, values):
            sweep.solve(name, mesh, nu)
            bar.update()
    return sweep.study("nu", f"{sweep.runs[0].ndof} unknowns" if len(sweep.first) == 1 else f"{mesh.ne} cells")


def checked_viscosity(nu: object) -> float:
    if isinstance(nu, bool) or not isinstance(nu, Real):
        raise TypeError(f"The viscosity of a study must be a number, not {nu!r}.")
    if not 0 < float(nu) < math.inf:
        raise ValueError(f"The viscosity must be positive and finite, not {nu}.")
    return float(nu)


def checked_fraction(fraction: float) -> float:
    if not 0 < real_number("fraction", fraction) <= 1:
        raise ValueError(f"fraction must be above 0 and at most 1, not {fraction}.")
    return float(fraction)


def uniform_levels(levels: int | None, coarsest: Collection[Pair]) -> int:
    """The number of levels, if the finest can fit into memory."""
    largest = max(coarsest, key=lambda pair: pair.ndof)
    count = 6 - largest.mesh.dim if levels is None else whole_number("levels", levels, 1)
    growth = 2.0 ** (largest.mesh.dim * min(count - 1, 20))
    require_memory(400 * largest.ndof * growth, f"The finest of {count} levels", "Use fewer levels.")
    return count


def adaptive_levels(levels: int | None, dim: int, *, is_bounded: bool) -> int:
    """Where the study has another bound, the levels only keep it from chasing a singularity down to round-off."""
    return (40 if is_bounded else 16 - 4 * dim) if levels is None else whole_number("levels", levels, 1)


def described(problem: type[FlowProblem], pairs: Collection[Pair]) -> str:
    first = next(iter(pairs))
    alone = f", {type(first).__name__} of order {first.order}" if len(pairs) == 1 else ""
    return f"{problem.__name__}{alone} on {first.cells.plural}{', axisymmetric' * first.axisymmetric}"


class _Sweep:
    """Collects runs. A solve that does not converge is a result too, unless none does."""

    def __init__(self, flow: Flow, pairs: Pairs, mesh: ngs.Mesh, methods: Sequence[str], keep_solutions: bool) -> None:
        self.methods = (methods,) if isinstance(methods, str) else tuple(dict.fromkeys(methods))
        if not self.methods or not set(self.methods) <= set(METHODS):
            raise ValueError(f'methods must list "classical", "robust" or both, not {methods!r}.')
        self.flow, self._mesh, self._keep = flow, mesh, keep_solutions
        self.runs: list[Run] = []
        self.first: dict[str, Pair] = {}
        self._failures: list[str] = []
        self._factories: dict[str, PairFactory] = {}
        factories: Sequence[Any] = pairs if isinstance(pairs, (list, tuple)) else [pairs]
        for index, factory in enumerate(factories, 1):
            pair = build_pair(factory, mesh)
            name = pair_name(factory, pair)
            if name in self.first:
                name += f" ({index})"
            self.first[name], self._factories[name] = pair, factory
        if not self.first:
            raise ValueError("The list of pairs is empty. Pass at least one, such as TaylorHood.")

    def solve(self, name: str, mesh: ngs.Mesh, nu: float, max_unknowns: float = math.inf) -> Estimate | None:
        """Add a run for each method. Gives the robust method's estimate, or else the classical one's."""
        pair = self.first[name] if mesh is self._mesh else build_pair(self._factories[name], mesh)
        estimates: dict[str, Estimate | None] = {}
        for method in self.methods if pair.ndof <= max_unknowns else ():
            run = unsolved(pair, name, nu, method)
            try:
                run, estimates[method] = self.flow.solved(pair, run)
            except SolverError as error:
                self._failures.append(f"The {method} method failed at nu = {nu:g}, {pair.ndof} unknowns: {error}")
            run = run if self._keep else replace(run, solution=None)  # frees the factors before the next are made
            self.runs.append(run)
        return estimates.get("robust", estimates.get("classical"))

    def study(self, variable: str, detail: str) -> Study:
        if len(self._failures) == len(self.runs):
            raise SolverError(self._failures[0])
        for failure in self._failures:
            warnings.warn(failure, stacklevel=3)
        title = f"{described(self.flow.problem, self.first.values())}, {detail}"
        return Study(title, variable, tuple(self.runs), self.flow.exact, self._mesh.dim)
