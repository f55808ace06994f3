"""A field and the streamlines of a flow, painted with matplotlib."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ngsolve as ngs
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ..compat.objects import mesh_points
from ..pairs import Pair
from ..support.checks import one_of, real_number, whole_number
from ..topology.cells import Cells
from ..topology.geometry import position
from .choices import colour_range, thinnest_axis

_TRIANGLES = 40_000  # in a picture, unless the mesh needs more
_PIXELS = 40_000  # in a slice
_COLOUR_MAPS = {"vorticity": "RdBu_r", "temperature": "coolwarm"}
_LINES: dict[str, Any] = {"linewidth": 0.6, "color": "0.15"}


@dataclass(frozen=True)
class Flow:
    pair: Pair
    velocity: ngs.CoefficientFunction
    stream_function: Callable[[], ngs.CoefficientFunction]


class _InlineFigure(Figure):
    def _ipython_display_(self) -> None:
        """As the value of a notebook's cell, a pyplot figure would be shown a second time when the cell ends."""
        from IPython.display import Image, display

        image = io.BytesIO()
        self.savefig(image, format="png", bbox_inches="tight")
        pyplot.close(self)
        display(Image(image.getvalue()))


class _Pieces:
    """A 2D mesh with each cell cut into triangles. Cells share no points, so jumps stay sharp and curves round."""

    axes, label = [0, 1], ""

    def __init__(self, pair: Pair) -> None:
        self._cells = cells = pair.cells
        self._cuts = int(np.clip(np.sqrt(_TRIANGLES / cells.count), min(pair.order, 2), 24))
        triangles, start = [], 0
        for block in cells.blocks:
            nodes = block.cell.nodes(self._cuts)
            starts = start + len(nodes) * np.arange(block.count)
            triangles.append((starts[:, None, None] + self._local(nodes)).reshape(-1, 3))
            start += len(nodes) * block.count
        x, y = self.sample(position(2)).T
        self.triangulation = Triangulation(x, y, np.concatenate(triangles))

    def _local(self, nodes: np.ndarray) -> np.ndarray:
        number = np.full((self._cuts + 1,) * 2, -1)
        number[tuple(np.rint(nodes.T * self._cuts).astype(int))] = np.arange(len(nodes))
        a, b, c, d = (part.ravel() for part in (number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]))
        triangles = np.concatenate([np.column_stack([a, b, d]), np.column_stack([b, c, d])])
        return triangles[(triangles >= 0).all(axis=1)]

    def sample(self, field: ngs.CoefficientFunction) -> np.ndarray:
        return self._cells.sample(field, lambda cell: cell.nodes(self._cuts))

    def paint(self, ax: Axes, values: np.ndarray, **colours: Any) -> ScalarMappable:
        cells, along = self._cells, np.linspace(0, 1, 9)[:, None]
        if len(walls := np.nonzero(cells.exterior[cells.boundary.facets])[0]):
            outline = position(2)(mesh_points(cells.mesh, ngs.BND, walls, along)).reshape(len(walls), -1, 2)
            ax.add_collection(LineCollection(list(outline), colors="black", linewidths=0.8, clip_on=False))
        return ax.tripcolor(self.triangulation, values, shading="gouraud", rasterized=True, **colours)


class _Grid:
    """Evenly spaced points across a 2D mesh, or in a plane through a 3D mesh. Outside the mesh all values are NaN."""

    def __init__(self, cells: Cells, plane: Any = None) -> None:
        corners = cells.sample(position(cells.dim), lambda cell: cell.nodes(cells.geometry.degree))
        low, high = corners.min(axis=0), corners.max(axis=0)
        across, level = _plane(plane, low, high) if cells.dim == 3 else (2, 0.0)
        self.axes = [axis for axis in range(3) if axis != across]
        self.label = f"{'xyz'[across]} = {level:.3g}"
        sides = (high - low)[self.axes]
        counts = np.clip(sides * np.sqrt(_PIXELS / sides.prod()), 40, 1000).astype(int)
        self.lines = [low[a] + s * (np.arange(n) + 0.5) / n for a, s, n in zip(self.axes, sides, counts, strict=True)]
        points = np.full((3, counts.prod()), level)
        points[self.axes] = np.reshape(np.meshgrid(*self.lines), (2, -1))
        self._places = cells.mesh(*points[: cells.dim])
        self.shape = (counts[1], counts[0])
        self._inside = self._places["nr"] >= 0
        if not self._inside.any():
            raise ValueError(
                f"The plane {self.label} misses the mesh, which reaches from {low[across]:g} to {high[across]:g}. "
                "Give another plane=."
            )

    def sample(self, field: ngs.CoefficientFunction) -> np.ndarray:
        values = np.full((len(self._places), field.dim), np.nan)
        values[self._inside] = field(self._places[self._inside])
        return values

    def paint(self, ax: Axes, values: np.ndarray, **colours: Any) -> ScalarMappable:
        return ax.pcolormesh(*self.lines, values.reshape(self.shape), rasterized=True, **colours)

    def streamlines(self, ax: Axes, velocity: ngs.CoefficientFunction, count: int) -> None:
        values = self.sample(velocity)
        if np.nanmax(np.abs(values[:, self.axes])) > 1e-8 * np.nanmax(np.abs(values)):
            u, v = (np.ma.masked_invalid(values[:, axis].reshape(self.shape)) for axis in self.axes)
            x, y = self.lines
            ax.streamplot(x, y, u, v, density=max(count / 20, 0.5), arrowsize=0.7, **_LINES)


def _plane(plane: Any, low: np.ndarray, high: np.ndarray) -> tuple[int, float]:
    if plane is None:
        across = thinnest_axis(high - low)
        return across, float((low + high)[across] / 2)
    if not isinstance(plane, (tuple, list)) or len(plane) != 2:
        raise TypeError(f'plane must be an axis and a place on it, such as ("z", 0.5), not {plane!r}.')
    one_of("The axis of plane", plane[0], ("x", "y", "z"))
    return "xyz".index(plane[0]), real_number("The place of plane", plane[1])


def _streamlines(ax: Axes, flow: Flow, canvas: _Pieces | _Grid, count: int) -> None:
    """In 2D they are the level lines of the stream function, which close exactly and carry equal flow rates."""
    if isinstance(canvas, _Grid):
        return canvas.streamlines(ax, flow.velocity, count)
    try:
        psi = canvas.sample(flow.stream_function())[:, 0]
    except ValueError:  # a source in a hole
        return _Grid(flow.pair.cells).streamlines(ax, flow.velocity, count)
    if np.ptp(psi) > 0:
        levels = psi.min() + np.ptp(psi) * (np.arange(count) + 0.5) / count
        look = {"linewidths": _LINES["linewidth"], "colors": _LINES["color"], "linestyles": "solid"}
        ax.tricontour(canvas.triangulation, psi, levels=levels, **look)


def _new_axes(width: float, height: float) -> Axes:
    scale = min(7.5 / width, 3.8 / height)
    kind = _InlineFigure if "inline" in pyplot.get_backend() else Figure
    size = max(scale * width, 1.5) + 1.7, max(scale * height, 0.8) + 0.8
    return pyplot.figure(figsize=size, layout="compressed", FigureClass=kind).add_subplot()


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
    cells = flow.pair.cells
    count = whole_number("streamlines", streamlines, 0)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    if cells.dim == 2 and plane is not None:
        raise ValueError("plane= chooses a slice of a 3D flow, and this one is 2D. Leave it out.")
    if cells.dim == 3 and name == "wall shear stress":
        raise ValueError('A slice does not show the walls. Use draw("wall_shear_stress").')
    canvas = _Pieces(flow.pair) if cells.dim == 2 else _Grid(cells, plane)
    axes, values = canvas.axes, canvas.sample(field)
    low, high = colour_range(values, name, *limits)
    shown = values[:, 0] if field.dim == 1 else np.linalg.norm(values, axis=1)
    colours = pyplot.get_cmap(cmap or _COLOUR_MAPS.get(name, "YlGnBu" if field.dim > 1 else "viridis"))

    ax = ax or _new_axes(*np.ptp(cells.geometry.points, axis=0)[axes])
    image = canvas.paint(ax, shown, cmap=colours, vmin=low, vmax=high)
    # On the scale of a flow, the streamlines of a fluid at rest would trace round-off.
    if count and not (name in ("velocity", "flux") and np.nanmax(shown) < 1e-6 * high):
        _streamlines(ax, flow, canvas, count)
    ax.set(aspect="equal", xlabel="xyz"[axes[0]], ylabel="xyz"[axes[1]])
    ax.margins(0)
    ax.set_title(canvas.label or ax.get_title() if title is None else title)
    figure: Any = ax.figure
    if colorbar:
        above = np.nanmax(shown) > high + 1e-9 * (high - low)
        below = np.nanmin(shown) < low - 1e-9 * (high - low)
        extend = ("neither", "min", "max", "both")[2 * int(above) + int(below)]
        width = 0.05 * min(1, ax.dataLim.height / ax.dataLim.width) ** 0.7
        bar = ax.inset_axes((1 + width, 0, width, 1))
        label = "speed" if name == "velocity" else name  # a scalar's name is text, even with dollar signs
        figure.colorbar(image, cax=bar, extend=extend).set_label(label, parse_math=False)
    return figure
