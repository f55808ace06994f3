"""Mesh files in, result files out."""

from .meshes.examples import example_mesh
from .meshes.reader import read_mesh
from .results import load, save
from .vtk import VTKSeries, write_vtk

__all__ = ["VTKSeries", "example_mesh", "load", "read_mesh", "save", "write_vtk"]
