"""Nested dicts and lists with arrays in them, as a ZIP archive of one JSON header and numpy's files. Nothing is run."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import netgen.meshing
import numpy as np

from ..support.errors import TooLargeError
from ..support.files import atomic_path
from .limits import (
    ARCHIVE_GROWTH,
    BLOCK_COST,
    MOST_DEPTH,
    MOST_HEADER_BYTES,
    Budget,
    LimitError,
    at_most,
    within_memory,
)

_HEADER = "header.json"
_PORTION = 2**22
_MOST_EMPTY_ROWS = 1000
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError, OverflowError)


@dataclass(frozen=True)
class Format:
    """What a header says of its file. `foreign` is what to tell of a file that says otherwise."""

    name: str
    version: int
    foreign: str

    @property
    def heading(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version}


def write_archive(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    arrays: dict[str, np.ndarray] = {}
    header = json.dumps(without_arrays(content, "", arrays), indent=1)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:  # coefficients hardly shrink, and packing them takes long
            archive.writestr(_HEADER, header)
            for name, array in arrays.items():
                with archive.open(name, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())  # or a power cut just after the renaming could lose both files


def without_arrays(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """Move each array to `arrays`, and leave {"array": its name} in its place."""
    if isinstance(value, np.ndarray):
        arrays[f"{name}.npy"] = value
        return {"array": f"{name}.npy"}
    if isinstance(value, dict):
        return {key: without_arrays(entry, f"{name}/{key}".lstrip("/"), arrays) for key, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [without_arrays(entry, f"{name}/{at}", arrays) for at, entry in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def existing(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file.absolute()}. Check the name and the folder.")
    return file


@contextmanager
def explained(file: str | os.PathLike[str]) -> Iterator[None]:
    """Whatever goes wrong with the content of this file is a ValueError that names it."""
    try:
        with within_memory():
            yield
    except ValueError as error:
        raise ValueError(f"Cannot load {file}: {error}") from None
    except (LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError, netgen.meshing.NgException) as error:
        raise ValueError(
            f"Cannot load {file}: it was changed after it was saved, or a later release wrote it ({error!r})."
        ) from error


def read_archive(file: Path, expected: Format) -> dict[str, Any]:
    """The content of a file of this format, in its present version or an earlier one."""
    with file.open("rb") as stream:
        if not b"PK\3\4".startswith(stream.read(4)):
            raise ValueError(expected.foreign)
        try:
            with zipfile.ZipFile(stream) as archive:
                members = _Members(archive, file.stat().st_size)
                header = members.header()
                is_ours = isinstance(header, dict) and header.get("format") == expected.name
                version = header.get("version") if is_ours else None
                content = members.with_arrays(header) if version in range(1, expected.version + 1) else None
        except (LimitError, TooLargeError):
            raise
        except _DAMAGE as error:
            raise ValueError(f"it is truncated or damaged ({error}). Copy it again, or use an earlier file.") from None
    if not is_ours:
        raise ValueError(expected.foreign)
    if content is None:
        raise ValueError(
            f"it has the format version {version}, and this release reads up to {expected.version}. Update ngs_probust."
        )
    return content


class _Members:
    """The sizes that the archive's list and an array's heading claim are checked before anything is unpacked."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive = archive
        self._budget = Budget(ARCHIVE_GROWTH)
        self._budget.earn(size)

    def _open(self, name: str) -> tuple[IO[bytes], int]:
        entry = self._archive.getinfo(name)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is packed with the method {entry.compress_type}")
        self._budget.spend(entry.file_size + BLOCK_COST)
        return self._archive.open(entry), entry.file_size

    def header(self) -> Any:
        if _HEADER not in self._archive.namelist():
            return {}
        member, size = self._open(_HEADER)
        with member:
            at_most(size, MOST_HEADER_BYTES, "the length of its header")
            return json.loads(member.read(size))

    def with_arrays(self, value: Any, depth: int = 0) -> Any:
        at_most(depth, MOST_DEPTH, "the depth of its header")
        if isinstance(value, dict) and list(value) == ["array"]:
            return self._array(value["array"])
        if isinstance(value, dict):
            return {key: self.with_arrays(entry, depth + 1) for key, entry in value.items()}
        return [self.with_arrays(entry, depth + 1) for entry in value] if isinstance(value, list) else value

    def _array(self, name: str) -> np.ndarray:
        member, size = self._open(name)
        with member:
            shape, is_transposed, dtype = _heading(member)
            count = math.prod(shape)
            if dtype.kind not in "biuf" or member.tell() + count * dtype.itemsize != size:
                raise ValueError(f"{name} does not hold the numbers that it announces")
            if max(shape, default=0) > max(count, _MOST_EMPTY_ROWS):
                raise ValueError(f"{name} has the shape {shape}")
            data = np.empty(count * dtype.itemsize, np.uint8)
            for start in range(0, len(data), _PORTION):  # the checksum is compared at the end
                part = data[start : start + _PORTION]
                part[:] = np.frombuffer(member.read(len(part)), np.uint8, len(part))
        return data.view(dtype).reshape(shape, order="F" if is_transposed else "C")


def _heading(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """`save` writes only version 1 of numpy's format, whose heading is short."""
    if np.lib.format.read_magic(member) != (1, 0):
        raise ValueError("an array has an unknown format")
    try:
        return np.lib.format.read_array_header_1_0(member)
    except (SyntaxError, TypeError, TokenError, IndexError) as error:
        raise ValueError(f"an array has no heading: {error}") from None
