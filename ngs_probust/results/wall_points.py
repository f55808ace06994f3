"""Quadrature points on the boundary, with the matrices that evaluate a flow there.

Forces and wall stresses are asked for in every time step. With NGSolve's forms they would cost more than the step.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import by_rows, view
from ..compat.objects import mesh_points
from ..elements.polynomials import without_noise
from ..equations.terms.base import exact_rule
from ..equations.terms.pointwise import slopes_and_values
from ..equations.terms.viscosity import Viscosity
from ..pairs.base import Built, Pair
from ..topology.dofs import DofTable
from ..topology.facets.sides import Sides, Trace, traces


class WallPoints:
    """The points of a rule of `degree` on the marked facets, each of which has one cell.

    Arrays have a row for each point: its `weights`, its outer `normals` of length 1, and its number among `facets`.
    """

    def __init__(self, pair: Pair, facets: np.ndarray, degree: int) -> None:
        self._pair, self._marked, self._degree = pair, facets, degree + pair.body.degree
        self._starts = np.zeros(len(facets), dtype=int)  # the first row of each facet
        self.count = 0
        dim = pair.mesh.dim
        scaled, numbers, places = [np.zeros((0, dim))], [np.zeros(0, dtype=int)], []
        for sides, _ in traces(pair.component_table, facets):
            points, weights = self._rule(sides)
            self._starts[sides.facets] = self.count + len(points) * np.arange(len(sides.cells))
            self.count += len(points) * len(sides.cells)
            scaled.append((sides.normals_at(points) * weights[:, None]).reshape(-1, dim))
            numbers.append(np.repeat(sides.facets, len(points)))
            places.append(mesh_points(pair.mesh, ngs.VOL, sides.cells, points))
        self.weights = np.linalg.norm(np.concatenate(scaled), axis=1)
        self.normals = np.concatenate(scaled) / self.weights[:, None]
        self.facets = np.concatenate(numbers)
        self._places = np.concatenate(places) if places else None
        if self._places is not None:
            self.weights *= pair.body.weights_at(self._places)[:, 0]

    def _rule(self, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
        """Its points are those of the reference cell."""
        points, weights = exact_rule(sides.facet, self._degree)
        return sides.inside(points), weights

    def _matrix(self, table: DofTable, entries: Callable[[Sides, Trace], np.ndarray]) -> sp.csr_array:
        """The matrix (point, unknown) whose `entries` are (point, local unknown), or that for each cell."""

        def parts() -> Iterator[tuple[np.ndarray, sp.csr_array]]:
            yield np.zeros(0, dtype=int), sp.csr_array((0, table.ndof))
            for sides, trace in traces(table, self._marked):
                values = entries(sides, trace) * trace.sign[:, None]
                rows = self._starts[sides.facets, None] + np.arange(values.shape[1])
                yield rows.ravel(), by_rows(values, trace.index[:, None], table.ndof)

        rows, matrices = zip(*parts(), strict=True)
        return sp.vstack(matrices, format="csr")[np.argsort(np.concatenate(rows))]

    def _shapes(self, sides: Sides, trace: Trace) -> np.ndarray:
        return without_noise(trace.shapes(self._rule(sides)[0])[:, 0])

    def values_of(self, table: DofTable) -> sp.csr_array:
        """The matrix from the unknowns of a scalar space to its values."""
        return self._matrix(table, self._shapes)

    def fit_of(self, table: DofTable) -> sp.csr_array:
        """The matrix from values to the unknowns of each facet's projection, summed over the facets."""

        def entries(sides: Sides, trace: Trace) -> np.ndarray:
            roots = np.sqrt(self._rule(sides)[1])[:, None]
            return without_noise(np.linalg.pinv(roots * self._shapes(sides, trace), rcond=1e-12).T * roots)

        return sp.csr_array(self._matrix(table, entries).T)

    def sample(self, field: ngs.CoefficientFunction) -> np.ndarray:
        """The values (point, component), as the cells have them."""
        return np.zeros((0, field.dim)) if self._places is None else field(self._places)

    @cached_property
    def velocities(self) -> sp.csr_array:
        """The matrix from the host's unknowns for one component of the velocity to its values."""
        return self.values_of(self._pair.component_table)

    @cached_property
    def pressures(self) -> sp.csr_array:
        return self.values_of(self._pair.pressure_table)

    @cached_property
    def _derivatives(self) -> list[sp.csr_array]:
        def along(axis: int) -> sp.csr_array:
            def entries(sides: Sides, trace: Trace) -> np.ndarray:
                points = self._rule(sides)[0]
                slopes = slopes_and_values(trace.shapes, points).reshape(sides.cell.dim + 1, len(points), -1)[:-1]
                inverses = np.linalg.inv(sides.geometry.jacobians(sides.cells, points))
                return np.einsum("cpr,rpu->cpu", inverses[..., axis], slopes)

            return self._matrix(self._pair.component_table, entries)

        return [along(axis) for axis in range(self._pair.mesh.dim)]

    def by_components(self, host: np.ndarray) -> np.ndarray:
        """The host's unknowns of a velocity, as (unknown, component)."""
        return host.reshape(self._pair.mesh.dim, self._pair.component_table.ndof).T.copy()

    def gradient(self, velocity: ngs.GridFunction) -> np.ndarray:
        """An array (point, component, axis)."""
        components = self.by_components(view(velocity.vec))
        return np.stack([derivative @ components for derivative in self._derivatives], axis=2)

    def viscous_stress(self, velocity: ngs.GridFunction, viscosity: Viscosity) -> np.ndarray:
        slope = self.gradient(velocity)
        strain = slope + slope.swapaxes(1, 2) if viscosity.symmetric_gradient else slope
        return self.sample(viscosity.nu)[:, :, None] * strain

    def times_normal(self, stress: np.ndarray) -> np.ndarray:
        return np.einsum("pij,pj->pi", stress, self.normals)

    def moments(self, traction: np.ndarray) -> np.ndarray:
        """The integrals of a traction (point, axis) against the pair's test functions."""
        host = self.velocities.T @ (self.weights[:, None] * traction)
        return self._pair.velocity_map.apply_transpose(host.T.ravel())


def _by_boundaries(pair: Pair) -> dict[tuple, Any]:
    return {}


def kept_on(build: Callable[[Pair, np.ndarray], Built], pair: Pair, boundaries: np.ndarray) -> Built:
    """What depends only on the pair and on the marked boundaries is built once."""
    kept, key = pair.kept(_by_boundaries), (build, boundaries.tobytes())
    if key not in kept:
        kept[key] = build(pair, boundaries)
    return kept[key]
