"""Terms with a few unknowns of their own: a Windkessel's pressures, and the force that keeps a mean velocity.

`solvers/border.py` has their form. Both are implicit in every scheme, since they outweigh all else.
"""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.linalg import orth

from ...pairs import Pair
from ...solvers.border import Border
from ...support.checks import real_number
from ...support.coefficients import scalar_field, vector_field
from ...topology.facets.measures import ds_on
from ...topology.regions import boundary_names
from ..data import uniform_value
from ..fields import Fields
from ..watch import OnChange
from .base import Term


@dataclass(frozen=True, eq=False)
class Windkessel:
    """An outlet into a network of vessels or pipes, as a value of `traction=`.

    The rate Q that leaves first passes the resistance `proximal`. It then fills a `capacitance` C, whose pressure P
    drains through the `resistance` R to the far `pressure`: C P' = Q - (P - pressure) / R. The outlet has the pressure
    P + proximal Q. Like all pressures here these are divided by the density. `pressure` may depend on time.
    Fluid that comes back enters along the normal. So Windkessel(0, pressure=p) is an inlet with the pressure p.
    """

    resistance: float
    _: KW_ONLY
    capacitance: float = 0
    proximal: float = 0
    pressure: Any = 0

    def __post_init__(self) -> None:
        scalar_field("pressure", self.pressure)
        for name in ("resistance", "capacitance", "proximal"):
            if real_number(name, getattr(self, name)) < 0:
                raise ValueError(f"{name} must be at least 0, not {getattr(self, name)}.")


class Lumped(Term):
    """`name` tells its unknowns from those of the problem's other such terms."""

    name: str

    def border(self, f: Fields) -> Border:
        raise NotImplementedError

    def load(self) -> np.ndarray:
        raise NotImplementedError

    def at_start(self, currents: np.ndarray) -> np.ndarray:
        """Its unknowns, if a run starts from a velocity with these values of the functionals."""
        return np.zeros(len(currents))


def _on_state(f: Fields, integrals: list[ngs.comp.SumOfIntegrals]) -> np.ndarray:
    return np.array([f.lift.apply_transpose(f.vector(each, f.pair.degree)) for each in integrals])


class Outlet(Lumped):
    """The unknowns are the pressures of its circuit's nodes: that of the outlet, and that of a separate capacitor."""

    is_traction = True

    def __init__(self, pair: Pair, boundaries: np.ndarray, vessel: Windkessel) -> None:
        self.boundaries = boundaries
        self.name = "Windkessel at " + "|".join(boundary_names(pair.mesh, boundaries))
        if (boundaries & pair.slip).any():
            raise ValueError(f"The {self.name} is on a slip wall, which no fluid passes. Leave that out of slip=.")
        far = scalar_field("pressure", vessel.pressure)
        self._far = OnChange(pair.cells, [far], lambda: uniform_value("A Windkessel's pressure", far, pair.cells)[0])
        self._far()
        capacitance = vessel.capacitance if vessel.resistance else 0  # which nothing could charge
        if capacitance and vessel.proximal:
            self._drain = np.array([0, 1 / vessel.resistance])
            self._conductances = np.array([[1, -1], [-1, 1]]) / vessel.proximal + np.diag(self._drain)
            self._capacities = np.array([0, capacitance], dtype=float)
        else:
            self._drain = np.array([1 / (vessel.resistance + vessel.proximal)])
            self._conductances = np.diag(self._drain)
            self._capacities = np.array([capacitance], dtype=float)

    def border(self, f: Fields) -> Border:
        rate = _on_state(f, [f.test.Ru * f.normal * ds_on(f.pair.mesh, self.boundaries)])
        functionals = np.pad(rate, ((0, len(self._drain) - 1), (0, 0)))
        return Border(sp.csr_array(functionals), self._conductances, self._capacities)

    def load(self) -> np.ndarray:
        return -self._far() * self._drain

    def at_start(self, currents: np.ndarray) -> np.ndarray:
        """Those at which the rate would stay as it is."""
        return np.linalg.solve(self._conductances, currents - self.load())


class MeanVelocity(Lumped):
    """The unknowns are the components of a uniform force along the orthonormal `directions` of the periods."""

    name = "mean_velocity"

    def __init__(self, pair: Pair, mean: Any) -> None:
        if not pair.periodic:
            raise ValueError("mean_velocity is for a periodic pair. Pass periodic=True, or give an Inflow as boundary.")
        self._cells, points = pair.cells, pair.cells.geometry.points
        periods = [points[pairs[0, 1]] - points[pairs[0, 0]] for pairs in pair.cells.seams.pairs.values()]
        self.directions = orth(np.transpose(periods), 1e-6).T
        self._is_number = isinstance(mean, Real) or getattr(mean, "dim", 0) == 1
        if self._is_number and len(self.directions) == 1:
            self.directions *= np.sign(self.directions[0, np.argmax(np.abs(self.directions))])
            mean = scalar_field("mean_velocity", mean) * ngs.CF(tuple(self.directions[0]))
        self._mean = vector_field("mean_velocity", mean, pair.mesh.dim)
        self._volume = pair.body.integrate(1, order=2 + 2 * pair.cells.geometry.adjugate_degree)
        self._load = OnChange(pair.cells, [self._mean], self._momentum)
        self._load()

    def _momentum(self) -> np.ndarray:
        mean = uniform_value("mean_velocity", self._mean, self._cells)
        along = self.directions @ mean
        if np.linalg.norm(mean - along @ self.directions) > 1e-6 * np.linalg.norm(mean):
            axes = " and ".join(f"({', '.join(f'{x + 0:.3g}' for x in axis)})" for axis in self.directions.round(9))
            raise ValueError(f"mean_velocity must point along the periods, which span {axes}. No fluid crosses a wall.")
        return -self._volume * along

    def border(self, f: Fields) -> Border:
        count = len(self.directions)
        momenta = _on_state(f, [ngs.CF(tuple(axis)) * f.test.Ru * ngs.dx for axis in self.directions.tolist()])
        return Border(sp.csr_array(-momenta), np.zeros((count, count)), np.zeros(count))

    def load(self) -> np.ndarray:
        return self._load()

    def force(self, unknowns: np.ndarray) -> np.ndarray | float:
        """A vector, or a number if the mean velocity was given as one."""
        return float(unknowns[0]) if self._is_number else unknowns @ self.directions + 0.0
