"""Pairs whose velocity components are a moment element, embedded in NGSolve's discontinuous polynomials."""

import warnings
from functools import cached_property

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Diagonal, Operator, Sparse
from ..compat.objects import mesh_points
from ..elements.cells import quadrature
from ..elements.moments import MomentElement
from ..support.blas import serial_blas
from ..topology.blocks import Orientation
from ..topology.dofs import DofTable
from .base import Pair


class MomentPair(Pair):
    """A component's unknowns are the moments of all facets, then of all cells. The pressure is P_(k-1)^disc."""

    is_broken = True

    @serial_blas
    def _declare_element(self, element: MomentElement) -> None:
        self.element, self.facet_degree = element, element.facet_tests.degree
        cells, degree = self.cells, element.space.degree
        host = DofTable(ngs.L2(self.mesh, order=degree), cells, degree).restricted(element.space)
        self.component_table = DofTable(host, cells, degree)
        self._local_moments = cells.local_moments(element)
        self.component_embedding = self.component_table.expand(element.basis).sparse() @ self._local_moments
        self._declare(ngs.VectorValued(host), degree, self.order - 1, continuous=False)
        if not cells.cell.is_simplex and cells.geometry.distortion.max() > 1e-8:
            warnings.warn(
                f"{type(self).__name__} loses convergence order on cells that are no parallelograms or "
                "parallelepipeds, unless refinement makes them so. It stays pressure-robust. "
                "TaylorHood keeps its order on such cells.",
                stacklevel=3,
            )

    @cached_property
    def velocity_restriction(self) -> Operator:
        table, local = self.component_table, self._local_moments
        mean = local.T.multiply(1 / local.power(2).sum(axis=0)[:, None]).tocsr()
        component = Sparse(mean) @ table.cellwise(self.element.moments) @ Sparse(table.gather)
        return Diagonal([component] * self.mesh.dim)

    @cached_property
    def free_velocity(self) -> np.ndarray:
        return ~self.velocity_on(self.dirichlet)

    def velocity_on(self, boundaries: np.ndarray) -> np.ndarray:
        mask = np.zeros(self._local_moments.shape[1], dtype=bool)
        on_facets = np.repeat(self.cells.facets_on(boundaries), self.element.per_facet)
        mask[: len(on_facets)] = on_facets
        return np.tile(mask, self.mesh.dim)

    def boundary_values(self, field: ngs.CoefficientFunction, boundaries: np.ndarray) -> np.ndarray:
        boundary, element, dim = self.cells.boundary, self.element, self.mesh.dim
        values = np.zeros((dim, self._local_moments.shape[1]))
        chosen = np.nonzero(boundaries[boundary.regions])[0]
        if len(chosen):
            points, weights = quadrature(element.cell.facet, 2 * self.order + 10)
            samples = field(mesh_points(self.mesh, ngs.BND, chosen, points)).reshape(len(chosen), -1, dim)
            local = np.einsum("eqc,qi->cei", samples, element.facet_tests(points)[:, 0] * weights[:, None])
            orientation = Orientation.of([(element.cell.facet, self.cells.masters[boundary.vertices[chosen, None]])])
            unknowns = boundary.facets[chosen, None] * element.per_facet + np.arange(element.per_facet)
            turns = orientation.matrices(element, element.per_facet)[orientation.kind[:, 0]]
            values[:, unknowns] = np.einsum("cei,eij->cej", local, turns)
        return values.ravel()
