"""A weight for each cell, in whose norm R stays near the velocity.

A patch that straddles a jump of the viscosity would carry the stiff side's force into the weak side, where it is
divided by the small viscosity. With the viscosity as the weight, the corrections keep out of the stiff side.
"""

import numpy as np

from ..elements.cells import quadrature
from ..pairs import Pair
from ..support.checks import require_positive
from ..support.coefficients import scalar_field
from ..topology.cells import Cells
from .layers import layers_for


def feels_weights(pair: Pair) -> bool:
    """False if R works on each cell alone."""
    return pair.continuous_pressure or pair.facet_degree is not None or layers_for(pair, "BDM") is not None


def cell_weights(cells: Cells, weight: object, name: str = "weight") -> np.ndarray:
    """Each cell's mean of a positive field, over the largest mean. Only these ratios matter to R.

    An array stands for the means themselves, and None for equal ones. `name` is the field's in an error.
    """
    if weight is None:
        return np.ones(cells.count)
    with cells.together():
        means = weight if isinstance(weight, np.ndarray) else _means(cells, weight, name)
        if means.shape != (cells.count,):
            raise ValueError(f"weight must be a scalar field, not an array of the shape {means.shape}.")
        require_positive(name, means)
    return means / cells.largest(means)


def _means(cells: Cells, weight: object, name: str) -> np.ndarray:
    field, means = scalar_field(name, weight), np.zeros(cells.count)
    for block in cells.blocks:
        points, shares = quadrature(block.cell, 4)
        values = cells.geometry.evaluate(field, block.numbers, points)[:, :, 0]
        require_positive(name, values)
        means[block.numbers] = values @ shares / shares.sum()
    return means


def drift(cells: Cells, old: np.ndarray, new: np.ndarray) -> float:
    """The largest factor by which the ratio of two cells' weights has changed."""
    rise = cells.largest(new / old)
    fall = cells.largest(old / new)
    return float(rise * fall)
