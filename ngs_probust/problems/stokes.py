"""The Stokes problem. The robust method differs from the classical one in its right side only: (force, R v)."""

from functools import cached_property

from ..algebra.factor import LDL
from ..solvers.distributed.solver import stokes_solver
from ..solvers.linear import LinearSolver, check_solver
from ..solvers.methods import require_room
from ..solvers.newton import Newton
from .evolving import EvolvingFlow
from .solution import Solution


class Stokes(EvolvingFlow):
    """-div(nu grad u) + grad p = force and div u = 0.

    Solving again picks up changed Parameters and GridFunctions, and keeps the factors unless nu has changed.
    """

    _stored_bytes = 400e6
    _distributes = True

    @cached_property
    def _solvers(self) -> dict[str, LinearSolver]:
        return {}

    def _solver(self, name: str) -> LinearSolver:
        kept = self._solvers.get(name)
        if kept is None or not self._constant_nu:
            system = self.stokes_system()
            if kept is None or self.pair.cells.ranks.any((system.velocity != kept.system.velocity).nnz):
                self._solvers.clear()
                kept = self._solvers[name] = stokes_solver(system, self.pair, name)
        return kept

    def solve(self, solver: str = "auto") -> Solution:
        """`solver` is "auto", "direct" or "iterative"."""
        self.pair.cells.ranks.require_same(solver=solver, coriolis=self.coriolis)
        check_solver(solver)
        self.pair.cells.check_unchanged()
        self.require_anchor()
        if solver == "direct" and not self.pair.cells.ranks.distributed:
            # Before any work: every direct method factors at least one velocity component.
            require_room(self.pair.velocity_range.stop // self.pair.mesh.dim, self.pair.mesh.dim, LDL)
        if self.coriolis is not None:
            return self._solve_rotating(solver)
        start = self.padded(self.dirichlet.values())
        force, traction = self.loads()
        linear = self._solver(solver)
        x, info = linear.solve(force + traction, start)
        x = self.normalized(x)
        return self.solution(x, force - linear.system.apply(x), info)

    def _solve_rotating(self, solver: str) -> Solution:
        equations = self._equations
        start, (rhs, traction) = equations.padded(equations.boundary_values()), equations.loads()
        newton = Newton(equations.linear(), None, equations.fields, solver, repeated=False)
        outcome = newton.solve_linear(rhs, start, 1e-14)
        outcome.require("The solve")
        return equations.solution(outcome.iterate.x, outcome.iterate.residual - traction, outcome.info)
