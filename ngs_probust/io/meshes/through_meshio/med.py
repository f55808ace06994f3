"""MED files, as Salome writes them. Each element is in one family, and a family is in any number of groups."""

import io
from pathlib import Path

import h5py
import meshio
import numpy as np

from ...limits import Budget
from ..hdf5 import found
from ..parsing import rows_by_value, unsupported, unsupported_cells
from .collecting import Collection, Stated, padded_names, read_copy

_KNOWN = {"PO1", "SE2", "SE3", "TR3", "TR6", "QU4", "QU8", "TE4", "T10", "PE6", "P15", "HE8", "H20"}


def read(data: bytes, budget: Budget) -> Stated:
    with h5py.File(io.BytesIO(data), "r") as store:
        names = list(found(store, "ENS_MAA"))
        if len(names) != 1:
            raise unsupported(f"{len(names)} meshes", "Save one mesh in each file.")
        whole = found(store, f"ENS_MAA/{names[0]}")
        steps = [step for step in whole if step != "FAS"]
        step = whole if "NOE" in whole else found(whole, steps[0])
        families = _families(found(whole, "FAS") if "FAS" in whole else found(store, f"FAS/{names[0]}"), budget)
        kinds = sorted(found(step, "MAI"))
        if others := sorted(set(kinds) - _KNOWN):
            raise unsupported_cells("pyramids" if others[0] in ("PY5", "P13") else f"cells of MED's type {others[0]}")
        kinds = [kind for kind in kinds if kind != "PO1"]
        mesh = read_copy(meshio.med, "a.med", lambda path: _copy(step, kinds, int(whole.attrs["ESP"]), path, budget))
        collection = Collection(mesh, budget)
        for block, kind in enumerate(kinds):
            if "FAM" in found(step, f"MAI/{kind}"):
                for family, rows in rows_by_value(_array(step, f"MAI/{kind}/FAM", budget)):
                    for name in families.get(family, ()):
                        collection.name(name, block, rows)
    return collection.stated()


def _array(group: h5py.Group, path: str, budget: Budget) -> np.ndarray:
    array = found(group, path)
    budget.spend(int(np.prod(array.shape, dtype=object)) * max(8, array.dtype.itemsize))
    return array[()]


def _copy(step: h5py.Group, kinds: list[str], dim: int, path: Path, budget: Budget) -> None:
    with h5py.File(path, "w") as copy:
        mesh = copy.create_group("ENS_MAA/mesh")
        mesh.attrs["ESP"] = dim
        mesh.create_group("FAS")
        mesh.create_group("MAI", track_order=True)
        for name in ("NOE/COO", *(f"MAI/{kind}/NOD" for kind in kinds)):
            mesh[name] = _array(step, name, budget)
            mesh[name].attrs["NBR"] = found(step, name).attrs["NBR"]


def _families(families: h5py.Group, budget: Budget) -> dict[int, list[str]]:
    """The names of the groups of each family of elements."""
    listed = found(families, "ELEME") if "ELEME" in families else {}
    names = {}
    for family in (found(listed, key) for key in listed):
        if "GRO" in family:
            rows = _array(family, "GRO/NOM", budget).reshape(int(found(family, "GRO").attrs["NBR"]), -1)
            names[int(family.attrs["NUM"])] = list(filter(None, padded_names(rows)))
    return names
