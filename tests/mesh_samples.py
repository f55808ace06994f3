"""Mesh files that the tests of the readers make, and what they measure on them."""

import re
from contextlib import contextmanager

import gmsh
import meshio
import ngsolve as ng
import numpy as np
import pytest

INLET, WALL, FLUID = "inlet (left)", "paroi chauffée", "eau salée"
FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]
SQUARE = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]


def volume(mesh):
    """The volume, once the divergence theorem has shown that the boundary is whole and faces outwards."""
    inside = ng.Integrate(1, mesh, order=8)
    position = ng.CF((ng.x + 1, ng.y + 2, ng.z + 3)[: mesh.dim])
    flux = ng.Integrate(position * ng.specialcf.normal(mesh.dim), mesh, ng.BND, order=8)
    assert flux == pytest.approx(mesh.dim * inside, rel=1e-9)
    assert ng.Integrate(ng.IfPos(ng.Det(ng.specialcf.JacobianMatrix(mesh.dim)), 0, 1), mesh) == 0
    assert ng.H1(mesh).FreeDofs().NumSet() == mesh.nv
    return inside


def sizes(mesh, kind=ng.BND):
    """The measure of each named boundary or material."""
    names = mesh.GetBoundaries() if kind == ng.BND else mesh.GetMaterials()
    parts = np.array(ng.Integrate(1, mesh, kind, region_wise=True, order=8))
    return {name: parts[np.array(names) == name].sum() for name in names}


def refused(path, cause):
    return pytest.raises(ValueError, match=f"{re.escape(path.name)}: .*(?:{cause})")


@contextmanager
def gmsh_model(path, dim, version=4.1, binary=0, **options):
    """Let Gmsh mesh and save the geometry that the block makes."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for key, value in {
            "MshFileVersion": version,
            "Binary": binary,
            "MeshSizeMax": 0.5,
            **options,
        }.items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        yield gmsh.model
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.partition(options.get("NbPartitions", 0))
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def gmsh_box(path, dim=2, *settings, tensor=False, groups=None, **options):
    """A box of length 2 with the inlet at x = 0, a wall at x = 2, and the other sides in no group."""
    with gmsh_model(path, dim, *settings, **options) as model:
        model.occ.addRectangle(0, 0, 3, 2, 1) if dim == 2 else model.occ.addBox(0, 0, 0, 2, 1, 1)
        model.occ.synchronize()
        inlet, wall = (4, 2) if dim == 2 else (1, 2)
        default = [(dim - 1, [inlet], INLET), (dim - 1, [wall], WALL), (dim, [1], FLUID)]
        for group_dim, entities, name in default if groups is None else groups:
            model.addPhysicalGroup(group_dim, entities, name=name)
        if tensor:
            model.mesh.setTransfiniteAutomatic()
    return path


def gmsh_pipe(path, *settings, tetrahedra, **options):
    """A round pipe of prisms; or its lower half of prisms, and its upper half of tetrahedra."""
    with gmsh_model(path, 3, *settings, **options) as model:
        disk = model.occ.addDisk(0, 0, 0, 1, 1)
        top, *_ = model.occ.extrude([(2, disk)], 0, 0, 0.5, numElements=[2], recombine=True)
        model.occ.extrude([top], 0, 0, 0.5, numElements=[] if tetrahedra else [1], recombine=not tetrahedra)
    return path


def assert_is_box(mesh, dim=2):
    assert mesh.dim == dim
    assert volume(mesh) == pytest.approx(2)
    assert sizes(mesh) == pytest.approx({INLET: 1, WALL: 1, "default": 4 * (dim - 1)})
    assert mesh.GetMaterials() == (FLUID,)
    assert ng.Integrate(ng.x, mesh, definedon=mesh.Boundaries(re.escape(INLET))) == pytest.approx(0)


def vtu(path, points, cells, **data):
    meshio.write_points_cells(path, np.array(points, float), cells, **data)
    return path
