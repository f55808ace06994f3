"""Exodus II files. Blocks of elements name the materials, and sets of sides or else of nodes the boundaries."""

import io
import re
from pathlib import Path
from typing import Any

import h5py
import meshio
import netCDF4
import numpy as np

from ....elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from ...limits import MOST_DEPTH, MOST_REGIONS, Budget, at_most
from ..hdf5 import found
from ..parsing import rows_by_value, unsupported_cells
from .collecting import Collection, Stated, padded_names, read_copy

# By the first letters of a type: meshio's names for it, by the number of nodes.
_TYPES = {
    "BAR|BEA|TRU|EDG": {2: "BAR2", 3: "BEAM3"},
    "TRI": {3: "TRI3", 6: "TRI6", 7: "TRI7"},
    "QUA|SHE": {4: "QUAD4", 8: "QUAD8", 9: "QUAD9"},
    "TET": {4: "TETRA", 10: "TETRA10"},
    "WED": {6: "WEDGE"},
    "HEX": {8: "HEX8", 20: "HEX20", 27: "HEX27"},
    "PYR": {5: "PYRAMID"},
    "SPH|CIR": {1: "SPHERE"},
}
# The corners of the sides, from side 1 on. A shell has its two faces before them.
_SIDES = {
    TRIANGLE: ((0, 1), (1, 2), (2, 0)),
    QUADRILATERAL: ((0, 1), (1, 2), (2, 3), (3, 0)),
    TETRAHEDRON: ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    PRISM: ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    HEXAHEDRON: ((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)),
}


def read(data: bytes, budget: Budget) -> Stated:
    if not data.startswith(b"CDF") and b"\x89HDF" in data:
        _refuse_links(data)
    with netCDF4.Dataset("mesh", memory=data) as store:
        store.set_auto_maskandscale(False)
        store.set_auto_chartostring(False)
        return _File(store, budget).stated()


def _refuse_links(data: bytes) -> None:
    """netCDF follows all links as it opens a file."""

    def visit(group: h5py.Group, depth: int) -> None:
        at_most(depth, MOST_DEPTH, "the depth of its groups")
        for node in (found(group, name) for name in group):
            if isinstance(node, h5py.Group):
                visit(node, depth + 1)

    with h5py.File(io.BytesIO(data), "r") as store:
        visit(store, 0)


class _File:
    def __init__(self, store: Any, budget: Budget) -> None:
        self._store, self._budget = store, budget
        self._blocks = self._numbered("connect")

    def _numbered(self, prefix: str) -> list[int]:
        matches = (re.fullmatch(rf"{prefix}(\d+)", name) for name in self._store.variables)
        return sorted(int(match[1]) for match in matches if match)

    def _array(self, name: str) -> np.ndarray:
        variable = self._store.variables[name]
        self._budget.spend(8 * int(np.prod(variable.shape, dtype=object)))
        return np.asarray(variable[:])

    def _names(self, kind: str, places: list[int]) -> list[tuple[str, int]]:
        """For these blocks or sets, counted from 1: the name or "", and the number."""
        at_most(max(places, default=0), MOST_REGIONS, "the number of its groups")
        variables = self._store.variables
        numbers = self._array(f"{kind}_prop1").tolist() if f"{kind}_prop1" in variables else []
        names = padded_names(self._array(f"{kind}_names")) if f"{kind}_names" in variables else []
        return [("".join(names[at - 1 : at]), numbers[at - 1] if at <= len(numbers) else at) for at in places]

    def _type(self, block: int) -> str:
        return self._store.variables[f"connect{block}"].elem_type.upper()

    def _copy(self, path: Path) -> None:
        axes = [name for name in ("coordx", "coordy", "coordz") if name in self._store.variables]
        arrays = {"coord": np.array([self._array(name) for name in axes]) if axes else self._array("coord")}
        arrays |= {f"connect{block}": self._array(f"connect{block}") for block in self._blocks}
        self._space = len(arrays["coord"])
        with netCDF4.Dataset(path, "w") as copy:
            copy.createDimension("num_nodes", arrays["coord"].shape[1])
            for name, array in arrays.items():
                sizes = [copy.createDimension(f"{name}_{axis}", size) for axis, size in enumerate(array.shape)]
                copy.createVariable(name, array.dtype, sizes)[:] = array
            for block in self._blocks:
                stated, size = self._type(block), arrays[f"connect{block}"].shape[1]
                known = next((names for letters, names in _TYPES.items() if re.match(letters, stated)), {})
                if size not in known:
                    raise unsupported_cells("pyramids" if stated.startswith("PYR") else f"cells of the type {stated}")
                copy.variables[f"connect{block}"].elem_type = known[size]

    def stated(self) -> Stated:
        collection = Collection(read_copy(meshio.exodus, "a.e", self._copy), self._budget)
        for at, (name, number) in enumerate(self._names("eb", self._blocks)):
            group = collection.group(at)
            if group and (name or number > 0):
                kind = "domain" if group.shape.dim == collection.dim else "boundary"
                collection.name(name or f"{kind}_{number}", at, np.arange(len(group.nodes)))
        places = self._numbered("elem_ss")
        for place, (name, number) in zip(places, self._names("ss", places), strict=True):
            self._name_sides(collection, name or f"boundary_{number}", place)
        places = self._numbered("node_ns")
        names = [name or f"boundary_{number}" for name, number in self._names("ns", places)]
        collection.name_by_points({n: self._array(f"node_ns{at}") - 1 for n, at in zip(names, places, strict=True)})
        return collection.stated()

    def _name_sides(self, collection: Collection, name: str, place: int) -> None:
        starts = np.cumsum([0, *map(len, collection.is_named)])
        elements, sides = self._array(f"elem_ss{place}") - 1, self._array(f"side_ss{place}")
        if not ((elements >= 0) & (elements < starts[-1]) & (sides > 0)).all():
            raise ValueError(f"the set {name!r} refers to a side that is not in the file")
        for block, members in rows_by_value(np.searchsorted(starts, elements, side="right") - 1):
            group = collection.group(block)
            if group is None or group.shape not in _SIDES:
                continue
            corners = list(_SIDES[group.shape])
            stated = self._type(self._blocks[block])
            if "SHELL" in stated or (group.shape is TRIANGLE and self._space == 3):
                corners = 2 * [tuple(range(len(corners)))] + corners
            for side, rows in rows_by_value(sides[members]):
                collection.name_side(name, block, elements[members[rows]] - starts[block], corners[side - 1])
