"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def writable(path: str | os.PathLike[str]) -> Path:
    """The file that `path` stands for, once it is clear that it can be one."""
    target = Path(os.path.realpath(Path(path).expanduser()))  # write through a link, not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    if target.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    return target


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path` with the same suffixes, and rename it to `path` on success.

    The block must create the file. If it raises, the sibling is removed and `path` stays as it was.
    """
    target = writable(path)
    # Two suffixes, because writers choose the format by them, as in `.vol.gz`.
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{''.join(target.suffixes[-2:])}")
    try:
        yield temporary
        if not temporary.is_file():
            raise FileNotFoundError(f"Cannot write {path}: nothing was written to its temporary file.")
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
