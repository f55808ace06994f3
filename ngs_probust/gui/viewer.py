"""A study in the netgen GUI: settings and buttons on the left, the table below the picture.

Text from the user or from files reaches Tcl only as arguments and widget options, never as a script.
"""

import signal
import time
import tkinter
from collections.abc import Callable
from functools import partial
from tkinter import filedialog, ttk
from typing import Any

from ..studies.geometries import GEOMETRY_SUFFIXES
from ..studies.results import PLOT_SUFFIXES, TABLE_SUFFIXES
from ..support.text import printable
from . import jobs
from .form import Form
from .jobs import FIELDS, VELOCITY, Result
from .netgen_window import start_netgen, tame
from .scene import Scene
from .session import Action, Session
from .table import Table
from .worker import Worker

_POLL = 30  # milliseconds
_FOR_NETGEN = (*GEOMETRY_SUFFIXES, ".geo", ".in2d", ".stl")


def _message(error: object) -> str:
    return printable(" ".join(str(error).split()))


class Viewer:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.window = start_netgen()
        self.worker = Worker()
        self.scene = Scene(self.window)
        self.buttons: dict[str, Any] = {}
        self._action: Action | None = None
        self._task, self._started = "", 0.0
        self._notes: list[str] = []
        self._geometry: str | None = None
        self._is_meshing = False
        self._field = tkinter.StringVar(self.window, VELOCITY)
        # On a cut, Netgen draws either colours or arrows.
        self._arrows = tkinter.BooleanVar(self.window, session.levels[0].dim == 2)
        self._build_table()
        self._build_panel()
        self._build_fields()
        own = {"Load Mesh...": self.browse, "Load Geometry...": self.load_geometry, "Generate Mesh": self.generate}
        own |= {"Save Mesh...": self.save_mesh}
        always = {"Quit": self.window.quit, "Stop Meshing": self.stop}
        tame(self.window, {label: self._guarded(action) for label, action in own.items()} | always)
        self.window.protocol("WM_DELETE_WINDOW", self.window.quit)
        self.window.geometry("1260x850")
        self.window.update()

    def _build_panel(self) -> None:
        panel = ttk.Frame(self.window, padding=6)
        self.window.tk.call("pack", panel, "-side", "left", "-fill", "y", "-before", ".ndraw")
        self.form = Form(panel, self.session.request)
        self.form.pack(fill="x")
        for name, widget in self.form.widgets.items():
            # Netgen turns the picture on the arrow keys of the whole window.
            widget.bindtags(tuple(tag for tag in widget.bindtags() if tag != "."))
            widget.bind("<Return>", self._guarded(self.open if name == "curve" else self.solve))
        self.form.widgets["mesh"].bind("<<ComboboxSelected>>", self._guarded(self.open))
        self._commands: dict[str, Callable[[], None]] = {
            "Open file...": self.browse,
            "Solve": self.solve,
            "Refine uniformly": partial(self.refine, adaptive=False),
            "Refine adaptively": partial(self.refine, adaptive=True),
            "Drop finest level": self.coarsen,
            "Save study...": self.save,
        }
        grid = ttk.Frame(panel)
        grid.pack(fill="x", pady=6)
        grid.columnconfigure((0, 1), weight=1, uniform="buttons")
        for index, (label, command) in enumerate(self._commands.items()):
            self.buttons[label] = ttk.Button(grid, text=label, command=self._guarded(command))
            self.buttons[label].grid(row=index // 2, column=index % 2, sticky="ew", padx=1, pady=1)
        ttk.Label(panel, text="Boundaries").pack(anchor="w")
        self.boundaries = tkinter.Listbox(panel, width=40, height=3)
        self.boundaries.pack(fill="both", expand=True)

    def _build_fields(self) -> None:
        fields = ttk.Frame(self.window, padding=4)
        self.window.tk.call("pack", fields, "-fill", "x", "-before", ".ndraw")
        for name in FIELDS:
            self.buttons[name] = ttk.Radiobutton(fields, text=name, variable=self._field, value=name, command=self.draw)
        self.buttons["arrows"] = ttk.Checkbutton(fields, text="arrows", variable=self._arrows, command=self.draw)
        for name in (*FIELDS, "arrows"):
            self.buttons[name].pack(side="left", padx=3)

    def _build_table(self) -> None:
        below = ttk.Frame(self.window, padding=4)
        self.window.tk.call("pack", below, "-side", "bottom", "-fill", "x", "-before", ".ndraw")
        self.table = Table(below, self.draw)
        self.table.pack(fill="x")
        self.table.rows.bindtags(tuple(tag for tag in self.table.rows.bindtags() if tag != "."))
        self.buttons["Stop"] = ttk.Button(below, text="Stop", command=self.stop, state="disabled")
        self.progress = ttk.Progressbar(below, mode="determinate", length=100)
        self.status = ttk.Label(below, wraplength=1000)
        self.buttons["Stop"].pack(side="right", pady=(4, 0))
        self.progress.pack(side="right", padx=6)
        self.status.pack(side="left", fill="x")

    @property
    def is_busy(self) -> bool:
        return self._action is not None or self._is_meshing

    def _say(self, text: object, *, is_error: bool = False) -> None:
        self.status.configure(text=_message(text), foreground="#b00020" if is_error else "")

    def _guarded(self, command: Callable[[], None]) -> Callable[..., None]:
        """The command for a button or a menu: it waits its turn, and a failure is a message."""

        def guarded(*_: object) -> None:
            try:
                if not self.is_busy:
                    command()
            except Exception as error:
                self._say(error, is_error=True)

        return guarded

    def solve(self) -> None:
        request = self.form.request()
        if (request.mesh_names()[0], request.arguments.maxh) == (self.session.name, self.session.maxh):
            self._begin(self.session.solve(request))
        else:
            self.open()

    def refine(self, *, adaptive: bool) -> None:
        self._begin(self.session.refine(self.form.request(), adaptive=adaptive))

    def coarsen(self) -> None:
        self.session.coarsen()
        self._update()

    def open(self) -> None:
        """Begin anew on the mesh that the form names."""
        if not self.form.texts["mesh"].get().strip().lower().endswith(GEOMETRY_SUFFIXES):
            self.form.texts["maxh"].set("")
            self.form.texts["curve"].set("")
        request = self.form.request()
        self._begin(self.session.restart(request, request.mesh_names()[0], partial(jobs.open_levels, request)))

    def browse(self) -> None:
        if path := filedialog.askopenfilename(parent=self.window, title="Open a mesh or a geometry"):
            self.form.texts["mesh"].set(path)
            self.open()

    def load_geometry(self) -> None:
        if path := filedialog.askopenfilename(parent=self.window, filetypes=[("Geometries", _FOR_NETGEN)]):
            if not path.lower().endswith(_FOR_NETGEN):
                raise ValueError(f"Netgen loads geometries from files that end in {', '.join(_FOR_NETGEN)}.")
            self._geometry = None
            self.scene.load_geometry(path)
            self._geometry = path
            self._say("The geometry is loaded. Set Mesh > Meshing Options, and press Generate Mesh to begin anew.")

    def generate(self) -> None:
        if self._geometry is None:
            raise ValueError("Generate Mesh needs a geometry. Choose File > Load Geometry first.")
        self.form.request()
        self.scene.start_meshing()
        self._is_meshing = True
        self._announce("Netgen is meshing")

    def _adopt(self) -> None:
        request, name = self.form.request(), str(self._geometry)
        adopting = partial(jobs.adopt, self.scene.generated(), request.arguments.curve)
        self.form.texts["mesh"].set(name)
        self._begin(self.session.restart(request, name, adopting))

    def save(self) -> None:
        if (study := self.session.study()) is None:
            raise ValueError("There is nothing to save yet. Solve first.")
        kinds = [("Table", TABLE_SUFFIXES), ("Plot", PLOT_SUFFIXES)]
        if path := filedialog.asksaveasfilename(parent=self.window, filetypes=kinds, defaultextension=".csv"):
            study.save(path)
            self._say(f"Wrote {path}")

    def save_mesh(self) -> None:
        """The level that is shown."""
        if path := filedialog.asksaveasfilename(
            parent=self.window, filetypes=[("Mesh", ".vol")], defaultextension=".vol"
        ):
            result = self._chosen()
            jobs.save_mesh(result.shown if result else self.session.levels[-1], path)
            self.scene.forget()
            self.draw()
            self._say(f"Wrote {path}")

    def _announce(self, task: str) -> None:
        """An empty task means that the window is idle."""
        self._task, self._started = task, time.monotonic()
        for label in self._commands:
            self.buttons[label].state(["disabled" if task else "!disabled"])
        self.buttons["Stop"].state(["!disabled" if task else "disabled"])
        self.progress.configure(mode="indeterminate" if task else "determinate", value=0)
        self._say(task)

    def _begin(self, action: Action) -> None:
        self._action, self._notes = action, []
        self._advance(None)

    def _advance(self, value: Any) -> None:
        assert self._action is not None
        try:
            task, job = self._action.send(value)
            self.worker.submit(job)
        except StopIteration:
            self._end()
        except Exception as error:
            self._end(str(error))
        else:
            self._announce(task)
            self._update()

    def _end(self, error: str | None = None) -> None:
        self._action = None
        self._announce("")
        self._update()
        failures = [result.failure for result in self.session.results() if result.failure]
        problems = [error] if error else failures[-1:]
        self._say(" ".join(problems or list(dict.fromkeys(self._notes))) or "Done.", is_error=bool(problems))

    def stop(self) -> None:
        self.scene.stop_meshing()
        self.worker.stop()
        self._is_meshing = False
        self._end("Stopped.")

    def _poll(self) -> None:
        if not self.is_busy:
            return
        self._say(f"{self._task} ({time.monotonic() - self._started:.0f} s)")
        self.progress.step(2)
        if self._is_meshing and not self.scene.is_meshing:
            self._is_meshing = False
            self._announce("")
            self._guarded(self._adopt)()
        elif not self._is_meshing and (answer := self.worker.answer()) is not None:
            self._notes += answer.warnings
            if answer.error is None:
                self._advance(answer.value)
            else:
                self._end(answer.error)

    def _update(self) -> None:
        """Show the session as it is now, and the newest result in it."""
        study = self.session.study()
        self.table.fill(study, study.runs[-1] if study else None)
        self.window.title(printable(study.title if study else self.session.name))
        self.boundaries.delete(0, "end")
        self.boundaries.insert(0, *self.session.levels[0].boundaries)
        self.draw()

    def _chosen(self) -> Result | None:
        return next((result for result in self.session.results() if result.run is self.table.chosen), None)

    def draw(self) -> None:
        if self._is_meshing:
            return
        result, levels = self._chosen(), self.session.levels
        pictures = result.pictures if result else {}
        for name in FIELDS:
            self.buttons[name].state(["!disabled" if name in pictures else "disabled"])
        if pictures and self._field.get() not in pictures:
            self._field.set(VELOCITY)
        self.scene.show(
            result.shown if result else levels[-1], pictures.get(self._field.get()), arrows=self._arrows.get()
        )

    def _first(self) -> Action:
        yield from self.session.start()
        print(self.session.study(), flush=True)

    def run(self) -> None:
        """Return when the window is closed. Tk would swallow a KeyboardInterrupt, so it is raised afterwards."""
        interrupts: list[int] = []

        def watch() -> None:
            if interrupts:
                self.window.quit()
            else:
                self.window.after(_POLL, watch)
                self._poll()

        previous = signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
        try:
            self._begin(self._first())
            self.window.after(_POLL, watch)
            self.window.mainloop()
        finally:
            self.worker.stop()
            self.scene.stop_meshing()
            signal.signal(signal.SIGINT, previous)
        if interrupts:
            raise KeyboardInterrupt
