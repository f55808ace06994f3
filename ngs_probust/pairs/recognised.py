"""A user's own NGSolve product space, read as a pair.

The velocity is the first vector-valued component, or else the first d scalar ones. The pressure is the next
scalar component, or the one before if none follows. Other components are carried along. The pressure may also be a
space of its own.
"""

from itertools import count as count_from
from math import comb, prod

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Identity
from ..algebra.sparse import bit_mask
from ..compat.objects import canonical
from ..elements.cells import BOXES, Cell
from ..parallel.limits import refuse
from ..topology.blocks import CellBlock
from ..topology.cells import Cells
from .base import Pair, pair_of
from .parts import Part, gathering
from .scott_vogelius import is_split

_REMEDY = "Use H1 velocities of order k with an H1 pressure of a lower order, or one of the pairs of ngs_probust."


def as_pair(pair_or_space: object, pressure: object = None) -> Pair:
    if pressure is not None and not (isinstance(pair_or_space, ngs.FESpace) and isinstance(pressure, ngs.FESpace)):
        raise TypeError("With pressure=, pass two NGSolve spaces, as in Reconstruction(V, pressure=Q).")
    if isinstance(pair_or_space, Pair):
        pair_or_space.cells.check_unchanged()
        return pair_or_space
    if not isinstance(pair_or_space, ngs.FESpace):
        raise TypeError(f"Expected a pair or an NGSolve product space, not {type(pair_or_space).__name__}.")
    _require_current(pair_or_space)
    known = pair_of(canonical(pair_or_space))
    return RecognisedPair(pair_or_space, pressure) if known is None or pressure is not None else as_pair(known)


def _require_current(space: ngs.FESpace) -> None:
    if not space.autoupdate and space.mesh.levels > 1:
        size = space.ndof
        space.Update()
        if space.ndof != size:
            raise ValueError("The mesh was refined after this space was built. Build the space anew.")


def _kind(part: Part) -> str:
    """NGSolve's name for a scalar space. The components of a VectorH1 carry the name of the whole."""
    if part.parts or part.space.dim != 1:
        return "vector"
    return "h1ho" if isinstance(part.space, ngs.H1) else part.space.type


def true_degree(space: ngs.FESpace, cells: Cells) -> int:
    """The highest polynomial degree in a space. The order of NGSolve's 3D elements leaves out their bubbles."""
    continuous = [leaf.space for leaf in Part.of(space).leaves if _kind(leaf) == "h1ho"]
    return max([cells.element_order(space), *cells.probe(lambda: [max(_orders(h1, cells)) for h1 in continuous])])


def _orders(space: ngs.FESpace, cells: Cells) -> tuple[int, ...]:
    """The highest orders of an H1 space on edges, on facets and inside cells, counted from its unknowns."""

    def order(cell: Cell, count: int, least: int) -> int:
        return next(k for k in count_from(least) if prod(comb(k - 1, len(axes)) for axes in cell.factors) >= count)

    def on(block: CellBlock) -> tuple[int, int, int]:
        cell, first = block.cell, ngs.ElementId(ngs.VOL, int(block.numbers[0]))
        element = cells.mesh[first]
        facet_types = {len(facet.vertices): facet for facet in cells.facet_types}
        k = len(space.GetDofNrs(element.edges[0])) + 1
        facets = [(facet_types[len(cells.mesh[f].vertices)], len(space.GetDofNrs(f))) for f in element.facets]
        inside = space.GetFE(first).ndof - len(cell.vertices) - len(element.edges) * (k - 1)
        inside -= sum(count for _, count in facets) if cell.dim == 3 else 0
        return k, max(order(facet, count, k) for facet, count in facets), order(cell, inside, k)

    return tuple(map(max, zip(*map(on, cells.blocks), strict=True)))


class RecognisedPair(Pair):
    """Its unknowns are all those of `space`. It serves the reconstruction and the forms."""

    def __init__(self, space: ngs.FESpace, pressure: ngs.FESpace | None = None) -> None:
        self.given_space = space
        self.space = canonical(space)
        self.mesh = space.mesh
        self.ndof = space.ndof
        components, pressure_part = self._find_components(pressure)
        continuous = [*components, pressure_part] if _kind(pressure_part) == "h1ho" else components
        if len({part.periodic for part in continuous}) > 1:
            raise ValueError(
                "The velocity components and the continuous pressure are not periodic across the same boundaries. "
                "Wrap all of them in Periodic, with the same use_idnrs."
            )
        self.cells = Cells(self.mesh, components[0].periodic)
        self.component_space, self.pressure_space = components[0].host, pressure_part.given
        index = np.concatenate([component.index for component in components])
        start = int(index[index >= 0].min(initial=self.ndof))
        self.velocity_range = slice(start, start + int(np.count_nonzero(index >= 0)))
        self.velocity_map = gathering(np.where(index < 0, -1, index - start), self.velocity_range.stop - start)
        self.host_map = Identity(self.ndof)
        self.dirichlet = bit_mask(components[0].space.GetDirichletRegion().Mask())
        self._classify(_kind(components[0]), _kind(pressure_part))
        with self.cells.together():
            alike = self.cells.count == 0 or all(self._are_alike(components[0], c) for c in components[1:])
        if self.cells.anywhere(not alike):
            raise ValueError("The velocity components differ. Give them the same space type and orders.")
        self.default_flux = "RT"
        if not self.continuous_pressure and (
            self.degree == 1 or self.pressure_order < self.order - 1 or (self.degree == self.order and self._is_split)
        ):
            self.default_flux = "BDM"

    @property
    def _is_split(self) -> bool:
        return is_split(self.cells)

    def _find_components(self, pressure: ngs.FESpace | None) -> tuple[list[Part], Part]:
        """The velocity's components, and the pressure."""
        whole, dim = Part.of(self.space), self.mesh.dim
        parts = whole.parts
        if pressure is not None:
            _require_current(pressure)
            parts = [whole, Part.of(pressure)]
            if len(whole.parts) != dim or "vector" in map(_kind, [*whole.parts, parts[1]]):
                raise ValueError(
                    "With pressure=, the first space must hold the velocity alone, as VectorH1 does, and the pressure "
                    "must be scalar. Pass a product of velocity and pressure without pressure=."
                )
            if pressure.mesh is not self.mesh:
                raise ValueError("The velocity and the pressure live on different meshes. Build both on one.")
        everything = [whole, *parts, *(leaf for part in parts for leaf in part.leaves)]
        if any(part.space.is_complex for part in everything):
            raise ValueError("Complex spaces are not supported. Treat the real and imaginary parts separately.")
        vectors = [i for i, part in enumerate(parts) if len(part.parts) == dim]
        first, stop = (vectors[0], vectors[0] + 1) if vectors else (0, dim)
        scalars = [part for part in parts[stop:] + parts[:first][::-1] if _kind(part) in ("h1ho", "l2ho")]
        if not scalars:
            raise ValueError(
                f"This space is no product of a velocity and a pressure space. {_REMEDY} "
                "For separate spaces, write Reconstruction(V, pressure=Q)."
            )
        if vectors:
            self.velocity_space = parts[first].given
        return parts[first].parts if vectors else parts[:dim], scalars[0]

    def _are_alike(self, first: Part, other: Part) -> bool:
        if (_kind(other), other.space.ndof) != (_kind(first), first.space.ndof):
            return False
        if self.facet_degree is not None:
            return np.array_equal(bit_mask(other.space.FreeDofs()), bit_mask(first.space.FreeDofs()))
        return _orders(other.space, self.cells) == _orders(first.space, self.cells)

    def _classify(self, kind: str, pressure_kind: str) -> None:
        dim, simplex = self.mesh.dim, self.cells.is_simplicial
        self.continuous_pressure = pressure_kind == "h1ho"
        self.pressure_order = self.cells.element_order(self.pressure_space)
        parts = self.pressure_table.parts
        if any(part.index.shape[1] != part.block.cell.node_count(self.pressure_order) for part in parts):
            raise ValueError(f"The pressure space has bubbles or gaps, which makes an unknown pair. {_REMEDY}")
        if kind == "nonconforming":
            self.order, self.degree, self.facet_degree = 1, 1, 0
            stable = simplex and not self.continuous_pressure and self.pressure_order == 0
        elif kind == "h1ho":
            k, on_facets, inside = self.cells.probe(lambda: _orders(self.component_space, self.cells))
            self.order, self.degree = k, max(k, on_facets, inside)
            m = self.pressure_order
            if self.continuous_pressure:
                stable = m < k or (simplex and m == k and inside >= k + dim)
            else:
                refuse(self.mesh, "discontinuous pressure")
                # Facet bubbles hold the pressure's cell means, and cell bubbles the rest of it.
                has_bubbles = m == 0 or inside >= m + dim
                stable = m < k and on_facets >= dim and (has_bubbles or self._is_split) if simplex else m < k - 1
                stable = stable and (simplex or self.cells.types[0] in BOXES)
        else:
            raise ValueError(f"The velocity space {self.component_space.type!r} makes an unknown pair. {_REMEDY}")
        if not stable:
            pressure = "continuous" if self.continuous_pressure else "discontinuous"
            raise ValueError(
                f"Velocities of order {self.order} with a {pressure} pressure of order {self.pressure_order} on "
                f"{self.cells.plural} are an unstable or unknown pair. {_REMEDY}"
            )
