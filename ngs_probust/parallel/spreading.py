"""Distribute a mesh with its curving, which Netgen leaves behind."""

import sys
from collections.abc import Callable
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..support.errors import warn

_NOISE = 1e-13  # of a coefficient of a straight edge, relative to the largest coordinate


def spread(make: Callable[[], ngs.Mesh], comm: Any) -> ngs.Mesh:
    """Make a mesh on rank 0 of an mpi4py communicator, and distribute it. If that fails, all ranks raise the error."""
    comm = getattr(comm, "mpi4py", comm)
    if not hasattr(comm, "bcast"):
        raise TypeError(f"comm must be a communicator such as MPI.COMM_WORLD, not a {type(comm).__name__}.")
    if comm.size == 1:
        return make()
    news: Any = None
    if comm.rank == 0:
        try:
            whole = make()
            order, geometry = whole.GetCurveOrder(), whole.ngmesh.GetGeometry()
            geometry = None if type(geometry) is netgen.meshing.NetgenGeometry else geometry
            news = order, geometry, _bulges(whole) if order > 1 and geometry is None else None
        except Exception as error:
            news = error
    news = comm.bcast(news)
    if isinstance(news, Exception):
        raise news
    order, geometry, bulges = news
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
    position = ngs.GridFunction(ngs.VectorH1(mesh, order=mesh.GetCurveOrder()))
    position.Set(ngs.CF((ngs.x, ngs.y, ngs.z)[: mesh.dim]))
    coefficients = position.vec.FV().NumPy()
    noise = _NOISE * np.abs(coefficients).max()
    coefficients.reshape(mesh.dim, -1)[:, : mesh.nv] = 0
    coefficients[np.abs(coefficients) < noise] = 0
    return {corners: coefficients[dofs] for corners, dofs in _cells(position.space) if coefficients[dofs].any()}
