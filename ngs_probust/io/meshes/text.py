"""Undo what editors and Windows do to a text file."""

import codecs
from xml.etree.ElementTree import Element, ParseError, fromstring

from ...support.errors import warn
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


def xml_tree(data: bytes, kind: str) -> Element:
    try:
        return fromstring(data.removeprefix(codecs.BOM_UTF8).lstrip())
    except ParseError as error:
        raise Refusal(f"it is truncated, damaged or not a {kind} file ({error}). Save or copy it again.") from None
