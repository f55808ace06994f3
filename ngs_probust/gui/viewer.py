"""A study in the netgen GUI: what its buttons and menus do.

Text from the user or from files reaches Tcl only as arguments and widget options, never as a script.
"""

import re
import signal
from collections.abc import Callable
from functools import partial
from typing import Any

from ..studies.geometries import GEOMETRY_SUFFIXES
from ..studies.levels import BUILT_IN
from ..studies.options import EXAMPLES
from ..studies.request import Request
from ..support.text import printable
from . import dialogues, jobs, kept
from .conditions import conditions_of, flags_of
from .form import DATA, FORMULAS
from .jobs import Result
from .level import Level
from .netgen_window import start_netgen, tame
from .scene import Scene
from .session import Action, Session, source_of
from .widgets import Widgets
from .worker import Worker

_POLL = 30  # milliseconds
_WAITING = "The mesh is open. Say in the table Boundaries where the fluid enters and leaves, and press Solve."


class Viewer:
    def __init__(self, session: Session, study: str | None = None) -> None:
        """With the name of a saved `study`, that takes the place of the session's own."""
        self.session, self._study = session, study
        self.window = start_netgen()
        self.worker = Worker()
        self.scene = Scene(self.window)
        self._action: Action | None = None
        self._notes: list[str] = []
        self._geometry: str | None = None
        self._is_meshing = False
        commands: dict[str, Callable[[], None]] = {
            "Solve": self.solve,
            "Drop finest level": self.coarsen,
            "Refine uniformly": partial(self.refine, adaptive=False),
            "Refine adaptively": partial(self.refine, adaptive=True),
            "Open file...": self.browse,
            "Save flow...": self.save_flow,
            "Open study...": self.browse_studies,
            "Save study...": self.save,
        }
        events = {"result": self._show_result, "boundary": self.draw, "stop": self.stop}
        events["mesh"] = self._guarded(self.open)
        self.widgets = Widgets(self.window, session.request, self._all_guarded(commands), events)
        self.form, self.boundaries, self.status = self.widgets.form, self.widgets.boundaries, self.widgets.status
        self._show_settings()
        own = {"Load Mesh...": self.browse, "Load Geometry...": self.load_geometry, "Generate Mesh": self.generate}
        own["Save Mesh..."] = self.save_mesh
        tame(self.window, self._all_guarded(own) | {"Quit": self.window.quit, "Stop Meshing": self.stop})
        self.window.protocol("WM_DELETE_WINDOW", self.window.quit)
        self.window.geometry("1260x850")
        self.window.update()

    @property
    def is_busy(self) -> bool:
        return self._action is not None or self._is_meshing

    def _guarded(self, command: Callable[[], None]) -> Callable[..., None]:
        """The command for a button or a menu: it waits its turn, and a failure is a message."""

        def guarded(*_: object) -> None:
            try:
                if not self.is_busy:
                    command()
            except Exception as error:
                self.status.say(error, is_error=True)

        return guarded

    def _all_guarded(self, commands: dict[str, Callable[[], None]]) -> dict[str, Callable[..., None]]:
        return {label: self._guarded(command) for label, command in commands.items()}

    def _show_settings(self) -> None:
        request, first = self.session.request, self.session.levels[0]
        self.form.fill(request)
        self.boundaries.fill(first.boundaries, conditions_of(request.arguments, first.mesh()))
        self._as_given = dict(self.boundaries.conditions)
        self.widgets.arrows.set(first.dim == 2)  # on a cut, Netgen draws either colours or arrows

    def _request(self) -> Request:
        flow, dim = self.form.flow, self.session.levels[0].dim
        conditions = self.boundaries.conditions
        if flow == DATA and conditions == self._as_given:
            flags = {}  # those given can say more than the table: a shared rate, and which data win in a corner
        else:
            flags = flags_of(conditions, dim, with_data=flow == DATA, axisymmetric=self.form.is_axisymmetric)
        request = self.form.request(flags)
        if flow == DATA and not request.has_data:
            raise ValueError("Nothing drives the flow. Choose an inflow in the table Boundaries, or enter a Force.")
        if flow == FORMULAS and not request.has_formulas:
            raise ValueError("Enter the exact Velocity or Pressure, or choose another Flow.")
        return request

    def _has_other_mesh(self) -> bool:
        return source_of(self.form.request({})) != self.session.source

    def solve(self) -> None:
        if self._has_other_mesh():
            self.open()
        else:
            self._begin(self.session.solve(self._request()))

    def refine(self, *, adaptive: bool) -> None:
        if self._has_other_mesh():
            raise ValueError("Mesh, Cell size or Curve order has changed. Press Solve first, which begins anew.")
        self._begin(self.session.refine(self._request(), adaptive=adaptive))

    def coarsen(self) -> None:
        self.session.coarsen()
        self._update()

    def _may_begin_anew(self) -> bool:
        if dialogues.may_discard(self.window, self.session.unsaved_levels):
            return True
        self.form.show_source(*self.session.source)
        self.status.say("The levels stay as they are.")
        return False

    def open(self) -> None:
        """Begin anew on the mesh that the form names."""
        name = self.form.texts["mesh"].get().strip()
        if name != self.session.name and not name.lower().endswith(GEOMETRY_SUFFIXES):
            self.form.show_source(name, None, None)
        request = self.form.request({})
        if self._may_begin_anew():
            self._begin(self._opening(request, partial(jobs.open_levels, request)))

    def _opening(self, request: Request, job: Callable[[], list[Level]]) -> Action:
        """A user's own mesh waits for the user's flow."""
        earlier, conditions = self.session.name, self.boundaries.conditions
        yield from self.session.restart(source_of(request), job)
        self.form.show_source(*self.session.source)
        is_other = self.session.name != earlier
        if is_other:  # its boundary_1 has nothing to do with the earlier one
            self._as_given = {}
            conditions = {name: kind for name, kind in conditions.items() if not re.fullmatch(r"boundary_\d+", name)}
        self.boundaries.fill(self.session.levels[0].boundaries, conditions)
        if is_other and self.session.name not in BUILT_IN and self.form.flow in EXAMPLES:
            self.form.choose_own_flow()
        if is_other and self.form.flow == DATA:
            self._notes.append(_WAITING)
        else:
            yield from self.session.solve(self._request())

    def browse(self) -> None:
        path = dialogues.file_to_open(self.window, "Open a mesh or a geometry")
        if path.lower().endswith(kept.SUFFIX):
            self._open_study(path)
        elif path:
            self.form.texts["mesh"].set(path)
            self.open()

    def browse_studies(self) -> None:
        if path := dialogues.file_to_open(self.window, "Open a study", (kept.SUFFIX,)):
            self._open_study(path)

    def _open_study(self, path: str) -> None:
        if self._may_begin_anew():
            self._begin(self._loading(path))

    def _loading(self, path: str) -> Action:
        yield from self.session.load(path)
        self._show_settings()

    def load_geometry(self) -> None:
        if path := dialogues.file_to_open(self.window, "Open a geometry", dialogues.FOR_NETGEN):
            if not path.lower().endswith(dialogues.FOR_NETGEN):
                raise ValueError(f"Netgen loads geometries from files that end in {', '.join(dialogues.FOR_NETGEN)}.")
            self._geometry = None
            self.scene.load_geometry(path)
            self._geometry = path
            self.status.say("The geometry is loaded. Set Mesh > Meshing Options, and press Generate Mesh.")

    def generate(self) -> None:
        if self._geometry is None:
            raise ValueError("Generate Mesh needs a geometry. Choose File > Load Geometry first.")
        self.form.request({})
        if self._may_begin_anew():
            self.scene.start_meshing()
            self._is_meshing = True
            self.widgets.announce("Netgen is meshing")

    def _adopt(self) -> None:
        self.form.texts["mesh"].set(str(self._geometry))
        request = self.form.request({})
        self._begin(self._opening(request, partial(jobs.adopt, self.scene.generated(), request.arguments.curve)))

    def save(self) -> None:
        if (study := self.session.study()) is None:
            raise ValueError("There is nothing to save yet. Solve first.")
        path = dialogues.file_to_save(self.window, dialogues.STUDIES)
        if path.lower().endswith(kept.SUFFIX):
            self._begin(self.session.save(path), f"Wrote {path}")
        elif path:
            study.save(path)
            self.status.say(f"Wrote {path}")

    def save_flow(self) -> None:
        """That of the chosen row."""
        result = self._chosen()
        if result is None or result.flow is None:
            raise ValueError("There is no flow to save. Solve first, and choose a row that has not failed.")
        if path := dialogues.file_to_save(self.window, dialogues.FLOWS):
            self._begin(self._doing("Saving the flow", partial(jobs.save_flow, result.flow, path)), f"Wrote {path}")

    def save_mesh(self) -> None:
        """The level that is shown."""
        if path := dialogues.file_to_save(self.window, dialogues.MESHES):
            result = self._chosen()
            job = partial(jobs.save_mesh, result.shown if result else self.session.levels[-1], path)
            self._begin(self._doing("Saving the mesh", job), f"Wrote {path}")

    @staticmethod
    def _doing(task: str, job: Callable[[], Any]) -> Action:
        yield task, job

    def _begin(self, action: Action, *notes: str) -> None:
        """The `notes` are shown if it succeeds."""
        self._action, self._notes = action, list(notes)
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
            self.widgets.announce(task)
            self._update()

    def _end(self, error: str | None = None) -> None:
        self._action = None
        self.widgets.announce("")
        self._update()
        failures = [result.failure for result in self.session.results() if result.failure]
        messages = [error] if error else [*dict.fromkeys(self._notes), *failures[-1:]]
        self.status.say(" ".join(messages) or "Done.", is_error=bool(error or failures))

    def stop(self) -> None:
        self.scene.stop_meshing()
        self.worker.stop()
        self._is_meshing = False
        self._end("Stopped.")

    def _poll(self) -> None:
        if not self.is_busy:
            return
        self.status.tick()
        if self._is_meshing and not self.scene.is_meshing:
            self._is_meshing = False
            self.widgets.announce("")
            self._guarded(self._adopt)()
        elif not self._is_meshing and (answer := self.worker.answer()) is not None:
            self._notes += answer.warnings
            if answer.error is None:
                self._advance(answer.value)
            else:
                self._end(answer.error)

    def _update(self) -> None:
        """Show the session as it is now. A table that has changed shows its newest result."""
        study = self.session.study()
        self.widgets.table.fill(study)
        self.window.title(printable(study.title if study else self.session.name))
        self.draw()

    def _chosen(self) -> Result | None:
        return next((result for result in self.session.results() if result.run is self.widgets.table.chosen), None)

    def _show_result(self) -> None:
        self.boundaries.deselect()
        self.draw()

    def draw(self) -> None:
        """The selected boundaries, or else the chosen result, or else the finest mesh."""
        if self._is_meshing:
            return
        result = self._chosen()
        pictures, level = (result.pictures, result.shown) if result else ({}, self.session.levels[-1])
        self.widgets.offer(list(pictures))
        if self.boundaries.chosen:
            self.scene.highlight(level, self.boundaries.chosen)
        else:
            self.scene.show(level, pictures.get(self.widgets.field.get()), arrows=self.widgets.arrows.get())

    def _first(self) -> Action:
        request = self.session.request
        if self._study is not None:
            yield from self._loading(self._study)
        elif request.lacks_flow and request.arguments.levels is None and request.arguments.kind == "convergence":
            self.form.choose_own_flow()
            self._notes.append(_WAITING)
        else:
            self._notes += request.doubts()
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
