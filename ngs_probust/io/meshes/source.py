"""A mesh file's bytes, and the other files that it names."""

import gzip
import io
import os
import zlib
from pathlib import Path

from ...support.memory import require_memory
from ..limits import FILE_COST, LINE_COST, MOST_NAME_LENGTH, Budget, at_most
from .parsing import Refusal

_PORTION = 2**22


class Source:
    """All files of one mesh share one budget."""

    def __init__(self, path: Path, allow_outside: bool = False) -> None:
        self.path, self.allow_outside = path, allow_outside
        self.budget = Budget()
        self._counted: set[Path] = set()

    def content(self, path: Path) -> bytes:
        """Unpacked if it is gzip. The content tells that: browsers unpack a download and keep its name."""
        require_memory(2 * path.stat().st_size, "reading it", "Use a smaller mesh or a larger machine.")
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            return self._unpacked(data, self._is_new(path))
        self.count(path)
        self.budget.spend(len(data))
        return data

    def count(self, path: Path) -> None:
        """Let the size of a file add to the budget, once."""
        if self._is_new(path):
            self.budget.earn(path.stat().st_size)

    def _is_new(self, path: Path) -> bool:
        is_new = path.resolve() not in self._counted
        self._counted.add(path.resolve())
        return is_new

    def _unpacked(self, data: bytes, earns: bool) -> bytes:
        """The budget grows only with what has been read, so that a long run of zeros is stopped early."""
        packed, portions, read = io.BytesIO(data), [], 0
        try:
            with gzip.open(packed) as stream:
                while portion := stream.read(_PORTION):
                    self.budget.earn(packed.tell() - read if earns else 0)
                    self.budget.spend(len(portion) + LINE_COST * max(portion.count(b"\n"), portion.count(b"\r")))
                    portions.append(portion)
                    read = packed.tell()
        except (OSError, EOFError, zlib.error) as error:
            raise Refusal(f"its gzip archive is truncated or damaged ({error}). Copy it again.") from None
        return b"".join(portions)

    def beside(self, name: str) -> Path:
        """The file that the mesh file calls `name`."""
        at_most(len(name), MOST_NAME_LENGTH, "the length of a file's name")
        self.budget.spend(FILE_COST)
        folder = self.path.parent.resolve()
        path = Path(os.path.realpath(folder / name))
        if not (self.allow_outside or path.is_relative_to(folder)):
            raise outside(name)
        if not os.path.isfile(path):
            raise Refusal(f"its data are in {name[:200]}, which is missing. Copy that file to {folder} too.")
        return path


def outside(name: str) -> Refusal:
    return Refusal(
        f"it takes data from {name[:200]}, which may lie outside its folder. Copy them into the folder, "
        "or pass allow_outside=True if you trust the file."
    )
