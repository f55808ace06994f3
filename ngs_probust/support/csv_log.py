"""A CSV file of numbers that grows by rows, and is valid after each."""

import csv
import io
import os
from pathlib import Path

from .files import atomic_path, writable
from .text import spreadsheet_text


def _lines(rows: list[list[str]] | list[list[float]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


class CsvLog:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if Path(path).suffix.lower() != ".csv":
            raise ValueError(f"Cannot write {path}: the format is CSV. End the name in .csv.")
        self.path = writable(path)

    def read(self, columns: list[str]) -> list[list[float]]:
        """The rows that the file already has. It refuses one with other columns, which it would destroy."""
        content = self.path.read_bytes() if self.path.exists() else b""
        if not content:
            return []
        remedy = "Choose another name, or delete that file."
        # A last line without its end was cut off by a crash.
        lines = content.decode("utf-8-sig", errors="replace").split("\n")[:-1]
        try:
            header, *rows = [row for row in csv.reader(lines) if row] or [[]]
            if header == list(map(spreadsheet_text, columns)):
                return [[float(entry) for entry, _ in zip(row, columns, strict=True)] for row in rows]
        except (csv.Error, ValueError):
            raise ValueError(f"Cannot go on in {self.path}: not all of its rows are numbers. {remedy}") from None
        raise ValueError(f"Cannot go on in {self.path}: its columns are not {', '.join(map(repr, columns))}. {remedy}")

    def write(self, columns: list[str], rows: list[list[float]]) -> None:
        with atomic_path(self.path) as temporary:
            temporary.write_bytes(_lines([list(map(spreadsheet_text, columns))]) + _lines(rows))

    def append(self, row: list[float]) -> None:
        size = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(_lines([row]))
        except BaseException:  # a full disk, or Ctrl-C
            os.truncate(self.path, size)
            raise
