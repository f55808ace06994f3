"""A progress line for long work: shown after a few seconds in a terminal or a notebook, never in a pipe."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

DELAY = 3.0  # seconds


class _Bar(tqdm):
    """tqdm's own lock is a semaphore between processes, which is slow to make and is left behind on a kill."""


_Bar.set_lock(threading.RLock())


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[tqdm]:
    """Yield a tqdm bar. Its clock keeps running during a long call that releases the interpreter."""
    layout = None if total else "{desc}: {elapsed}{postfix}"
    watched = _is_watched()
    bar = _Bar(
        desc=description,
        total=total,
        delay=DELAY,
        mininterval=DELAY / 30,
        leave=False,
        miniters=0,
        disable=not watched,
        bar_format=layout,
    )
    done = threading.Event()

    def tick() -> None:
        while not done.wait(DELAY / 3):
            bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    if watched:
        ticker.start()
    try:
        yield bar
    finally:
        done.set()
        if watched:
            ticker.join()
        bar.close()
