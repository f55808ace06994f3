"""Scalars that the flow carries: c' - div(k grad c) + R u . grad c = source. The temperature is one of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import bit_mask, grid_function, view
from ..compat.expressions import gridfunctions
from ..compat.interpolation import set_by_moments
from ..pairs import Pair
from ..parallel.limits import refuse
from ..parallel.sharing import Sharing, cumulated
from ..support.checks import whole_number
from ..support.coefficients import scalar_field
from ..topology.regions import boundary_region, walls_off_seams
from .data import NOT_NEGATIVE, POSITIVE, Pieces, boundary_pieces, rehearse
from .watch import OnChange

TEMPERATURE, SWIRL = "temperature", "swirl"
SWIRL_KEY = "azimuthal"  # the name of its symbol, which no other scalar can have
# Results and their files have these fields already.
_TAKEN = (
    "velocity",
    "pressure",
    "flux",
    "viscosity",
    "vorticity",
    "shear_rate",
    "stream_function",
    "wall_shear_stress",
)


@dataclass(frozen=True, eq=False)
class Scalar:
    """A dye, a salt or anything else that the flow carries, for `scalars={"dye": Scalar(...)}`.

    `boundary` gives its values and `flux` what enters by diffusion, each as one field or as a dict by boundary name.
    `diffusivity` may be zero. It and `source` may be functions of the flow. `order` is the degree, by default the
    pair's order. 0 means upwinded finite volumes, which stay within the bounds of the data.
    """

    diffusivity: Any
    boundary: Any = None
    flux: Any = None
    source: Any = None
    initial: Any = 0
    order: int | None = None

    # Whether a solution lists it in `scalars`, the values that its diffusivity may have, and its lowest order.
    is_listed: ClassVar[bool] = True
    range: ClassVar[str] = NOT_NEGATIVE
    least_order: ClassVar[int] = 0

    def argument(self, name: str, part: str) -> str:
        """What the user calls one of the members, if the scalar has this name."""
        return f"scalars[{name!r}].{part}"

    def boundary_values(self, name: str, pair: Pair) -> Pieces:
        return _pieces(self.argument(name, "boundary"), self.boundary, pair, pair.cells.outer_boundaries)


class Temperature(Scalar):
    """That of Boussinesq, which has arguments of its own for it."""

    is_listed = False
    range = POSITIVE
    least_order = 1

    def argument(self, name: str, part: str) -> str:
        names = {"diffusivity": "kappa", "boundary": "temperature", "flux": "heat_flux", "source": "heat_source"}
        return (names | {"initial": "initial_temperature", "order": "temperature_order"})[part]


class Swirl(Scalar):
    """The azimuthal velocity of an axisymmetric flow. It is given where the velocity is, and vanishes on the axis."""

    is_listed = False

    def argument(self, name: str, part: str) -> str:
        return "initial" if part == "initial" else SWIRL

    def boundary_values(self, name: str, pair: Pair) -> Pieces:
        """As for the velocity, walls at rest win."""
        given = boundary_pieces(SWIRL, self.boundary, pair, pair.dirichlet, "Dirichlet", lambda n, v, _: _trace(n, v))
        moving = np.any([np.zeros_like(pair.dirichlet), *(mask for mask, _ in given)], axis=0)
        at_rest = pair.dirichlet & ~moving | pair.body.axis
        return [*given, (at_rest, ngs.CF(0.0))] if at_rest.any() else given


def without_swirl(vector: Any) -> tuple[Any, Any]:
    """The radial and axial components of a field with three, and the azimuthal one. Of another, itself and None.

    A pair of a vector and a scalar counts as three.
    """
    if isinstance(vector, (tuple, list)) and len(vector) == 2 and getattr(vector[0], "dim", 1) == 2:
        return vector[0], vector[1]
    size = len(vector) if isinstance(vector, (tuple, list)) else getattr(vector, "dim", None)
    return ((vector[0], vector[1]), vector[2]) if size == 3 else (vector, None)


def refuse_a_swirl(name: str, vector: Any, pair: Pair) -> None:
    """For an argument that has no azimuthal component, or has one only if the problem has a swirl."""
    if pair.axisymmetric and without_swirl(vector)[1] is not None:
        raise ValueError(
            f"{name} has three components, but takes the radial and the axial one here. "
            "Give the walls' azimuthal velocity as swirl=, or swirl=0 if they rest."
        )


def named_scalars(scalars: object) -> dict[str, Scalar]:
    """The argument `scalars=`, checked."""
    if scalars is None:
        return {}
    if not isinstance(scalars, dict) or not all(isinstance(entry, Scalar) for entry in scalars.values()):
        raise TypeError(f'scalars must be a dict such as {{"dye": Scalar(1e-3)}}, not {scalars!r}.')
    for name in scalars:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f'A scalar is named by a line of text such as "dye", not by {name!r}.')
        if name in _TAKEN:
            raise ValueError(f"A scalar cannot be named {name!r}, since each solution has that field. Rename it.")
    return scalars


def _trace(name: str, value: object) -> ngs.CoefficientFunction:
    """On boundary elements NGSolve takes a discontinuous function, such as a scalar of order 0, for zero."""
    field = scalar_field(name, value)
    is_broken = any(isinstance(function.space, ngs.L2) for function in gridfunctions(field))
    return ngs.BoundaryFromVolumeCF(field) if is_broken else field


def _pieces(name: str, value: object, pair: Pair, rest: np.ndarray) -> Pieces:
    """Read a dict by boundary name, or one field for the boundaries in `rest`."""
    if value is None:
        return []
    if isinstance(value, dict):
        masks = {key: pair.off_axis(walls_off_seams(pair.cells, key)) for key in value}
        return [(masks[key], _trace(f"{name}[{key!r}]", field)) for key, field in value.items()]
    rest = rest & ~pair.body.axis
    if not rest.any():
        raise ValueError(f"{name} is given, but no boundary is left for it. Name the boundaries in a dict.")
    return [(rest, _trace(name, value))]


class ScalarField:
    """A scalar's space and boundary data. Where two pieces of data meet or overlap, the later one wins.

    `key` is the name of its symbol. At order 0 no unknown is fixed, and the boundary values act through the facets.
    """

    def __init__(self, pair: Pair, name: str, given: Scalar) -> None:
        mesh, outer = pair.mesh, pair.cells.outer_boundaries
        self.is_swirl = isinstance(given, Swirl)
        self.name, self.key, self.given = name, SWIRL_KEY if self.is_swirl else f"scalar {name}", given
        self._cells = pair.cells
        order = pair.order if given.order is None else given.order
        self.order = whole_number(self.argument("order"), order, given.least_order)
        self.initial = scalar_field(self.argument("initial"), given.initial)
        self.values = given.boundary_values(name, pair)
        self.fixed = np.any([np.zeros_like(outer), *(mask for mask, _ in self.values)], axis=0)
        self.fluxes = _pieces(self.argument("flux"), given.flux, pair, outer & ~self.fixed)
        if any((mask & self.fixed).any() for mask, _ in self.fluxes):
            raise ValueError(
                f"A boundary has both a {self.argument('boundary')} and a {self.argument('flux')}. "
                "Give it only one of them."
            )
        if self.order == 0:
            refuse(mesh, "finite volumes")
            self.space = ngs.L2(mesh, order=0)
        else:
            self.space = pair.periodic_space(
                ngs.H1(mesh, order=self.order, dirichlet=boundary_region(mesh, self.fixed))
            )
        self.sharing = Sharing.of(self.space)
        self.free = ~self.sharing.any(~bit_mask(self.space.FreeDofs()))
        self.boundary_values = OnChange(pair.cells, [field for _, field in self.values], self._boundary_values)

    def argument(self, part: str) -> str:
        return self.given.argument(self.name, part)

    def interpolated(self, pieces: Pieces) -> np.ndarray:
        values = np.zeros(self.space.ndof)
        function = ngs.GridFunction(self.space)
        for mask, field in pieces:
            region = boundary_region(self.space.mesh, mask)
            rehearse(field, self._cells, ngs.BND, np.nonzero(mask[self._cells.boundary.regions])[0])
            set_by_moments(function, field, region)
            values = np.where(self.sharing.any(bit_mask(self.space.GetDofs(region))), cumulated(function.vec), values)
        return values

    def require_finite(self, boundary_values: np.ndarray) -> None:
        if self._cells.anywhere(~np.isfinite(boundary_values)):
            raise ValueError(f"The boundary {self.name} holds NaN or infinity. Give finite values.")

    def _boundary_values(self) -> np.ndarray:
        values = self.interpolated(self.values if self.order else [])
        self.require_finite(values)
        return values

    @cached_property
    def one(self) -> ngs.GridFunction:
        """The constant 1. NGSolve numbers the hat functions first."""
        count = self._cells.mesh.nv if self.order else self._cells.count
        return grid_function(self.space, np.arange(self.space.ndof) < count)

    def typical(self) -> ngs.GridFunction:
        return grid_function(self.space, self.typical_value() * view(self.one.vec))

    def typical_value(self) -> float:
        """The mean of its boundary values, or else of its initial value. A law may not hold at zero, as in kelvin."""
        mesh = self._cells.mesh
        parts = [(field, {"definedon": boundary_region(mesh, mask)}) for mask, field in self.values if mask.any()]
        sums = [ngs.Integrate(ngs.CF((field, 1)), mesh, **where) for field, where in parts or [(self.initial, {})]]
        total, size = np.sum(sums, axis=0)
        self.require_finite(total)
        return float(total / size)
