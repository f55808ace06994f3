"""The symbols that terms are written with, and the forms made of them.

The state is the velocity's unknowns, then the temperature's. The lifted state is that, then the unknowns of R u.
All forms act on the lifted state, so any sum of terms costs one R and one transpose.
"""

from collections.abc import Callable, Hashable
from functools import cached_property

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


class Symbols:
    """A flow as trial functions, test functions or GridFunctions.

    `u` is the velocity, `Ru` its reconstruction (u itself in the classical method), `mean` the mean of u from both
    sides of a facet, `T` the temperature and `p` the pressure. Use `ngs.grad`: `ngs.Grad` may be transposed.
    `own_mean` is the share that the cells at hand have in `mean`.
    """

    def __init__(self, fields: "Fields", symbol: Callable[[Side], ngs.CoefficientFunction]) -> None:
        self._fields, self._symbol = fields, symbol

    def __getattr__(self, name: str) -> ngs.CoefficientFunction:
        vars(self)[name] = self._symbol(self._fields.side(name))
        return vars(self)[name]


class Fields:
    """Without a `reconstruction` these are the fields of the classical method. With `scalar`, u is one component."""

    def __init__(
        self,
        pair: Pair,
        reconstruction: Reconstruction | None = None,
        temperature: ngs.FESpace | None = None,
        *,
        scalar: bool = False,
    ) -> None:
        self.pair, self.cells, self.reconstruction, self._temperature = pair, pair.cells, reconstruction, temperature
        self.normal = ngs.specialcf.normal(pair.mesh.dim)
        space, embedding = pair.velocity_space, pair.velocity_map
        if scalar:
            space, matrix = pair.component_space, pair.component_embedding
            embedding = Identity(space.ndof) if matrix is None else Sparse(matrix)
        self.components = 1 if scalar else pair.mesh.dim
        self.velocities = embedding.shape[1]
        self.has_temperature = temperature is not None
        self.size = self.velocities + (0 if temperature is None else temperature.ndof)
        self.width = self.size + (0 if reconstruction is None else reconstruction.flux_space.ndof)
        self._sides = {
            "u": Side.plain(pair, space, embedding @ section(self.width, 0, self.velocities)),
            "p": Side(pair.pressure_space, Identity(pair.pressure_space.ndof), pair.pressure_order),
        }
        if temperature is not None:
            self._sides["T"] = Side(
                temperature, section(self.width, self.velocities, self.size), temperature.globalorder
            )
        self.lift = self.lift_without_flux = section(self.width, 0, self.size).T
        self._sides["Ru"] = self._sides["u"]
        if reconstruction is not None:
            flux = section(self.width, self.size, self.width)
            self._sides["Ru"] = Side(reconstruction.flux_space, flux, reconstruction.flux_degree, is_flux=True)
            self.lift = self.lift_with(reconstruction.operator)
        self._functions: dict[Side, ngs.GridFunction] = {}
        self._forms: dict[Hashable, Assembly] = {}
        self.lifted = np.zeros(self.width)
        self.trial = Symbols(self, lambda side: side.space.TrialFunction())
        self.test = Symbols(self, lambda side: side.space.TestFunction())
        self.now = Symbols(self, self._function)

    def lift_with(self, to_flux: Operator) -> Operator:
        """The lift with this map from the host's velocity unknowns in the place of R."""
        velocity = self.pair.velocity_map @ section(self.size, 0, self.velocities)
        return self.lift_without_flux + self.side("Ru").operator.T @ to_flux @ velocity

    @cached_property
    def classical(self) -> "Fields":
        return self if self.reconstruction is None else Fields(self.pair, None, self._temperature)

    @cached_property
    def component(self) -> "Fields":
        return Fields(self.pair, scalar=True)

    def side(self, name: str) -> Side:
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
        return Assembly(self.cells, bilinear=bilinear).add(integrals, sides, flux_bonus=bonus, plain_bonus=bonus)

    def form(self, key: Hashable, integrals: Callable[[], Integrals], bonus: int = 0, *, bilinear: bool) -> Assembly:
        """The same, made once for each `key`."""
        if key not in self._forms:
            self._forms[key] = self.assembly(integrals(), bonus, bilinear=bilinear)
        return self._forms[key]

    def sparse(self, integrals: Integrals, bonus: int = 0, *others: Side) -> sp.csr_array:
        return self.assembly(integrals, bonus, *others).matrix()[0].sparse()

    def vector(self, integrals: Integrals, bonus: int, *others: Side, size: int | None = None) -> np.ndarray:
        return self.assembly(integrals, bonus, *others, bilinear=False).vector(self.width if size is None else size)
