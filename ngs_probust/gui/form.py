"""The window's settings. Each entry stands for one of the command's flags."""

import argparse
import tkinter
from collections.abc import Callable
from dataclasses import dataclass
from tkinter import ttk
from typing import Any

from ..solvers.linear.plan import SOLVERS
from ..studies.levels import BUILT_IN
from ..studies.options import EQUATIONS, EXAMPLES, PAIRS, spelled
from ..studies.request import Request
from ..studies.sweeps import METHODS
from ..studies.wording import LABELS

BOTH, FORMULAS, DATA = "both", "exact formulas", "force and boundary"
NO, YES = "no", "yes"


@dataclass(frozen=True)
class _Entry:
    """With a `separator` the flag is a list. `flows` are the flows or equations with the entry; none stands for all."""

    convert: Callable[[str], Any] = str
    separator: str | None = None
    choices: tuple[str, ...] = ()
    flows: tuple[str, ...] = ()


def _pair(text: str) -> str:
    if spelled(text, PAIRS) not in PAIRS:
        raise ValueError(text)
    return spelled(text, PAIRS)


_ENTRIES = {
    "mesh": _Entry(separator="\0", choices=tuple(BUILT_IN)),
    "axisymmetric": _Entry(lambda text: text == YES, choices=(NO, YES)),
    "maxh": _Entry(float),
    "curve": _Entry(int),
    "pair": _Entry(_pair, ",", tuple(PAIRS)),
    "order": _Entry(int, ",", ("1", "2", "3", "4")),
    "pair_option": _Entry(separator=","),
    "nu": _Entry(float, ","),
    "method": _Entry(choices=(BOTH, *METHODS)),
    "solver": _Entry(choices=tuple(SOLVERS)),
    "problem": _Entry(choices=tuple(EQUATIONS)),
    "wind": _Entry(flows=("Oseen",)),
    "reaction": _Entry(flows=("Oseen",)),
    "example": _Entry(choices=(DATA, *EXAMPLES, FORMULAS)),
    "velocity": _Entry(flows=(FORMULAS,)),
    "pressure": _Entry(flows=(FORMULAS, "corner")),
    "force": _Entry(flows=(DATA,)),
    "quantity": _Entry(separator=";"),
}


def _text(value: object) -> str:
    if value is None:
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _flow(request: Request) -> str:
    if request.has_data:
        return DATA
    return request.arguments.example or (FORMULAS if request.has_formulas else "vortex")


def _texts(request: Request) -> dict[str, str]:
    given = request.arguments
    values = vars(given) | {
        "mesh": request.mesh_names()[:1],
        "pair": given.pair or ["TaylorHood"],
        "nu": request.viscosities,
        "method": BOTH if len(request.methods) > 1 else request.methods[0],
        "example": _flow(request),
        "axisymmetric": YES if given.axisymmetric else NO,
    }
    texts = {}
    for name, entry in _ENTRIES.items():
        items = values[name] if entry.separator else [values[name]]
        texts[name] = f"{entry.separator} ".join(_text(item) for item in items if item is not None)
    return texts


class Form(ttk.Frame):
    def __init__(self, parent: Any, request: Request) -> None:
        super().__init__(parent)
        self._given = request.arguments
        self.texts = {name: tkinter.StringVar(self, text) for name, text in _texts(request).items()}
        self.widgets: dict[str, ttk.Entry] = {}
        self._labels: dict[str, ttk.Label] = {}
        for row, (name, entry) in enumerate(_ENTRIES.items()):
            self._labels[name] = ttk.Label(self, text=LABELS[name])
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

    def fill(self, request: Request) -> None:
        self._given = request.arguments
        for name, text in _texts(request).items():
            self.texts[name].set(text)

    @property
    def flow(self) -> str:
        return self.texts["example"].get()

    @property
    def is_axisymmetric(self) -> bool:
        return self.texts["axisymmetric"].get() == YES

    def choose_own_flow(self) -> None:
        self.texts["example"].set(DATA)

    def show_source(self, *source: object) -> None:
        for name, value in zip(("mesh", "maxh", "curve"), source, strict=True):
            self.texts[name].set(_text(value))
        self.widgets["mesh"].xview("end")  # the name of the file, rather than the start of its path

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
            raise ValueError(f"{LABELS[name]} must be {wanted}, not {text!r}.{several}") from None
        return values if entry.separator else next(iter(values), None)

    def request(self, boundaries: dict[str, Any]) -> Request:
        """The command's flags, with the entries and the flags of the boundaries in the place of theirs."""
        values = vars(self._given) | {name: self._value(name) for name in _ENTRIES} | boundaries
        flow = values["example"]
        values |= {"kind": "viscosity" if len(values["nu"]) > 1 else "convergence", "levels": None}
        values |= dict.fromkeys(["fraction", "tolerance", "max_unknowns"])
        values |= {
            "example": flow if flow in EXAMPLES else None,
            "method": METHODS if values["method"] == BOTH else [values["method"]],
        }
        if values["problem"] != "Oseen":
            values["stabilization"] = None
        return Request(argparse.Namespace(**values))
