"""A study's errors on logarithmic axes. The figures need no screen, and pyplot's state stays as it is."""

import io
import textwrap
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_STYLES = {"robust": (_COLOURS[0], "o-"), "classical": (_COLOURS[1], "s--")}
_PANELS_A_ROW = 4


@dataclass(frozen=True)
class Curve:
    """`slope` is the order to expect, and the power of the abscissa that it means."""

    pair: str
    method: str
    steps: list[float]
    values: list[float]
    slope: tuple[int, float] | None = None


@dataclass(frozen=True)
class Panel:
    label: str
    curves: list[Curve]
    logarithmic: bool = True


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain Figure only after pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _reference_slopes(axes: Axes, curves: list[Curve]) -> None:
    """A dotted line for each expected order, just below the lowest curve that should have it."""
    for order, power in sorted({curve.slope for curve in curves if curve.slope}):
        own = (zip(curve.steps, curve.values, strict=True) for curve in curves if curve.slope == (order, power))
        points = [(step, value) for curve in own for step, value in curve if value > 0]
        if len({step for step, _ in points}) < 2:
            continue
        steps, values = np.array(points).T
        ends = np.array([steps.min(), steps.max()])
        line = (values / steps**power).min() / 2 * ends**power
        axes.plot(ends, line, ":", color="0.35", label=f"_order {order}")
        label = axes.annotate(f"order {order}", (ends[line.argmin()], line.min()), (-12, 0), textcoords="offset points")
        label.set(ha="right", va="center", color="0.35", size=8)


def _draw(axes: Axes, panel: Panel) -> None:
    axes.set(xscale="log", yscale="log" if panel.logarithmic else "linear")
    axes.set_ylabel(panel.label, parse_math=False)
    colours = dict(zip(dict.fromkeys(curve.pair for curve in panel.curves), cycle(_COLOURS)))
    for curve in panel.curves:
        (colour, line) = _STYLES[curve.method]
        label = curve.method
        values = np.array(curve.values)
        if len(colours) > 1:
            colour, label = colours[curve.pair], f"{curve.pair}, {curve.method}"
        shown = np.where(values > 0, values, np.nan) if panel.logarithmic else values
        axes.plot(curve.steps, shown, line, color=colour, label=label, markersize=4)
    _reference_slopes(axes, panel.curves)
    steps = sorted({step for curve in panel.curves for step in curve.steps})
    if panel.logarithmic and not any(value > 0 for curve in panel.curves for value in curve.values):
        axes.set(xlim=(steps[0] / 2, steps[-1] * 2), ylim=(1e-17, 1))
    if steps[-1] < 30 * steps[0]:  # too few powers of ten to label the axis
        ticks = steps if len(steps) < 6 else [float(f"{t:.2g}") for t in np.geomspace(steps[0], steps[-1], 4)]
        axes.set_xticks(ticks, [f"{tick:.2g}" if tick < 10 else f"{tick:.0f}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def error_figure(title: str, abscissa: str, panels: list[Panel], *, falling: bool = True) -> Figure:
    """The panels in rows, with one legend below. A `falling` abscissa has its largest value on the left."""
    rows = -(-len(panels) // _PANELS_A_ROW)
    columns = -(-len(panels) // rows)
    width = 1.4 + 3.2 * columns
    figure = _NotebookFigure(figsize=(width, 0.7 + 3 * rows), dpi=110, layout="constrained")
    figure.suptitle(textwrap.fill(title, int(13 * width)), fontsize=10, parse_math=False, usetex=False)
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1, xlabel=abscissa)
        _draw(axes, panel)
        if falling:
            axes.invert_xaxis()
    lines = figure.axes[0].lines[: len(panels[0].curves)]
    legend = figure.legend(handles=lines, loc="outside lower center", ncols=columns + 1, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
