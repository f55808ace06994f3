"""A mesh that is made again from its record, or from a pickle, is the same to the last digit."""

import json
import pickle

import ngsolve as ngs
import numpy as np
import pytest
from netgen import meshing, occ
from ngsolve.meshes import MakeStructured3DMesh

from ngs_probust.io import example_mesh
from ngs_probust.topology.copies import rebuilt, record_of
from ngs_probust.topology.geometry import position
from ngs_probust.topology.transfer import moved_to, probed


def disk(**options):
    return ngs.Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.5, **options))


def pipe(**options):
    shape = occ.Cylinder((0, 0, 0), occ.Z, r=1, h=1, mantle="wall", bottom=" é\nendmesh\n", top="top")
    return ngs.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=0.8, **options))


def after(mesh, *changes):
    for change in changes:
        if change == "refined":
            mesh.Refine()
        elif change == "second order":
            mesh.ngmesh.SecondOrder()
            mesh = ngs.Mesh(mesh.ngmesh)
        elif change == "deformed":
            shift = ngs.GridFunction(ngs.H1(mesh, order=2, dim=2))
            shift.Set((0.1 * ngs.y**2, 0))
            mesh.SetDeformation(shift)
        else:
            mesh.Curve(change)
    return mesh


LAYER = meshing.BoundaryLayerParameters("wall", [0.05], project_boundaries="top|[^w][^w]*", disable_curving=False)
MESHES = {
    "from a file": lambda: example_mesh("channel"),
    "triangles and quadrilaterals": lambda: after(disk(quad_dominated=True), 4),
    "refined, then curved": lambda: after(disk(), "refined", 3),
    "curved, then refined": lambda: after(disk(), 3, "refined"),
    "second order": lambda: after(disk(), "second order"),
    "deformed": lambda: after(disk(), "refined", 2, "deformed"),
    "tetrahedra": lambda: after(pipe(), "refined", 4),
    "prisms": lambda: after(pipe(boundary_layers=[LAYER]), 3),
    "periodic": lambda: MakeStructured3DMesh(nx=2, periodic_x=True, periodic_z=True),
}


def measures(mesh):
    kinds = {ngs.VOL: mesh.GetMaterials(), ngs.BND: mesh.GetBoundaries()}
    sizes = [list(ngs.Integrate(2 + ngs.x, mesh, kind, region_wise=True)) for kind in kinds]
    return [*kinds.values(), mesh.GetBBoundaries(), mesh.GetCurveOrder()], sum(sizes, [])


@pytest.mark.parametrize("name", MESHES)
def test_a_copy_has_the_same_cells_names_and_functions(name):
    mesh = MESHES[name]()
    record, (labels, sizes) = record_of(mesh), measures(mesh)
    for copy in (
        rebuilt(json.loads(json.dumps(record.settings)), record.arrays),
        pickle.loads(pickle.dumps(record)),
    ):
        assert measures(copy) == (labels, pytest.approx(sizes, rel=1e-14))
        assert probed(position(mesh.dim), copy) == pytest.approx(probed(position(mesh.dim), mesh), rel=0, abs=1e-15)
        for space in (lambda on: ngs.Periodic(ngs.H1(on, order=3)), lambda on: ngs.HDiv(on, order=1)):
            function = ngs.GridFunction(space(mesh))
            function.vec.SetRandom()
            assert probed(moved_to(function, space(copy)), copy) == pytest.approx(probed(function, mesh), rel=1e-11)


def test_a_function_moves_only_to_a_copy_of_its_space():
    mesh = disk()
    function = ngs.GridFunction(ngs.L2(mesh, order=1))
    function.Set(ngs.x)
    assert moved_to(function, ngs.L2(disk(), order=1)) is not None
    assert moved_to(function, ngs.L2(disk(), order=2)) is None
    assert moved_to(function, ngs.Discontinuous(ngs.H1(disk()))) is None  # as many unknowns, another basis
    assert moved_to(function, ngs.L2(after(disk(), 2), order=1)) is None
    assert moved_to(function, ngs.L2(after(disk(), "refined"), order=1)) is None


def test_the_record_follows_changes_and_refuses_what_it_cannot_hold():
    mesh = disk()
    assert record_of(mesh) is record_of(mesh)
    mesh.Curve(3)
    assert record_of(mesh).settings["curve_order"] == 3
    mesh = disk()
    mesh.RefineHP(1)
    with pytest.raises(ValueError, match="RefineHP"):
        record_of(after(mesh, 2))


@pytest.mark.parametrize("part", ["elements_2", "elements_1", "regions_1", "edge_orders", "points"])
def test_numbers_that_would_crash_netgen_are_refused(part):
    record = record_of(after(disk(), 3))
    wrong = record.arrays[part] + (np.inf if part == "points" else 1000)
    with pytest.raises(ValueError, match="Netgen does not take"):
        rebuilt(record.settings, record.arrays | {part: wrong})
