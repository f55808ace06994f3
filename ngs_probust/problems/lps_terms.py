"""The stabilising terms on one pair: their matrices, and their values on an error.

With the cellwise L2 projection pi and kappa = id - pi, each velocity term is
sum_T weight_T (kappa L u, kappa L v)_T = sum_T weight_T ((L u, L v)_T - (pi L u, pi L v)_T).
"""

from collections.abc import Callable
from functools import cached_property
from itertools import chain, combinations
from typing import TypeAlias

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Identity, Sparse
from ..algebra.sparse import block_diagonal, to_scipy, view
from ..elements.polynomials import natural
from ..forms.assembly import FORCE_BONUS, Assembly, Side
from ..forms.splitting import Integrals
from ..pairs import Pair
from ..support.heap import with_enough_heap
from ..topology.cells import Cells
from ..topology.dofs import DofTable
from ..topology.regions import boundary_region
from .blocks import Blocks
from .data import Pieces, is_defined_in_cells
from .lps_theory import Space

Field: TypeAlias = ngs.CoefficientFunction


def diameters(cells: Cells, vertices: np.ndarray) -> np.ndarray:
    """The largest distance among the cell's own vertices listed along the last axis of `vertices`, for each cell."""
    corners = cells.geometry.coordinates(np.arange(cells.count), cells.cell.vertices)[:, vertices]
    first, second = np.array(list(combinations(range(vertices.shape[-1]), 2))).T
    return np.linalg.norm(corners[..., first, :] - corners[..., second, :], axis=-1).max(axis=-1)


class Fluctuation:
    """sum_T weight_T (kappa a, kappa b)_T for scalars a and b. `weights` has one entry for each cell."""

    def __init__(self, pair: Pair, space: Space, weights: np.ndarray) -> None:
        self._pair, self._weights = pair, weights
        self._weight = ngs.GridFunction(ngs.L2(pair.mesh, order=0))
        view(self._weight.vec)[:] = weights
        self._onto = None
        if space.degree >= 0:
            host, basis = ngs.L2(pair.mesh, order=space.degree), space.basis(pair.cells.cell)
            self._onto = Side(host, DofTable(host, pair.cells, space.degree).expand(basis), pair.degree)

    def _assemble(self, integrals: Integrals, sides: list[Side], bonus: int) -> sp.csr_array:
        # All sides claim one degree and so share one quadrature rule, which keeps the difference semidefinite.
        assembly = Assembly(self._pair.cells, bilinear=True)
        return assembly.add(integrals, sides, flux_bonus=0, plain_bonus=bonus).matrix()[0].sparse()

    def _inverse_mass(self, onto: Side, bonus: int) -> sp.csr_array:
        size, (a, b) = onto.operator.shape[1] // len(self._weights), onto.space.TnT()
        mass = self._assemble(a * b * ngs.dx, [onto], bonus)
        return block_diagonal(np.linalg.inv(mass.tobsr((size, size)).data))

    def matrix(self, space: ngs.FESpace, parts: Callable[[Field], list[Field]], bonus: int) -> sp.csr_array:
        """The matrix on a host space. `parts` gives the components of L u."""
        side, onto = Side(space, Identity(space.ndof), self._pair.degree), self._onto
        trials, tests = (parts(proxy) for proxy in space.TnT())
        products = sum(a * b for a, b in zip(trials, tests, strict=True))
        matrix = self._assemble(self._weight * products * ngs.dx, [side], bonus)
        if onto is not None:
            inverse = self._inverse_mass(onto, bonus)
            weighted = sp.diags_array(np.repeat(self._weights, inverse.shape[0] // len(self._weights))) @ inverse
            for trial in trials:
                moments = self._assemble(trial * onto.space.TestFunction() * ngs.dx, [side, onto], bonus)
                matrix = matrix - moments.T @ (weighted @ moments)
        return sp.csr_array(matrix)

    def density(self, parts: list[Field]) -> Field:
        """weight |kappa a|^2 as a field. The matrix would lose a small error's digits to cancellation."""
        onto, remainders = self._onto, parts
        if onto is not None:
            inverse, remainders = self._inverse_mass(onto, FORCE_BONUS), []
            for part in parts:
                form = Assembly(self._pair.cells, bilinear=False)
                integral = part.Compile() * onto.space.TestFunction() * ngs.dx
                moments = form.add(integral, [onto], flux_bonus=0, plain_bonus=FORCE_BONUS).vector(inverse.shape[0])
                projection = ngs.GridFunction(onto.space)
                view(projection.vec)[:] = onto.operator.apply(inverse @ moments)
                remainders.append(part - projection)
        return self._weight * sum(remainder * remainder for remainder in remainders)


def _with_neighbours(table: DofTable, degree: int) -> tuple[ngs.FESpace, sp.csr_array]:
    """A space whose matrices have room for couplings across facets, and the embedding of a scalar space in it."""
    host, basis = ngs.L2(table.cells.mesh, order=degree, dgjumps=True), natural(table.cells.cell, degree)
    modes = table.cellwise(basis.coefficients_of) @ Sparse(table.gather)
    return host, (DofTable(host, table.cells, degree).expand(basis) @ modes).sparse()


def _facet_order(cells: Cells) -> list[int]:
    """For each of a cell's facets in NGSolve's local order, its place in `cells.facets`."""
    mesh, known = cells.mesh, [set(corners) for corners in cells.vertices[0, cells.cell.facets].tolist()]
    facets = mesh[ngs.ElementId(ngs.VOL, 0)].facets
    return [known.index({vertex.nr for vertex in mesh[facet].vertices}) for facet in facets]


class PressureJumps:
    """sum_E weight_E <[p], [q]>_E over the inner facets. `weights` has one entry for each facet of each cell."""

    def __init__(self, pair: Pair, weights: np.ndarray) -> None:
        self._pair, cells, space = pair, pair.cells, ngs.FacetFESpace(pair.mesh, order=0)
        # Across a wall inside the domain the exact pressure jumps too.
        inner = ~(cells.exterior | pair.dirichlet_facets)[cells.facets]
        unknowns = np.fromiter(chain.from_iterable(element.dofs for element in space.Elements(ngs.VOL)), int)
        self._weight = ngs.GridFunction(space)
        view(self._weight.vec)[unknowns] = (weights.reshape(inner.shape) * inner)[:, _facet_order(cells)].ravel()

    @cached_property
    def matrix(self) -> sp.csr_array:
        pair = self._pair
        host, embedding = _with_neighbours(pair.pressure_table, pair.pressure_order)
        p, q = host.TnT()
        dx = ngs.dx(skeleton=True, bonus_intorder=2 * pair.cells.geometry.adjugate_degree)
        form = ngs.BilinearForm(self._weight * (p - p.Other()) * (q - q.Other()) * dx)
        return sp.csr_array(embedding.T @ to_scipy(with_enough_heap(form.Assemble).mat) @ embedding)

    def square(self, pressure: ngs.GridFunction) -> float:
        jump = pressure - pressure.Other()
        dx = ngs.dx(element_boundary=True, bonus_intorder=2 * self._pair.pressure_order + 2)
        return ngs.Integrate(self._weight * jump * jump * dx, self._pair.mesh) / 2


class Upwinding:
    """The facet terms that convection lacks if the velocity jumps: sum_T <|b . n| (u - u_upstream), v> on the inflow.

    Without them the broken form feeds energy into the jumps, and diverges on triangles as nu tends to zero.
    """

    def __init__(self, pair: Pair, wind: Field) -> None:
        self._pair, self._across = pair, wind * ngs.specialcf.normal(pair.mesh.dim)
        self._inflow, self._walls = (
            ngs.IfPos(self._across, 0, -self._across),
            pair.dirichlet & pair.cells.outer_boundaries,
        )

    def _ds(self, boundaries: np.ndarray, bonus: int) -> ngs.comp.DifferentialSymbol:
        return ngs.ds(skeleton=True, definedon=boundary_region(self._pair.mesh, boundaries), bonus_intorder=bonus)

    def matrix(self, bonus: int) -> sp.csr_array:
        """The matrix on the host space of one component."""
        host, embedding = _with_neighbours(self._pair.component_table, self._pair.degree)
        u, v = host.TnT()
        downstream = -self._across * ngs.IfPos(self._across, v.Other(), v)
        form = ngs.BilinearForm((u - u.Other()) * downstream * ngs.dx(skeleton=True, bonus_intorder=bonus))
        if self._walls.any():
            form += self._inflow * u * v * self._ds(self._walls, bonus)
        return sp.csr_array(embedding.T @ to_scipy(with_enough_heap(form.Assemble).mat) @ embedding)

    def load(self, blocks: Blocks, boundary: Pieces, bonus: int) -> np.ndarray:
        """The right side from the boundary data, which are what lies upstream of the Dirichlet boundary."""
        pair, load, left = self._pair, np.zeros(blocks.size), self._walls
        for mask, field in reversed(boundary):
            if (mask & left).any():
                if not is_defined_in_cells(field, pair.cells):
                    raise ValueError(
                        "The stabilisation of a nonconforming pair reads the boundary data from the cells, where a "
                        "BoundaryCF has no values. Give boundary= as a dict by boundary name."
                    )
                # With the rule of the matrix, or the kink in |b . n| would leave a consistency error.
                form = ngs.LinearForm(self._inflow * field * blocks.v * self._ds(mask & left, bonus))
                load += pair.velocity_map.apply_transpose(view(with_enough_heap(form.Assemble).vec))
            left = left & ~mask
        return load
