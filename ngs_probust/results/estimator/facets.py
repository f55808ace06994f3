"""The estimate's terms on the facets: the jumps of the tangential stress, and of the velocity's tangential slope.

A pressure pushes along the normal only, so it enters neither. On an open boundary the traction takes the place of
the neighbour, and on a Dirichlet boundary the data do. A cell's share is its volume times the mean squared jump.
"""

from collections.abc import Iterator
from typing import NamedTuple

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.sparse import grid_function, to_scipy, view
from ...compat.objects import mesh_points
from ...elements.cells import quadrature
from ...equations.data import is_defined_in_cells
from ...topology.facets.measures import ds_on
from ...topology.facets.sides import all_sides, boundary_parts, node_keys
from ...topology.geometry import determinant
from ...topology.regions import boundary_region
from .balance import Balance
from .reference import differentiation, inner_nodes

_SHEAR, _SLOPE = 8.0, 3.0


class _Samples(NamedTuple):
    """Each facet point as each of its cells sees it. The samples of one point have the same key."""

    keys: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    weights: np.ndarray
    normals: np.ndarray
    gradients: np.ndarray
    nu: np.ndarray


class Facets:
    def __init__(self, balance: Balance) -> None:
        self.balance, self.pair, self.cells = balance, balance.pair, balance.pair.cells
        self.degree = max(self.pair.order, self.pair.degree - 1)

    def _samples(self) -> _Samples:
        dim, geometry, parts = self.cells.dim, self.cells.geometry, []
        for side in all_sides(self.cells):
            points = side.inside(inner_nodes(side.facet, self.degree))
            gradients, jacobians = self.balance.gradient_and_jacobian(side.cells, points)
            normals = side.normals(jacobians).reshape(-1, dim)
            # A viscosity that jumps at the facet is to be seen from inside.
            nu = geometry.evaluate(self.balance.nu, side.cells, points + 1e-10 * (side.cell.centre - points))
            samples = _Samples(
                keys=node_keys(side, self.degree),
                cells=np.repeat(side.cells, len(points)),
                facets=np.repeat(side.facets, len(points)),
                weights=np.abs(determinant(jacobians).ravel()) * quadrature(side.cell, 0)[1].sum() / len(points),
                normals=normals / np.linalg.norm(normals, axis=1, keepdims=True),
                gradients=gradients.reshape(-1, dim, dim),
                nu=nu.ravel(),
            )
            parts.append(samples)
        return _Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def _on_boundary(self, field: ngs.CoefficientFunction, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
        return field(mesh_points(self.pair.mesh, ngs.BND, elements, points)).reshape(len(elements), len(points), -1)

    def _given_slopes(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Keys, and there the gradient of the Dirichlet data along the boundary."""
        dim, degree = self.cells.dim, self.pair.order + 2
        for mask, field in self.balance.boundary:
            for part in boundary_parts(self.cells, mask):
                facet, elements = part.facet, part.numbers
                given = quadrature(facet, 2 * degree)[0]
                points = inner_nodes(facet, self.degree)
                values = self._on_boundary(field, elements, given)
                slopes = np.einsum("qag,egi->eqia", differentiation(facet, degree, given, points), values)
                tangents = self._on_boundary(ngs.specialcf.JacobianMatrix(dim, dim - 1), elements, points)
                tangents = tangents.reshape(-1, dim, dim - 1)
                inverse = np.linalg.solve(tangents.swapaxes(1, 2) @ tangents, tangents.swapaxes(1, 2))
                yield node_keys(part, self.degree), slopes.reshape(-1, dim, dim - 1) @ inverse

    def _given_shears(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Keys, and there the tangential part of the traction.

        It is projected onto polynomials first: a traction may hold the cells' normal, which only a form can evaluate.
        """
        mesh, normal = self.pair.mesh, ngs.specialcf.normal(self.cells.dim)
        for mask, field in self.balance.tractions:
            region = boundary_region(mesh, mask)
            from_cells = is_defined_in_cells(field, self.cells)
            space = ngs.FacetFESpace(mesh, order=self.degree + 1)
            space = ngs.VectorValued(ngs.Compress(space, space.GetDofs(region)))
            (u, v), ds = space.TnT(), ds_on(mesh, mask, 4, from_cells=from_cells)
            u, v = (u, v) if from_cells else (u.Trace(), v.Trace())
            load = ngs.LinearForm((field - (field * normal) * normal) * v * ds).Assemble()
            mass = ngs.BilinearForm(u * v * ds, check_unused=False).Assemble()
            shear = grid_function(space, factor(to_scipy(mass.mat), mesh.dim - 1, symmetric=True)(view(load.vec)))
            for part in boundary_parts(self.cells, mask):
                values = self._on_boundary(shear, part.numbers, inner_nodes(part.facet, self.degree))
                yield node_keys(part, self.degree), values.reshape(-1, self.cells.dim)

    def squares(self) -> np.ndarray:
        sides = self._samples()
        keys, points = np.unique(sides.keys, return_inverse=True)
        dim, normals = self.cells.dim, sides.normals
        summing = sp.csr_array((np.ones(len(points)), (points, np.arange(len(points)))))
        on_wall = self.pair.dirichlet_facets[sides.facets]

        def along(vectors: np.ndarray) -> np.ndarray:
            """The squared length of the tangential parts of (side, ..., axis)."""
            vectors = vectors.reshape(len(points), -1, dim)
            tangential = vectors - np.einsum("sia,sa->si", vectors, normals)[..., None] * normals[:, None]
            return np.einsum("sia,sia->s", tangential, tangential)

        imbalance = summing @ (
            sides.nu[:, None] * np.einsum("sia,sa->si", self.balance.strain(sides.gradients), normals)
        )
        for own, shear in self._given_shears():
            imbalance[np.searchsorted(keys, own)] -= shear
        shears = along(imbalance[points]) / (summing @ sides.nu)[points] ** 2 * ~on_wall

        agreed = summing @ sides.gradients.reshape(len(points), -1) / np.bincount(points)[:, None]
        agreed[points[on_wall]] = 0
        for own, slope in self._given_slopes():
            agreed[np.searchsorted(keys, own)] = slope.reshape(len(own), -1)
        gaps = along(sides.gradients.reshape(len(points), -1) - agreed[points])
        densities = (_SHEAR * shears + _SLOPE * gaps) / (2 * self.pair.order + 1)
        return np.bincount(sides.cells, sides.weights * densities, self.cells.count)
