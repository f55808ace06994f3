"""Factors without pivoting for matrices [[A, B^T], [B, -C]] whose blocks nobody has named."""

import numpy as np
import scipy.sparse as sp

from .factor import LDL, factor, factor_for_copies
from .krylov import Map


def constraints(matrix: sp.csr_array) -> np.ndarray:
    """The unknowns of C, such as pressures: their diagonal is tiny against their couplings."""
    diagonal, entries = np.abs(matrix.diagonal()), matrix.tocoo()
    own, other = diagonal[entries.row], diagonal[entries.col]
    weak = diagonal == 0
    weak[entries.row[(own < other) & (entries.data**2 > 100 * own * other)]] = True
    return weak


def _inverse_diagonal(matrix: sp.csr_array, weak: np.ndarray) -> np.ndarray:
    return np.divide(1, matrix.diagonal(), out=np.zeros(len(weak)), where=~weak)


def factor_symmetric(matrix: sp.csr_array, weak: np.ndarray) -> Map:
    """The inverse of a symmetric matrix, nearly to rounding.

    The change of unknowns u -> u - diag(A)^-1 B^T p / w, with w above the spectral radius of diag(A)^-1 A, makes the
    second diagonal block definite. Then every order of elimination is stable.
    """
    weights = _inverse_diagonal(matrix, weak)
    radius = (abs(matrix) @ ~weak * np.abs(weights)).max(initial=1)
    change = sp.eye_array(len(weak)) - sp.diags_array(weights / radius) @ matrix @ sp.diags_array(weak * 1.0)
    change, back = sp.csr_array(change), sp.csr_array(change.T)
    solve = factor(back @ (matrix @ change), LDL)
    return lambda rhs: change @ solve(back @ rhs)


def factor_roughly(matrix: sp.csr_array) -> Map:
    """A preconditioner for any such matrix in 2D. A solve takes a third of UMFPACK's, which always refines."""
    weak = constraints(matrix)
    schur = matrix.multiply(matrix.T) @ _inverse_diagonal(matrix, weak)
    return factor_for_copies(matrix - sp.diags_array(1e-9 * schur * weak), 1)
