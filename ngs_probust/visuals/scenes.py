"""A field as a scene of NGSolve's webgui."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ngsolve as ngs
import numpy as np

from ..compat.objects import mesh_points
from ..pairs import Pair
from ..support.errors import warn
from ..topology.cells import Cells
from .choices import colour_range, thinnest_axis

_CAMERA_DISTANCE = 3  # in radii of the scene
LOOK = {"Objects": {"Wireframe": False}, "Colormap": {"ncolors": 32}, "Light": {"ambient": 0.5, "diffuse": 0.5}}


def _on_walls(cells: Cells, field: ngs.CoefficientFunction, order: int) -> np.ndarray:
    places = (mesh_points(cells.mesh, ngs.BND, part.numbers, part.cell.nodes(order)) for part in cells.boundary.blocks)
    return np.concatenate([field(points) for points in places])


def _view(points: np.ndarray, name: str, heights: tuple[float, float] | None, scale: float | None) -> dict[str, Any]:
    """The camera, and for 3D the cut. `heights` is the range of a 2D field that is drawn as a surface."""
    extent = np.ptp(points, axis=0)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    if len(extent) == 3:
        # On its walls a flow is at rest, so it is cut open.
        cut = dict(zip("xyz", (-np.eye(3)[thinnest_axis(extent)]).tolist(), strict=True), function=True)
        return {"euler_angles": [-45, 0, -20], "clipping": None if name == "wall shear stress" else cut}
    if heights is not None:
        # The webgui's own camera sees only the flat mesh.
        (low, high) = heights
        scale = scale or float(0.5 * extent.max() / (heights[1] - heights[0]))
        centre = [*middle.tolist(), scale * (low + high) / 2]
        radius = np.linalg.norm([*extent, scale * (high - low)])
        return {"scale": scale, "center": centre, "radius": float(radius) / 2, "euler_angles": [-60, 0, 20]}
    # The webgui fits the diagonal into the height of a picture that is nearly twice as wide.
    zoom = max(np.linalg.norm(extent) / (1.25 * max(extent[1], extent[0] / 1.9)), 1)
    closer = {"type": "move", "dir": [0, 0, 1], "dist": float(_CAMERA_DISTANCE * (1 - 1 / zoom))}
    arrows = {"grid_size": int(24 * zoom)} if name in ("velocity", "flux") else None
    return {"vectors": arrows, "settings": {"camera": {"transformations": [closer] if zoom > 1 else []}}}


def draw(pair: Pair, field: ngs.CoefficientFunction, name: str, options: dict[str, Any]) -> Any:
    """`ngsolve.webgui.Draw`, with defaults that suit a flow. The `options` win over them, and None removes one."""
    with np.errstate():  # the import switches numpy's warnings off
        from ngsolve.webgui import Draw

    cells = pair.cells
    options = dict(options)
    field = ngs.BoundaryFromVolumeCF(field)
    order = min(max(pair.degree, cells.geometry.degree, 2), 3)
    on_walls = name == "wall shear stress"
    values = _on_walls(cells, field, order) if on_walls else cells.sample(field, lambda cell: cell.nodes(order))
    # The webgui's own range is that of a vector's components, though it paints the length.
    low, high = colour_range(values, name, options.pop("min", None), options.pop("max", None))
    is_surface = options.get("deformation") is True and field.dim == 1
    heights = colour_range(values, "", None, None) if is_surface else None
    view = _view(cells.geometry.points, name, heights, options.get("scale"))
    settings = LOOK | view.pop("settings", {}) | options.pop("settings", {})
    defaults = {"order": order, "min": low, "max": high, "autoscale": False, "height": "26rem", "settings": settings}
    chosen = {key: value for key, value in (defaults | view | options).items() if value is not None}
    if chosen.get("animate"):
        warn("One solution is a still picture, so animate= does nothing. For a run, use Film.")
    scene = Draw(field, pair.mesh, **chosen)
    scene.Redraw = partial(_redraw, scene.Redraw, pair.mesh, chosen)
    return scene


def _redraw(redraw: Callable[..., None], mesh: ngs.Mesh, chosen: dict[str, Any], *shown: Any, **options: Any) -> None:
    """The webgui's own forgets the options with a new field, and then sends data that do not fit the scene."""
    if not shown:
        return redraw(**options)
    field, *where = shown
    if isinstance(field, ngs.CoefficientFunction):
        own = field.space.mesh if isinstance(field, ngs.GridFunction) else mesh
        field, where = ngs.BoundaryFromVolumeCF(field), where or [own]
    kept = {key: value for key, value in chosen.items() if key not in ("filename", "show")}
    return redraw(field, *where, **kept | options)
