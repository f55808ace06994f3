"""The window's settings. Each entry stands for one of the command's flags."""

import argparse
import tkinter
from collections.abc import Callable
from dataclasses import dataclass
from tkinter import ttk
from typing import Any

from ..studies.levels import BUILT_IN
from ..studies.options import EQUATIONS, EXAMPLES, PAIRS, spelled
from ..studies.request import Request
from ..studies.sweeps import METHODS

BOTH, FORMULAS, DATA = "both", "exact formulas", "force and boundary"


@dataclass(frozen=True)
class _Entry:
    """With a `separator` the flag is a list. `flows` are the flows or equations with the entry; none stands for all."""

    label: str
    convert: Callable[[str], Any] = str
    separator: str | None = None
    choices: tuple[str, ...] = ()
    flows: tuple[str, ...] = ()


def _pair(text: str) -> str:
    if spelled(text, PAIRS) not in PAIRS:
        raise ValueError(text)
    return spelled(text, PAIRS)


_ENTRIES = {
    "mesh": _Entry("Mesh", separator="\0", choices=tuple(BUILT_IN)),
    "maxh": _Entry("Cell size", float),
    "curve": _Entry("Curve order", int),
    "pair": _Entry("Pair", _pair, ",", tuple(PAIRS)),
    "order": _Entry("Order", int, ",", ("1", "2", "3", "4")),
    "pair_option": _Entry("Pair options", separator=","),
    "nu": _Entry("Viscosity", float, ","),
    "method": _Entry("Method", choices=(BOTH, *METHODS)),
    "problem": _Entry("Equations", choices=tuple(EQUATIONS)),
    "wind": _Entry("Wind", flows=("Oseen",)),
    "reaction": _Entry("Reaction", flows=("Oseen",)),
    "example": _Entry("Flow", choices=(*EXAMPLES, FORMULAS, DATA)),
    "velocity": _Entry("Velocity", flows=(FORMULAS,)),
    "pressure": _Entry("Pressure", flows=(FORMULAS, "corner")),
    "force": _Entry("Force", flows=(DATA,)),
    "boundary": _Entry("Boundary", separator=";", flows=(DATA,)),
    "traction": _Entry("Traction", separator=";", flows=(DATA,)),
    "dirichlet": _Entry("Dirichlet"),
    "open": _Entry("Open"),
    "quantity": _Entry("Quantities", separator=";"),
}


def _texts(request: Request) -> dict[str, str]:
    given = request.arguments
    flow = (
        DATA
        if given.force or given.boundary or given.traction
        else FORMULAS
        if given.velocity or given.pressure
        else None
    )
    values = vars(given) | {
        "mesh": request.mesh_names()[:1],
        "pair": given.pair or ["TaylorHood"],
        "nu": request.viscosities,
        "method": BOTH if len(request.methods) > 1 else request.methods[0],
        "example": given.example or flow or "vortex",
    }
    texts = {}
    for name, entry in _ENTRIES.items():
        items = values[name] if entry.separator else [values[name]]
        texts[name] = f"{entry.separator} ".join(str(item) for item in items if item is not None)
    return texts


class Form(ttk.Frame):
    def __init__(self, parent: Any, request: Request) -> None:
        super().__init__(parent)
        self._given = request.arguments
        self.texts = {name: tkinter.StringVar(self, text) for name, text in _texts(request).items()}
        self.widgets: dict[str, ttk.Entry] = {}
        self._labels: dict[str, ttk.Label] = {}
        for row, (name, entry) in enumerate(_ENTRIES.items()):
            self._labels[name] = ttk.Label(self, text=entry.label)
            self._labels[name].grid(row=row, column=0, sticky="w", padx=(0, 6))
            widget = ttk.Entry(self, textvariable=self.texts[name])
            if entry.choices:
                state = "normal" if entry.separator else "readonly"
                widget = ttk.Combobox(self, textvariable=self.texts[name], values=entry.choices, state=state)
            widget.grid(row=row, column=1, sticky="ew", pady=1)
            self.widgets[name] = widget
        self.columnconfigure(1, weight=1)
        for name in ("example", "problem"):
            self.texts[name].trace_add("write", self._show_entries)
        self._show_entries()

    def _applies(self, entry: _Entry) -> bool:
        return not entry.flows or any(self.texts[name].get() in entry.flows for name in ("example", "problem"))

    def _show_entries(self, *_: object) -> None:
        for name, entry in _ENTRIES.items():
            for widget in (self._labels[name], self.widgets[name]):
                if self._applies(entry):
                    widget.grid()
                else:
                    widget.grid_remove()

    def _value(self, name: str) -> Any:
        entry = _ENTRIES[name]
        text = self.texts[name].get().strip() if self._applies(entry) else ""
        items = [item.strip() for item in text.split(entry.separator)] if entry.separator else [text]
        try:
            values = [entry.convert(item) for item in items if item]
        except ValueError:
            wanted = f"one of {', '.join(entry.choices)}" if entry.convert is _pair else "a number"
            several = f" Separate several by '{entry.separator}'." * bool(entry.separator)
            raise ValueError(f"{entry.label} must be {wanted}, not {text!r}.{several}") from None
        return values if entry.separator else next(iter(values), None)

    def request(self) -> Request:
        """The command's flags, with the entries in the place of theirs."""
        values = vars(self._given) | {name: self._value(name) for name in _ENTRIES}
        flow = values["example"]
        if flow in (FORMULAS, DATA) and not any(
            values[name] for name, entry in _ENTRIES.items() if flow in entry.flows
        ):
            raise ValueError(f"For the flow '{flow}', fill in at least one of the entries below it.")
        values |= {"kind": "viscosity" if len(values["nu"]) > 1 else "convergence", "levels": None}
        values |= dict.fromkeys(["fraction", "tolerance", "max_unknowns"])
        values |= {
            "example": flow if flow in EXAMPLES else None,
            "method": METHODS if values["method"] == BOTH else [values["method"]],
        }
        if values["problem"] != "Oseen":
            values["stabilization"] = None
        return Request(argparse.Namespace(**values))
