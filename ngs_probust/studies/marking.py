"""Which cells to refine."""

import ngsolve as ngs
import numpy as np

from ..results.estimator import Estimate
from ..topology.cells import Cells


def bulk(estimates: np.ndarray, fraction: float) -> np.ndarray:
    """The fewest cells whose squared estimates make up `fraction` of the sum (Doerfler's marking).

    Cells that tie with the last of them come along, or rounding would choose between a cell and its mirror image.
    """
    falling = np.sort(estimates)[::-1]
    sums = np.cumsum(falling**2)
    return estimates >= (1 - 1e-3) * falling[np.searchsorted(sums, fraction * sums[-1])]


def on_level(estimate: Estimate, mesh: ngs.Mesh) -> np.ndarray:
    """The estimate for each cell of a level's mesh, also if the pair lives on its barycentric split."""
    if len(estimate.cells) == mesh.ne:
        return estimate.cells
    # The barycentres are numbered after the level's vertices, in the order of its cells.
    parents = Cells(estimate.mesh).vertices.max(axis=1) - mesh.nv
    return np.sqrt(np.bincount(parents, estimate.cells**2))
