"""The estimate's terms on the facets: the jumps of the tangential stress, and of the velocity's tangential slope.

A pressure pushes along the normal only, so it enters neither. On an open boundary the traction takes the place of
the neighbour, and on a Dirichlet boundary the data do. A cell's share is its volume times the mean squared jump.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...compat.objects import mesh_points
from ...elements.cells import Cell, quadrature
from ...equations.data import is_defined_in_cells
from ...topology.geometry import adjugate, determinant
from ...topology.numbering import vertex_keys
from ...topology.regions import boundary_region
from .balance import Balance
from .reference import differentiation, facet_normals, inner_nodes

_SHEAR, _SLOPE = 8.0, 3.0


@dataclass(frozen=True)
class _Sides:
    """Each facet point as each of its cells sees it. The sides of one point have the same key."""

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

    def _keys(self, facet: Cell, vertices: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """A key for each point of each facet, the same from both sides and across a periodic seam."""
        weights = np.rint(facet.hats(facet.nodes(self.degree)) * self.degree**facet.dim).astype(np.uint64)
        own = vertex_keys(facets + self.pair.mesh.nv)[:, None]
        return (vertex_keys(self.cells.masters[vertices]) @ weights.T + own).ravel()

    def _sides(self) -> Iterator[tuple[np.ndarray, ...]]:
        dim, geometry = self.cells.dim, self.cells.geometry
        for block in self.cells.blocks:
            cell = block.cell
            for local, (facet, corners) in enumerate(cell.each_facet):
                points = facet.hats(inner_nodes(facet, self.degree)) @ cell.vertices[corners]
                gradients, jacobians = self.balance.gradient_and_jacobian(block.numbers, points)
                volumes = determinant(jacobians).ravel()
                normals = (facet_normals(cell)[local] @ adjugate(jacobians)).reshape(-1, dim) / volumes[:, None]
                # A viscosity that jumps at the facet is to be seen from inside.
                nu = geometry.evaluate(self.balance.nu, block.numbers, points + 1e-10 * (cell.centre - points))
                yield (
                    self._keys(facet, block.vertices[:, corners], block.facets[:, local]),
                    np.repeat(block.numbers, len(points)),
                    np.repeat(block.facets[:, local], len(points)),
                    np.abs(volumes) * quadrature(cell, 0)[1].sum() / len(points),
                    normals / np.linalg.norm(normals, axis=1, keepdims=True),
                    gradients.reshape(-1, dim, dim),
                    nu.ravel(),
                )

    def _boundary(self, mask: np.ndarray) -> Iterator[tuple[Cell, np.ndarray, np.ndarray]]:
        """By facet type: the elements of the marked boundaries, and the keys of their points."""
        boundary = self.cells.boundary
        for block in boundary.blocks:
            chosen = mask[boundary.regions[block.numbers]]
            if chosen.any():
                numbers = block.numbers[chosen]
                yield block.cell, numbers, self._keys(block.cell, block.vertices[chosen], boundary.facets[numbers])

    def _on_boundary(self, field: ngs.CoefficientFunction, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
        return field(mesh_points(self.pair.mesh, ngs.BND, elements, points)).reshape(len(elements), len(points), -1)

    def _given_slopes(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Keys, and there the gradient of the Dirichlet data along the boundary."""
        dim, degree = self.cells.dim, self.pair.order + 2
        for mask, field in self.balance.boundary:
            for facet, elements, keys in self._boundary(mask):
                given, points = quadrature(facet, 2 * degree)[0], inner_nodes(facet, self.degree)
                values = self._on_boundary(field, elements, given)
                slopes = np.einsum("qag,egi->eqia", differentiation(facet, degree, given, points), values)
                tangents = self._on_boundary(ngs.specialcf.JacobianMatrix(dim, dim - 1), elements, points)
                tangents = tangents.reshape(-1, dim, dim - 1)
                inverse = np.linalg.solve(tangents.swapaxes(1, 2) @ tangents, tangents.swapaxes(1, 2))
                yield keys, slopes.reshape(-1, dim, dim - 1) @ inverse

    def _given_shears(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Keys, and there the tangential part of the traction.

        It is projected onto polynomials first: a traction may hold the cells' normal, which only a form can evaluate.
        """
        mesh, normal = self.pair.mesh, ngs.specialcf.normal(self.cells.dim)
        for mask, field in self.balance.tractions:
            region, from_cells = boundary_region(mesh, mask), is_defined_in_cells(field, self.cells)
            space = ngs.FacetFESpace(mesh, order=self.degree + 1)
            space = ngs.VectorValued(ngs.Compress(space, space.GetDofs(region)))
            (u, v), ds = space.TnT(), ngs.ds(definedon=region, skeleton=from_cells, bonus_intorder=4)
            u, v = (u, v) if from_cells else (u.Trace(), v.Trace())
            load = ngs.LinearForm((field - (field * normal) * normal) * v * ds).Assemble()
            mass = ngs.BilinearForm(u * v * ds, check_unused=False).Assemble()
            shear = ngs.GridFunction(space)
            shear.vec.data = mass.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load.vec
            for facet, elements, keys in self._boundary(mask):
                yield keys, self._on_boundary(shear, elements, inner_nodes(facet, self.degree)).reshape(len(keys), -1)

    def squares(self) -> np.ndarray:
        sides = _Sides(*map(np.concatenate, zip(*self._sides(), strict=True)))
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
