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
from .layers import layers_for, line_correction, off_lines, straightened, warn_of_losses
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
    elements, m = targets.interpolation.elements, targets.divergence_order
    layers = layers_for(pair, targets.flux)
    warn_of_losses(pair, targets.flux)
    if targets.correction is None:
        if layers is None:
            return interpolation, None
        return straightened(pair, layers, elements, m, first.table, interpolation), None
    corners = Corners.of(pair.cells, targets.correction.elements, m, pair.pressure_order - 1)
    tests = {part.block.cell: part.basis.tests for part in corners}
    solve = patch_solver(corners, max_stored_bytes, None if layers is None else layers.lines < 0)
    patches, shares = first.expand @ correction(corners, solve, elements), Defect.of(pair, elements, m).shares(tests)
    if layers is None:
        sigma = Sum([(1.0, product(patches, weights) @ nodal @ first.moments) for weights, nodal in shares])
        return interpolation - sigma, sigma

    patches = patches @ off_lines(layers, tests)
    cellwise, lines = line_correction(layers, elements, m, pair.pressure_order, shares[0][0] @ shares[0][1])
    lines = product(first.expand, cellwise) @ lines
    sigma = Sum([(1.0, (product(patches, w) + lines @ w) @ nodal @ first.moments) for w, nodal in shares])
    whole = straightened(pair, layers, elements, m, first.table, interpolation - sigma)
    return whole, interpolation - whole
