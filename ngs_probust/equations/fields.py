"""The symbols that terms are written with, and the forms made of them.

The state is the velocity's unknowns, then each scalar's. The lifted state is that, then the unknowns of R u.
All forms act on the lifted state, so any sum of terms costs one R and one transpose.
Their dx and ds are the measures of the pair's body.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Identity, Operator, Sparse, section
from ..algebra.sparse import grid_function, repeated, view
from ..forms.assembly import Assembly, Side
from ..forms.splitting import Integrals
from ..pairs import Pair
from ..reconstruction import Reconstruction
from ..topology.facets.polynomials import FacetPolynomials
from .scalars import ScalarField

Built = TypeVar("Built")


class Symbols:
    """A flow as trial functions, test functions or GridFunctions.

    `u` is the velocity, `Ru` its reconstruction (u itself in the classical method), `mean` the mean of u from both
    sides of a facet, `p` the pressure, and `[scalar]` a scalar. Use `ngs.grad`: `ngs.Grad` may be transposed.
    `own_mean` is the share that the cells at hand have in `mean`. `flux` is the function or proxy behind `Ru`.
    """

    def __init__(self, fields: "Fields", symbol: Callable[[Side], ngs.CoefficientFunction]) -> None:
        self._fields, self._symbol = fields, symbol

    def __getattr__(self, name: str) -> ngs.CoefficientFunction:
        vars(self)[name] = self._symbol(self._fields.side(name))
        return vars(self)[name]

    @cached_property
    def Ru(self) -> ngs.CoefficientFunction:
        return self._fields.pair.body.over_radius(self.flux) if self._fields.side("Ru").is_flux else self.u

    @cached_property
    def flux(self) -> ngs.CoefficientFunction:
        return self._symbol(self._fields.side("Ru"))

    @cached_property
    def swirl(self) -> ngs.CoefficientFunction | None:
        return next((self[scalar] for scalar in self._fields.known_scalars if scalar.is_swirl), None)

    @cached_property
    def whole(self) -> ngs.CoefficientFunction:
        """The velocity, with the swirl if there is one."""
        return self.u if self.swirl is None else ngs.CF((self.u, self.swirl))

    @cached_property
    def gradient(self) -> ngs.CoefficientFunction:
        """That of the whole velocity in the pair's body."""
        return self._fields.pair.body.gradient(self.u, self.swirl)

    def __getitem__(self, scalar: ScalarField) -> ngs.CoefficientFunction:
        return getattr(self, scalar.key)


class Fields:
    """Without a `reconstruction` these are the fields of the classical method. With `component`, u is one component.

    With a `carrier`, the state is the scalars alone. The flow is then known, and `now` has it from the carrier.
    `parts` has the place of each field in the state, by the name of its symbol.
    """

    def __init__(
        self,
        pair: Pair,
        reconstruction: Reconstruction | None = None,
        scalars: Sequence[ScalarField] = (),
        *,
        component: bool = False,
        carrier: "Fields | None" = None,
    ) -> None:
        self.pair, self.cells, self.reconstruction = pair, pair.cells, reconstruction
        self.scalars, self.carrier = scalars, carrier
        self.has_flow = carrier is None
        self.known_scalars = [*scalars, *(carrier.scalars if carrier else ())]
        self.normal = ngs.specialcf.normal(pair.mesh.dim)
        space, embedding = pair.velocity_space, pair.velocity_map
        if component:
            space, matrix = pair.component_space, pair.component_embedding
            embedding = Identity(space.ndof) if matrix is None else Sparse(matrix)
        self.components = 1 if component else pair.mesh.dim
        self.size = self.velocities = embedding.shape[1] if self.has_flow else 0
        self.parts = {"u": slice(0, self.velocities)} if self.has_flow else {}
        for scalar in scalars:
            self.parts[scalar.key] = slice(self.size, self.size + scalar.space.ndof)
            self.size += scalar.space.ndof
        self.width = self.size + (0 if reconstruction is None else reconstruction.flux_space.ndof)
        self._sides: dict[str, Side] = {}
        for scalar in scalars:
            own = self.parts[scalar.key]
            self._sides[scalar.key] = Side(scalar.space, section(self.width, own.start, own.stop), scalar.order)
        if self.has_flow:
            velocity = Side.plain(pair, space, embedding @ section(self.width, 0, self.velocities))
            pressure = Side(pair.pressure_space, Identity(pair.pressure_space.ndof), pair.pressure_order)
            self._sides |= {"u": velocity, "Ru": velocity, "p": pressure}
        self.lift = self.lift_without_flux = section(self.width, 0, self.size).T
        if reconstruction is not None:
            flux = section(self.width, self.size, self.width)
            self._sides["Ru"] = Side(reconstruction.flux_space, flux, reconstruction.flux_degree, is_flux=True)
            self.lift = self.lift_with(reconstruction.operator)
        self._functions: dict[Side, ngs.GridFunction] = {}
        self._kept: dict[Hashable, Any] = {}
        self.lifted = np.zeros(self.width)
        self.trial = Symbols(self, lambda side: side.space.TrialFunction())
        self.test = Symbols(self, lambda side: side.space.TestFunction())
        self.now = Symbols(self, self._function)

    def lift_with(self, to_flux: Operator) -> Operator:
        """The lift with this map from the host's velocity unknowns in the place of R."""
        velocity = self.pair.velocity_map @ section(self.size, 0, self.velocities)
        return self.lift_without_flux + self.side("Ru").operator.T @ to_flux @ velocity

    @cached_property
    def in_cells(self) -> np.ndarray:
        """The mask of the state's unknowns that belong to scalars of order 0."""
        mask = np.zeros(self.size, dtype=bool)
        for scalar in self.scalars:
            mask[self.parts[scalar.key]] = scalar.order == 0
        return mask

    @cached_property
    def classical(self) -> "Fields":
        return self if self.reconstruction is None else Fields(self.pair, None, self.scalars)

    @cached_property
    def component(self) -> "Fields":
        return Fields(self.pair, component=True)

    def side(self, name: str) -> Side:
        if self.carrier and name not in self._sides:
            return self.carrier.side(name)
        if name in ("mean", "own_mean") and name not in self._sides:
            facets = FacetPolynomials(self.cells, self.pair.degree, self.pair.degree)
            space = facets.space
            mean = facets.mean_of(self.pair.component_space)
            copies = self.components
            operator = Sparse(repeated(mean, copies)) @ self.side("u").operator
            if name == "mean":
                operator = facets.sharing.repeated(copies).summing @ operator
            self._sides[name] = Side(ngs.VectorValued(space) if copies > 1 else space, operator, self.pair.degree)
        return self._sides[name]

    def _function(self, side: Side) -> ngs.GridFunction:
        if self.carrier and side not in self._sides.values():
            return self.carrier._function(side)
        if side not in self._functions:
            self._functions[side] = grid_function(side.space, side.operator.apply(self.lifted))
        return self._functions[side]

    def set(self, lifted: np.ndarray) -> None:
        """Give the symbols of `now` these values."""
        self.lifted = lifted
        for side, function in self._functions.items():
            view(function.vec)[:] = side.operator.apply(lifted)

    def assembly(self, integrals: Integrals, bonus: int, *others: Side, bilinear: bool = True) -> Assembly:
        """`others` are the sides of proxies that are no symbols."""
        sides = [*self._sides.values(), *others]
        assembly = Assembly(self.cells, bilinear=bilinear, body=self.pair.body)
        return assembly.add(integrals, sides, flux_bonus=bonus, plain_bonus=bonus)

    def kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """What a term builds once for these fields. It is freed with them, as when a run renews its R."""
        if key not in self._kept:
            self._kept[key] = build()
        return self._kept[key]

    def form(self, key: Hashable, integrals: Callable[[], Integrals], bonus: int = 0, *, bilinear: bool) -> Assembly:
        """The same, made once for each `key`."""
        return self.kept(("form", key), lambda: self.assembly(integrals(), bonus, bilinear=bilinear))

    def _matrix(self, assembly: Assembly) -> Operator:
        """NGSolve drops the proxies from a product with zero, which may leave nothing to assemble."""
        return assembly.matrix()[0] if assembly.forms else Sparse(sp.csr_array((self.width, self.width)))

    def operator(self, key: Hashable, integrals: Callable[[], Integrals]) -> Operator:
        """The matrix of such a form for the present `now`. It is valid until the next call with that `key`."""
        return self._matrix(self.form(key, integrals, bilinear=True))

    def sparse(self, integrals: Integrals, bonus: int = 0, *others: Side) -> sp.csr_array:
        return self._matrix(self.assembly(integrals, bonus, *others)).sparse()

    def vector(self, integrals: Integrals, bonus: int, *others: Side, size: int | None = None) -> np.ndarray:
        return self.assembly(integrals, bonus, *others, bilinear=False).vector(self.width if size is None else size)
