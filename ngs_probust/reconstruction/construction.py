"""The two steps of R w = Pi w - sum_V sigma_V, as operators on the host's velocity unknowns."""

from collections.abc import Callable
from functools import partial

import ngsolve as ngs
import numpy as np

from ..algebra.frequent import Frequent, Stored
from ..algebra.operators import Identity, Operator, Sum
from ..algebra.sparse import view
from ..pairs import Pair
from .corners import Corners, correction, split_basis
from .defect import Defect
from .interpolation import velocity_moments
from .layers import layers_for, line_correction, off_lines, straightened, warn_of_losses
from .patches import patch_solver
from .target import Targets

# R multiplies itself out in a long run, up to so many cells times the squared size of their flux element.
_STORED_ENTRIES = 4e6


class Interpolation:
    """The first step, Pi: `expand @ moments`, from the host's velocity unknowns to those of `flux_space`."""

    def __init__(self, pair: Pair, targets: Targets, weights: np.ndarray) -> None:
        elements = targets.interpolation.elements
        self.flux_space = targets.interpolation.space(pair.mesh)
        self.table = targets.interpolation.table(self.flux_space, pair.cells)
        self.moments = velocity_moments(pair, elements, weights)
        self.expand = self.table.expand(lambda cell: elements[cell].basis)

    def function(self, coefficients: np.ndarray) -> ngs.GridFunction:
        flux = ngs.GridFunction(self.flux_space)
        view(flux.vec)[:] = coefficients
        return flux


def corrected(
    pair: Pair, targets: Targets, first: Interpolation, weights: np.ndarray, max_stored_bytes: float
) -> tuple[Operator, Operator | None]:
    """R, and the correction Pi - R if the pair needs one. `weights` has a factor for each cell's norm."""
    elements, order = targets.interpolation.elements, targets.divergence_order
    expand, moments = first.expand, first.moments
    size = max(element.size for element in elements.values())
    layers = layers_for(pair, targets.flux)
    if layers is not None:
        layers = layers.weighted(weights)
    warn_of_losses(pair, targets.flux)
    is_small = pair.cells.count * size**2 <= _STORED_ENTRIES and pair.cells.is_whole

    def finished(plain: Operator, stored: Callable[[], Operator]) -> Operator:
        # Multiplying out costs about as much as these applications.
        flux = Frequent(plain, stored, size**2 // 6 if is_small and max_stored_bytes == np.inf else np.inf)
        return flux if layers is None else straightened(pair, layers, elements, order, first.table, flux)

    if targets.correction is None:
        return finished(expand @ moments, partial(Stored, expand, moments)), None
    tests = {cell: split_basis(element, order).tests for cell, element in targets.correction.elements.items()}
    defect = Defect.of(pair, elements, order)
    spans, shares = defect.spans(tests), defect.shares(tests)
    corners = Corners.of(pair.cells, targets.correction.elements, order, pair.pressure_order - 1, spans, weights)
    solve = patch_solver(corners, max_stored_bytes, None if layers is None else layers.lines < 0)
    # Both map the shares of the divergence to the moments of the correction.
    patches = both = correction(corners, solve, elements)
    if layers is not None:
        patches = patches @ off_lines(layers, tests)
        from_lines, lines = line_correction(layers, elements, order, pair.pressure_order, shares[0][0] @ shares[0][1])
        both = patches + from_lines @ lines

    def stored() -> Operator:
        # A patch answers to few nodal moments, so its product with them is small. That of a line is not.
        along_lines = None if layers is None else Stored(expand, from_lines) @ lines
        corrections = []
        for share, nodal in shares:
            answer: Operator = Stored(expand @ patches, share)
            if along_lines is not None:
                answer = answer + along_lines @ share
            corrections.append((1.0, answer @ nodal @ moments))
        return Stored(expand, moments) - Sum(corrections)

    sigma = Sum([(1.0, both @ share @ nodal) for share, nodal in shares])
    whole = finished(expand @ (Identity(sigma.shape[0]) - sigma) @ moments, stored)
    return whole, expand @ sigma @ moments if layers is None else expand @ moments - whole
