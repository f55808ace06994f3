"""What a study measured, as a table, a plot and files."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from ..results.solution import Solution
from ..support.files import atomic_path
from ..support.text import printable, spreadsheet_text
from .latex import latex
from .manufactured import Manufactured
from .text_table import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NORMS = {"velocity_l2": "velocity L2", "velocity_h1": "velocity H1", "pressure_l2": "pressure L2"}
MEASURES = NORMS | {"estimate": "estimate"}
TABLE_SUFFIXES = (".csv", ".tex", ".html", ".txt")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Run:
    """One solve. `h` is (volume / cells)^(1/d). NaN stands for what was not measured, or did not converge."""

    method: str
    h: float
    nu: float
    ndof: int
    velocity_l2: float = math.nan
    velocity_h1: float = math.nan
    pressure_l2: float = math.nan
    solution: Solution | None = field(default=None, repr=False, compare=False)
    estimate: float = math.nan
    quantities: Mapping[str, float] = field(default_factory=dict, hash=False)
    pair: str = ""
    order: int | None = None


def output_suffix(path: str | os.PathLike[str]) -> str:
    """The suffix of a file that a study can be saved as."""
    suffix, known = Path(path).suffix.lower(), TABLE_SUFFIXES + PLOT_SUFFIXES
    if suffix not in known:
        raise ValueError(f"Cannot write {path}: its format is unknown. End the name in one of {', '.join(known)}.")
    return suffix


def _shown(values: Iterable[float], form: str, missing: str = "") -> list[str]:
    return [missing if math.isnan(value) else format(value, form) for value in values]


@dataclass(frozen=True, repr=False)
class Study:
    """Errors, estimates and quantities against `variable`, which is "h" or "nu"."""

    title: str
    variable: str
    runs: tuple[Run, ...]
    exact: Manufactured | None
    dim: int = 2
    adaptive: bool = False

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(run.method for run in self.runs))

    @property
    def pairs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(run.pair for run in self.runs))

    @property
    def _series(self) -> list[tuple[str, str]]:
        present = {(run.method, run.pair) for run in self.runs}
        return [(method, pair) for pair in self.pairs for method in self.methods if (method, pair) in present]

    @property
    def rows(self) -> list[Run]:
        """The runs in the order of the table."""
        return [run for series in self._series for run in self._runs(*series)]

    @property
    def _measures(self) -> list[str]:
        estimated = self.exact is None or any(not math.isnan(run.estimate) for run in self.runs)
        norms = list(NORMS) if self.exact else []
        return [*norms, "estimate"] if estimated else norms

    @property
    def _quantities(self) -> list[str]:
        return list(dict.fromkeys(name for run in self.runs for name in run.quantities))

    def _runs(self, method: str, pair: str | None) -> list[Run]:
        if method not in self.methods:
            raise ValueError(f"The study has no method {method!r}. It has {' and '.join(self.methods)}.")
        if pair not in self.pairs and (pair is not None or len(self.pairs) > 1):
            raise ValueError(f"Name one of the study's pairs with pair=: {', '.join(map(repr, self.pairs))}.")
        return [run for run in self.runs if run.method == method and pair in (None, run.pair)]

    def errors(self, method: str, norm: str, pair: str | None = None) -> list[float]:
        """One error for each level or viscosity, such as `errors("robust", "velocity_h1")`, or the "estimate"."""
        if norm not in self._measures:
            raise ValueError(f"The study has no norm {norm!r}. Choose from {', '.join(self._measures)}.")
        return [getattr(run, norm) for run in self._runs(method, pair)]

    def orders(self, method: str, norm: str, pair: str | None = None) -> list[float]:
        """The exponent r in error ~ variable^r between neighbouring runs; NaN where it has no value."""
        steps = [getattr(run, self.variable) for run in self._runs(method, pair)]
        return [
            math.log(f / e) / math.log(t / s) if e > 0 and f > 0 and not math.isclose(s, t) else math.nan
            for (s, e), (t, f) in pairwise(zip(steps, self.errors(method, norm, pair), strict=True))
        ]

    def values(self, method: str, quantity: str, pair: str | None = None) -> list[float]:
        """One of the study's `quantities` for each level or viscosity."""
        if quantity not in self._quantities:
            raise ValueError(f"The study has no quantity {quantity!r}. It has {', '.join(self._quantities) or 'none'}.")
        return [run.quantities.get(quantity, math.nan) for run in self._runs(method, pair)]

    def changes(self, method: str, quantity: str, pair: str | None = None) -> list[float]:
        """The differences of a quantity between neighbouring runs."""
        return [after - before for before, after in pairwise(self.values(method, quantity, pair))]

    def _groups(self, method: str, pair: str) -> list[tuple[str, dict[str, list[str]]]]:
        """For one series of runs, each heading with its columns."""
        runs = self._runs(method, pair)
        names = {"pair": [printable(pair)] * len(runs)} if len(self.pairs) > 1 else {}
        names["method"] = [method] * len(runs)
        names[self.variable] = _shown((getattr(run, self.variable) for run in runs), "#.3g")
        groups = [("", names | {"unknowns": [str(run.ndof) for run in runs]})]
        for norm in self._measures:
            columns = {"error" if norm in NORMS else "value": _shown(self.errors(method, norm, pair), ".3e", "failed")}
            if self.variable == "h":
                columns["order"] = ["", *_shown(self.orders(method, norm, pair), ".2f")]
            if norm == "estimate" and self.exact:
                ratios = (run.estimate / run.velocity_h1 if run.velocity_h1 else math.nan for run in runs)
                columns["ratio"] = _shown(ratios, "#.3g")
            groups.append((MEASURES[norm], columns))
        for name in self._quantities:
            values = self.values(method, name, pair)
            changes = self.changes(method, name, pair)
            columns = {"value": _shown(values, "#.7g", "failed"), "change": ["", *_shown(changes, "+.1e")]}
            groups.append((printable(name), columns))
        return groups

    def _side_by_side(self) -> TextTable:
        """The errors of one pair over the viscosities, with the methods beside each other."""
        columns = [_shown((run.nu for run in self._runs(self.methods[0], None)), ".3g")]
        columns += [_shown(self.errors(method, norm), ".3e", "failed") for method in self.methods for norm in NORMS]
        groups = [("", 1), *((f"{method} error", len(NORMS)) for method in self.methods)]
        rows = [list(row) for row in zip(*columns, strict=True)]
        return TextTable(self.title, groups, ["nu", *list(NORMS.values()) * len(self.methods)], [rows])

    def layout(self) -> TextTable:
        if self.variable == "nu" and len(self.pairs) == 1 and self._measures + self._quantities == list(NORMS):
            return self._side_by_side()
        tables = [self._groups(*series) for series in self._series]
        blocks = [
            [list(row) for row in zip(*(column for _, group in table for column in group.values()), strict=True)]
            for table in tables
        ]
        headings = [(heading, len(group)) for heading, group in tables[0]]
        columns = [name for _, group in tables[0] for name in group]
        return TextTable(self.title, headings, columns, blocks, named=len(self.pairs) > 1)

    def __repr__(self) -> str:
        return self.layout().text()

    def _repr_html_(self) -> str:
        return self.layout().html()

    def _csv(self) -> str:
        measures = self._measures
        quantities = self._quantities
        several = len(self.pairs) > 1
        names = [*measures, *(f"{norm}_order" for norm in measures), *quantities, *(f"{q}_change" for q in quantities)]
        lines = io.StringIO()
        writer = csv.writer(lines, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        header = ["study", *(["pair"] if several else []), "method", "h", "nu", "ndof", *names]
        writer.writerow(map(spreadsheet_text, header))
        for method, pair in self._series:
            columns = [self.errors(method, norm, pair) for norm in measures]
            columns += [[math.nan, *self.orders(method, norm, pair)] for norm in measures]
            columns += [self.values(method, name, pair) for name in quantities]
            columns += [[math.nan, *self.changes(method, name, pair)] for name in quantities]
            for run, *values in zip(self._runs(method, pair), *columns, strict=True):
                labels = [self.title, pair] if several else [self.title]
                start = [*map(spreadsheet_text, labels), method, run.h, run.nu, run.ndof]
                writer.writerow([*start, *("" if math.isnan(value) else value for value in values)])
        return lines.getvalue()

    def plot(self, *norms: str) -> "Figure":
        """A matplotlib figure with one panel for each of the norms and quantities named; by default, all."""
        from ..visuals.plots import Curve, Panel, error_figure

        # Meshes that are graded, or that carry different pairs, are compared by their cost.
        abscissa = "ndof" if self.variable == "h" and (self.adaptive or len(self.pairs) > 1) else self.variable
        panels = []
        for norm in norms or self._measures + self._quantities:
            curves, is_quantity = [], norm in self._quantities
            for method, pair in self._series:
                runs, slope = self._runs(method, pair), None
                if self.variable == "h" and not is_quantity and runs[0].order is not None:
                    order = runs[0].order + (norm == "velocity_l2")
                    slope = order, order if abscissa == "h" else -order / self.dim
                values = self.values(method, norm, pair) if is_quantity else self.errors(method, norm, pair)
                curves.append(Curve(printable(pair), method, [getattr(run, abscissa) for run in runs], values, slope))
            label = printable(norm) if is_quantity else f"{NORMS.get(norm, 'estimated velocity H1')} error"
            panels.append(Panel(label, curves, logarithmic=not is_quantity))
        label = {"nu": "viscosity", "h": "mesh size h", "ndof": "unknowns"}[abscissa]
        return error_figure(printable(self.title), label, panels, falling=abscissa != "ndof")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table (.csv, .tex, .html, .txt) or the plot (.png, .pdf, .svg), whole or not at all."""
        suffix = output_suffix(path)
        with atomic_path(path) as temporary:
            if suffix in PLOT_SUFFIXES:
                self.plot().savefig(temporary, format=suffix[1:])
                return
            layout = self.layout()
            texts = {
                ".csv": self._csv(),
                ".tex": f"{latex(layout)}\n",
                ".html": f'<!DOCTYPE html>\n<meta charset="utf-8">\n{layout.html()}\n',
                ".txt": f"{layout.text()}\n",
            }
            temporary.write_text(texts[suffix], encoding="utf-8")
