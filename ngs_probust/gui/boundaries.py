"""The table with a row for each boundary. The line below it changes the rows that are selected."""

import tkinter
from collections.abc import Callable
from tkinter import ttk
from typing import Any

from ..support.text import printable
from .conditions import HINTS, VALUE_FLAGS, Condition

_WIDTHS = {"Boundaries": 130, "kind": 70, "value": 150}


class BoundaryTable(ttk.Frame):
    def __init__(self, parent: Any, on_choice: Callable[[], None], on_data: Callable[[], None]) -> None:
        """`on_data` is called when the user gives a boundary a velocity, a rate or a traction."""
        super().__init__(parent)
        self.conditions: dict[str, Condition] = {}
        self._places: dict[str, str] = {}
        self._on_choice, self._on_data = on_choice, on_data
        self._is_filling = False
        self.kind, self.value = tkinter.StringVar(self), tkinter.StringVar(self)
        self.kind.trace_add("write", self._change_kind)
        self.value.trace_add("write", self._change_value)

        self.rows = ttk.Treeview(self, columns=list(_WIDTHS), show="headings", height=3)
        for heading, width in _WIDTHS.items():
            self.rows.heading(heading, text=heading, anchor="w")
            self.rows.column(heading, width=width)
        self.rows.bind("<<TreeviewSelect>>", self._choose)
        bar = ttk.Scrollbar(self, command=self.rows.yview)
        self.rows.configure(yscrollcommand=bar.set)
        self.kind_box = ttk.Combobox(self, textvariable=self.kind, values=list(HINTS), width=9)
        self.value_entry = ttk.Entry(self, textvariable=self.value)
        self.hint = ttk.Label(self, wraplength=sum(_WIDTHS.values()), anchor="nw")

        self.rows.grid(row=0, column=0, columnspan=2, sticky="nsew")
        bar.grid(row=0, column=2, sticky="ns")
        self.kind_box.grid(row=1, column=0, pady=3)
        self.value_entry.grid(row=1, column=1, columnspan=2, sticky="ew", padx=(3, 0))
        self.hint.grid(row=2, column=0, columnspan=3, sticky="nsew")
        self.rowconfigure(0, weight=1)
        self.rowconfigure(2, minsize=58)
        self.columnconfigure(1, weight=1)

    @property
    def chosen(self) -> tuple[str, ...]:
        names = list(self.conditions)
        return tuple(names[int(row)] for row in self.rows.selection())

    def fill(self, places: dict[str, str], conditions: dict[str, Condition]) -> None:
        """A row for each of the `places`. Without a condition it is a wall."""
        self.rows.delete(*self.rows.get_children())
        self._places = places
        self.conditions = {name: conditions.get(name, Condition()) for name in places}
        for row, (name, condition) in enumerate(self.conditions.items()):
            self.rows.insert("", "end", str(row), values=(printable(name), condition.kind, condition.value))
        self._show_editor()

    def deselect(self) -> None:
        if self.rows.selection():
            self.rows.selection_set()

    def _choose(self, _: object) -> None:
        self._show_editor()
        self._on_choice()

    def _show_editor(self) -> None:
        chosen = self.chosen
        condition = self.conditions[chosen[0]] if chosen else Condition("")
        self._is_filling = True
        self.kind.set(condition.kind)
        self.value.set(condition.value)
        self._is_filling = False
        self.kind_box.configure(state="readonly" if chosen else "disabled")
        self.value_entry.configure(state="normal" if condition.kind in VALUE_FLAGS else "disabled")
        if chosen:
            place = self._places[chosen[0]] if len(chosen) == 1 else f"{len(chosen)} boundaries, each with this value"
            self.hint.configure(text=f"{place}\n{HINTS[condition.kind]}")
        else:
            self.hint.configure(text="Select a boundary to see it and to change it.")

    def _change_kind(self, *_: object) -> None:
        if not self._is_filling and self.chosen:
            # A rate makes no sense as a traction, so the value stays only with its kind.
            is_same = self.kind.get() == self.conditions[self.chosen[0]].kind
            self._set(Condition(self.kind.get(), self.value.get().strip() if is_same else ""))
            self._show_editor()

    def _change_value(self, *_: object) -> None:
        if not self._is_filling:
            self._set(Condition(self.kind.get(), self.value.get().strip()))

    def _set(self, condition: Condition) -> None:
        for row, name in zip(self.rows.selection(), self.chosen, strict=True):
            self.conditions[name] = condition
            self.rows.item(row, values=(printable(name), condition.kind, condition.value))
        if condition.has_data:
            self._on_data()
