"""Numbers from each step of a run, as columns in memory and in a CSV file."""

from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..parallel.gathering import on_rank_0
from ..support.checks import one_of
from ..support.csv_log import CsvLog
from .solution import Run, Step, require_step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TIME = "time"


def _numbers(name: str, value: Any) -> np.ndarray:
    numbers = np.asarray(value if isinstance(value, (int, float, tuple, list, np.generic, np.ndarray)) else None)
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 1 or not numbers.size:
        raise TypeError(
            f"The quantity {name!r} must give a real number or a vector of them, not this {type(value).__name__}. "
            "Of a field, take the value at a point, as in step.pressure(step.mesh(0.5, 0.5))."
        )
    return numbers.astype(float)


def _column_names(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}_{suffix}" for suffix in ("xyz"[: shape[0]] if shape[0] in (2, 3) else range(shape[0]))]


class Recorder(Mapping[str, np.ndarray]):
    """Each of the `quantities` is a function of a step, and gives a number or a vector. `add(step)` records them.

    `recorder[name]` is an array with a row for each step, and `recorder["time"]` has their times. A vector `force`
    also has the columns `force_x`, `force_y` and so on. With a `path`, all is in that CSV file after each step.

    A run replaces the rows after its start, and keeps those up to it. So a resumed run goes on in the same file.
    """

    def __init__(self, path: str | PathLike[str] | None = None, **quantities: Callable[[Step], Any]) -> None:
        example = 'Recorder("forces.csv", drag=lambda step: step.boundary_force("cylinder")[0])'
        if not isinstance(path, (str, PathLike, type(None))):
            raise TypeError(f"The first argument is the path of a file. Name the quantities, as in {example}.")
        for name, quantity in quantities.items():
            if not callable(quantity) or hasattr(quantity, "dims"):
                raise TypeError(f"The quantity {name!r} must be a function of a step, as in {example}.")
        if TIME in quantities:
            raise ValueError(f"A Recorder has the column {TIME!r} by itself. Give the quantity another name.")
        self._quantities = quantities
        self._log = None if path is None else CsvLog(path)
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._columns = [TIME, *quantities]
        self._rows: list[list[float]] = []
        self._run: Run | None = None

    def __repr__(self) -> str:
        return f"<Recorder of {', '.join(self._columns)} with {len(self._rows)} steps>"

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._columns:
            place = self._columns.index(name)
            return np.array([row[place] for row in self._rows])
        if name not in self._shapes:
            raise KeyError(f"There is no column {name!r}. The columns are {', '.join(map(repr, self._columns))}.")
        return np.column_stack([self[column] for column in _column_names(name, self._shapes[name])])

    def _checked_columns(self, shapes: dict[str, tuple[int, ...]]) -> list[str]:
        for name, shape in self._shapes.items():
            if shapes[name] != shape:
                raise ValueError(f"The quantity {name!r} had the shape {shape}, and now has {shapes[name]}. Keep one.")
        columns = [TIME, *(column for name, shape in shapes.items() for column in _column_names(name, shape))]
        names = columns + [name for name, shape in shapes.items() if shape]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{twice[0]!r} names both a quantity and the component of another. Rename one of them.")
        return columns

    def add(self, step: Step) -> None:
        """On a distributed mesh all ranks make this call, and rank 0 writes."""
        require_step("Recorder.add", step)
        if step.run is self._run and step.time <= self._rows[-1][0]:
            raise ValueError(f"The step at t = {step.time:g} is not after the last one. Add each once, and in order.")
        values = {name: _numbers(name, quantity(step)) for name, quantity in self._quantities.items()}
        shapes = {name: value.shape for name, value in values.items()}
        columns = self._checked_columns(shapes)
        row = np.hstack([step.time, *values.values()]).tolist()
        ranks, log, rows = step.problem.pair.cells.ranks, self._log, self._rows
        if step.run is not self._run:
            if log and self._run is None:
                rows = ranks.first(lambda: log.read(columns))
            earlier = [old for old in rows if old[0] <= step.run.start + 1e-6 * step.dt]
            if step.run.end == np.inf and len(earlier) < len(rows):  # a loaded step begins no run
                raise ValueError(f"The loaded step at t = {step.time:g} is not after the last row. Add them in order.")
            rows = earlier
        if log and self._run and len(rows) == len(self._rows) and ranks.first(log.path.exists):
            on_rank_0(ranks.comm, lambda: log.append(row))
        elif log:
            on_rank_0(ranks.comm, lambda: log.write(columns, [*rows, row]))
        rows.append(row)
        self._rows, self._run, self._shapes, self._columns = rows, step.run, shapes, columns

    def plot(self, *names: str) -> "Figure":
        """A matplotlib figure with a panel for each of these quantities or columns, by default all, over the time."""
        from ..visuals.curves import plot_curves

        if not (self._rows and self._shapes):
            raise ValueError("The Recorder has nothing to plot. Give it a quantity, and call add(step) in the loop.")
        panels = {}
        for name in names or self._shapes:
            one_of("name", name, tuple(dict.fromkeys([*self._shapes, *self._columns])))
            panels[name] = {column: self[column] for column in _column_names(name, self._shapes.get(name, ()))}
        return plot_curves(self[TIME], panels)
