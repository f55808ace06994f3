"""What the window asks. An empty name means that the user has cancelled."""

from collections.abc import Mapping
from tkinter import filedialog, messagebox
from typing import Any

from ..studies.geometries import GEOMETRY_SUFFIXES
from ..studies.results import PLOT_SUFFIXES, TABLE_SUFFIXES
from .kept import SUFFIX

FOR_NETGEN = (*GEOMETRY_SUFFIXES, ".geo", ".in2d", ".stl")
STUDIES = {"Study": (SUFFIX,), "Table": TABLE_SUFFIXES, "Plot": PLOT_SUFFIXES}
FLOWS = {"ParaView": (".vtu",), "Result file": (".npz",)}
MESHES = {"Mesh": (".vol",)}


def file_to_open(window: Any, title: str, suffixes: tuple[str, ...] = ()) -> str:
    kinds = [(title, suffixes)] if suffixes else []
    return filedialog.askopenfilename(parent=window, title=title, filetypes=kinds) or ""


def file_to_save(window: Any, kinds: Mapping[str, tuple[str, ...]]) -> str:
    known = tuple(suffix for suffixes in kinds.values() for suffix in suffixes)
    path = filedialog.asksaveasfilename(parent=window, filetypes=list(kinds.items()), defaultextension=known[0])
    if path and not path.lower().endswith(known):
        raise ValueError(f"Cannot write {path}: its format is unknown. End the name in one of {', '.join(known)}.")
    return path or ""


def may_discard(window: Any, count: int) -> bool:
    """Whether the user gives up that many adaptive levels."""
    levels = "the adaptive level" if count == 1 else f"the {count} adaptive levels"
    return not count or messagebox.askokcancel(
        parent=window,
        title="Begin anew?",
        message=f"Discard {levels}?",
        detail="This begins anew on another mesh. To keep your work, cancel and press Save study.",
        default="cancel",
    )
