"""Buoyancy-driven flow in the Boussinesq approximation."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

from ..pairs import Pair
from ..support.checks import is_literal
from .data import vector_field
from .heat import Heat
from .heat_equations import HeatedStart, HeatEquations
from .heated import HeatedSolution, HeatedStep
from .navier_stokes import NavierStokes
from .results import Step


class Boussinesq(NavierStokes):
    """Navier-Stokes with the further force T buoyancy, and -div(kappa grad T) + R u . grad T = heat_source.

    `temperature` gives T and `heat_flux` gives kappa dT/dn, each as one field or as a dict by boundary name. Other
    boundaries conduct no heat. T is continuous and of degree `temperature_order`, by default the pair's order.
    """

    def __init__(
        self,
        pair: Pair,
        *data: Any,
        buoyancy: Any,
        kappa: Any = 1.0,
        temperature: Any = None,
        heat_source: Any = None,
        heat_flux: Any = None,
        temperature_order: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(pair, *data, **options)
        self.buoyancy = vector_field("buoyancy", buoyancy, pair.mesh.dim)
        self._buoyancy_bonus = pair.cells.geometry.degree if is_literal(buoyancy) else self._bonus
        self._heat = Heat(pair, temperature_order, kappa, temperature, heat_source, heat_flux, self._bonus)
        self._varying += [self._heat.kappa] * (not is_literal(kappa))

    @cached_property
    def _equations(self) -> HeatEquations:
        flow = self, self.coriolis, self._convection, self._varying
        return HeatEquations(*flow, heat=self._heat, buoyancy=self.buoyancy, buoyancy_bonus=self._buoyancy_bonus)

    def solve(self, solver: str = "auto", **options: Any) -> HeatedSolution:
        """The steady flow and its temperature, with the options of NavierStokes.solve."""
        if not self._heat.fixed.any():
            raise ValueError(
                "Without a fixed temperature the steady one is not unique. Name a boundary in temperature=."
            )
        return cast(HeatedSolution, super().solve(solver, **options))

    def steps(
        self, dt: float, end: float, *, initial: Any = None, initial_temperature: Any = None, **options: Any
    ) -> Iterator[HeatedStep]:
        """The steps of NavierStokes.steps. The temperature starts as given, or as that of `initial`, or as zero."""
        if isinstance(initial, Step) and options.get("start") is None:
            options["start"] = initial.time
        both = HeatedStart(initial, initial_temperature)
        return cast(Iterator[HeatedStep], super().steps(dt, end, initial=both, **options))
