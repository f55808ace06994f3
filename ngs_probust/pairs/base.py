"""What all pairs share. A family states its cells, orders and spaces, and inherits the rest."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, TypeVar
from weakref import WeakValueDictionary

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Diagonal, Identity, Operator, Sparse
from ..algebra.sparse import bit_array, bit_mask, repeated, view
from ..compat.interpolation import set_by_moments
from ..elements.cells import Cell
from ..elements.polynomials import complete
from ..parallel.entry import entry
from ..parallel.limits import refuse
from ..parallel.matrix import function_map
from ..parallel.sharing import Sharing, cumulated
from ..support.blas import serial_blas
from ..support.checks import whole_number
from ..topology.bodies import Body, Revolved
from ..topology.cells import Cells
from ..topology.dofs import DofTable
from ..topology.regions import boundary_region
from ..topology.seams import Seams
from .recipe import reduced
from .slip import SlipWalls, sort_walls

EMBEDDED = "ngs_probust_host"  # the name of a space that has more unknowns than its pair

Built = TypeVar("Built")

_families: list[type["Pair"]] = []
_by_space: "WeakValueDictionary[int, Pair]" = WeakValueDictionary()


def pair_of(space: ngs.FESpace) -> "Pair | None":
    """The pair whose product space this is."""
    pair = _by_space.get(id(space))
    if pair is None and space.name == EMBEDDED:
        raise ValueError("The pair that this space belongs to no longer exists. Keep the pair in a variable.")
    return pair


def unknowns_of(space: ngs.FESpace) -> ngs.FESpace | Sharing:
    """What the vectors of forms on this space are laid out by: the space, unless its pair has fewer unknowns."""
    pair = pair_of(space)
    if pair is None or pair.velocity_embedding is None:
        return space
    parts = [pair.shared_velocities, Sharing.of(pair.pressure_space)]
    return Sharing.stacked(parts, [pair.velocity_range.stop, pair.pressure_space.ndof])


def _left_inverse(orthogonal_columns: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(sp.diags_array(1 / orthogonal_columns.power(2).sum(axis=0)) @ orthogonal_columns.T)


class Pair:
    """A velocity and a pressure space. The unknowns are the velocity's, then the pressure's.

    `space` is the NGSolve product space that hosts the pair, and `embedding` maps the pair's unknowns into it.
    """

    # For each cell type, the lowest and the highest order (None for any).
    orders: ClassVar[dict[Cell, tuple[int, int | None]]] = {}
    # Whether the family takes several of these types in one mesh.
    mixes: ClassVar[bool] = False
    # Whether it takes axisymmetric=True.
    revolves: ClassVar[bool] = False
    # The degree up to which facet moments are single-valued; None if the velocity is continuous.
    facet_degree: int | None = None
    # Whether the host space is discontinuous, and so has no boundary elements.
    is_broken = False
    # The velocity's unknowns inside the host's, if they are fewer, and the same for one component if all are alike.
    velocity_embedding: sp.csr_array | None = None
    component_embedding: sp.csr_array | None = None
    # Which boundaries are free-slip walls. Those of a user's own space are none.
    slip = np.zeros(1, dtype=bool)
    # The positional and the named arguments of the constructor, from which files and pickles make the pair again.
    made_with: tuple[tuple, dict[str, Any]]

    def __new__(cls, *positional: Any, **named: Any) -> Any:
        pair = super().__new__(cls)
        pair.made_with = positional, named
        return pair

    def __reduce__(self) -> tuple:
        return reduced(self)

    def __init_subclass__(cls) -> None:
        if "orders" in vars(cls):
            _families.append(cls)

    @entry
    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int,
        dirichlet: str | ngs.Region | None,
        *,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        if not isinstance(periodic, (bool, np.bool_)):
            raise TypeError(f"periodic is True or False, not {periodic!r}. The mesh's identifications say where.")
        self.mesh, self.cells = mesh, Cells(mesh, None if periodic else ())
        if periodic and not self.periodic:
            raise ValueError(
                "periodic=True, but the mesh has no periodic identifications. Identify opposite boundaries before "
                "meshing: with Identify in netgen.occ, periodic_x=True in ngsolve.meshes, or Periodic in Gmsh."
            )
        self.order = whole_number("order", order, 0)
        self._require_support()
        self.dirichlet, self.slip = sort_walls(self.cells, dirichlet, slip)
        if not isinstance(axisymmetric, (bool, np.bool_)):
            raise TypeError(f"axisymmetric is True or False, not {axisymmetric!r}. The axis is the line x = 0.")
        if axisymmetric:
            self._revolve()
        self.default_flux = "BDM" if self.order == 1 else "RT"
        sizes = [(block.count, block.cell.node_count(self.order)) for block in self.cells.blocks]
        self.cells.require_memory(
            sum(12 * count * local**2 + 80 * (mesh.dim * local) ** 2 for count, local in sizes),
            f"Order {order}",
            "Lower the order or use a coarser mesh.",
        )

    @cached_property
    def body(self) -> Body:
        """What the mesh stands for. Its measure, gradient and divergence are those of all equations."""
        return Body(self.cells)

    @property
    def axisymmetric(self) -> bool:
        return self.body.is_revolved

    def _revolve(self) -> None:
        refuse(self.mesh, "axisymmetric")
        if not self.revolves:
            others = ", ".join(family.__name__ for family in _families if family.revolves)
            raise ValueError(f"{type(self).__name__} cannot be axisymmetric. Use one of {others}, or a 3D mesh.")
        self.body = Revolved(self.cells)
        # As on a slip wall, nothing crosses the axis, and the fluid moves freely along it.
        self.dirichlet = self.dirichlet & ~self.body.axis
        self.slip = self.slip | self.body.axis

    def off_axis(self, boundaries: np.ndarray) -> np.ndarray:
        """The marked boundaries without the axis, which takes no data. It may share its name with a wall."""
        rest = boundaries & ~self.body.axis
        if boundaries.any() and not rest.any():
            name = self.mesh.GetBoundaries()[np.argmax(boundaries)]
            raise ValueError(f"The boundary {name!r} is the axis, which lies inside the fluid. Name another.")
        return rest

    def _require_support(self) -> None:
        types = self.cells.types

        def takes_cells(family: type[Pair]) -> bool:
            return all(cell in family.orders for cell in types) and (family.mixes or len(types) == 1)

        def fits(family: type[Pair]) -> bool:
            lowest, highest = family.orders[types[0]] if takes_cells(family) else (1, 0)
            return lowest <= self.order and (highest is None or self.order <= highest)

        def describe(family: type[Pair]) -> str:
            lowest, highest = family.orders[types[0]]
            return f"{family.__name__} (order {lowest}{' or more' if highest is None else ''})"

        if not takes_cells(type(self)):
            own = " or ".join(cell.plural for cell in self.orders) + " alone" * (len(types) > 1)
            raise ValueError(
                f"{type(self).__name__} needs a mesh of {own}, and this one has {self.cells.plural}. "
                f"Pairs that fit: {', '.join(describe(f) for f in _families if takes_cells(f))}."
            )
        if not fits(type(self)):
            others = [f for f in _families if fits(f)] or [f for f in _families if takes_cells(f)]
            raise ValueError(
                f"There is no stable {type(self).__name__} pair of order {self.order} on {self.cells.plural}. "
                f"Pairs that fit: {', '.join(map(describe, others))}."
            )

    @property
    def periodic(self) -> bool:
        """Whether velocity and pressure continue across the mesh's periodic identifications."""
        return bool(self.cells.seams.pairs)

    def periodic_space(self, space: ngs.FESpace) -> ngs.FESpace:
        """A further space on the mesh, made periodic if the pair is. Its unknowns on the copied sides are unused."""
        return self.cells.periodic_space(space)

    @cached_property
    def open_seams(self) -> np.ndarray:
        """The boundaries that the mesh identifies with others, but that are neither periodic nor Dirichlet here."""
        cells = self.cells
        is_open = cells.on_seams(Seams(self.mesh)) & cells.exterior[cells.boundary.facets]
        return cells.boundaries_with(is_open) & ~self.dirichlet & ~self.slip

    @property
    def dirichlet_region(self) -> ngs.Region:
        return boundary_region(self.mesh, self.dirichlet)

    def _component(self, order: int, **orders: int) -> ngs.FESpace:
        """One component of a continuous velocity; `orderface` and `orderinner` add bubbles."""
        return self.periodic_space(ngs.H1(self.mesh, order=order, dirichlet=self.dirichlet_region, **orders))

    def _continuous(self, order: int, **orders: int) -> ngs.FESpace:
        """A continuous velocity space."""
        if self.periodic:  # Periodic(VectorH1) would have no components
            return ngs.VectorValued(self._component(order, **orders))
        return ngs.VectorH1(self.mesh, order=order, dirichlet=self.dirichlet_region, **orders)

    @serial_blas
    def _declare(self, velocity: ngs.FESpace, degree: int, pressure_order: int, *, continuous: bool) -> None:
        """Finish the pair. `degree` is the highest polynomial degree in `velocity`."""
        if continuous:
            pressure = self.periodic_space(ngs.H1(self.mesh, order=pressure_order))
        else:
            pressure = ngs.L2(self.mesh, order=pressure_order)
            if not self.cells.cell.is_simplex:
                table = DofTable(pressure, self.cells, pressure_order)
                pressure = table.restricted(complete(self.cells.cell, pressure_order))
        if self.component_embedding is not None:
            self.velocity_embedding = repeated(self.component_embedding, self.mesh.dim)
        self.space = velocity * pressure
        self.given_space = self.space
        self.velocity_space, self.pressure_space = velocity, pressure
        self.component_space = velocity.components[0]
        self.degree, self.pressure_order, self.continuous_pressure = degree, pressure_order, continuous
        if self.slip.any():
            self._keep_tangential()
        if self.velocity_embedding is not None:
            self.space.name = EMBEDDED
        self.velocity_map: Operator = (
            Identity(velocity.ndof) if self.velocity_embedding is None else Sparse(self.velocity_embedding)
        )
        self.velocity_range = slice(0, self.velocity_map.shape[1])
        self.ndof: int = self.velocity_range.stop + pressure.ndof
        _by_space[id(self.space)] = self

    def _keep_tangential(self) -> None:
        """Replace the unknowns on the slip walls by tangential ones."""
        if self.facet_degree is not None:
            raise ValueError(
                f"slip= needs a continuous velocity, and that of {type(self).__name__} is nonconforming. "
                "Use TaylorHood, Mini, BernardiRaugel, BubblePdisc, ScottVogelius or QkPdisc."
            )
        walls = self.slip_walls = SlipWalls(self.component_table, self.order, self.slip_facets)
        whole = (
            Identity(self.velocity_space.ndof).sparse() if self.velocity_embedding is None else self.velocity_embedding
        )
        off_wall = ~self.velocity_on(self.slip)
        kept = whole[:, off_wall]
        parts = [self.shared_velocities.restricted(off_wall), walls.sharing]
        self.shared_velocities = Sharing.stacked(parts, [part.size for part in parts])
        self.velocity_embedding = sp.csr_array(sp.hstack([kept, walls.extension]))
        self.velocity_restriction = Sparse(sp.csr_array(sp.vstack([_left_inverse(kept), walls.restriction])))

    def __repr__(self) -> str:
        kinds = [self.cells.plural, *(kind for kind in ("periodic", "axisymmetric") if getattr(self, kind))]
        return f"{type(self).__name__}(order {self.order}, {', '.join(kinds)}, {self.ndof} unknowns)"

    @cached_property
    def _kept(self) -> dict[Callable, Any]:
        return {}

    def kept(self, build: Callable[["Pair"], Built]) -> Built:
        if build not in self._kept:  # what depends on the pair alone is built once
            self._kept[build] = build(self)
        return self._kept[build]

    def TnT(self) -> tuple[list, list]:
        """The trial functions (u, p) and the test functions (v, q)."""
        return self.TrialFunction(), self.TestFunction()

    def TrialFunction(self) -> list:
        return self.space.TrialFunction()

    def TestFunction(self) -> list:
        return self.space.TestFunction()

    def FreeDofs(self) -> ngs.BitArray:
        """The pair's unknowns that are not fixed by the Dirichlet condition."""
        return bit_array(np.concatenate([self.free_velocity, bit_mask(self.pressure_space.FreeDofs())]))

    @cached_property
    def embedding(self) -> ngs.BaseMatrix:
        """The matrix from the pair's unknowns to those of `space`."""
        return function_map(self.host_map, unknowns_of(self.space), self.space, self.cells.check_unchanged)

    def gridfunction(self, vector: ngs.BaseVector | np.ndarray) -> ngs.GridFunction:
        """The function on `space` whose unknowns in the pair are `vector`; its components are u and p."""
        self.cells.check_unchanged()
        if isinstance(vector, ngs.la.DynamicVectorExpression):
            vector = vector.Evaluate()
        values = vector if isinstance(vector, np.ndarray) else view(vector)
        with self.cells.together():
            if values.shape != (self.ndof,):
                raise ValueError(f"The pair has {self.ndof} unknowns, but the vector has the shape {values.shape}.")
        if not isinstance(vector, np.ndarray):
            values = cumulated(vector)
        function = ngs.GridFunction(self.space)
        view(function.vec)[:] = self.host_map.apply(values)
        return function

    def fields(self, values: np.ndarray) -> tuple[ngs.GridFunction, ngs.GridFunction]:
        """The velocity and the pressure, each on its own space."""
        velocity, pressure = ngs.GridFunction(self.velocity_space), ngs.GridFunction(self.pressure_space)
        view(velocity.vec)[:] = self.velocity_map.apply(values[self.velocity_range])
        view(pressure.vec)[:] = values[self.velocity_range.stop :]
        return velocity, pressure

    @cached_property
    def host_map(self) -> Operator:
        if self.velocity_embedding is None:
            return Identity(self.ndof)
        return Diagonal([self.velocity_map, Identity(self.pressure_space.ndof)])

    @cached_property
    def _shared_in_host(self) -> Sharing:
        return Sharing.of(self.component_space).repeated(self.mesh.dim)

    @cached_property
    def shared_velocities(self) -> Sharing:
        """The sharing of the velocity's unknowns. Slip walls replace it."""
        return self._shared_in_host

    @property
    def is_componentwise(self) -> bool:
        """Whether the velocity space is a power of one scalar space, and its components have the same Laplacian."""
        return (self.velocity_embedding is None or self.component_embedding is not None) and not self.axisymmetric

    @cached_property
    def component_table(self) -> DofTable:
        return DofTable(self.component_space, self.cells, self.degree)

    @cached_property
    def pressure_table(self) -> DofTable:
        return DofTable(self.pressure_space, self.cells, self.pressure_order)

    @cached_property
    def dirichlet_facets(self) -> np.ndarray:
        return self.cells.facets_on(self.dirichlet)

    @cached_property
    def slip_facets(self) -> np.ndarray:
        return self.cells.facets_on(self.slip)

    @cached_property
    def velocity_restriction(self) -> Operator:
        """A left inverse of `velocity_map`. This one holds for embeddings with orthogonal columns."""
        if self.velocity_embedding is None:
            return self.velocity_map
        return Sparse(_left_inverse(self.velocity_embedding))

    def _own_unknowns(self, host_mask: np.ndarray) -> np.ndarray:
        if self.velocity_embedding is None:
            return host_mask
        return abs(self.velocity_embedding).T @ host_mask > 0

    @cached_property
    def free_velocity(self) -> np.ndarray:
        fixed = self._shared_in_host.any(~bit_mask(self.velocity_space.FreeDofs()))
        return ~self._own_unknowns(fixed)

    def velocity_on(self, boundaries: np.ndarray) -> np.ndarray:
        """Which velocity unknowns lie on the marked boundaries."""
        on_elements = bit_mask(self.velocity_space.GetDofs(boundary_region(self.mesh, boundaries)))
        return self._own_unknowns(self._shared_in_host.any(on_elements))

    def boundary_values(self, field: ngs.CoefficientFunction, boundaries: np.ndarray) -> np.ndarray:
        """Velocity unknowns that interpolate `field` on the marked boundaries, by vertex values and moments."""
        function = ngs.GridFunction(self.velocity_space)
        set_by_moments(function, field, boundary_region(self.mesh, boundaries))
        return self.velocity_restriction.apply(view(function.vec).copy())

    def from_vertices(self) -> sp.csr_array:
        """The matrix from the vertex values of a continuous (multi)linear field to the velocity's unknowns."""
        scalar = self.component_table.from_vertices()
        return (self.velocity_restriction @ Diagonal([Sparse(scalar)] * self.mesh.dim)).sparse()

    def vertex_prolongation(self) -> sp.csr_array:
        """The same, but on slip walls from the components along them."""
        whole = self.kept(Pair.from_vertices)
        return whole @ self.slip_walls.vertex_frames() if self.slip.any() else whole
