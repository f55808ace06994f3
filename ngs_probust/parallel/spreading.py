"""Distribute a mesh with its curving and deformation, which Netgen leaves behind."""

import sys
from collections.abc import Callable
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..support.errors import warn
from .gathering import communicator, on_rank_0
from .ranks import Ranks

_NOISE = 1e-13  # of a coefficient of a straight edge, relative to the largest coordinate


def spread(make: Callable[[], ngs.Mesh], comm: Any) -> ngs.Mesh:
    """Make a mesh on rank 0 of an mpi4py communicator, and distribute it. If that fails, all ranks raise the error."""
    comm = communicator(comm)
    if comm is None:
        return make()
    whole = on_rank_0(comm, make)
    order, geometry, bulges = comm.bcast(on_rank_0(comm, lambda: _curving(whole)))
    part = whole.ngmesh.Distribute(comm) if comm.rank == 0 else netgen.meshing.Mesh.Receive(comm)
    part.SetGeometry(geometry)
    mesh = ngs.Mesh(part)
    if bulges is not None:
        deformation = ngs.GridFunction(ngs.VectorH1(mesh, order=order))
        coefficients = deformation.vec.FV().NumPy()
        for corners, unknowns in _cells(deformation.space):
            coefficients[unknowns] = bulges.get(corners, 0)
        mesh.SetDeformation(deformation)
    elif order > 1:
        mesh.Curve(order)
    return mesh


def _curving(mesh: ngs.Mesh) -> tuple[int, Any, dict[bytes, np.ndarray] | None]:
    """The order, the geometry if there is one, and otherwise the bulges of a mesh that is not straight."""
    if getattr(mesh.ngmesh, f"Elements{mesh.dim}D")().NumPy()["nodes"].max() > mesh.nv:
        raise ValueError("Netgen cannot distribute the cells that SecondOrder() makes. Use mesh.Curve(2) instead.")
    order, geometry = shape_order(mesh), mesh.ngmesh.GetGeometry()
    if type(geometry) is not netgen.meshing.NetgenGeometry:
        return order, geometry, None
    return order, None, None if order == 1 and mesh.deformation is None else _bulges(mesh)


def shape_order(mesh: ngs.Mesh) -> int:
    """The higher of the orders of the curving and of the deformation."""
    deformed = 1 if mesh.deformation is None else mesh.deformation.space.globalorder
    return int(Ranks(mesh).max(max(mesh.GetCurveOrder(), deformed, 1)))


def displacement(mesh: ngs.Mesh) -> ngs.GridFunction:
    """The deformation that gives the straight cells the shape that the mesh has."""
    function = ngs.GridFunction(ngs.VectorH1(mesh, order=shape_order(mesh)))
    function.Set(ngs.CF((ngs.x, ngs.y, ngs.z)[: mesh.dim]))
    function.vec.Cumulate()
    coefficients = function.vec.FV().NumPy()
    noise = _NOISE * Ranks(mesh).max(np.abs(coefficients).max(initial=0))
    if mesh.nv:
        coefficients.reshape(mesh.dim, -1)[:, : mesh.nv] -= mesh.ngmesh.Coordinates()[: mesh.nv].T
    coefficients[np.abs(coefficients) < noise] = 0
    return function


def runs_on_several_ranks() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1


def warn_if_curving_may_be_lost(mesh: ngs.Mesh) -> None:
    if mesh.GetCurveOrder() > 1 and runs_on_several_ranks():
        warn(
            "This mesh is curved, and Netgen's Distribute would make it straight. Call read_mesh(path, "
            "comm=MPI.COMM_WORLD) on all ranks instead; for a whole mesh on this rank, pass comm=MPI.COMM_SELF."
        )


def _cells(space: ngs.FESpace) -> list[tuple[bytes, list[int]]]:
    """The coordinates of each cell's corners, which name it on any rank, and its unknowns."""
    points = space.mesh.ngmesh.Coordinates() if space.mesh.nv else np.empty(0)
    return [(points[[vertex.nr for vertex in cell.vertices]].tobytes(), cell.dofs) for cell in space.Elements()]


def _bulges(mesh: ngs.Mesh) -> dict[bytes, np.ndarray]:
    """For each curved cell, the coefficients of its displacement from the straight one.

    They hold on every rank, since Netgen keeps the order of the vertices, on which the basis depends.
    """
    function = displacement(mesh)
    coefficients = function.vec.FV().NumPy()
    return {corners: coefficients[dofs] for corners, dofs in _cells(function.space) if coefficients[dofs].any()}
