"""Habits of NGSolve's meshes, spaces and matrices that it does not promise."""

from functools import lru_cache
from typing import Any

import ngsolve as ngs
import numpy as np
from ngsolve.solve_implementation import LinearApplication, NonLinearApplication

# The first two are the left sides of Solve(a * gf == f) and Solve(a(gf) == f).
__all__ = ["LinearApplication", "NonLinearApplication"]


class _Attached(dict):
    """It stays behind when its owner is pickled."""

    def __reduce__(self) -> tuple:
        return dict, ()


def attached(owner: ngs.Mesh | ngs.FESpace) -> dict[str, Any]:
    """A place for what should live as long as the Python object of a mesh or a space does."""
    if not isinstance(vars(owner).get("_probust"), _Attached):
        vars(owner)["_probust"] = _Attached()
    return vars(owner)["_probust"]


def mesh_points(mesh: ngs.Mesh, kind: ngs.comp.VorB, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Reference points (point, axis) in each of `elements`, or (element, point, axis), as NGSolve takes them.

    NGSolve maps points to all elements only. So one of its records is copied, and its fields are set.
    """
    templates = attached(mesh).setdefault("points", {})
    if kind not in templates:
        templates[kind] = mesh.MapToAllElements(ngs.IntegrationRule([(0, 0, 0)], [1]), kind)[:1].copy()
    each = points.shape[-2]
    result = np.repeat(templates[kind], len(elements) * each).reshape(len(elements), each)
    result["nr"] = elements[:, None]
    for name, coordinate in zip("xyz", np.moveaxis(points, -1, 0), strict=False):
        result[name] = coordinate
    return result.ravel()


def canonical(space: ngs.FESpace) -> ngs.FESpace:
    """The Python object that proxies and GridFunctions report as their space. FESpace([...]) returns another."""
    proxy = space.TestFunction()
    while isinstance(proxy, (list, tuple)):
        proxy = proxy[0]
    return proxy.space


def components(space: ngs.FESpace) -> tuple[ngs.FESpace, ...]:
    return tuple(space.components) if isinstance(space, ngs.comp.ProductSpace) else ()


def is_periodic(space: ngs.FESpace) -> bool:
    """Whether a space is, or wraps, one of NGSolve's `Periodic` spaces."""
    return "Periodic" in space.type


def has_traces(space: ngs.FESpace) -> bool:
    """Whether its functions are continuous, so that boundary elements evaluate them as the cells do."""
    parts = components(space)
    return all(map(has_traces, parts)) if parts else "h1ho" in space.type


def is_torn(space: ngs.FESpace) -> bool:
    """Whether NGSolve leaves common unknowns unconnected between ranks, as it does in its nonconforming space."""
    parts = components(space)
    return any(map(is_torn, parts)) if parts else "nonconforming" in space.type


@lru_cache(maxsize=4)
def _outline(size: int) -> ngs.BaseMatrix:
    """What tells NGSolve the size of a LastingMatrix, and that it may not be symmetric."""
    rows = list(range(min(size, 2)))
    return ngs.la.SparseMatrixd.CreateFromCOO(rows, rows[::-1], [row + 1.0 for row in rows], size, size)


class LastingMatrix(ngs.la.SparseFactorizationInterface):
    """A square matrix in Python that lives as long as NGSolve holds it, as `BlockMatrix([[m.mat + a.mat]])` needs.

    Of NGSolve's base classes, only that for factorisations keeps its Python object alive. It calls `Solve` for a
    product, and `Factor` now and in each `Update()`.
    """

    def __init__(self, size: int) -> None:
        self._outline = _outline(size)
        ngs.la.SparseFactorizationInterface.__init__(self, self._outline)
        ngs.la.SparseFactorizationInterface.Update(self)
