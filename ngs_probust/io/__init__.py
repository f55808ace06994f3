"""Mesh files in, result files out."""

from .examples import example_mesh
from .reader import read_mesh
from .vtk import write_vtk

__all__ = ["example_mesh", "read_mesh", "write_vtk"]
