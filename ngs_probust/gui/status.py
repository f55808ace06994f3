"""The line at the foot of the window: what is going on, or what came of it."""

import time
from collections.abc import Callable
from tkinter import ttk
from typing import Any

from ..studies.wording import for_window


class Status(ttk.Frame):
    def __init__(self, parent: Any, stop: Callable[[], None]) -> None:
        super().__init__(parent)
        self.stop = ttk.Button(self, text="Stop", command=stop, state="disabled")
        self._progress = ttk.Progressbar(self, mode="determinate", length=100)
        self.label = ttk.Label(self, wraplength=640)
        self.stop.pack(side="right", pady=(4, 0))
        self._progress.pack(side="right", padx=6)
        self.label.pack(side="left", fill="x")
        self._task, self._started = "", 0.0

    def say(self, text: object, *, is_error: bool = False) -> None:
        self.label.configure(text=for_window(text), foreground="#b00020" if is_error else "")

    def announce(self, task: str) -> None:
        """An empty task means that the window is idle."""
        self._task, self._started = task, time.monotonic()
        self.stop.state(["!disabled" if task else "disabled"])
        self._progress.configure(mode="indeterminate" if task else "determinate", value=0)
        self.say(task)

    def tick(self) -> None:
        self.say(f"{self._task} ({time.monotonic() - self._started:.0f} s)")
        self._progress.step(2)
