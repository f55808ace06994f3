"""A table of strings as plain text and HTML. Whatever the strings hold is shown, never interpreted."""

import html
from dataclasses import dataclass
from itertools import accumulate

from ..support.text import printable


@dataclass(frozen=True)
class TextTable:
    """`groups` are headings over the columns, each with the number of columns it spans. `blocks` hold rows.

    If the blocks are `named`, the first column holds that name in each row. In plain text the first `words` columns
    stand to the left, and all others to the right.
    """

    title: str
    groups: list[tuple[str, int]]
    columns: list[str]
    blocks: list[list[list[str]]]
    named: bool = False
    words: int = 0

    def spans(self) -> list[range]:
        """The columns of each group."""
        ends = list(accumulate(span for _, span in self.groups))
        return [range(end - span, end) for end, (_, span) in zip(ends, self.groups, strict=True)]

    def widths(self) -> list[int]:
        """The characters that each column needs, with room for the heading over it."""
        rows = [self.columns, *(row for block in self.blocks for row in block)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for (name, _), span in zip(self.groups, self.spans(), strict=True):
            widths[span[0]] += max(0, len(name) + 4 - sum(widths[column] + 2 for column in span)) if name else 0
        return widths

    def text(self) -> str:
        widths = self.widths()

        def line(cells: list[str]) -> str:
            left = map(str.ljust, cells[: self.words], widths)
            right = map(str.rjust, cells[self.words :], widths[self.words :])
            return "  ".join([*left, *right]).rstrip()

        headings = []
        for (name, _), span in zip(self.groups, self.spans(), strict=True):
            width = sum(widths[column] + 2 for column in span) - 2
            headings.append(f" {name} ".center(width, "-") if name else " " * width)
        body = "\n\n".join("\n".join(map(line, block)) for block in self.blocks)
        above = ["", "  ".join(headings).rstrip()] if self.groups else []
        return "\n".join([printable(self.title), *above, line(self.columns), body])

    def html(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        # Notebooks typeset whatever stands between two dollars of one element.
        caption = html.escape(printable(self.title)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
        headings = "".join(
            f'<th colspan="{span}" style="text-align: center">{html.escape(name)}</th>' for name, span in self.groups
        )
        lines = ['<table style="text-align: right">', f"<caption>{caption}</caption>"]
        lines += ["<thead>", f"<tr>{headings}</tr>", row("th", self.columns), "</thead>"]
        for block in self.blocks:
            lines += ["<tbody>", *(row("td", cells) for cells in block), "</tbody>"]
        return "\n".join([*lines, "</table>"])
