"""A progress line for long work: shown after a few seconds in a terminal or a notebook, never in a pipe."""

import html
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from .notebook import LiveOutput, cell_number, in_notebook

DELAY = 3.0  # seconds


class _Bar(tqdm):
    """tqdm's own lock is a semaphore between processes, which is slow to make and is left behind on a kill."""


_Bar.set_lock(threading.RLock())


class _NotebookBar(_Bar):
    """All that are running share one output. On standard error, each print would start a new red block."""

    _output = LiveOutput()
    _rows: dict[int, tuple[int, str]] = {}  # for each bar, the cell that it works for and its HTML

    def __init__(self, **settings: Any) -> None:
        self._cell = cell_number()
        super().__init__(**settings)

    def update(self, n: int = 1) -> None:
        if n:  # a run may be paused in one cell, and go on in another
            self._cell = cell_number()
        super().update(n)

    def display(self, msg: str | None = None, pos: Any = None) -> bool:
        """An empty `msg` takes the bar away."""
        if msg == "":
            self._rows.pop(id(self), None)
        elif self._cell == cell_number():
            self._rows[id(self)] = self._cell, self._row()
        else:
            return False
        rows = [row for cell, row in self._rows.values() if cell == cell_number()]
        if rows:
            self._output.show({"text/html": "".join(rows), "text/plain": str(self)})
        else:
            self._output.clear()
        return False  # so nothing is written to a stream

    def _row(self) -> str:
        layout = "{n_fmt}/{total_fmt} [{elapsed}<{remaining}{postfix}]" if self.total else "{elapsed}{postfix}"
        text = html.escape(self.format_meter(**self.format_dict | {"bar_format": layout}))
        share = f' value="{self.n}" max="{self.total}"' if self.total else ""
        return f"<div>{html.escape(self.desc)} <progress{share}></progress> {text}</div>"


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[tqdm]:
    """Yield a tqdm bar. Its clock keeps running during a long call that releases the interpreter."""
    layout = None if total else "{desc}: {elapsed}{postfix}"
    watched = in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    bar = (_NotebookBar if in_notebook() else _Bar)(
        desc=description,
        total=total,
        delay=DELAY,
        mininterval=DELAY / 30,
        leave=False,
        miniters=0,
        disable=not watched,
        bar_format=layout,
    )
    done = threading.Event()

    def tick() -> None:
        while not done.wait(DELAY / 3):
            bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    if watched:
        ticker.start()
    try:
        yield bar
    finally:
        done.set()
        if watched:
            ticker.join()
        bar.close()
