"""The inverse of a coarse problem or of a pressure's Laplacian: by PETSc's multigrid where that pays, else by factors.

Multigrid's cycle is measured on each matrix, and then repeated as often as it takes to gain a fixed factor. So the
quality does not depend on the size or on the ranks. And since the cycles converge, the inverse of a symmetric definite
matrix is symmetric and definite too, as MINRES needs it.
"""

from collections.abc import Callable
from functools import partial
from math import ceil, inf, log

import numpy as np
import scipy.sparse as sp

from ...algebra import thresholds
from ...algebra.krylov import Map
from ...parallel.sharing import Sharing
from ...support.errors import warn
from . import petsc
from .exact import exact_inverse
from .multigrid import PLAIN, SMOOTHED, Multigrid, NearKernel

# The prefixes of PETSc's options.
COARSE, PRESSURE = "probust_coarse_", "probust_pressure_"
_TRIAL_CYCLES = 10


def _cycles_needed(cycle: Map, matrix: sp.csr_array, sharing: Sharing) -> float:
    """By the power method, which finds the residual that a cycle shrinks least."""

    def norm(residual: np.ndarray) -> float:
        cumulated = sharing.sum(residual)
        return float(np.sqrt(sharing.dot(cumulated, cumulated)))

    residual = matrix @ sharing.sum(np.random.default_rng(sharing.ranks.rank).standard_normal(sharing.size))
    rate = norm(residual)
    for _ in range(_TRIAL_CYCLES):
        residual = sharing.counted * sharing.sum(residual) / rate
        residual -= matrix @ cycle(residual)
        rate = norm(residual)
        if rate < 1e-6:
            return 1
        if not rate < 1e6:
            break
    return ceil(log(thresholds.MULTIGRID_GAIN) / log(rate)) if rate < 1 else inf


def _repeated(cycle: Map, matrix: sp.csr_array, count: int, rhs: np.ndarray) -> np.ndarray:
    solution = cycle(rhs)
    for _ in range(count - 1):
        solution += cycle(rhs - matrix @ solution)
    return solution


def approximate_inverse(
    matrix: sp.csr_array, sharing: Sharing, kernel: Callable[[], NearKernel], prefix: str, *, symmetric: bool = True
) -> Map:
    """From distributed right sides to cumulated solutions, as vectors or as arrays (unknown, right side)."""
    has_options = petsc.has_options(prefix)
    is_large = sharing.size >= thresholds.MULTIGRID_FROM[sharing.mesh.dim]
    is_wanted = (has_options or is_large or not sharing.is_whole) and sharing.total(sharing.size) > 0
    if is_wanted and (module := petsc.started(sharing.ranks)):
        cycle = Multigrid(module, matrix, sharing, kernel())
        for defaults in (SMOOTHED, PLAIN):
            cycle.set_up(prefix, defaults, symmetric=symmetric)
            count = _cycles_needed(cycle, matrix, sharing)
            if count <= thresholds.MOST_CYCLES:
                return partial(_repeated, cycle, matrix, int(count))
        if has_options or not sharing.is_whole:
            warn(
                "PETSc's multigrid converges too slowly or not at all, so sparse factors on one rank take its place. "
                f"If those are too slow, refine the mesh where convection rules, or change the options -{prefix}*."
            )
    return exact_inverse(matrix, sharing, symmetric=symmetric)
