"""Refusing work that cannot fit in memory, and cutting work into pieces that fit the cache."""

import os
from functools import cache
from pathlib import Path

import numpy as np

from .errors import TooLargeError


@cache
def machine_memory() -> float:
    """The bytes of memory that this process may use; infinite where the system does not tell."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    return min(limits)


def require_memory(estimate: float, task: str, remedy: str) -> None:
    """Refuse a task whose estimate, in bytes, exceeds the machine's memory."""
    available = machine_memory()
    if estimate > available:
        raise TooLargeError(
            f"{task} needs about {estimate / 1e9:,.1f} GB of memory, "
            f"and this machine has {available / 1e9:,.1f} GB. {remedy}"
        )


def batches(indices: np.ndarray, floats_each: int) -> list[np.ndarray]:
    """Split `indices` so that work arrays with `floats_each` entries for each stay in the cache."""
    size = max(1, 1_000_000 // max(floats_each, 1))
    return [indices[start : start + size] for start in range(0, len(indices), size)]
