"""The two steps of R w = Pi w - sum_V sigma_V, as operators on the host's velocity unknowns."""

import ngsolve as ngs
import numpy as np

from ..algebra.frequent import Frequent
from ..algebra.operators import Operator, Product, Sum
from ..algebra.sparse import view
from ..pairs import Pair
from .corners import Corners, correction
from .defect import Defect
from .interpolation import velocity_moments
from .patches import patch_solver
from .target import Targets


class Interpolation:
    """The first step, Pi: `expand @ moments`, from the host's velocity unknowns to those of `flux_space`."""

    def __init__(self, pair: Pair, targets: Targets) -> None:
        elements = targets.interpolation.elements
        self.flux_space = targets.interpolation.space(pair.mesh)
        self.table = targets.interpolation.table(self.flux_space, pair.cells)
        self.moments = velocity_moments(pair, elements)
        self.expand = self.table.expand(lambda cell: elements[cell].basis)

    def function(self, coefficients: np.ndarray) -> ngs.GridFunction:
        flux = ngs.GridFunction(self.flux_space)
        view(flux.vec)[:] = coefficients
        return flux


def corrected(
    pair: Pair, targets: Targets, first: Interpolation, max_stored_bytes: float
) -> tuple[Operator, Operator | None]:
    """R, and the correction Pi - R if the pair needs one."""
    # A patch answers to few nodal moments, so its product with them is far smaller than its inverse.
    may_store = max_stored_bytes == np.inf and not pair.cells.ranks.distributed
    product = Frequent if may_store else Product
    interpolation = product(first.expand, first.moments)
    if targets.correction is None:
        return interpolation, None
    elements, m = targets.interpolation.elements, targets.divergence_order
    corners = Corners.of(pair.cells, targets.correction.elements, m, pair.pressure_order - 1)
    patches = first.expand @ correction(corners, patch_solver(corners, max_stored_bytes), elements)
    shares = Defect.of(pair, elements, m).shares({part.block.cell: part.basis.tests for part in corners})
    sigma = Sum([(1.0, product(patches, weights) @ nodal @ first.moments) for weights, nodal in shares])
    return interpolation - sigma, sigma
