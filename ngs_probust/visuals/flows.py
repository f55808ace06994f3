"""A field and the streamlines of a flow, painted with matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ngsolve as ngs
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from ..pairs import Pair
from ..support.checks import whole_number
from .canvases import LINES, Canvas, Grid, Walls, canvas_for, lengths
from .choices import colour_range
from .figures import new_figure

_COLOUR_MAPS = {"vorticity": "RdBu_r", "temperature": "coolwarm"}


@dataclass(frozen=True)
class Flow:
    pair: Pair
    velocity: ngs.CoefficientFunction
    stream_function: Callable[[], ngs.CoefficientFunction]


def _streamlines(ax: Axes, flow: Flow, canvas: Canvas, count: int) -> None:
    """In 2D they are the level lines of the stream function, which close exactly and carry equal flow rates."""
    if isinstance(canvas, Walls):
        return None
    if isinstance(canvas, Grid):
        return canvas.streamlines(ax, flow.velocity, count)
    try:
        psi = canvas.sample(flow.stream_function())[:, 0]
    except ValueError:  # a source in a hole
        return Grid(flow.pair.cells).streamlines(ax, flow.velocity, count)
    if np.ptp(psi) > 0:
        levels = psi.min() + np.ptp(psi) * (np.arange(count) + 0.5) / count
        look = {"linewidths": LINES["linewidth"], "colors": LINES["color"], "linestyles": "solid"}
        ax.tricontour(canvas.triangulation, psi, levels=levels, **look)


def figure_size(canvas: Canvas) -> tuple[float, float]:
    width, height = np.ptp(canvas.cells.geometry.points, axis=0)[canvas.axes]
    scale = min(7.5 / width, 3.8 / height)
    return max(scale * width, 1.5) + 1.7, max(scale * height, 0.8) + 0.8


def colour_map(cmap: Any, name: str, *, is_vector: bool) -> Colormap:
    return pyplot.get_cmap(cmap or _COLOUR_MAPS.get(name, "YlGnBu" if is_vector else "viridis"))


def painted(
    canvas: Canvas,
    ax: Axes,
    values: np.ndarray,
    name: str,
    limits: tuple[float, float],
    colours: Colormap,
    *,
    bar_for: np.ndarray | None,
) -> ScalarMappable:
    """Paint the values. A colour bar has tips where those of `bar_for` pass its ends; with None there is no bar."""
    low, high = limits
    image = canvas.paint(ax, values, cmap=colours, vmin=low, vmax=high)
    ax.set(aspect="equal", xlabel="xyz"[canvas.axes[0]], ylabel="xyz"[canvas.axes[1]])
    ax.margins(0)
    if bar_for is not None:
        above = np.nanmax(bar_for) > high + 1e-9 * (high - low)
        below = np.nanmin(bar_for) < low - 1e-9 * (high - low)
        extend = ("neither", "min", "max", "both")[2 * int(above) + int(below)]
        width = 0.05 * min(1, ax.dataLim.height / ax.dataLim.width) ** 0.7
        bar = ax.inset_axes((1 + width, 0, width, 1))
        label = "speed" if name == "velocity" else name  # a scalar's name is text, even with dollar signs
        figure: Any = ax.figure
        figure.colorbar(image, cax=bar, extend=extend).set_label(label, parse_math=False)
    return image


def plot(
    flow: Flow,
    field: ngs.CoefficientFunction,
    name: str,
    ax: Axes | None,
    limits: tuple[float | None, float | None],
    streamlines: int,
    title: str | None,
    cmap: Any,
    colorbar: bool,
    plane: Any,
) -> Figure:
    """See `Solution.plot`."""
    count = whole_number("streamlines", streamlines, 0)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    canvas = canvas_for(flow.pair, name, plane)
    values = canvas.sample(field)
    low, high = colour_range(values, name, *limits)
    shown, colours = lengths(values), colour_map(cmap, name, is_vector=field.dim > 1)

    ax = ax or new_figure(figure_size(canvas), "compressed").add_subplot()
    painted(canvas, ax, shown, name, (low, high), colours, bar_for=shown if colorbar else None)
    # On the scale of a flow, the streamlines of a fluid at rest would trace round-off.
    if count and not (name in ("velocity", "flux") and np.nanmax(shown) < 1e-6 * high):
        _streamlines(ax, flow, canvas, count)
    ax.set_title(canvas.label or ax.get_title() if title is None else title)
    figure: Any = ax.figure
    return figure
