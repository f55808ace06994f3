"""The picture in Netgen's window. Only numbers of our own reach Tcl as part of a script."""

from typing import Any

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import bit_array, bit_mask, grid_function
from ..topology.regions import boundary_region
from .jobs import Picture
from .level import Archive, Level

_CUT = """
set ::viewoptions.clipping.nx 0.01; set ::viewoptions.clipping.ny 0.01; set ::viewoptions.clipping.nz -1
set ::viewoptions.clipping.dist 0.05
"""
_TURN = "Ng_MouseMove 0 0 -40 30 rotate"
_TILT = "Ng_MouseMove 0 0 2 2 rotate"  # seen exactly from above, Mesa hides the mesh lines


def _along(mesh: ngs.Mesh, boundaries: np.ndarray) -> ngs.CoefficientFunction:
    """In 2D, Netgen colours no lines. This is 1 on the boundaries, and falls to 0 across the cells beside them."""
    space = ngs.H1(mesh)
    return grid_function(space, bit_mask(space.GetDofs(boundary_region(mesh, boundaries))).astype(float))


class Scene:
    def __init__(self, window: Any) -> None:
        self._window = window
        self._level: Level | None = None
        self._mesh: ngs.Mesh = None
        self._shown: tuple | None = None
        self._is_new = False  # whether the mesh has just changed
        window.tk.eval(_CUT)

    def _refresh(self, script: str) -> None:
        self._window.tk.eval(f"{script}\nNg_SetVisParameters; Ng_Vis_Set parameters; redraw")

    def show(self, level: Level, picture: Picture | None, *, arrows: bool) -> None:
        """A field, or else the mesh. On the same mesh the view stays as it is."""
        if self._is_news(level, picture, arrows):
            field = ngs.CF(0.5) if picture is None else picture.on(self._mesh)
            title, limits = ("mesh", (0.0, 1.0)) if picture is None else (picture.title, picture.limits)
            self._draw(field, title, limits, arrows=arrows and field.dim > 1)

    def highlight(self, level: Level, names: tuple[str, ...]) -> None:
        """Those boundaries in red. In 3D they stand alone among the geometry's edges, so that nothing hides them."""
        if self._is_news(level, names):
            mask = np.isin(self._mesh.GetBoundaries(), names)
            if level.dim == 2:
                self._draw(_along(self._mesh, mask), "selected boundaries", (0.0, 1.0))
            else:
                faces = np.array([mask[face.bc - 1] for face in self._mesh.ngmesh.FaceDescriptors()])
                self._draw(ngs.CF(1.0), "selected boundaries", (0.0, 1.0), faces=faces)

    def _is_news(self, level: Level, *shown: object) -> bool:
        """Whether this is to be drawn."""
        if self._shown == (level, *shown):
            return False
        self._shown, self._is_new = (level, *shown), level is not self._level
        if self._is_new:
            self._level, self._mesh = level, level.mesh()
        return True

    def _draw(
        self,
        field: ngs.CoefficientFunction,
        title: str,
        limits: tuple[float, float],
        *,
        arrows: bool = False,
        faces: np.ndarray | None = None,
    ) -> None:
        """In 3D on these of Netgen's faces, or else on a cut: broken fields have no values on boundary elements."""
        mesh, (low, high) = self._mesh, limits
        cut = mesh.dim == 3 and faces is None
        on_cut = "none" if faces is not None else "vec" if arrows else "scal"
        settings = {"sd": 5 - mesh.dim - (mesh.ne > 5000), "draw_surf": not cut, "title": title}
        if faces is not None:
            settings["surfaces"] = bit_array(faces)
        settings |= {"autoscale": False, "min": low, "max": high}
        ngs.Draw(ngs.Norm(field) if field.dim > 1 else ngs.CF(field), mesh, "field", reset=True, **settings)
        if arrows:
            ngs.Draw(ngs.CF(field), mesh, "arrows", **settings)
        # Draw only queues its settings, for a timer to pick up. That would undo what follows.
        self._window.tk.eval("Ng_ReadStatus")
        self._refresh(
            "set ::selectvisual solution; set ::visoptions.scalfunction field:1\n"
            f"set ::visoptions.vecfunction {'arrows' if arrows else 'none'}\n"
            f"set ::visoptions.gridsize {30 if mesh.dim == 2 else 14}\n"
            f"set ::visoptions.showsurfacesolution {int(arrows)}; set ::visoptions.autoscale 0\n"
            f"set ::visoptions.clipsolution {on_cut}\n"
            f"set ::viewoptions.drawedges {int(faces is not None)}\n"
            f"set ::visoptions.mminval {low}; set ::visoptions.mmaxval {high}"
        )
        if self._is_new:
            # Netgen has reset the view. It centres it only on a scene that it has drawn uncut.
            self._refresh("set ::viewoptions.clipping.enable 0")
            self._refresh("Ng_ZoomAll")
            self._refresh(_TURN if mesh.dim == 3 else _TILT)
        self._refresh(f"set ::viewoptions.clipping.enable {int(cut)}")

    def forget(self) -> None:
        """Netgen's current mesh is no longer the one that was shown."""
        self._level = self._shown = None

    def load_geometry(self, path: str) -> None:
        self.forget()
        self._window.tk.call("Ng_LoadGeometry", path)
        # Once it has drawn a solution, Netgen crashes on drawing a CSG geometry.
        if not path.lower().endswith(".geo"):
            self._refresh("set ::viewoptions.clipping.enable 0; set ::selectvisual geometry")
            self._refresh("Ng_ZoomAll")

    def start_meshing(self) -> None:
        """With all steps, since only the first makes a new mesh and leaves the drawn one alone."""
        self.forget()
        self._refresh("set ::viewoptions.clipping.enable 0; set ::selectvisual mesh")
        self._window.tk.eval("Ng_GenerateMesh ag ov")

    def stop_meshing(self) -> None:
        while self.is_meshing:
            self._window.tk.eval("Ng_StopMeshing; after 20")

    @property
    def is_meshing(self) -> bool:
        return self._window.tk.eval("set ::multithread_running") != "0"

    def generated(self) -> Archive:
        """The mesh that Netgen has made."""
        from netgen.libngguipy import meshvis

        return Archive.of(ngs.Mesh(meshvis.GetGlobalMesh()))
