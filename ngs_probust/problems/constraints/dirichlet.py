"""Dirichlet data as velocity unknowns that the discrete continuity equation can take."""

from itertools import product

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.sparse import first_places
from ...elements.cells import quadrature
from ...pairs import Pair
from ...topology.geometry import determinant, mesh_points
from ..data import Pieces, rehearse
from .kernel import PressureKernel

# The share of the flow through a closed domain's boundary that may be unbalanced. So much can come from
# quadrature, or from a curved inlet that is meshed with straight facets.
_IMBALANCE = 1e-3


class DirichletData:
    """Later pieces win where two meet, and boundaries without data, which are walls at rest, win over all."""

    def __init__(self, pair: Pair, pieces: Pieces, divergence: sp.csr_array, kernel: PressureKernel) -> None:
        self._pair, self._kernel = pair, kernel
        self._pieces = [(mask, field, pair.velocity_on(mask)) for mask, field in pieces]
        walls = pair.dirichlet & ~np.any([mask for mask, _ in pieces], axis=0)
        self._at_rest = pair.velocity_on(walls) if pieces else None
        # The flux of each unknown through this rank's cells, and through all.
        self._own_fluxes = sp.csr_array(kernel.basis.T @ divergence)
        self._fluxes, self._ranks = pair.shared_velocities.sum_columns(self._own_fluxes), pair.cells.ranks

    def values(self) -> np.ndarray:
        """The velocity unknowns, zero off the Dirichlet boundary, for the data as they are now."""
        values = np.zeros(self._pair.velocity_range.stop)
        if not self._pieces:
            return values
        cells = self._pair.cells
        for mask, field, unknowns in self._pieces:
            rehearse(field, cells, ngs.BND, np.nonzero(mask[cells.boundary.regions])[0])
            values[unknowns] = self._pair.boundary_values(field, mask)[unknowns]
        if self._ranks.any(not np.isfinite(values).all()):
            raise ValueError("The boundary data hold NaN or infinity. Give finite values.")
        values[self._at_rest] = 0
        if self._kernel.closed.any():
            self._check_balance()
        return self._compatible(values)

    def _compatible(self, values: np.ndarray) -> np.ndarray:
        """Remove the net flux that interpolation leaves. Each value changes in proportion, so walls stay at rest."""
        ranks, count = self._ranks, self._fluxes.shape[0]
        if count == 0:
            return values
        weighted = self._fluxes @ sp.diags_array(np.abs(values))
        gram = ranks.sum((weighted @ self._own_fluxes.T).toarray())
        peaks = self._fluxes.power(2).max(axis=1).toarray().ravel() if len(values) else np.zeros(count)
        sizes = np.sqrt(ranks.max(peaks) * ranks.max(np.abs(values).max(initial=0)))
        if not np.all(sizes):
            return values
        # Directions that the data reach by rounding only are left alone.
        eigenvalues, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        vectors = vectors[:, eigenvalues > 1e-20 + 1e-14 * eigenvalues[-1]]
        amounts = vectors.T @ (ranks.sum(self._own_fluxes @ values) / sizes) / eigenvalues[count - vectors.shape[1] :]
        return values - weighted.T @ (vectors @ amounts / sizes)

    def _check_balance(self) -> None:
        pair, kernel = self._pair, self._kernel
        cells, boundary, dim = pair.cells, pair.cells.boundary, pair.mesh.dim
        incidence = cells.facet_incidence
        owners = np.searchsorted(incidence.indptr, first_places(incidence.indices, cells.facet_count), "right") - 1
        owners, flows = owners[boundary.facets], np.zeros((3, len(boundary.facets)))  # outflow, its size, the field's
        for (mask, field, _), block in product(self._pieces, boundary.blocks):
            own = (mask[boundary.regions] & cells.exterior[boundary.facets])[block.numbers]
            if not own.any():
                continue
            chosen, (points, weights) = block.numbers[own], quadrature(block.cell, 2 * pair.order + 16)
            places = mesh_points(pair.mesh, ngs.BND, chosen, points)
            samples = field(places).reshape(len(chosen), -1, dim)
            tangents = ngs.specialcf.JacobianMatrix(dim, dim - 1)(places).reshape(len(chosen), -1, dim, dim - 1)
            across = determinant(np.concatenate([samples[..., None], tangents], axis=3))
            outward = cells.geometry.points[block.vertices[own]].mean(axis=1) - cells.centres[owners[chosen]]
            sign = np.sign(determinant(np.concatenate([outward[..., None], tangents.mean(axis=1)], axis=2)))
            areas = np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents))
            flows[:, chosen] = (
                sign * (across @ weights),
                np.abs(across) @ weights,
                (np.linalg.norm(samples, axis=2) * areas) @ weights,
            )
        net, through, size = self._ranks.sum([np.bincount(kernel.labels[owners], f, len(kernel.closed)) for f in flows])
        wrong = kernel.closed & (np.abs(net) > _IMBALANCE * through) & (np.abs(net) > 1e-6 * size)
        if wrong.any():
            flow = net[np.argmax(wrong)]
            raise ValueError(
                f"The boundary data have a net {'outflow' if flow > 0 else 'inflow'} of {abs(flow):.3g}, but the "
                "domain is closed. Balance inflow and outflow, or leave an outlet out of the pair's dirichlet=."
            )
