"""The picture in Netgen's window. Only numbers of our own reach Tcl as part of a script."""

from typing import Any

import ngsolve as ngs

from .jobs import Picture
from .level import Archive, Level

_CUT = """
set ::viewoptions.clipping.nx 0.01; set ::viewoptions.clipping.ny 0.01; set ::viewoptions.clipping.nz -1
set ::viewoptions.clipping.dist 0.05
"""
_TURN = "set ::viewoptions.clipping.enable 1; Ng_MouseMove 0 0 -40 30 rotate"
_TILT = "Ng_MouseMove 0 0 2 2 rotate"  # seen exactly from above, Mesa hides the mesh lines


class Scene:
    def __init__(self, window: Any) -> None:
        self._window = window
        self._level: Level | None = None
        self._mesh: ngs.Mesh = None
        self._shown: tuple | None = None
        window.tk.eval(_CUT)

    def _refresh(self, script: str) -> None:
        self._window.tk.eval(f"{script}\nNg_SetVisParameters; Ng_Vis_Set parameters; redraw")

    def show(self, level: Level, picture: Picture | None, *, arrows: bool) -> None:
        """A field, or else the mesh. On the same mesh the view stays as it is."""
        if self._shown == (level, picture, arrows):
            return
        self._shown, is_new = (level, picture, arrows), level is not self._level
        if is_new:
            self._level, self._mesh = level, level.mesh()
        field = ngs.CF(0.5) if picture is None else picture.on(self._mesh)
        title, (low, high) = ("mesh", (0.0, 1.0)) if picture is None else (picture.title, picture.limits)
        # In 3D the fields are shown on a cut: broken ones have no values on boundary elements.
        settings = {"sd": 5 - level.dim - (level.cells > 5000), "draw_surf": level.dim == 2, "title": title}
        settings |= {"autoscale": False, "min": low, "max": high}
        arrows = arrows and field.dim > 1
        ngs.Draw(ngs.Norm(field) if field.dim > 1 else ngs.CF(field), self._mesh, "field", reset=True, **settings)
        if arrows:
            ngs.Draw(ngs.CF(field), self._mesh, "arrows", **settings)
        # Draw only queues its settings, for a timer to pick up. That would undo what follows.
        self._window.tk.eval("Ng_ReadStatus")
        self._refresh(
            "set ::selectvisual solution; set ::visoptions.scalfunction field:1\n"
            f"set ::visoptions.vecfunction {'arrows' if arrows else 'none'}\n"
            f"set ::visoptions.gridsize {30 if level.dim == 2 else 14}\n"
            f"set ::visoptions.showsurfacesolution {int(arrows)}; set ::visoptions.autoscale 0\n"
            f"set ::visoptions.clipsolution {'vec' if arrows else 'scal'}\n"
            f"set ::visoptions.mminval {low}; set ::visoptions.mmaxval {high}"
        )
        if is_new:
            # Netgen has reset the view. It centres it only on a scene that it has drawn uncut.
            self._refresh("set ::viewoptions.clipping.enable 0")
            self._refresh("Ng_ZoomAll")
            self._refresh(_TURN if level.dim == 3 else _TILT)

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
