"""Published values beside recomputed ones."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ...support.progress import progress
from ..text_table import TextTable


@dataclass(frozen=True)
class Entry:
    """One number of a table. `published` is the text as printed, so that its digits are known."""

    row: str
    quantity: str
    published: str
    computed: float

    @property
    def is_round_off(self) -> bool:
        """Whether the paper printed what rounding left of zero."""
        return abs(float(self.published)) < 1e-14

    @property
    def deviation(self) -> float:
        """The relative difference; the computed value itself where the published one is zero."""
        return self.computed if self.is_round_off else self.computed / float(self.published) - 1

    @property
    def last_digits(self) -> float:
        """The difference in units of the last printed digit."""
        mantissa, _, exponent = self.published.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
        return abs(self.computed - float(self.published)) / unit

    def cells(self) -> tuple[str, ...]:
        mantissa, has_exponent, _ = self.published.partition("e")
        shown = f"{self.computed:.{len(mantissa.partition('.')[2])}{'e' if has_exponent else 'f'}}"
        if self.is_round_off:
            verdict = "round-off" if abs(self.computed) < 1e-12 else "not zero"
        else:
            verdict = "same" if self.last_digits <= 0.5 else f"{self.deviation:+.2%}"
        return self.row, self.quantity, self.published, shown, verdict


@dataclass(frozen=True)
class Comparison:
    title: str
    entries: tuple[Entry, ...]
    note: str = ""

    def __str__(self) -> str:
        columns = ["row", "quantity", "published", "computed", "difference"]
        table = TextTable(self.title, [], columns, [[list(entry.cells()) for entry in self.entries]], words=2).text()
        return f"{table}\n{self.note}" if self.note else table


@dataclass(frozen=True)
class Table:
    """`entries(full)` computes the table row by row; without `full`, only the rows that take seconds."""

    title: str
    entries: Callable[[bool], Iterable[Entry]]
    note: str = ""

    def compute(self, full: bool = False) -> Comparison:
        entries = []
        with progress(self.title.split(":")[0]) as bar:
            for entry in self.entries(full):
                entries.append(entry)
                bar.set_postfix_str(entry.row, refresh=False)
        return Comparison(self.title, tuple(entries), self.note)
