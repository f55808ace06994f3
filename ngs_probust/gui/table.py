"""The study's table in the window. Choosing a row chooses the picture."""

from collections.abc import Callable
from tkinter import font, ttk
from typing import Any

from ..studies.results import Run, Study


class Table(ttk.Frame):
    def __init__(self, parent: Any, on_choice: Callable[[], None]) -> None:
        super().__init__(parent)
        self.rows = ttk.Treeview(self, show="headings", selectmode="browse", height=7)
        self.rows.bind("<<TreeviewSelect>>", lambda event: on_choice())
        down, across = (
            ttk.Scrollbar(self, command=self.rows.yview),
            ttk.Scrollbar(self, orient="horizontal", command=self.rows.xview),
        )
        self.rows.configure(yscrollcommand=down.set, xscrollcommand=across.set)
        down.pack(side="right", fill="y")
        across.pack(side="bottom", fill="x")
        self.rows.pack(fill="both", expand=True)
        self._runs: list[Run] = []

    @property
    def chosen(self) -> Run | None:
        return next((self._runs[int(row)] for row in self.rows.selection()), None)

    def fill(self, study: Study | None) -> None:
        """If there are other runs than before, the newest is chosen."""
        if study is not None and list(map(id, study.rows)) == list(map(id, self._runs)):
            return
        self.rows.delete(*self.rows.get_children())
        self._runs = [] if study is None else study.rows
        if study is None:
            self.rows.configure(columns=[])
            return
        layout = study.layout()
        # A group's heading stands over its first column.
        headings = list(layout.columns)
        for (name, _), span in zip(layout.groups, layout.spans(), strict=True):
            headings[span[0]] = name or headings[span[0]]
        lines = [line for block in layout.blocks for line in block]
        self.rows.configure(columns=list(range(len(headings))))
        measure = font.nametofont("TkHeadingFont").measure
        for column, texts in enumerate(zip(headings, *lines, strict=True)):
            width = max(map(measure, texts)) + 12
            self.rows.heading(column, text=texts[0], anchor="e")
            self.rows.column(column, anchor="e", width=width, minwidth=width)
        for index, (run, line) in enumerate(zip(self._runs, lines, strict=True)):
            self.rows.insert("", "end", str(index), values=line)
            if run is study.runs[-1]:
                self.rows.selection_set(str(index))
                self.rows.see(str(index))
