"""What Stokes, Navier-Stokes and Boussinesq add to a flow problem: a rotating frame, and time."""

from collections.abc import Iterator
from functools import cached_property
from math import ceil
from typing import Any

import ngsolve as ngs

from ..pairs import Pair
from ..parallel.ranks import require_serial
from ..solvers.linear import check_solver
from ..support.checks import is_literal, real_number
from .data import scalar_field, vector_field
from .equations import Equations
from .flow import FlowProblem
from .results import Step
from .stepping import SCHEMES, Schedule, Stepper


class EvolvingFlow(FlowProblem):
    """`coriolis` adds the term coriolis x u: twice the frame's angular velocity, a scalar in 2D and a vector in 3D."""

    _convection: str | None = None

    def __init__(self, pair: Pair, *data: Any, coriolis: Any = None, **options: Any) -> None:
        super().__init__(pair, *data, **options)
        self.coriolis = None
        if coriolis is not None:
            dim = pair.mesh.dim
            self.coriolis = scalar_field("coriolis", coriolis) if dim == 2 else vector_field("coriolis", coriolis, dim)
        self._varying = [self.nu] * (not self._constant_nu) + [self.coriolis] * (not is_literal(coriolis))

    @cached_property
    def _equations(self) -> Equations:
        require_serial(self.pair.mesh, "A problem in time or with coriolis")
        if self._stored_bytes < float("inf"):
            # From here on R is applied many times, so it is built anew with all its patch factors.
            self._stored_bytes = float("inf")
            for name in ("reconstruction", "blocks", "_force_form", "_traction_form"):
                vars(self).pop(name, None)
        return Equations(self, self.coriolis, self._convection, self._varying)

    def steps(
        self,
        dt: float,
        end: float,
        *,
        time: ngs.Parameter | None = None,
        initial: Any = None,
        start: float | None = None,
        scheme: str = "implicit",
        solver: str = "auto",
        tol: float = 1e-12,
    ) -> Iterator[Step]:
        """The flow after each of the equal steps to `end`, which are at most `dt` long.

        `time` is the Parameter that the data depend on; each step sets it. `initial` is a velocity or a solution, by
        default rest, and is made discretely divergence-free. `start` is 0, or the time of `initial` if that is a step.
        `scheme` is "implicit", or "imex", which extrapolates the convection and factors once. `tol` bounds each
        step's residual relative to the velocity.
        """
        check_solver(solver)
        if scheme not in SCHEMES:
            raise ValueError(f'scheme must be "implicit" or "imex", not {scheme!r}.')
        if time is not None and not isinstance(time, ngs.Parameter):
            raise TypeError(f"time must be the ngsolve.Parameter that the data depend on, not {time!r}.")
        if start is None:
            start = initial.time if isinstance(initial, Step) else 0.0
        start, dt = real_number("start", start), real_number("dt", dt, above=0)
        end, tol = real_number("end", end, above=start), real_number("tol", tol, above=0, below=1)
        self.pair.cells.check_unchanged()
        schedule = Schedule(start, end, ceil((end - start) / dt * (1 - 1e-9)), time)
        return Stepper(self._equations, schedule, scheme, solver, tol).steps(self._equations.initial_fields(initial))
