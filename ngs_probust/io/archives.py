"""Nested dicts and lists with arrays in them, as a ZIP archive of one JSON header and numpy's files. Nothing is run."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..support.files import atomic_path

_HEADER = "header.json"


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
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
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
        yield
    except ValueError as error:
        raise ValueError(f"Cannot load {file}: {error}") from None
    except (LookupError, TypeError, AttributeError) as error:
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
                header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else {}
                is_ours = isinstance(header, dict) and header.get("format") == expected.name
                version = header.get("version") if is_ours else None
                content = _with_arrays(header, archive) if version in range(1, expected.version + 1) else None
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError) as error:
            raise ValueError(f"it is truncated or damaged ({error}). Copy it again, or use an earlier file.") from None
    if not is_ours:
        raise ValueError(expected.foreign)
    if content is None:
        raise ValueError(
            f"it has the format version {version}, and this release reads up to {expected.version}. Update ngs_probust."
        )
    return content


def _with_arrays(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, dict) and list(value) == ["array"]:
        # The member is read to its end first, which is when its checksum is compared.
        return np.lib.format.read_array(io.BytesIO(archive.read(value["array"])), allow_pickle=False)
    if isinstance(value, dict):
        return {key: _with_arrays(entry, archive) for key, entry in value.items()}
    return [_with_arrays(entry, archive) for entry in value] if isinstance(value, list) else value
