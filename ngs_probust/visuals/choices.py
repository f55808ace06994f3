"""What scenes and plots choose alike: the range of the colours, and where to cut a 3D flow."""

import numpy as np

from ..support.checks import real_number


def colour_range(values: np.ndarray, name: str, low: float | None, high: float | None) -> tuple[float, float]:
    """The ends that are given, and the others from `values`, which are (point, component).

    The length of a vector starts at zero. A vorticity has zero in the middle, and leaves out the peaks at corners.
    """
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values):
        raise ValueError("The field has no finite value in the picture. Check its formula.")
    sizes = np.linalg.norm(values, axis=1)
    if values.shape[1] > 1:
        lowest, highest = 0.0, sizes.max()
    elif name == "vorticity":
        highest = np.quantile(sizes, 0.95) or sizes.max()
        lowest = -highest
    else:
        lowest, highest = values.min(), values.max()
    low, high = (None if end is None else real_number(key, end) for key, end in (("min", low), ("max", high)))
    if low is not None and high is not None and low >= high:
        raise ValueError(f"min must be below max, but they are {low:g} and {high:g}.")
    lowest, highest = float(lowest if low is None else low), float(highest if high is None else high)
    if lowest < highest:
        return lowest, highest
    return (lowest, lowest + (abs(lowest) or 1)) if high is None else (highest - (abs(highest) or 1), highest)


def thinnest_axis(extent: np.ndarray) -> int:
    """The axis of the shortest side. Of sides that are about equal, the last."""
    return int(np.nonzero(extent < 1.1 * extent.min())[0][-1])
