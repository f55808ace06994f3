"""A user at the window, for tests/test_gui.py: `python gui_user.py STORY FLAGS...` runs `ngs-probust gui FLAGS...`.

A story is a generator that yields what it waits for, by default an idle window. What it saw goes into files.
"""

import json
import os
import signal
import sys
import time
import traceback
from tkinter import filedialog, messagebox

import numpy as np
from PIL import ImageGrab

from ngs_probust import cli
from ngs_probust.gui.netgen_window import menu_entries
from ngs_probust.gui.viewer import Viewer


class User:
    def __init__(self, viewer):
        self.viewer, self.window, self.seen, self.pictures = viewer, viewer.window, {}, {}
        self.rows, self.questions = viewer.widgets.table.rows, []
        self.reply(True)

    def press(self, label):
        self.viewer.widgets.buttons[label].invoke()

    def enter(self, **texts):
        for name, text in texts.items():
            self.viewer.form.texts[name].set(text)

    def answer(self, path):
        """The file to pick in the next dialogue."""
        filedialog.askopenfilename = filedialog.asksaveasfilename = lambda **_: os.path.abspath(path)

    def reply(self, agrees):
        """What to say if the window asks."""
        messagebox.askokcancel = lambda message, **_: self.questions.append(message) or agrees

    def select(self, *names):
        table = self.viewer.boundaries
        table.rows.selection_set([str(list(table.conditions).index(name)) for name in names])
        self.window.update()

    def declare(self, names, kind, value=""):
        self.select(*names.split())
        self.viewer.boundaries.kind_box.set(kind)
        self.viewer.boundaries.value_entry.insert(0, value)

    def menu(self, label):
        (menu, index) = next(entry[:2] for entry in menu_entries(self.window, ".ngmenu") if entry[2] == label)
        self.window.tk.call(menu, "invoke", index)

    def choose(self, row):
        self.rows.selection_set(self.rows.get_children()[row])
        self.window.update()

    def look(self, name):
        import netgen.gui

        status = self.viewer.status.label.cget("text")  # before the update, in which a job may end
        self.window.update()
        rows, boundaries = self.rows, self.viewer.boundaries
        self.pictures[name] = netgen.gui.Snapshot(300, 300)
        self.seen[name] = {
            "title": self.window.title(),
            "status": status,
            "scale": [float(self.window.getvar(f"visoptions.{end}")) for end in ("mminval", "mmaxval")],
            "headings": [rows.heading(column, "text") for column in rows["columns"]],
            "rows": [[str(text) for text in rows.item(row, "values")] for row in rows.get_children()],
            "boundaries": [list(boundaries.rows.item(row, "values")) for row in boundaries.rows.get_children()],
            "visible": [bool(boundaries.rows.bbox(row)) for row in boundaries.rows.get_children()],
            "hint": boundaries.hint.cget("text"),
            "entries": {name: text.get() for name, text in self.viewer.form.texts.items()},
            "questions": list(self.questions),
        }

    def screenshot(self, path):
        self.window.update()
        left, top = self.window.winfo_rootx(), self.window.winfo_rooty()
        ImageGrab.grab((left, 0, left + self.window.winfo_width(), top + self.window.winfo_height())).save(path)


def fields(user):
    for row, name in ((0, "classical 0"), (1, "classical 1"), (3, "velocity")):
        user.choose(row)
        user.look(name)
    user.press("arrows")
    user.look("no arrows")
    for name in ("velocity error", "pressure", "pressure error", "error by cell", "estimate by cell", "divergence"):
        user.press(name)
        user.look(name)
    user.choose(1)
    user.look("classical divergence")
    # Whatever else the menus offer must leave the study alone.
    entries = menu_entries(user.window, ".ngmenu")
    user.seen["on"] = [
        e[2] for e in entries if str(user.window.tk.call(e[0], "entrycget", e[1], "-state")) != "disabled"
    ]
    for label in ("Merge Mesh...", "Prismatic Boundary Layer", "Refine uniform", "Delete Mesh", "Generate Mesh"):
        user.menu(label)
    user.look("after the menus")
    user.seen["keys"] = user.window.tk.splitlist(user.window.tk.call("bind", "."))
    yield


def adapting(user):
    for _ in range(4):
        user.press("Refine adaptively")
        yield
    user.press("estimate by cell")
    user.look("adapted")
    user.enter(pair="TaylorHood, crouzeix-raviart", order="2, 1", nu="1e-6")
    user.press("Solve")
    user.look("solving")
    yield
    user.answer("study.csv")
    user.press("Save study...")
    user.look("compared")

    user.enter(pair="QkPdisc", order="2")
    user.press("Solve")
    yield
    user.look("no such pair")
    user.enter(pair="Mini", order="1", nu="thick")
    user.press("Solve")
    user.look("no number")
    user.enter(nu="1")
    user.press("Refine uniformly")
    user.press("Stop")
    user.look("stopped")
    user.press("Solve")
    user.viewer.worker.process.kill()
    yield
    user.look("killed")


def own_geometry(user):
    user.answer("channel [1].step")
    user.press("Open file...")
    yield
    user.look("opened")
    user.press("Solve")
    user.look("no flow")
    user.select("boundary_5")
    user.look("obstacle")
    user.declare("boundary_4", "inflow")
    user.look("inlet")
    user.press("Solve")
    user.look("no value")
    user.declare("boundary_4", "inflow", "1/6")
    user.enter(quantity="drag=boundary_5", nu="1", method="robust")
    user.press("Solve")
    yield
    user.look("no outlet")
    user.declare("boundary_2", "outlet")
    user.press("Solve")
    yield
    user.look("rate")
    user.declare("boundary_1 boundary_3", "slip")
    user.declare("boundary_4", "wall")
    user.declare("boundary_4", "inflow", "1, 0")
    for _ in range(2):
        user.press("Refine adaptively")
        yield
    user.look("slip")

    user.reply(False)
    user.enter(maxh="0.3")
    user.press("Solve")
    yield
    user.look("declined")
    user.choose(1)
    for name, button in {"a.study": "Save study...", "flow.vtu": "Save flow...", "flow.npz": "Save flow..."}.items():
        user.answer(name)
        user.press(button)
        yield
    user.answer("fine.vol")
    user.menu("Save Mesh...")
    yield
    user.enter(maxh="0.3")
    user.press("Solve")
    yield
    user.look("anew")

    os.remove("channel [1].step")
    user.answer("flow.npz")
    user.press("Open study...")
    yield
    user.look("no study")
    user.answer("a.study")
    user.press("Open study...")
    yield
    user.look("reopened")
    user.press("Refine uniformly")
    user.look("refining")
    yield
    user.look("refined")
    user.press("Drop finest level")
    user.look("dropped")


def looking(user):
    user.look("first")
    yield


def solving_again(user):
    user.press("Refine uniformly")
    yield
    user.look("refined")
    user.declare("top", "slip")
    user.press("Solve")
    user.look("edited")


def revolving(user):
    user.enter(axisymmetric="yes", nu="1")
    user.declare("top right", "velocity", "0, 0, 2*x")
    user.declare("bottom", "slip")
    user.press("Solve")
    yield
    user.press("swirl")
    user.look("swirl")


def meshing(user):
    for row, name in ((0, "1"), (1, "0.001")):
        user.choose(row)
        user.look(name)
    user.press("arrows")
    user.look("arrows")
    user.enter(pair="CrouzeixRaviart", nu="1", method="robust")
    user.window.setvar("meshoptions.fineness", 1)
    user.window.tk.eval("setgranularity 1")
    user.answer("rod.brep")
    user.menu("Load Geometry...")
    user.menu("Generate Mesh")
    yield
    user.look("meshed")
    for name in user.viewer.boundaries.conditions:
        user.select(name)
        user.look(name)
    user.enter(example="waves")
    user.press("Solve")
    yield
    user.press("pressure")
    user.look("rod")
    user.seen["interrupt"] = True


def manual(user):
    """The screenshot docs/how-to/gui.png, with the flags on that page."""
    user.window.tk.eval("Ng_MouseMove 0 0 0 -45 zoom")
    user.press("arrows")
    start = time.monotonic()
    yield lambda: time.monotonic() > start + 1
    user.screenshot("gui.png")


def follow(viewer, story):
    user = User(viewer)
    steps = story(user)

    def step(is_ready=None):
        try:
            if is_ready() if is_ready else not viewer.is_busy:
                is_ready = next(steps)
            viewer.window.after(20, step, is_ready)
            return
        except StopIteration:
            np.savez("pictures.npz", **user.pictures)
            with open("seen.json", "w") as file:
                json.dump(user.seen, file)
        except Exception:
            traceback.print_exc()
        if user.seen.get("interrupt"):
            os.kill(os.getpid(), signal.SIGINT)
        else:
            user.menu("Quit")

    viewer.window.after(0, step)


if __name__ == "__main__":
    wait = Viewer.run
    Viewer.run = lambda viewer: (follow(viewer, globals()[sys.argv[1]]), wait(viewer))
    sys.exit(cli.main(["gui", *sys.argv[2:]]))
