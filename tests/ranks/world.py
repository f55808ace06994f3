"""All the ranks that were launched."""

import netgen.meshing
import ngsolve as ngs
from mpi4py import MPI

WORLD = MPI.COMM_WORLD


def spread(build):
    return ngs.Mesh(build().ngmesh.Distribute(WORLD) if WORLD.rank == 0 else netgen.meshing.Mesh.Receive(WORLD))
