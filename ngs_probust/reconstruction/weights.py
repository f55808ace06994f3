"""A weight for each cell, in whose norm R stays near the velocity.

A patch that straddles a jump of the viscosity would carry the stiff side's force into the weak side, where it is
divided by the small viscosity. With the viscosity as the weight, the corrections keep out of the stiff side.
"""

import numpy as np

from ..elements.cells import quadrature
from ..pairs import Pair
from ..support.coefficients import scalar_field
from ..topology.cells import Cells
from .layers import layers_for


def feels_weights(pair: Pair) -> bool:
    """False if R works on each cell alone."""
    return pair.continuous_pressure or pair.facet_degree is not None or layers_for(pair, "BDM") is not None


def cell_weights(cells: Cells, weight: object) -> np.ndarray:
    """Each cell's mean of a positive field, over the largest mean. Only these ratios matter to R.

    An array stands for the means themselves, and None for equal ones.
    """
    if weight is None:
        return np.ones(cells.count)
    with cells.ranks.together():
        means = weight if isinstance(weight, np.ndarray) else _means(cells, weight)
        if means.shape != (cells.count,):
            raise ValueError(f"weight must be a scalar field, not an array of the shape {means.shape}.")
        _require_positive(means)
    return means / cells.ranks.max(means.max(initial=0))


def _means(cells: Cells, weight: object) -> np.ndarray:
    field, means = scalar_field("weight", weight), np.zeros(cells.count)
    for block in cells.blocks:
        points, shares = quadrature(block.cell, 4)
        values = cells.geometry.evaluate(field, block.numbers, points)[:, :, 0]
        _require_positive(values)
        means[block.numbers] = values @ shares / shares.sum()
    return means


def _require_positive(values: np.ndarray) -> None:
    wrong = values[~(np.isfinite(values) & (values > 0))]
    if len(wrong):
        raise ValueError(f"weight must be positive and finite everywhere, but takes the value {wrong[0]:g}.")


def drift(cells: Cells, old: np.ndarray, new: np.ndarray) -> float:
    """The largest factor by which the ratio of two cells' weights has changed."""
    rise = cells.ranks.max((new / old).max(initial=0))
    fall = cells.ranks.max((old / new).max(initial=0))
    return float(rise * fall)
