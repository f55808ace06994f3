"""Where a picture samples a field, and how it paints the values: on a 2D mesh, in a slice, or on the walls in 3D."""

from typing import Any, TypeAlias

import ngsolve as ngs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.tri import Triangulation

from ..compat.objects import mesh_points
from ..pairs import Pair
from ..support.checks import one_of, real_number
from ..topology.cells import Cells
from ..topology.geometry import position
from .choices import thinnest_axis

_TRIANGLES = 40_000  # in a picture, unless the mesh needs more
_PIXELS = 40_000  # in a slice
LINES: dict[str, Any] = {"linewidth": 0.6, "color": "0.15"}


def _cuts(count: int, order: int) -> int:
    return int(np.clip(np.sqrt(_TRIANGLES / count), min(order, 2), 24))


def _triangles(blocks: list[Any], cuts: int) -> np.ndarray:
    """Those between the nodes of each triangle or quadrilateral, if these are listed one element after the other."""
    triangles, start = [], 0
    for block in blocks:
        nodes = block.cell.nodes(cuts)
        number = np.full((cuts + 1,) * 2, -1)
        number[tuple(np.rint(nodes.T * cuts).astype(int))] = np.arange(len(nodes))
        a, b, c, d = (part.ravel() for part in (number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]))
        local = np.concatenate([np.column_stack([a, b, d]), np.column_stack([b, c, d])])
        starts = start + len(nodes) * np.arange(len(block.numbers))
        triangles.append((starts[:, None, None] + local[(local >= 0).all(axis=1)]).reshape(-1, 3))
        start += len(nodes) * len(block.numbers)
    return np.concatenate(triangles)


class Pieces:
    """A 2D mesh with each cell cut into triangles. Cells share no points, so jumps stay sharp and curves round."""

    axes, label = [0, 1], ""

    def __init__(self, pair: Pair, cuts: int | None = None) -> None:
        self.cells = pair.cells
        self._cuts = cuts or _cuts(pair.cells.count, pair.order)
        x, y = self.sample(position(2)).T
        self.triangulation = Triangulation(x, y, _triangles(pair.cells.blocks, self._cuts))

    def sample(self, field: ngs.CoefficientFunction) -> np.ndarray:
        return self.cells.sample(field, lambda cell: cell.nodes(self._cuts))

    def paint(self, ax: Axes, values: np.ndarray, **colours: Any) -> ScalarMappable:
        cells, along = self.cells, np.linspace(0, 1, 9)[:, None]
        if len(walls := np.nonzero(cells.exterior[cells.boundary.facets])[0]):
            outline = position(2)(mesh_points(cells.mesh, ngs.BND, walls, along)).reshape(len(walls), -1, 2)
            ax.add_collection(LineCollection(list(outline), colors="black", linewidths=0.8, clip_on=False))
        return ax.tripcolor(self.triangulation, values, shading="gouraud", rasterized=True, **colours)


class Grid:
    """Evenly spaced points across a 2D mesh, or in a plane through a 3D mesh. Outside the mesh all values are NaN."""

    def __init__(self, cells: Cells, plane: Any = None) -> None:
        self.cells = cells
        corners = cells.sample(position(cells.dim), lambda cell: cell.nodes(cells.geometry.degree))
        low, high = corners.min(axis=0), corners.max(axis=0)
        across, level = _plane(plane, low, high) if cells.dim == 3 else (2, 0.0)
        self.axes = [axis for axis in range(3) if axis != across]
        self.label = f"{'xyz'[across]} = {0 if abs(level) < 1e-9 * (high - low).max() else level:.3g}"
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
            ax.streamplot(x, y, u, v, density=max(count / 20, 0.5), arrowsize=0.7, **LINES)


def _plane(plane: Any, low: np.ndarray, high: np.ndarray) -> tuple[int, float]:
    if plane is None:
        across = thinnest_axis(high - low)
        return across, float((low + high)[across] / 2)
    if not isinstance(plane, (tuple, list)) or len(plane) != 2:
        raise TypeError(f'plane must be an axis and a place on it, such as ("z", 0.5), not {plane!r}.')
    one_of("The axis of plane", plane[0], ("x", "y", "z"))
    return "xyz".index(plane[0]), real_number("The place of plane", plane[1])


class Walls:
    """The boundary of a 3D mesh, seen along the axis of `plane`. Near triangles are painted over far ones."""

    label = ""

    def __init__(self, pair: Pair, plane: Any) -> None:
        self.cells = cells = pair.cells
        blocks = [block for block in cells.boundary.blocks if len(block.numbers)]
        cuts = _cuts(len(cells.boundary.regions), pair.order)
        self._places = np.concatenate([mesh_points(cells.mesh, ngs.BND, b.numbers, b.cell.nodes(cuts)) for b in blocks])
        points, triangles = self.sample(position(3)), _triangles(blocks, cuts)
        across, _ = _plane(plane, points.min(axis=0), points.max(axis=0))
        self.axes = [axis for axis in range(3) if axis != across]
        nearness = points[triangles, across].sum(axis=1) * (-1 if across == 1 else 1)  # or it would be mirrored
        x, y = points[:, self.axes].T
        self._triangulation = Triangulation(x, y, triangles[np.argsort(nearness)])

    def sample(self, field: ngs.CoefficientFunction) -> np.ndarray:
        return field(self._places)

    def paint(self, ax: Axes, values: np.ndarray, **colours: Any) -> ScalarMappable:
        return ax.tripcolor(self._triangulation, values, shading="gouraud", rasterized=True, **colours)


Canvas: TypeAlias = Pieces | Grid | Walls


def canvas_for(pair: Pair, name: str, plane: Any) -> Canvas:
    if pair.cells.dim == 3:
        return Walls(pair, plane) if name == "wall shear stress" else Grid(pair.cells, plane)
    if plane is not None:
        raise ValueError("plane= chooses a slice of a 3D flow, and this one is 2D. Leave it out.")
    return Pieces(pair)


def lengths(values: np.ndarray) -> np.ndarray:
    """What the colours show of values (point, component)."""
    return values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
