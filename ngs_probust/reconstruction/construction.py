"""The two steps of R w = Pi w - sum_V sigma_V, as operators on the host's velocity unknowns."""

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Identity, Operator
from ..algebra.sparse import view
from ..pairs import Pair
from ..topology.dofs import DofTable
from .corners import Corners
from .defect import Defect
from .interpolation import velocity_moments
from .patches import patch_solver
from .target import Targets


class Interpolation:
    """The first step, Pi: `expand @ moments`, from the host's velocity unknowns to those of `flux_space`."""

    def __init__(self, pair: Pair, targets: Targets) -> None:
        element = targets.interpolation.element
        self.flux_space = targets.interpolation.space(pair.mesh)
        self.table = DofTable(self.flux_space, pair.cells, element.space.degree)
        self.moments = velocity_moments(pair, element)
        self.expand = self.table.expand(element.basis)

    def function(self, coefficients: np.ndarray) -> ngs.GridFunction:
        flux = ngs.GridFunction(self.flux_space)
        view(flux.vec)[:] = coefficients
        return flux


def corrected(
    pair: Pair, targets: Targets, first: Interpolation, max_stored_bytes: float
) -> tuple[Operator, Operator | None]:
    """R, and the correction Pi - R if the pair needs one."""
    if targets.correction is None:
        return first.expand @ first.moments, None
    element, m = targets.interpolation.element, targets.divergence_order
    corners = Corners(pair.cells, targets.correction.element, m, pair.pressure_order - 1)
    solve = patch_solver(corners, max_stored_bytes)
    sigma = corners.correction(solve, element) @ Defect.of(pair, element, m).shares(corners.basis.tests)
    return first.expand @ (Identity(sigma.shape[0]) - sigma) @ first.moments, first.expand @ sigma @ first.moments
