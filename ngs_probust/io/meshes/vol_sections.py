"""The sections of a Netgen file, each checked so far that Netgen's reader cannot lose its place in it.

That reader takes words from a stream. It acts on a keyword wherever one stands, and goes on after a bad number.
"""

import re
import warnings
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...support.errors import warn
from .parsing import Refusal
from .text import filled_lines

# The columns of each table: i for a whole number, f for a real one.
COLUMNS = {
    "facedescriptors": "iiiii",
    "edgesegments": "iiii",
    "edgesegmentsgi": "iiiiii",
    "edgesegmentsgi2": "iiiiiiiiifif",
    "edgesegmentsgi3": "iiiiffi",
    "points": "fff",
    "pointelements": "ii",
    "identifications": "iii",
    "singular_points": "if",
    "singular_face_inside": "if",
    "singular_face_outside": "if",
    "face_colours": "ifff",
    "face_transparencies": "if",
}
SURFACES = {"surfaceelements": "", "surfaceelementsgi": "i", "surfaceelementsuv": "ff"}  # further columns, per node
NAMES = ("materials", "bcnames", "cd2names", "cd3names")
_SETTINGS = ("dimension", "geomtype")
_IGNORED = ("singular_edge_left", "singular_edge_right")  # Netgen takes these from the edge descriptors

# The order in which Netgen can read them.
_ORDER = (
    *_SETTINGS,
    "facedescriptors",
    *SURFACES,
    "volumeelements",
    *(table for table in COLUMNS if table.startswith("edgesegments")),
    *("points", "pointelements", "identifications", "identificationtypes", "identificationnames"),
    *("materials", "bcnames", "cd2names", "edgedescriptors", "cd3names"),
    *(table for table in COLUMNS if table.startswith(("singular", "face_"))),
)
NO_GEOMETRY = "endmesh\n"
_LONGEST_WORD = 99  # Netgen's buffer


@dataclass(frozen=True)
class VolFile:
    sections: dict[str, list[str]]  # the rows under each heading, without their count
    curving: str  # the text of that section, or none
    ending: str  # from `endmesh` on; it may hold a geometry

    def rows(self, heading: str) -> list[str]:
        return self.sections.get(heading, [])

    def setting(self, name: str, default: int) -> int:
        return int(numbers(name, self.sections[name], "i")[0][0, 0]) if name in self.sections else default

    @property
    def has_geometry(self) -> bool:
        return self.ending.strip() != NO_GEOMETRY.strip()

    def text(self) -> str:
        lines = ["mesh3d"]
        for heading in _ORDER:
            if heading in self.sections:
                lines += [heading] if heading in _SETTINGS else [heading, str(len(self.sections[heading]))]
                lines += self.sections[heading]
        if self.curving:
            lines += ["curvedelements", self.curving]
        return "\n".join([*lines, self.ending])


def damaged(table: str) -> Refusal:
    return Refusal(f"its table {table!r} is damaged or truncated. Save or copy the mesh again.")


def numbers(table: str, rows: list[str], columns: str) -> tuple[np.ndarray, np.ndarray]:
    """The whole and the real numbers of rows that have exactly these columns."""
    runs = [(kind, len(list(run))) for kind, run in groupby(columns)]
    layout = np.dtype([(f"{kind}{at}", "i4" if kind == "i" else "f8", (size,)) for at, (kind, size) in enumerate(runs)])
    parsed = parsed_rows(table, rows, layout) if rows else np.zeros(0, layout)
    ints, reals = (
        np.hstack([np.zeros((len(rows), 0), dtype), *(parsed[name] for name in layout.names or () if name[0] == kind)])
        for kind, dtype in (("i", int), ("f", float))
    )
    # numpy takes more characters for spaces than Netgen does.
    if not np.isfinite(reals).all() or "".join(rows).encode().translate(None, b"0123456789+-.eE \t"):
        raise damaged(table)
    return ints, reals


def parsed_rows(table: str, rows: list[str], dtype: np.dtype, column: int | None = None) -> np.ndarray:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older versions of numpy take 1.5 for a whole number, with a warning
            return np.loadtxt(rows, dtype, comments=None, usecols=column, ndmin=1)
    except (ValueError, OverflowError, Warning):
        raise damaged(table) from None


def names(file: VolFile, table: str) -> dict[int, str]:
    entries = [re.fullmatch(r"([0-9]{1,9})(?:[ \t](.*))?", row) for row in file.rows(table)]
    if not all(entries):
        raise damaged(table)
    return {int(entry[1]): entry[2] or "" for entry in entries if entry}


def parse(text: str) -> VolFile:
    end = _heading(r"endmesh\b(.*)", text)
    body, curving = _without_curving(text[: end.start()] if end else text)
    lines = filled_lines(body, "#")
    if end is None:
        _check_open_end(text, lines)
    # A geometry counts its own spaces. Only those that were added to every line can be taken off.
    ending = "endmesh" + text[end.start(1) :].replace(end[1] + "\n", "\n") if end else NO_GEOMETRY
    geometry = re.search(r"TextOutArchive\s+(\d{1,20})\n", ending)
    if geometry and len(ending[geometry.end() :].encode()) < int(geometry[1]) - 1:
        raise Refusal("it is truncated within its geometry. Save or copy it again.")
    return VolFile(_sections(lines), curving, ending)


def _heading(pattern: str, text: str) -> re.Match[str] | None:
    """The first match at the start of a line. Searching for the word is much faster than trying every line."""
    matches = re.finditer(pattern, text)
    return next((m for m in matches if text[max(m.start() - 100, 0) : m.start()].rstrip(" \t").endswith("\n")), None)


def _without_curving(body: str) -> tuple[str, str]:
    """The text around the curving, and the curving. It has millions of short lines, and ends with two flags."""
    start = _heading(r"curvedelements\s", body)
    if start is None:
        return body, ""
    first = min((at for flag in "tf" if (at := body.find(flag, start.end())) > 0), default=len(body))
    end = re.compile(r"[tf]\s+[tf]\b").match(body, first)
    if end is None:
        raise damaged("curvedelements")
    return body[: start.start()] + body[end.end() :], body[start.end() : end.end()]


def _check_open_end(text: str, lines: list[str]) -> None:
    """Netgen needs no closing line, and old versions wrote none. The tables tell later whether they are whole."""
    if "mesh3d" not in lines and "points" not in lines:
        raise Refusal("it is not a Netgen mesh: it has no line 'mesh3d'. Save or copy it again.")
    if (
        "points" not in lines
        or not text.rstrip(" \t").endswith("\n")
        or lines[-1] in _ORDER
        # A version that signs its files goes on at least to the colours.
        or ("# Generated by NETGEN" in text and "face_colours" not in lines)
    ):
        raise Refusal(
            "it is truncated: it breaks off without the closing line 'endmesh'. Save or copy it again; "
            "if nothing is missing, add that line."
        )


def _sections(lines: list[str]) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    at, unknown, previous = 0, None, None
    while at < len(lines):
        heading, *rest = lines[at].split(maxsplit=1)
        if heading in _ORDER or heading in _IGNORED:
            if heading in sections:
                raise Refusal(f"it has the table {heading!r} twice. Save the mesh again.")
            if rest:  # the count stands on the heading's line
                lines[at] = rest[0]
            sections[heading], at = _section(heading, lines, at if rest else at + 1)
            previous = heading
            continue
        if previous and re.match(r"[-+.\d]", heading):
            raise damaged(previous)
        if len(heading) > _LONGEST_WORD:
            raise Refusal("it is damaged: a line starts with a word of 100 letters or more. Save it again.")
        if heading != "mesh3d":
            unknown = unknown or heading
        at, previous = at + 1, None
    if unknown:
        warn(f"The Netgen file has a section {unknown!r} that is not known, and is left out.")
    return sections


def _section(heading: str, lines: list[str], at: int) -> tuple[list[str], int]:
    """The rows of the section that goes on at line `at`, and the line after it."""
    first, *rest = lines[at].split() if at < len(lines) else [""]
    if not re.fullmatch(r"[0-9]{1,10}", first) or (rest and heading != "identificationtypes"):
        raise damaged(heading)
    if heading in _SETTINGS:
        return [first], at + 1
    count, at = int(first), at + 1
    if heading == "identificationtypes":  # several on a line
        while len(rest) < count and at < len(lines):
            rest += lines[at].split()
            at += 1
        rows = rest
    elif heading == "edgesegmentsgi2" and count and at < len(lines) and len(lines[at].split()) == 6:
        halves = lines[at : at + 2 * count]  # old versions write each segment on two lines
        rows = [f"{first} {second}" for first, second in zip(halves[::2], halves[1::2], strict=False)]
        at += len(halves)
    else:
        rows = lines[at : at + count]
        at += count
    if len(rows) != count:
        raise damaged(heading)
    return _readable(heading, rows), at


def _readable(heading: str, rows: list[str]) -> list[str]:
    """The rows, without what Netgen would not take as part of them."""
    if heading == "identificationnames":
        return [row.split()[0] for row in rows]
    if heading == "edgedescriptors":
        return [_edge_descriptor(row) for row in rows]
    if heading.startswith("face_") and any(len(word) > _LONGEST_WORD for row in rows for word in row.split()):
        raise damaged(heading)  # Netgen may pass these tables over, word by word
    return rows


def _edge_descriptor(row: str) -> str:
    """Six numbers, perhaps the two domains, and a name, which must not be empty."""
    words = row.split(maxsplit=8)
    if len(words) >= 8 and all(re.fullmatch(r"-?[0-9]{1,9}", word) for word in words[6:8]):
        return " ".join(words if len(words) == 9 else [*words, "default"])
    return " ".join([*words[:6], "0", "0", *(words[6:] or ["default"])])
