"""A study in the netgen GUI, with a bar that chooses the level, the method and the field."""

import os
import signal
import sys
from typing import Any

import ngsolve as ngs
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh

from ..problems.solution import Solution
from ..studies.layout import printable
from ..studies.results import NORMS, Run, Study

FIELDS = ("velocity", "velocity error", "divergence", "pressure", "pressure error")
_NO_SCREEN = "Run it on a desktop or through ssh -X, or use the study command or a notebook."
_CUT = """
set ::viewoptions.clipping.enable 1
set ::viewoptions.clipping.nx 0.01; set ::viewoptions.clipping.ny 0.01; set ::viewoptions.clipping.nz -1
set ::viewoptions.clipping.dist 0.05
set ::visoptions.clipsolution scal
Ng_MouseMove 0 0 -40 30 rotate
"""
_TILT = "Ng_MouseMove 0 0 2 2 rotate"  # seen exactly from above, Mesa hides the mesh lines
# A mesh that changes under its solution takes the process down.
_LOCK_MESH = """
foreach menu {.ngmenu.mesh .ngmenu.meshsize} {
    for {set entry 0} {$entry <= [$menu index last]} {incr entry} {
        catch {$menu entryconfigure $entry -state disabled}
    }
}
.bubar.surfm configure -state disabled
"""


def require_screen() -> None:
    if sys.platform.startswith("linux") and not os.environ.get("DISPLAY"):
        raise OSError(f"The netgen GUI needs a screen, but DISPLAY is not set. {_NO_SCREEN}")


def _start_netgen() -> Any:
    """Netgen's main window."""
    try:
        import tkinter
    except ImportError as error:
        raise ImportError(f"The netgen GUI needs tkinter ({error}). On Debian, install python3-tk.") from None
    try:
        import netgen.gui
    except tkinter.TclError as error:
        raise OSError(f"The netgen GUI cannot start: {error}. {_NO_SCREEN}") from None
    window = netgen.gui.win
    if not window.tk.call("winfo", "exists", ".ndraw"):
        window.destroy()
        raise OSError("The netgen GUI found no OpenGL on this screen. On Debian, install libgl1-mesa-dri.")
    # The GUI learns of a mesh only when the current one changes, and crashes on one that is older than itself.
    MakeStructured2DMesh(nx=1, ny=1)
    return window


def scalar(study: Study, solution: Solution, name: str) -> ngs.CoefficientFunction:
    """One of FIELDS. The robust method's divergence is that of its flux R(u_h)."""
    if name == "divergence":
        return ngs.div(solution.flux) if solution.problem.robust else ngs.Trace(ngs.grad(solution.velocity))
    if name == "pressure error":
        return solution.pressure_error(study.exact.pressure)
    velocity, error = solution.velocity, study.exact.velocity - solution.velocity
    return {"velocity": ngs.Norm(velocity), "velocity error": ngs.Norm(error), "pressure": solution.pressure}[name]


def _limits(field: ngs.CoefficientFunction, solution: Solution) -> tuple[float, float]:
    """Netgen's own colour scale samples too few points, and cuts the peaks off."""
    cells = solution.problem.pair.cells
    values = cells.geometry.evaluate(field, np.arange(cells.count), cells.cell.nodes(4))
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return low, high if high > low else low + 1


class Viewer:
    """The study must have kept its solutions. Text reaches Tcl only as widget options, never as a script."""

    def __init__(self, study: Study) -> None:
        self.study, self.window = study, _start_netgen()
        import tkinter
        from tkinter import ttk

        self._runs = {method: [run for run in study.runs if run.method == method] for method in study.methods}
        first = self._runs[study.methods[0]]
        steps = [f"{run.nu:g}" if study.variable == "nu" else str(level) for level, run in enumerate(first)]
        solved = next(index for index, run in enumerate(study.runs) if run.solution is not None)
        self._step, self._method = (tkinter.IntVar(self.window, i) for i in divmod(solved, len(study.methods)))
        self._field = tkinter.IntVar(self.window, 0)

        bar = ttk.Frame(self.window, padding=4)
        self.window.tk.call("pack", bar, "-fill", "x", "-before", ".ndraw")
        self.buttons: dict[str, ttk.Radiobutton] = {}
        for heading, variable, labels in (
            ("Viscosity" if study.variable == "nu" else "Level", self._step, steps),
            ("Method", self._method, study.methods),
            ("Field", self._field, FIELDS),
        ):
            row = ttk.Frame(bar)
            row.pack(fill="x")
            ttk.Label(row, text=heading, width=10).pack(side="left")
            for index, label in enumerate(labels):
                self.buttons[label] = ttk.Radiobutton(
                    row, text=label, variable=variable, value=index, command=self.draw
                )
                self.buttons[label].pack(side="left", padx=4)
        self.status = ttk.Label(bar)
        self.status.pack(fill="x")
        self.window.title(printable(study.title))
        self.window.protocol("WM_DELETE_WINDOW", self.window.quit)
        self.window.tk.call(
            ".ngmenu.file", "entryconfigure", "Quit", "-command", self.window.register(self.window.quit)
        )
        self.window.geometry("900x760")
        self.window.tk.eval(_LOCK_MESH)
        self.draw()
        self.window.update()
        # Netgen centres the view only on a scene that it has drawn uncut.
        self._refresh("Ng_ZoomAll")
        self._refresh(_CUT if study.exact.dim == 3 else _TILT)

    def _refresh(self, script: str) -> None:
        self.window.tk.eval(f"{script}\nNg_SetVisParameters; Ng_Vis_Set parameters; redraw")

    def _describe(self, run: Run) -> str:
        errors = ", ".join(f"{name} {getattr(run, norm):.2e}" for norm, name in NORMS.items())
        return f"{run.ndof} unknowns. " + (
            "The solver did not converge." if run.solution is None else f"Errors: {errors}"
        )

    def draw(self) -> None:
        method, name = self.study.methods[self._method.get()], FIELDS[self._field.get()]
        run = self._runs[method][self._step.get()]
        self.status.configure(text=self._describe(run))
        if run.solution is None:
            self._refresh("set ::selectvisual mesh")
            return
        mesh, field = run.solution.mesh, scalar(self.study, run.solution, name)
        title = "divergence of R(u)" if (method, name) == ("robust", "divergence") else f"{method} {name}"
        low, high = _limits(field, run.solution)
        # In 3D the fields are shown on a cut: broken ones have no values on boundary elements.
        scale = {"autoscale": False, "min": low, "max": high}
        ngs.Draw(field, mesh, "field", sd=5 - mesh.dim, draw_surf=mesh.dim == 2, reset=True, title=title, **scale)
        # Draw only queues these settings, for a timer to pick up.
        self._refresh(
            "set ::selectvisual solution; set ::visoptions.scalfunction field:1; set ::visoptions.autoscale 0\n"
            f"set ::visoptions.mminval {low}; set ::visoptions.mmaxval {high}"
        )

    def run(self) -> None:
        """Return when the window is closed. Tk would swallow a KeyboardInterrupt, so it is raised afterwards."""
        interrupts: list[int] = []

        def watch() -> None:
            if interrupts:
                self.window.quit()
            else:
                self.window.after(100, watch)

        previous = signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
        try:
            self.window.after(100, watch)
            self.window.mainloop()
        finally:
            signal.signal(signal.SIGINT, previous)
        if interrupts:
            raise KeyboardInterrupt
