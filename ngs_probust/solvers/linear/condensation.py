"""Static condensation: the velocity unknowns inside the cells are eliminated before the rest is factored."""

import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.krylov import Map
from ...algebra.sparse import block_inverse
from ...support.errors import SolverError
from ..system import Balanced


def interior_unknowns(balanced: Balanced) -> np.ndarray:
    """The same number of balanced velocity unknowns for each cell that no other cell has, (cell, unknown)."""
    unknowns = balanced.cell_unknowns
    private = np.r_[np.bincount(unknowns[unknowns >= 0], minlength=1) == 1, False][unknowns]
    own = np.sort(np.where(private, unknowns, -1), axis=1)[:, unknowns.shape[1] - private.sum(axis=1).min() :]
    return np.hstack([own + copy * balanced.block.shape[0] for copy in range(balanced.copies)])


def condensed_factor(matrix: sp.csr_array, interior: np.ndarray, method: str) -> Map:
    """The inverse of a matrix in which the rows of `interior` do not couple to each other."""
    inner, size = interior.ravel(), interior.shape[1]
    outer = np.setdiff1d(np.arange(matrix.shape[0]), inner)
    inner_rows, outer_rows = matrix[inner], matrix[outer]
    entries = inner_rows[:, inner].tocoo()
    if (entries.row // size != entries.col // size).any():
        return factor(matrix, method)
    try:
        inverse = block_inverse(entries)
    except np.linalg.LinAlgError as error:
        raise SolverError("A cell's interior block is singular.") from error
    extension, coupling = inverse @ inner_rows[:, outer], outer_rows[:, inner]
    solve = factor(outer_rows[:, outer] - coupling @ extension, method)

    def apply(rhs: np.ndarray) -> np.ndarray:
        solution, local = np.empty(len(rhs)), inverse @ rhs[inner]
        solution[outer] = solve(rhs[outer] - coupling @ local)
        solution[inner] = local - extension @ solution[outer]
        return solution

    return apply
