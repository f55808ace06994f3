"""Names from users and their files, as text that no terminal or spreadsheet interprets."""

import re

_NO_TEXT = re.compile(r"[-=+@']|[\d.(][-+\d\s.,:/%()eE]*$|(?i:true|false)$")


def printable(text: str) -> str:
    """One line, with control characters and the undecodable bytes of file names spelled out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def spreadsheet_text(text: str) -> str:
    """With a leading quote where a spreadsheet would take it for a formula, a number or a date."""
    text = printable(text)
    return "'" + text if _NO_TEXT.match(text.strip()) else text
