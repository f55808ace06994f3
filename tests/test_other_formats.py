"""The formats that go through meshio keep their names. For those that are not read, the stated conversion works."""

import sys
from math import pi

import meshio
import ngsolve as ngs
import numpy as np
import pytest
from mesh_samples import (
    ABAQUS,
    CUBES,
    FLUID,
    INLET,
    WALL,
    exodus_box,
    gmsh_box,
    gmsh_model,
    med_box,
    refused,
    sizes,
    volume,
)
from netgen.read_gmsh import ReadGmsh
from vtkmodules import (
    vtkFiltersCore,
    vtkIOCGNSReader,
    vtkIOExodus,
    vtkIOGeometry,
    vtkIOXML,
)
from vtkmodules.util.numpy_support import vtk_to_numpy

from ngs_probust.io import read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def centre(mesh, name):
    region = mesh.Boundaries(name)
    moments = np.array(ngs.Integrate(ngs.CF((1, ngs.x, ngs.y, ngs.z)[: mesh.dim + 1]), mesh, definedon=region))
    return moments[1:] / moments[0]


@pytest.mark.quick("inp-2-False", "med-3-True", "mesh-3-False")
@pytest.mark.parametrize("dim, tensor", [(2, False), (2, True), (3, False), (3, True)])
@pytest.mark.parametrize("suffix", ["inp", "med", "mesh"])
def test_the_files_of_gmsh(tmp_path, suffix, dim, tensor):
    mesh = read_mesh(gmsh_box(tmp_path / f"box.{suffix}", dim, tensor=tensor, SaveElementTagType=2))
    inlet, wall = {"inp": (INLET.replace(" ", "_"), WALL.replace(" ", "_")), "med": (INLET, WALL)}.get(
        suffix, ("boundary_1", "boundary_2")
    )
    assert (mesh.dim, volume(mesh)) == (dim, pytest.approx(2))
    assert sizes(mesh) == pytest.approx({inlet: 1, wall: 1, "default": 4 * (dim - 1)})
    assert mesh.GetMaterials() == ({"inp": FLUID.replace(" ", "_"), "med": FLUID, "mesh": "domain_3"}[suffix],)


@pytest.mark.quick("inp-3-True")
@pytest.mark.parametrize("dim, tensor", [(2, False), (2, True), (3, False), (3, True)])
@pytest.mark.parametrize("suffix", ["inp", "med"])
def test_second_order_cells_stay_curved(tmp_path, suffix, dim, tensor):
    path = tmp_path / f"round.{suffix}"
    with gmsh_model(path, dim, ElementOrder=2, SecondOrderIncomplete=1, RecombineAll=tensor) as model:
        disk = model.occ.addDisk(0, 0, 0, 1, 1)
        if dim == 3:
            model.occ.extrude([(2, disk)], 0, 0, 1, numElements=[2] * tensor, recombine=tensor)
    assert volume(read_mesh(path)) == pytest.approx(pi, rel=3e-4)


@pytest.mark.parametrize(
    "name, write, outlet, first",
    [
        ("a.inp", lambda path: path.write_text(ABAQUS), "outlet", "default"),
        ("a.exo", exodus_box, "outlet", "domain_10"),
        ("a.e", lambda path: exodus_box(path, kind="NETCDF4"), "outlet", "domain_10"),
        ("a.med", med_box, "côté", "default"),
    ],
)
def test_names_that_meshio_drops(tmp_path, name, write, outlet, first):
    write(tmp_path / name)
    mesh = read_mesh(tmp_path / name)
    assert sizes(mesh) == pytest.approx({"Inlet": 1, outlet: 1, "default": 8})
    assert (centre(mesh, "Inlet")[0], centre(mesh, outlet)[0]) == pytest.approx((0, 2))
    assert sizes(mesh, ngs.VOL) == pytest.approx({first: 1, "oil": 1})
    assert ngs.Integrate(ngs.x, mesh, definedon=mesh.Materials("oil")) == pytest.approx(1.5)


@pytest.mark.quick("TETRA")
@pytest.mark.parametrize(
    "kind, count, points",
    [
        pytest.param("TRI3", 3, CUBES[:3, 1:], id="TRI3"),
        pytest.param("QUAD", 4, CUBES[:4, 1:], id="QUAD"),
        pytest.param("TETRA", 4, CUBES[[0, 1, 3, 4]], id="TETRA"),
        pytest.param("WEDGE", 5, CUBES[[0, 1, 2, 4, 5, 6]], id="WEDGE"),
        pytest.param("HEX8", 6, CUBES[:8], id="HEX8"),
    ],
)
def test_the_sides_of_exodus_are_those_that_vtk_reads(tmp_path, kind, count, points):
    sides = {f"side{number}": ([1], [number]) for number in range(1, count + 1)}
    path = exodus_box(tmp_path / "a.e", {"cell": (kind, [range(len(points))])}, sides, points)
    reader = vtkIOExodus.vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for name in sides:
        reader.SetSideSetArrayStatus(name, 1)
    reader.Update()
    mesh = read_mesh(path)
    for at, name in enumerate(sides):
        corners = vtk_to_numpy(reader.GetOutput().GetBlock(4).GetBlock(at).GetPoints().GetData())
        assert centre(mesh, name) == pytest.approx(corners.mean(axis=0)[: mesh.dim])


@pytest.mark.quick("a.e")
@pytest.mark.parametrize("name", ["a.e", "a.inp"])
def test_sets_of_nodes_name_the_boundary_if_nothing_else_does(tmp_path, name):
    sets = {"inlet": np.arange(4), "everything": np.arange(12)}
    meshio.write(tmp_path / name, meshio.Mesh(CUBES, [("hexahedron", [range(8), range(4, 12)])], point_sets=sets))
    assert sizes(read_mesh(tmp_path / name)) == pytest.approx({"inlet": 1, "default": 9})


@pytest.mark.quick("free sides")
@pytest.mark.parametrize(
    "ending, expected",
    [
        pytest.param("", {"left": 1, "default": 9}, id="set of nodes"),
        pytest.param("*SURFACE,\nNAME=skin\nOil,\n", {"skin": 5, "default": 5}, id="free sides"),
    ],
)
def test_abaqus_as_people_write_it(tmp_path, ending, expected):
    rows = [f"{at}, {x}D0, {y}d0, {z}" for at, (x, y, z) in enumerate(CUBES, 1)]
    lines = ["*node, nset=left", *rows[:4], "*NODE", *rows[4:], "*ELEMENT,", "TYPE=C3D8", "1, 1, 2, 3, 4, 5, 6, 7, 8"]
    lines += ["2, 5, 6, 7, 8, 9, 10, 11, 12", "*ELSET, ELSET=oil,", "2,", ending]
    (tmp_path / "a.inp").write_text("\n".join(lines), newline="\r\n")
    mesh = read_mesh(tmp_path / "a.inp")
    assert sizes(mesh) == pytest.approx(expected)
    assert sizes(mesh, ngs.VOL) == pytest.approx({"oil": 1, "default": 1})


@pytest.mark.quick("moved")
@pytest.mark.parametrize(
    "name, text, cause",
    [
        pytest.param("a.inp", ABAQUS.replace("*End Inst", "1, 0, 0\n*End Inst"), "INSTANCE that .* moves", id="moved"),
        pytest.param("a.inp", ABAQUS + "*Part, name=other\n", r"several of \*PART", id="parts"),
        pytest.param("a.inp", ABAQUS.replace("FC3D8", "C3D5"), "pyramids", id="pyramids"),
        pytest.param("a.inp", ABAQUS.replace("7, 10, 20,", "7, 20, 10,"), "degenerate", id="twisted"),
        pytest.param("a.mesh", "MFEM mesh v1.0\n", "MFEM", id="MFEM"),
        pytest.param("a.mesh", "Dimension 2\nVertices\n2000000000\n0 0 1\n", "not as many", id="count"),
        pytest.param("a.med", "a shopping list", "not a mesh in the format of MED", id="MED"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with refused(tmp_path / name, cause):
        read_mesh(tmp_path / name)


def test_a_missing_meshio_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.inp").write_text(ABAQUS)
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(ImportError, match="Abaqus needs meshio: pip install meshio"):
        read_mesh(tmp_path / "a.inp")


# Conversions. Those for ParaView are tried with VTK's readers and its filter behind Merge Blocks.

FLUENT = """(0 "two squares")
(2 2)
(10 (0 1 6 0 2))
(12 (0 1 2 0))
(13 (0 1 7 0))
(10 (1 1 6 1 2)(
0 0
1 0
2 0
0 1
1 1
2 1
))
(12 (2 1 2 1 3))
(13 (3 1 1 2 2)(
2 5 1 2
))
(13 (4 2 7 3 2)(
1 2 1 0
2 3 2 0
3 6 2 0
6 5 2 0
5 4 1 0
4 1 1 0
))
(45 (2 fluid water)())
(45 (3 interior inside)())
(45 (4 wall walls)())
"""


def converted(reader, path):
    reader.SetFileName(str(path))
    reader.Update()
    step, leaves = vtkFiltersCore.vtkAppendFilter(), reader.GetOutputDataObject(0).NewIterator()
    step.MergePointsOn()
    while not leaves.IsDoneWithTraversal():
        step.AddInputData(leaves.GetCurrentDataObject())
        leaves.GoToNextItem()
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(step.GetOutputPort())
    writer.SetFileName(str(path.with_suffix(".vtu")))
    assert writer.Write()
    return read_mesh(path.with_suffix(".vtu"))


def test_a_mesh_of_fluent(tmp_path):
    path = tmp_path / "a.msh"
    path.write_text(FLUENT)
    with refused(path, "Fluent.*ParaView, apply Merge Blocks"):
        read_mesh(path)
    mesh = converted(vtkIOGeometry.vtkFLUENTReader(), path)
    assert (volume(mesh), sum(sizes(mesh).values())) == pytest.approx((2, 6))


def test_a_cgns_file(tmp_path):
    path = gmsh_box(tmp_path / "a.cgns", 3)
    with refused(path, "CGNS.*ParaView, apply Merge Blocks"):
        read_mesh(path)
    mesh = converted(vtkIOCGNSReader.vtkCGNSReader(), path)
    assert (volume(mesh), sum(sizes(mesh).values())) == pytest.approx((2, 10))


def test_pyramids_between_hexahedra_and_tetrahedra(tmp_path):
    path = tmp_path / "a.msh"
    with gmsh_model(path, 3, 2.2) as model:
        floor = model.occ.addRectangle(0, 0, 0, 1, 1)
        top, *_ = model.occ.extrude([(2, floor)], 0, 0, 0.5, numElements=[2], recombine=True)
        model.occ.extrude([top], 0, 0, 0.5)
        model.occ.synchronize()
        model.mesh.setRecombine(2, floor)
        model.addPhysicalGroup(2, [floor], name="floor")
        model.addPhysicalGroup(3, [1, 2], name="water")
    with refused(path, "pyramids.*ReadGmsh.*Split2Tets"):
        read_mesh(path)
    source = ReadGmsh(str(path))
    source.Split2Tets()
    source.Save(str(tmp_path / "a.vol"))
    assert sizes(read_mesh(tmp_path / "a.vol")) == pytest.approx({"floor": 1, "default": 5})
