"""What the window holds: settings, buttons and boundaries on the left, and the table below the picture."""

import tkinter
from collections.abc import Callable
from tkinter import ttk
from typing import Any

from ..studies.request import Request
from .boundaries import BoundaryTable
from .form import Form
from .jobs import FIELDS, SWIRL, VELOCITY
from .status import Status
from .table import Table

Command = Callable[..., None]


class Widgets:
    def __init__(self, window: Any, request: Request, commands: dict[str, Command], events: dict[str, Command]) -> None:
        """Each of the `commands` gets a button. `events` has "result", "boundary", "mesh" and "stop"."""
        self._window = window
        self.buttons: dict[str, Any] = {}
        self._commands = list(commands)
        self._build_panel(request, commands, events)
        self._build_table(events)
        self._build_fields(events["result"])
        entries = [*self.form.widgets.values(), self.boundaries.kind_box, self.boundaries.value_entry]
        for entry in entries:
            entry.bind("<Return>", commands["Solve"])
        # Netgen turns the picture on the arrow keys of the whole window.
        for widget in (*entries, self.table.rows, self.boundaries.rows):
            widget.bindtags(tuple(tag for tag in widget.bindtags() if tag != "."))

    def _frame(self, padding: int, *packing: str) -> ttk.Frame:
        frame = ttk.Frame(self._window, padding=padding)
        self._window.tk.call("pack", frame, *packing, "-before", ".ndraw")
        return frame

    def _build_panel(self, request: Request, commands: dict[str, Command], events: dict[str, Command]) -> None:
        panel = self._frame(6, "-side", "left", "-fill", "y")
        self.form = Form(panel, request)
        self.form.pack(fill="x")
        self.form.widgets["mesh"].bind("<<ComboboxSelected>>", events["mesh"])
        grid = ttk.Frame(panel)
        grid.pack(side="bottom", fill="x")
        grid.columnconfigure((0, 1), weight=1, uniform="buttons")
        for index, (label, command) in enumerate(commands.items()):
            self.buttons[label] = ttk.Button(grid, text=label, command=command)
            self.buttons[label].grid(row=index // 2, column=index % 2, sticky="ew", padx=1, pady=1)
        self.boundaries = BoundaryTable(panel, events["boundary"], self.form.choose_own_flow)
        self.boundaries.pack(fill="both", expand=True, pady=(6, 0))

    def _build_table(self, events: dict[str, Command]) -> None:
        below = self._frame(4, "-side", "bottom", "-fill", "x")
        self.table = Table(below, events["result"])
        self.table.pack(fill="x")
        self.status = Status(below, events["stop"])
        self.status.pack(fill="x")
        self.buttons["Stop"] = self.status.stop

    def _build_fields(self, draw: Command) -> None:
        fields = self._frame(4, "-fill", "x")
        self.field = tkinter.StringVar(self._window, VELOCITY)
        self.arrows = tkinter.BooleanVar(self._window)
        for name in FIELDS:
            self.buttons[name] = ttk.Radiobutton(fields, text=name, variable=self.field, value=name, command=draw)
        self.buttons["arrows"] = ttk.Checkbutton(fields, text="arrows", variable=self.arrows, command=draw)
        for name in (*FIELDS, "arrows"):
            self.buttons[name].pack(side="left", padx=1)

    def announce(self, task: str) -> None:
        """An empty task means that the window is idle."""
        for label in self._commands:
            self.buttons[label].state(["disabled" if task else "!disabled"])
        self.status.announce(task)

    def offer(self, fields: list[str]) -> None:
        """Let the user choose among these."""
        for name in FIELDS:
            self.buttons[name].state(["!disabled" if name in fields else "disabled"])
        if SWIRL in fields:
            self.buttons[SWIRL].pack(side="left", padx=1, after=self.buttons[VELOCITY])
        else:
            self.buttons[SWIRL].pack_forget()
        if fields and self.field.get() not in fields:
            self.field.set(VELOCITY)
