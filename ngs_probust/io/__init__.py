"""Mesh files in, result files out."""

from .examples import example_mesh
from .reader import read_mesh
from .vtk import VTKSeries, write_vtk

__all__ = ["VTKSeries", "example_mesh", "read_mesh", "write_vtk"]
