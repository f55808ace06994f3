"""The study in the window: a series of meshes, and the results on them. It knows no widget.

An action is a generator. It yields each piece of work as a description and a job, and is sent the job's value. It may
be dropped at any yield, and the session then holds what was finished.
"""

from collections.abc import Callable, Generator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from ..studies.flow import build_pair
from ..studies.levels import require_simplices
from ..studies.marking import bulk
from ..studies.request import Request
from ..studies.results import Study
from ..studies.sweeps import adaptive_levels, checked_fraction, uniform_levels
from . import jobs
from .jobs import Result
from .kept import Case, Kept, load_study, save_study
from .level import Level

Action = Generator[tuple[str, Callable[[], Any]], Any, None]

# The results for other values of these flags are kept, so that going back costs nothing.
_SELECTING = {"pair", "order", "method", "nu", "kind", "levels", "mesh", "maxh", "curve"}
_SELECTING |= {"fraction", "tolerance", "max_unknowns"}


def _flow_flags(request: Request) -> dict[str, Any]:
    return {name: value for name, value in vars(request.arguments).items() if name not in _SELECTING}


def source_of(request: Request) -> tuple[str, float | None, int | None]:
    """What the first level is made from: the name of a mesh or a geometry, a cell size and a curve order."""
    return request.mesh_names()[0], request.arguments.maxh, request.arguments.curve


def _cases(request: Request, levels: list[Level]) -> list[Case]:
    """One viscosity is solved on all levels, and several on the finest."""
    chosen = levels[-1:] if request.arguments.kind == "viscosity" else levels
    return list(product(chosen, request.viscosities, request.choices, request.methods))


class Session:
    def __init__(self, request: Request) -> None:
        """Refuses wrong flags at once, before there is a window."""
        meshes, given = request.meshes(), request.arguments
        flow, first = request.flow(meshes[0].dim), meshes[0]
        pairs = [build_pair(request.pair(choice, first), first) for choice in request.choices]
        flow.posed(pairs[0], request.viscosities[0], request.methods[0])
        self._fraction = checked_fraction(request.bounds.get("fraction", 0.5))
        if given.kind == "adaptive":
            require_simplices(first)
            self._planned = adaptive_levels(
                given.levels, first.dim, is_bounded=bool(given.tolerance or given.max_unknowns)
            )
        else:
            is_fixed = given.kind == "viscosity" or len(meshes) > 1
            self._planned = len(meshes) if is_fixed else uniform_levels(given.levels, pairs)
        self.request = request
        self.source = source_of(request)
        self.levels = [Level.of(mesh) for mesh in meshes]
        self._adapted: set[Level] = set()
        self._saved: set[Level] = set()
        self._results: dict[Case, Result] = {}

    @property
    def name(self) -> str:
        return self.source[0]

    @property
    def unsaved_levels(self) -> int:
        """How many adaptive levels are in no file."""
        return len(self._adapted.intersection(self.levels) - self._saved)

    def results(self) -> list[Result]:
        """Those that the last request asked for, as far as they are there."""
        return [self._results[case] for case in _cases(self.request, self.levels) if case in self._results]

    def study(self) -> Study | None:
        runs = tuple(result.run for result in self.results())
        request = self.request
        first = self.levels[0]
        if not runs:
            return None
        over_nu = request.arguments.kind == "viscosity"
        adaptive = not self._adapted.isdisjoint(self.levels)
        only_pair = [runs[0].pair] if len(request.choices) == 1 else []
        details = [request.arguments.problem, *only_pair, first.plural]
        details += ["axisymmetric"] if request.arguments.axisymmetric else []
        details += [] if over_nu else [f"nu = {runs[0].nu:g}", *["adaptive"] * adaptive]
        title = request.title(self.name, first.dim, ", ".join(details))
        exact = request.flow(first.dim).exact
        return Study(title, "nu" if over_nu else "h", runs, exact, first.dim, adaptive)

    def _solve(self, request: Request, levels: list[Level]) -> Action:
        """New settings and levels replace the old ones only once they have given a result."""
        request.flow(levels[0].dim)
        results = self._results if _flow_flags(request) == _flow_flags(self.request) else {}
        cases = _cases(request, levels)
        missing = [case for case in cases if case not in results or results[case].failure]
        for done, (level, nu, choice, method) in enumerate(missing, 1):
            where = f"level {levels.index(level)} with {level.cells:,} cells, nu = {nu:g}"
            job = partial(jobs.solve, request, level, choice, nu, method)
            result = yield f"Solving {done} of {len(missing)}: {choice[0]}, {method}, {where}", job
            # The level has come back as a copy, which would be drawn as a new mesh.
            is_own = result.shown.cells == level.cells
            results[level, nu, choice, method] = replace(result, shown=level) if is_own else result
            self.request, self.levels, self._results = request, levels, results
        self.request, self.levels = request, levels

    def solve(self, request: Request) -> Action:
        return self._solve(request, self.levels)

    def _leader(self, request: Request) -> Result | None:
        """The result that chooses the next mesh: that of the first pair and the last viscosity, robust if possible."""
        case = self.levels[-1], request.viscosities[-1], request.choices[0]
        results = [self._results[(*case, method)] for method in request.methods[::-1]]
        return next((result for result in results if not result.failure), None)

    def refine(self, request: Request, *, adaptive: bool, max_unknowns: int | None = None) -> Action:
        """Add a level after the finest, and solve on it."""
        marked = None
        if adaptive:
            yield from self.solve(request)
            if (leader := self._leader(request)) is None or leader.estimates is None:
                raise ValueError("There is no estimate to refine by, because the solve on the finest level failed.")
            marked = bulk(leader.estimates, self._fraction)
        level = yield f"Refining {self.levels[-1].cells:,} cells", partial(jobs.refine, self.levels[-1], marked)
        if max_unknowns and (yield "Counting unknowns", partial(jobs.count_unknowns, request, level)) > max_unknowns:
            return
        self._adapted |= {level} if adaptive else set()
        yield from self._solve(request, [*self.levels, level])

    def coarsen(self) -> None:
        """Forget the finest level, unless it is the only one."""
        self._keep(self.levels[:-1] or self.levels)

    def _keep(self, levels: list[Level]) -> None:
        self.levels, self._adapted = levels, self._adapted.intersection(levels)
        self._results = {case: result for case, result in self._results.items() if case[0] in levels}

    def restart(self, source: tuple[str, float | None, int | None], opening: Callable[[], list[Level]]) -> Action:
        """Begin anew on other meshes, without results."""
        self._keep((yield "Opening the mesh", opening))
        self.source = source

    def save(self, path: str) -> Action:
        arguments = copy(self.request.arguments)
        arguments.mesh, arguments.maxh, arguments.curve = [self.name], *self.source[1:]
        kept = Kept(Request(arguments), self.levels, self._adapted, self._results)
        yield "Saving the study", partial(save_study, kept, path)
        self._saved = set(self.levels)

    def load(self, path: str) -> Action:
        kept = yield "Opening the study", partial(load_study, path)
        self.request, self.source, self.levels = kept.request, source_of(kept.request), kept.levels
        self._adapted, self._saved, self._results = kept.adapted, set(kept.levels), kept.results

    def start(self) -> Action:
        """The study that the flags describe."""
        request, given = self.request, self.request.arguments
        yield from self.solve(request)
        for count in range(len(self.levels), self._planned):
            leader = self._leader(request)
            if len(self.levels) < count or (leader and leader.run.estimate < (given.tolerance or 0)):
                return
            yield from self.refine(request, adaptive=given.kind == "adaptive", max_unknowns=given.max_unknowns)
