"""Text and XML, whatever editors and Windows have done to them."""

import codecs
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from ...support.errors import warn
from ..limits import MOST_DEPTH, MOST_XML_ELEMENTS, Budget, at_most
from .parsing import Refusal


def is_utf16(data: bytes) -> bool:
    return data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def decode(data: bytes) -> str:
    """Decode UTF-8, or UTF-16 with a byte-order mark, to text with plain line ends."""
    if is_utf16(data):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError as error:
            if b"\0" in data:
                raise Refusal("it holds binary data where text belongs. Save the mesh again.") from None
            # Only names can hold such bytes, so the guess cannot change the mesh itself.
            text = data.decode("cp1252", errors="replace")
            line = text[text.rfind("\n", 0, error.start) + 1 :].partition("\n")[0].strip()
            warn(
                f"The mesh file is not UTF-8 and was read as Windows-1252, which gives {line[:80]!r}. "
                "If that is misspelt, save the file as UTF-8."
            )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def filled_lines(text: str, comment: str) -> list[str]:
    """The lines without their outer spaces, except empty ones and those that start with the letter `comment`."""
    return [line for line in filter(None, map(str.strip, text.split("\n"))) if line[0] != comment]


class _Builder:
    """It builds a tree within the limits. An entity can make much text of little, so that is counted too."""

    def __init__(self, budget: Budget, size: int) -> None:
        self._tree, self._budget = TreeBuilder(), budget
        self._depth = self._count = 0
        self._unpaid = -size  # the text that stands in the file is paid for
        self.close = self._tree.close

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._count += 1
        at_most(self._depth, MOST_DEPTH, "the depth of its XML")
        at_most(self._count, MOST_XML_ELEMENTS, "the number of its XML elements")
        self._pay(sum(map(len, attributes.values())) + len(attributes))
        self._tree.start(tag, attributes)

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(tag)

    def data(self, text: str) -> None:
        self._pay(len(text))
        self._tree.data(text)

    def _pay(self, size: int) -> None:
        self._unpaid += size
        if self._unpaid > 0:
            self._budget.spend(self._unpaid)
            self._unpaid = 0


def xml_tree(data: bytes, kind: str, budget: Budget) -> Element:
    parser = XMLParser(target=_Builder(budget, len(data)))
    try:
        parser.feed(data.removeprefix(codecs.BOM_UTF8).lstrip())
        return parser.close()
    except ParseError as error:
        raise Refusal(f"it is truncated, damaged or not a {kind} file ({error}). Save or copy it again.") from None
