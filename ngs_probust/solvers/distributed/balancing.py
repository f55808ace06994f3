"""Mandel's balancing domain decomposition: an approximate inverse of a matrix that is a sum over ranks.

Each rank's part is semidefinite, or its symmetric part is.
Each rank eliminates the unknowns that it alone has, which leaves S = sum_i S_i on the interface. With weights D_i
that add up to 1, and Q = Z inv(Z^T S Z) Z^T,

    inv(S) ~ Q + (I - Q S) (sum_i D_i inv(S_i) D_i) (I - S Q).

The columns of Z are the weighted lowest modes of each S_i. They hold the kernel of a subdomain without a
Dirichlet boundary, be it constants or rigid motions. Z^T S Z has a few rows for each rank, and every rank
factors it. Arrays are (unknown, right side).
"""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...algebra.factor import factor
from ...algebra.krylov import Map
from ...parallel.sharing import Sharing

# Relative to the diagonal. This makes S_i regular, and lies below its other eigenvalues, which are about h / H.
_SHIFT = 1e-5


class Balancing:
    """`modes` is the number of coarse functions for each connected piece of a subdomain."""

    def __init__(self, matrix: sp.csr_array, sharing: Sharing, modes: int, symmetric: bool = True) -> None:
        self._symmetric = symmetric
        self._factored = partial(factor, dim=sharing.mesh.dim, symmetric=symmetric, many_solves=True)
        self._ranks, self._interface, self._outer = sharing.ranks, sharing.interface, sharing.places
        self._inner = np.setdiff1d(np.arange(sharing.size), self._outer)
        diagonal = matrix.diagonal()[self._outer]
        total = self._interface.sum(diagonal)
        self._weights = (diagonal / total)[:, None]
        self._coupling, self._corner = matrix[self._outer][:, self._inner], matrix[self._outer][:, self._outer]
        self._inward = self._coupling.T if symmetric else matrix[self._inner][:, self._outer]
        shift = sp.csr_array((_SHIFT * diagonal, (self._outer, self._outer)), shape=matrix.shape)
        with self._ranks.together():
            self._dirichlet = self._factored(matrix[self._inner][:, self._inner])
            self._neumann = self._factored(matrix + shift) if len(self._outer) else self._dirichlet
            pieces = len(np.unique(connected_components(matrix, directed=False)[1][self._outer]))
            lowest = self._lowest_modes(diagonal, min(modes * pieces, len(self._outer)))
        self._set_coarse_space(self._weights * lowest)

    def _local_inverse(self, values: np.ndarray) -> np.ndarray:
        if len(self._outer) == 0:
            return values
        padded = np.zeros((len(self._inner) + len(self._outer), values.shape[1]))
        padded[self._outer] = values
        return self._neumann(padded)[self._outer]

    def _lowest_modes(self, diagonal: np.ndarray, count: int) -> np.ndarray:
        """By inverse iteration, which finds a kernel within a few steps."""
        root = np.sqrt(diagonal)[:, None]
        modes = np.random.default_rng(0).standard_normal((len(root), count))
        for _ in range(4):
            modes = np.linalg.qr(root * self._local_inverse(root * modes))[0]
        return modes / root

    def _set_coarse_space(self, own: np.ndarray) -> None:
        start, self._total = self._ranks.offsets(own.shape[1])
        common = self._interface.lists
        blocks, columns = [own], [start + np.arange(own.shape[1])]
        for rank, (numbers, values) in self._ranks.exchange(
            {r: (columns[0], own[c]) for r, c in common.items()}
        ).items():
            blocks.append(np.zeros((len(own), len(numbers))))
            blocks[-1][common[rank]] = values
            columns.append(numbers)
        self._basis, self._columns = np.hstack(blocks), np.concatenate(columns)
        extension = self._dirichlet(self._inward @ self._basis)
        self._image = self._corner @ self._basis - self._coupling @ extension

        parts = self._ranks.gather((self._columns, self._basis.T @ self._image))
        rows = np.concatenate([np.repeat(numbers, len(numbers)) for numbers, _ in parts])
        others = np.concatenate([np.tile(numbers, len(numbers)) for numbers, _ in parts])
        entries = np.concatenate([block.ravel() for _, block in parts])
        coarse = sp.csr_array((entries, (rows, others)), shape=(self._total, self._total))
        # On a small interface the modes of two neighbours depend on each other.
        self._coarse = self._factored(coarse + sp.diags_array(1e-8 * coarse.diagonal()))

    def _coefficients(self, moments: np.ndarray) -> np.ndarray:
        """Solve the coarse problem, given this rank's share of the right side."""
        rhs = np.zeros((self._total, moments.shape[1]))
        rhs[self._columns] = moments
        return self._coarse(self._ranks.sum(rhs))[self._columns]

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """From distributed right sides to cumulated solutions."""
        solution = np.zeros(residual.shape)
        solution[self._inner] = self._dirichlet(residual[self._inner])
        if self._total == 0:
            return solution
        rhs = residual[self._outer] - self._coupling @ solution[self._inner]
        coarse = self._coefficients(self._basis.T @ rhs)
        balanced = self._weights * self._interface.sum(rhs - self._image @ coarse)
        local = self._interface.sum(self._weights * self._local_inverse(balanced))
        if self._symmetric:
            moments = self._image.T @ local
        else:
            inner = self._dirichlet(self._inward @ local)
            moments = self._basis.T @ (self._corner @ local - self._coupling @ inner)
        solution[self._outer] = local + self._basis @ (coarse - self._coefficients(moments))
        solution[self._inner] -= self._dirichlet(self._inward @ solution[self._outer])
        return solution


def inverse(matrix: sp.csr_array, sharing: Sharing, modes: int, symmetric: bool) -> Map:
    """The exact inverse on one rank, and Mandel's on many."""
    if sharing.is_whole:
        return factor(matrix, sharing.mesh.dim, symmetric=symmetric, many_solves=True)
    return Balancing(matrix, sharing, modes, symmetric)
