"""A table as LaTeX that needs no package, and fits the page of the article class."""

import re
import unicodedata
from collections.abc import Iterator

from ..support.text import printable
from .text_table import TextTable

# The article class has 345 points a line. In \footnotesize a digit takes 4.25, and 6 lie between two columns.
_LINE, _CHARACTER, _GAP = 345, 4.25, 6
_LINES_A_PAGE = 48

_TEXT = {"\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde", "<": "textless", ">": "textgreater"}
_TEXT |= {"|": "textbar", "ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l"}
_TEXT |= {"Ł": "L", "ı": "i", "–": "textendash", "—": "textemdash", "‘": "textquoteleft", "’": "textquoteright"}
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau"
_GREEK += " upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_MATH = dict(zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True))
_MATH |= {"µ": "mu", "×": "times", "·": "cdot", "±": "pm", "≤": "leq", "≥": "geq", "≈": "approx", "→": "to"}
_MATH |= {"∞": "infty", "∇": "nabla", "∂": "partial"}
_SPELLED = (
    {character: "\\" + character for character in "&%#_{}"}
    | {character: rf"\{name}{{}}" for character, name in _TEXT.items()}
    | {character: rf"$\{name}$" for character, name in _MATH.items()}
    | {character: f"$^{digit}$" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
    | {character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {character: character for character in "àáâãäåçèéêëìíîïñòóôõöùúûüýÿÀÁÂÃÄÅÇÈÉÊËÌÍÎÏÑÒÓÔÕÖÙÚÛÜÝ"}
    | {"$": r"$\$$", "⁻": "$^-$", "−": "$-$", "°": r"$^\circ$"}
)
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)


def _character(character: str) -> str:
    """What LaTeX's standard fonts lack is shown by its code point."""
    if character in _SPELLED or character.isascii():
        return _SPELLED.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def _escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _caption(title: str) -> str:
    """Long words, such as formulas, may be broken anywhere."""

    def word(text: str) -> str:
        letters = [_escaped(letter) for letter in text]
        return (r"\hspace{0pt plus 1pt}" if len(text) > 20 or "(U+" in "".join(letters) else "").join(letters)

    return "".join(map(word, re.split("( )", unicodedata.normalize("NFC", title))))


def _parts(layout: TextTable) -> list[list[int]]:
    """The groups, in parts that fit a line. The first group names the rows, so each part has it."""
    widths = layout.widths()
    points = [sum(_CHARACTER * widths[c] + _GAP for c in span if c >= layout.named) for span in layout.spans()]
    parts = [[0]]
    for group in range(1, len(points)):
        if len(parts[-1]) > 1 and sum(points[other] for other in parts[-1]) + points[group] > _LINE + _GAP:
            parts.append([0])
        parts[-1].append(group)
    return parts


def _tabulars(layout: TextTable, groups: list[int]) -> Iterator[list[str]]:
    """The lines of these groups, in pieces that fit a page. The names of the blocks stand over them, to save room."""
    spans = [[column for column in layout.spans()[group] if column >= layout.named] for group in groups]
    columns = [column for span in spans for column in span]

    def line(cells: list[str]) -> str:
        return " & ".join(_escaped(cells[column]) for column in columns) + r" \\"

    def spanning(count: int, side: str, text: str) -> str:
        return rf"\multicolumn{{{count}}}{{{side}}}{{{_escaped(text)}}}"

    headings = (spanning(len(span), "c", layout.groups[group][0]) for group, span in zip(groups, spans, strict=True))
    head = [rf"\begin{{tabular}}{{@{{}}{'r' * len(columns)}@{{}}}}", r"\hline", " & ".join(headings) + r" \\"]
    head.append(line(layout.columns))
    lines = list(head)
    foot = [r"\hline", r"\end{tabular}\par\medskip"]
    room = _LINES_A_PAGE - 8
    for block in layout.blocks:
        for start in range(0, len(block), room):
            piece = [r"\hline", *[spanning(len(columns), "@{}l", block[0][0]) + r" \\"] * layout.named]
            piece += map(line, block[start : start + room])
            if len(lines + piece + foot) > _LINES_A_PAGE:
                yield lines + foot
                lines = list(head)
            lines += piece
    yield lines + foot


def latex(layout: TextTable) -> str:
    """A table that is too wide is set in parts below each other, and one that is too long goes on in further floats."""
    floats: list[list[str]] = [[]]
    for tabular in (tabular for groups in _parts(layout) for tabular in _tabulars(layout, groups)):
        if len(floats[-1] + tabular) > _LINES_A_PAGE:
            floats.append([])
        floats[-1] += tabular
    lines = []
    for index, body in enumerate(floats):
        caption = "Continued" if index else _caption(layout.title)
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}", r"\medskip", r"\footnotesize"]
        lines += [rf"\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}", *body, r"\end{table}"]
    return "\n".join(lines)
