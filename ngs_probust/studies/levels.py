"""The meshes of a study: built-in ones, and refinement that leaves the coarse mesh as it is."""

import warnings
from collections.abc import Callable

import netgen.meshing
import ngsolve as ngs
import numpy as np
from netgen.geom2d import unit_square
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from scipy.spatial import KDTree

from ..io import example_mesh
from ..topology.blocks import netgen_elements, reference_cells
from ..topology.cells import Cells
from ..topology.copies import identify
from ..topology.seams import Seams
from .splitting import Split

BUILT_IN: dict[str, Callable[[], ngs.Mesh]] = {
    "square": lambda: ngs.Mesh(unit_square.GenerateMesh(maxh=0.25)),
    "quadrilaterals": lambda: MakeStructured2DMesh(quads=True, nx=4, ny=4),
    "cube": lambda: MakeStructured3DMesh(hexes=False, nx=2),
    "hexahedra": lambda: MakeStructured3DMesh(hexes=True, nx=2),
    "l-shape": lambda: example_mesh("l_shape"),
    "channel": lambda: example_mesh("channel"),
}


def require_simplices(mesh: ngs.Mesh) -> None:
    if not all(cell.is_simplex for cell in reference_cells(mesh)):
        raise ValueError(
            f"Only triangles and tetrahedra are refined adaptively, and the mesh has {Cells(mesh).plural}. "
            "Refine it uniformly."
        )


def has_geometry(mesh: ngs.Mesh) -> bool:
    return type(mesh.ngmesh.GetGeometry()) not in (netgen.meshing.NetgenGeometry, type(None))


def refined(mesh: ngs.Mesh, marked: np.ndarray | None = None) -> ngs.Mesh:
    """A new mesh with every edge halved, or those of the `marked` cells and as many as it takes to stay conforming.

    It keeps the names and the periodic boundaries. Prisms and hexahedra keep their curved shape, and other cells follow
    the geometry if there is one.
    """
    cells = Cells(mesh)
    if marked is not None:
        require_simplices(mesh)
    if mesh.dim == 3 and not cells.is_simplicial:
        split = Split(cells)
        result = _with_new_seams(mesh, split.mesh)
        if _is_curved(cells):
            split.bend(result)
        return result
    _check_for_netgen(cells)
    fine = _copied(mesh)
    if marked is None:
        fine.Refine()
    else:
        bisected = ngs.Mesh(fine)
        bisected.SetRefinementFlags(marked.tolist())
        bisected.Refine()
        # A copy forgets the coarse edges, which would stay behind as unused unknowns.
        fine = _copied(bisected)
    result = _with_new_seams(mesh, fine)
    if has_geometry(mesh) and mesh.GetCurveOrder() > 1:
        result.Curve(mesh.GetCurveOrder())
    return result


def _check_for_netgen(cells: Cells) -> None:
    mesh = cells.mesh
    if mesh.deformation is not None:
        raise ValueError("Refinement would lose the mesh's deformation. Pass a list with one mesh for each level.")
    if netgen_elements(mesh, mesh.dim)["nodes"].shape[1] > max(len(cell.vertices) for cell in cells.types):
        raise ValueError(
            "Refinement breaks the boundary of a mesh made by SecondOrder(). "
            "Curve it with mesh.Curve(2) instead, or pass a list with one mesh for each level."
        )
    if not has_geometry(mesh) and _is_curved(cells):
        warnings.warn(
            "The mesh is curved, but refinement has no geometry to follow, so the finer levels have straight cells. "
            "To keep the curves, make each level in the mesh generator and pass all of them.",
            stacklevel=3,
        )


def _copied(mesh: ngs.Mesh) -> netgen.meshing.Mesh:
    """The mesh with straight cells. Netgen's own copy forgets the periodic boundaries."""
    copy = mesh.ngmesh.Copy()
    for which, pairs in Seams(mesh).pairs.items():
        identify(copy, pairs, which + 1)
    return copy


def _with_new_seams(coarse: ngs.Mesh, fine: netgen.meshing.Mesh) -> ngs.Mesh:
    """Pair the vertices of periodic boundaries that are shifts of each other. Netgen's bisection misses some."""
    old, new = coarse.ngmesh.Coordinates(), fine.Coordinates()
    tolerance = 1e-10 * np.ptp(old, axis=0).max()
    for which, pairs in Seams(coarse).pairs.items():
        shifts = old[pairs[:, 1]] - old[pairs[:, 0]]
        if np.ptp(shifts, axis=0).max() < tolerance:
            gaps, images = KDTree(new).query(new + shifts[0], distance_upper_bound=tolerance)
            found = np.nonzero(np.isfinite(gaps))[0]
            identify(fine, np.column_stack([found, images[found]]), which + 1)
    return ngs.Mesh(fine)


def _is_curved(cells: Cells) -> bool:
    """Whether some cell is not the (multi)linear image of its reference cell."""
    for block in cells.blocks:
        points = block.cell.nodes(3)
        corners = cells.mesh.ngmesh.Coordinates()[block.vertices]
        offset = cells.geometry.coordinates(block.numbers, points) - block.cell.hats(points) @ corners
        if (np.abs(offset).max(axis=(1, 2)) > 1e-6 * np.ptp(corners, axis=1).max(axis=1)).any():
            return True
    return False
