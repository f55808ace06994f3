"""What `write_vtk` and NGSolve's `VTKOutput` write reads back in one piece."""

from math import pi

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, rebuilt
from mesh_samples import SQUARE, sizes, volume, vtu
from netgen import occ

import ngs_probust as pr

pytestmark = pytest.mark.filterwarnings("error:Cells touch")

CELLS = ["trig", "quad", "trig+quad", "tet", "hex", "prism", "tet+prism"]


def assert_is_the_unit_box(mesh):
    assert volume(mesh) == pytest.approx(1, rel=1e-5)
    assert sizes(mesh) == pytest.approx({"default": 2 * mesh.dim}, rel=1e-5)


def shuffled(cell):
    return rebuilt(box(cell, 2), seed=4)


@pytest.mark.parametrize("cell", CELLS)
def test_the_files_of_write_vtk(tmp_path, cell):
    flow = pr.Stokes(pr.TaylorHood(shuffled(cell)), robust=False).solve()
    for name, subdivision in [("a.vtu", 0), ("a.vtu", None), ("a.pvtu", 2)]:
        pr.write_vtk(flow, tmp_path / name, subdivision=subdivision)
        assert_is_the_unit_box(pr.read_mesh(tmp_path / name))
    released = tmp_path / "a.vtu"  # they did not say that they are in pieces
    released.write_bytes(released.read_bytes().replace(b' CellsHaveOwnPoints="1"', b""))
    assert_is_the_unit_box(pr.read_mesh(released))


@pytest.mark.parametrize("cell", CELLS)
def test_the_files_of_ngsolve(tmp_path, cell):
    for subdivision, order, legacy in [(0, 1, False), (1, 1, True), (2, 1, False), (0, 2, True), (1, 2, False)]:
        options = {"subdivision": subdivision, "order": order, "legacy": legacy}
        ngs.VTKOutput(shuffled(cell), [ngs.x], ["the x"], str(tmp_path / "a"), **options).Do()
        assert_is_the_unit_box(pr.read_mesh(tmp_path / ("a.vtk" if legacy else "a.vtu")))


@pytest.mark.parametrize("order, legacy, tolerance", [(1, True, 2e-2), (2, False, 1e-4)])
def test_a_curved_pipe_keeps_its_shape(tmp_path, order, legacy, tolerance):
    pipe = ngs.Mesh(occ.OCCGeometry(occ.Cylinder((30, 0, 0), occ.Z, r=1, h=1)).GenerateMesh(maxh=0.6))
    pipe.Curve(4)
    ngs.VTKOutput(pipe, [], [], str(tmp_path / "a"), subdivision=1, order=order, legacy=legacy).Do()
    mesh = pr.read_mesh(tmp_path / ("a.vtk" if legacy else "a.vtu"))
    assert (mesh.ne, mesh.GetCurveOrder()) == (8 * pipe.ne, order)
    assert (volume(mesh), sizes(mesh)["default"]) == pytest.approx((pi, 4 * pi), rel=tolerance)


@pytest.mark.parametrize("cell", ["trig", "quad"])
def test_a_revolved_flow(tmp_path, cell):
    flow = pr.Stokes(pr.TaylorHood(shuffled(cell), axisymmetric=True), robust=False).solve()
    pr.write_vtk(flow, tmp_path / "a.vtu", revolve=360)
    mesh = pr.read_mesh(tmp_path / "a.vtu")
    assert (volume(mesh), sizes(mesh)["default"]) == pytest.approx((pi, 4 * pi), rel=3e-3)


def test_parts_that_are_no_lattices_keep_their_wall(tmp_path):
    points = np.vstack([SQUARE, np.add(SQUARE, [1, 0, 0])])
    path = vtu(tmp_path / "a.vtu", points, [("triangle", [[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]])])
    with pytest.warns(UserWarning, match="Cells touch"):
        assert sizes(pr.read_mesh(path)) == pytest.approx({"default": 8})


def test_a_ring_that_is_one_lattice_keeps_its_slit(tmp_path):
    radii, angles = np.meshgrid(np.linspace(1, 2, 9), np.linspace(0, 2 * pi, 9), indexing="ij")
    points = np.c_[(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel(), np.zeros(81)]
    cells = [[9 * i + j, 9 * i + j + 9, 9 * i + j + 10, 9 * i + j + 1] for i in range(8) for j in range(8)]
    with pytest.warns(UserWarning, match="Cells touch"):
        assert pr.read_mesh(vtu(tmp_path / "a.vtu", points, [("quad", cells)])).nv == 81
