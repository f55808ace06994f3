"""Recorded numbers over the time."""

import numpy as np
from matplotlib.figure import Figure

from ..support.text import printable
from .figures import new_figure


def plot_curves(times: np.ndarray, panels: dict[str, dict[str, np.ndarray]]) -> Figure:
    """One panel below the other, each with its named curves. Names are text, even with dollar signs."""
    figure = new_figure((7.5, 0.8 + 1.7 * len(panels)), "constrained")
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (name, curves) in zip(axes, panels.items(), strict=True):
        lines = [ax.plot(times, values)[0] for values in curves.values()]
        ax.set_ylabel(printable(name), parse_math=False)
        ax.grid(alpha=0.3)
        if len(curves) > 1:
            for text in ax.legend(lines, list(map(printable, curves))).get_texts():
                text.set_parse_math(False)
    axes[-1].set_xlabel("time")
    return figure
