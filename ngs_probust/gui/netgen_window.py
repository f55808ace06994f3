"""Netgen's main window: starting it, and making its own menus fit a study.

Most of them work on whatever mesh is being drawn, and would change it under its solution. So all are off, except
those listed here and those that the viewer takes over.
"""

import os
import re
import sys
from collections.abc import Callable
from typing import Any

from ngsolve.meshes import MakeStructured2DMesh

_NO_SCREEN = "Run it on a desktop or through ssh -X, or use the study command or a notebook."
# By menu, the entries that only look, or only set options. None stands for all.
_HARMLESS: dict[str, set[str] | None] = {
    ".ngmenu": {"File", "Mesh", "View", "Help"},
    ".ngmenu.file": {"Snapshot..."},
    ".ngmenu.mesh": {"Meshing Options...", "Mesh Info"},
    ".ngmenu.view": None,
    ".ngmenu.help": None,
}
_HARMLESS_BUTTONS = {"exitb", "surfm", "center", "zoomall", "visualize"}


def require_screen() -> None:
    if sys.platform.startswith("linux") and not os.environ.get("DISPLAY"):
        raise OSError(f"The netgen GUI needs a screen, but DISPLAY is not set. {_NO_SCREEN}")
    try:
        import tkinter  # noqa: F401
    except ImportError as error:
        raise ImportError(f"The netgen GUI needs tkinter ({error}). On Debian, install python3-tk.") from None


def start_netgen() -> Any:
    import tkinter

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


def menu_entries(window: Any, menu: str) -> list[tuple[str, int, str]]:
    """The menu, index and label of each entry, with those of all submenus."""
    call, entries = window.tk.call, []
    last = str(call(menu, "index", "last"))
    for index in range(int(last) + 1 if last.isdigit() else 0):
        kind = str(call(menu, "type", index))
        if kind not in ("separator", "tearoff"):
            entries.append((menu, index, str(call(menu, "entrycget", index, "-label"))))
        if kind == "cascade":
            entries += menu_entries(window, str(call(menu, "entrycget", index, "-menu")))
    return entries


def tame(window: Any, own: dict[str, Callable[[], None]]) -> None:
    """Switch off what does not fit a study. The entries named in `own` call those functions instead."""
    call = window.tk.call
    for menu, index, label in menu_entries(window, ".ngmenu"):
        harmless = _HARMLESS.get(menu, set())
        if label in own:
            call(menu, "entryconfigure", index, "-command", window.register(own[label]), "-accelerator", "")
        elif harmless is not None and label not in harmless:
            call(menu, "entryconfigure", index, "-state", "disabled")
    for button in window.tk.splitlist(call("pack", "slaves", ".bubar")):
        if str(button).removeprefix(".bubar.") not in _HARMLESS_BUTTONS:
            call("pack", "forget", button)
    # Letters are Netgen's shortcuts, and would fire while a formula is typed. Dropped files would be loaded.
    for keys in window.tk.splitlist(call("bind", ".")):
        if re.fullmatch("[a-z]+", str(keys)):
            call("bind", ".", keys, "")
    call("bind", ".ndraw", "<<Drop:DND_Files>>", "")
