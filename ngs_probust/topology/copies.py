"""A mesh as plain arrays and names, from which the same mesh is made again: cell for cell, and to the last digit."""

from dataclasses import dataclass, fields
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..compat.curving import Bulges, Curving, curved, curving_of, let_segments_bend
from ..compat.objects import attached
from ..parallel.ranks import Ranks, is_distributed
from ..parallel.spreading import displacement, shape_order
from .geometry import PROBES, mesh_state, position
from .merging import Arrays, merged
from .transfer import agree, cell_numbers, cell_shapes, deform, deformation_of, portable, values_at

_KINDS = (ngs.VOL, ngs.BND, ngs.BBND, ngs.BBBND)  # by codimension
_SIZES = ({1}, {2, 3}, {3, 4, 6, 8}, {4, 6, 8, 10})  # the numbers of nodes that Netgen takes, by dimension
_SUMS = 1000  # in a fingerprint


@dataclass(frozen=True, eq=False)
class MeshRecord:
    """Its pickle is loaded as the mesh itself, without a geometry.

    NGSolve's own pickle drops a deformation, spoils the curving of a refined mesh, and keeps the geometry but forgets
    where the vertices lie on it, so that refining moves them.
    """

    settings: dict[str, Any]  # that JSON can hold
    arrays: Arrays

    def __reduce__(self) -> tuple:
        return rebuilt, (self.settings, self.arrays)


def record_of(mesh: ngs.Mesh) -> MeshRecord:
    """The record of a mesh, once it has been seen to give the mesh back. It is made once for all steps of a run.

    That of a distributed mesh describes the whole mesh, and has its arrays on rank 0.
    """
    ranks = Ranks(mesh)
    state = mesh_state(mesh), [_names(mesh, kind) for kind in _KINDS[: mesh.dim + 1]]
    known_state, record = attached(mesh).get("record", (None, None))
    if ranks.any(known_state != state):
        settings, arrays = _described_whole(mesh) if is_distributed(mesh) else _described(mesh)
        if not _is_plain(mesh) and not _comes_back(mesh, settings, arrays):
            raise ValueError(
                "The curving of this mesh cannot be kept. That happens after RefineHP: "
                "make the graded mesh in the mesh generator instead."
            )
        record = MeshRecord(settings, arrays)
        attached(mesh)["record"] = state, record
    return record


def _is_plain(mesh: ngs.Mesh) -> bool:
    """Whether it has only straight simplices, which their corners alone describe."""
    if is_distributed(mesh) or mesh.GetCurveOrder() > 1 or mesh.deformation is not None:
        return False
    return _table(mesh.ngmesh, mesh.dim)["nodes"].shape[1] == mesh.dim + 1


def _comes_back(mesh: ngs.Mesh, settings: dict[str, Any], arrays: Arrays) -> bool:
    shapes = cell_shapes(mesh)
    return Ranks(mesh).first(lambda: agree(shapes, cell_shapes(rebuilt(settings, arrays))))


def fingerprint(mesh: ngs.Mesh) -> np.ndarray:
    """Weighted sums of the place of one point in each cell of the whole mesh, which every bulge of the cell moves."""
    ranks, state = Ranks(mesh), mesh_state(mesh)
    known_state, known = attached(mesh).get("fingerprint", (None, None))
    if ranks.any(known_state != state):
        numbers = cell_numbers(mesh)
        places = values_at(position(mesh.dim), mesh, np.arange(mesh.ne), PROBES[:1, : mesh.dim])
        weights = 1 + numbers * 0.5**0.5 % 1  # or the changes of mirrored cells could cancel
        count = min(_SUMS, ranks.offsets(mesh.ne)[1])
        sums = [np.bincount(numbers % count, weights * axis, count) for axis in places.T]
        known = ranks.sum(np.column_stack(sums))
        attached(mesh)["fingerprint"] = state, known
    return known


def _straight(mesh: ngs.Mesh) -> tuple[dict[str, Any], Arrays]:
    settings: dict[str, Any] = {"names": [], "curve_order": 1, "deformation_order": 0}
    arrays = {"points": np.array(mesh.ngmesh.Coordinates()) if mesh.nv else np.zeros((0, mesh.dim))}
    for dim in range(mesh.dim + 1):
        kind = _KINDS[mesh.dim - dim]
        settings["names"].append(list(_names(mesh, kind)))
        arrays[f"regions_{dim}"] = _regions(mesh, dim)
        arrays[f"elements_{dim}"] = _nodes(mesh, dim)
    return settings, arrays


def _described_whole(mesh: ngs.Mesh) -> tuple[dict[str, Any], Arrays]:
    """Netgen's own curving cannot be distributed again, so it is kept as a deformation."""
    settings, own = _straight(mesh)
    arrays = merged(mesh, own)
    if (order := shape_order(mesh)) > 1 or mesh.deformation is not None:
        settings["deformation_order"] = order
        arrays["deformation"] = portable(displacement(mesh))
    return settings, arrays


def _described(mesh: ngs.Mesh) -> tuple[dict[str, Any], Arrays]:
    settings, arrays = _straight(mesh)
    for dim in range(2, mesh.dim + 1):
        arrays[f"curved_{dim}"] = _table(mesh.ngmesh, dim)["curved"].copy()
    seams = [(*pair, number) for pair, number in mesh.GetPeriodicNodePairs(ngs.VERTEX)]
    arrays["periodic"] = np.array(seams, np.int32).reshape(-1, 3)
    if curving := curving_of(mesh):
        settings["curve_order"] = curving.order
        for name, bulges in {"edge": curving.edges, "face": curving.faces}.items():
            arrays |= {f"{name}_{part}": array for part, array in vars(bulges).items()}
    if deformation := deformation_of(mesh):
        settings["deformation_order"], arrays["deformation"] = deformation
    return settings, arrays


def _names(mesh: ngs.Mesh, kind: ngs.comp.VorB) -> tuple[str, ...]:
    return (mesh.GetMaterials, mesh.GetBoundaries, mesh.GetBBoundaries, mesh.GetBBBoundaries)[_KINDS.index(kind)]()


def _regions(mesh: ngs.Mesh, dim: int) -> np.ndarray:
    if dim < 2:
        return np.array([element.index for element in mesh.Elements(_KINDS[mesh.dim - dim])], np.int32)
    indices = _table(mesh.ngmesh, dim)["index"]
    if dim == 2:  # those are the numbers of face descriptors
        indices = np.array([0, *(face.bc for face in mesh.ngmesh.FaceDescriptors())], np.int32)[indices]
    return indices - 1


def _nodes(mesh: ngs.Mesh, dim: int) -> np.ndarray:
    """One row for each element. A shorter one ends in -1."""
    source = mesh.ngmesh
    if dim == 0:
        return np.array([point.vertices[0].nr - 1 for point in source.Elements0D()], np.int32).reshape(-1, 1)
    return np.maximum(_table(source, dim)["nodes"].astype(np.int32) - 1, -1)


def _table(mesh: netgen.meshing.Mesh, dim: int) -> np.ndarray:
    return getattr(mesh, f"Elements{dim}D")().NumPy()


def rebuilt(settings: dict[str, Any], arrays: Arrays) -> ngs.Mesh:
    """The mesh of a record. Numbers that would crash Netgen raise a ValueError."""
    points, names = arrays["points"].astype(float), settings["names"]
    _require(points.ndim == 2 and points.shape[1] in (2, 3) and np.isfinite(points).all(), "points")
    mesh = netgen.meshing.Mesh(dim=points.shape[1])
    mesh.AddPoints(np.ascontiguousarray(points))
    for dim in range(mesh.dim, -1, -1):
        nodes = arrays[f"elements_{dim}"].astype(np.int32)
        regions = arrays[f"regions_{dim}"].astype(int)
        sizes = np.cumprod(nodes >= 0, axis=1).sum(axis=1)
        _require(set(sizes.tolist()) <= _SIZES[dim] and nodes.max(initial=0) < len(points), "elements")
        _require(len(regions) == len(nodes) and np.isin(regions, range(len(names[dim]))).all(), "regions")
        _require(len(nodes) > 0 or dim < mesh.dim, "cells")
        for _ in names[dim] if dim else ():
            mesh.AddRegion("default", dim=dim)  # the names come last, since the curving passes through a text file
        cuts = np.flatnonzero(np.diff(sizes) | np.diff(regions)) + 1
        for run in np.split(np.arange(len(nodes)), cuts) if len(nodes) else ():
            index, rows = int(regions[run[0]]) + 1, nodes[run, : sizes[run[0]]]
            if dim:
                mesh.AddElements(dim=dim, index=index, data=np.ascontiguousarray(rows), base=0)
            for point in () if dim else rows.ravel().tolist():
                mesh.Add(netgen.meshing.Element0D(netgen.meshing.PointId(point + 1), index=index))
    seams = arrays["periodic"].astype(int)
    _require(((seams >= 0) & (seams < len(points))).all(), "periodic pairs")
    for number, stated in enumerate(np.unique(seams[:, 2]), 1):
        identify(mesh, seams[seams[:, 2] == stated, :2], number)
    if (order := int(settings["curve_order"])) > 1:
        edges, faces = (
            Bulges(*(arrays[f"{name}_{part.name}"] for part in fields(Bulges))) for name in ("edge", "face")
        )
        for bulges in (edges, faces):
            _require(np.isin(bulges.orders, range(1, order + 1)).all(), "curving")
            _require(bulges.coefficients.shape == (bulges.counts.sum(), 3), "curving")
        mesh = curved(mesh, Curving(order, edges, faces))
    # A mesh that was refined after it was curved has cells that NGSolve takes for straight.
    for dim in range(2, mesh.dim + 1):
        _table(mesh, dim)["curved"] = arrays[f"curved_{dim}"]
    let_segments_bend(mesh)
    _rename(mesh, names)
    result = ngs.Mesh(mesh)
    if settings["deformation_order"]:
        deform(result, (int(settings["deformation_order"]), arrays["deformation"]))
    return result


def identify(mesh: netgen.meshing.Mesh, pairs: np.ndarray, number: int) -> None:
    """Make a periodic identification from pairs of a point and its copy."""
    for point, copy in (pairs + 1).tolist():
        mesh.AddPointIdentification(netgen.meshing.PointId(point), netgen.meshing.PointId(copy), number)


def _rename(mesh: netgen.meshing.Mesh, names: list[list[str]]) -> None:
    for codim, listed in enumerate(reversed(names)):
        setter = (mesh.SetMaterial, mesh.SetBCName, mesh.SetCD2Name, mesh.SetCD3Name)[codim]
        for index, name in enumerate(listed, 0 if codim == 1 else 1):
            setter(index, str(name))


def _require(holds: object, part: str) -> None:
    if not holds:
        raise ValueError(f"its mesh has {part} that Netgen does not take.")
