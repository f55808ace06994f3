"""Arrays in HDF5 files. It runs in a worker, since a damaged file can crash the library."""

import h5py
import numpy as np

from ..limits import MOST_DEPTH, at_most
from .source import outside


def found(store: h5py.Group, path: str, allow_outside: bool = False) -> h5py.HLObject:
    """The group or array at `path`. The links on the way, and the array itself, may lead into other files."""
    if allow_outside:
        return store[path]
    node, steps, followed = store, _steps(path), 0
    while steps:
        step = steps.pop(0)
        link = node.get(step, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            raise outside(link.filename)
        if isinstance(link, h5py.SoftLink):
            followed += 1
            at_most(followed, MOST_DEPTH, "the length of a chain of links")
            node = store.file if link.path.startswith("/") else node
            steps = _steps(link.path) + steps
        else:
            node = node[step]
    if isinstance(node, h5py.Dataset) and (node.external or node.is_virtual):
        raise outside(node.external[0][0] if node.external else f"the sources of the virtual array {path}")
    return node


def _steps(path: str) -> list[str]:
    return [step for step in path.split("/") if step not in ("", ".")]


def length(file: str, path: str, allow_outside: bool) -> int:
    """How many numbers the array claims."""
    with h5py.File(file, "r") as store:
        array = found(store, path, allow_outside)
        if not isinstance(array, h5py.Dataset) or array.dtype.kind not in "biuf" or array.shape is None:
            raise ValueError("it is no array of numbers")
        return int(np.prod(array.shape, dtype=object))


def values(file: str, path: str, allow_outside: bool) -> np.ndarray:
    with h5py.File(file, "r") as store:
        return np.ravel(found(store, path, allow_outside)[()])
