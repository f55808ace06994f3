"""A field as a scene of NGSolve's webgui."""

from typing import Any

import ngsolve as ngs
import numpy as np

from ..pairs import Pair
from .choices import colour_range, thinnest_axis


def draw(pair: Pair, field: ngs.CoefficientFunction, name: str, options: dict[str, Any]) -> Any:
    """`ngsolve.webgui.Draw`, with defaults that suit a flow. The `options` win over them."""
    with np.errstate():  # the import switches numpy's warnings off
        from ngsolve.webgui import Draw

    cells, options = pair.cells, dict(options)
    order = min(max(pair.degree, cells.geometry.degree, 2), 3)
    values = cells.sample(field, lambda cell: cell.nodes(order))
    low, high = colour_range(values, name, options.pop("min", None), options.pop("max", None))
    settings = {"Objects": {"Wireframe": False}, "Colormap": {"ncolors": 32}} | options.pop("settings", {})
    # The webgui's own range is that of a vector's components, though it paints the length.
    defaults = {"order": order, "min": low, "max": high, "autoscale": False, "height": "26rem", "settings": settings}
    extent = np.ptp(cells.geometry.points, axis=0)
    if cells.dim == 3 and name != "wall shear stress":
        # On its walls a flow is at rest.
        across = -np.eye(3)[thinnest_axis(extent)]
        defaults["clipping"] = dict(zip("xyz", across.tolist(), strict=True), function=True)
    if cells.dim == 3:
        defaults["euler_angles"] = [-35, 0, -20]
    if cells.dim == 2 and not options.get("deformation"):
        # The webgui fits the diagonal into the height of a picture that is about twice as wide.
        defaults["radius"] = 0.6 * float(max(extent[1], extent[0] / 1.7))
    if cells.dim == 2 and name in ("velocity", "flux"):
        defaults["vectors"] = {"grid_size": 24}
    chosen = {key: value for key, value in (defaults | options).items() if value is not None}
    return Draw(ngs.BoundaryFromVolumeCF(field), pair.mesh, **chosen)
