"""A field of an axisymmetric flow as a scene of the webgui: the surface of the body, cut open along two half planes."""

from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..compat.objects import mesh_points
from ..pairs import Pair
from ..topology.geometry import position
from ..topology.sweeping import sweep_angles, swept, swept_simplices
from .canvases import Pieces, lengths
from .choices import colour_range
from .scenes import LOOK


class _Surface:
    """A mesh of flat triangles. Its points are those of the two cuts, and then those of the boundary at each angle."""

    def __init__(self, pair: Pair, angles: np.ndarray) -> None:
        cells, cuts = pair.cells, pair.order + 1
        self._cut, self._count = Pieces(pair, cuts), len(angles)
        walls = np.nonzero((cells.outer_boundaries | pair.periodic)[cells.boundary.regions])[0]
        self._outline = mesh_points(pair.mesh, ngs.BND, walls, np.linspace(0, 1, cuts + 1)[:, None])
        ends = swept(self._cut.sample(position(2)), angles[[0, -1]])
        around = swept(position(2)(self._outline), angles)
        starts = ((cuts + 1) * np.arange(len(walls))[:, None] + np.arange(cuts)).ravel()
        sides = swept_simplices(np.column_stack([starts, starts + 1]), around, len(angles))
        flat = self._cut.triangulation.triangles
        triangles = np.vstack([flat, flat + len(ends) // 2, sides + len(ends)])
        mesh = netgen.meshing.Mesh(dim=3)
        mesh.AddPoints(np.vstack([ends, around]))
        mesh.AddElements(dim=2, index=mesh.AddRegion("surface", dim=2), data=triangles.astype(np.int32), base=0)
        self.function = ngs.GridFunction(ngs.H1(ngs.Mesh(mesh)))

    def take(self, field: ngs.CoefficientFunction) -> np.ndarray:
        """Show the field, or its length. This returns its values (point, component)."""
        field = ngs.BoundaryFromVolumeCF(field)
        values = np.vstack([np.tile(self._cut.sample(field), (2, 1)), np.tile(field(self._outline), (self._count, 1))])
        view(self.function.vec)[:] = lengths(values)[: self.function.space.ndof]  # the last may lie on the axis, unused
        return values


def draw_revolved(
    pair: Pair, field: ngs.CoefficientFunction, name: str, revolve: float, options: dict[str, Any]
) -> Any:
    with np.errstate():  # the import switches numpy's warnings off
        from ngsolve.webgui import Draw

    options, surface = dict(options), _Surface(pair, sweep_angles(pair.body, revolve))
    low, high = colour_range(surface.take(field), name, options.pop("min", None), options.pop("max", None))
    settings = LOOK | options.pop("settings", {})
    defaults = {"order": 1, "min": low, "max": high, "autoscale": False, "height": "26rem", "settings": settings}
    scene = Draw(surface.function, **defaults | {"euler_angles": [20, -30, 0]} | options)
    redraw = scene.Redraw

    def with_a_new_field(field: ngs.CoefficientFunction | None = None) -> None:
        if field is not None:
            surface.take(field)
        redraw()

    scene.Redraw = with_a_new_field
    return scene
