"""Valid files open in every form that their writers give them. The others are told apart: unsupported, or cut."""

import re
from math import pi

import h5py
import ngsolve as ng
import numpy as np
import pytest
from mesh_samples import (
    FORMATS,
    INLET,
    SQUARE,
    WALL,
    assert_is_box,
    gmsh_box,
    gmsh_model,
    gmsh_periodic,
    gmsh_pipe,
    refused,
    sizes,
    su2_channel,
    volume,
)
from netgen import meshing, occ
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk

import ngs_probust as pr
from ngs_probust.io import read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def unsupported(path, feature):
    return refused(path, f"{feature}(?!.*damaged).*does not support")


def assert_cuts_are_refused(path, end=None):
    data = path.read_bytes()
    for length in range(40, len(data[:end].rstrip()) - 1, 23):
        path.write_bytes(data[:length])
        with refused(path, "truncated"):
            read_mesh(path)


# Gmsh


@pytest.mark.parametrize("settings", FORMATS)
@pytest.mark.parametrize("dim", [2, 3])
def test_parametric_nodes(tmp_path, dim, settings):
    assert_is_box(read_mesh(gmsh_box(tmp_path / "box.msh", dim, *settings, SaveParametric=1)), dim)


@pytest.mark.parametrize("settings", FORMATS)
@pytest.mark.parametrize("dim, everything", [(2, 0), (2, 1), (3, 0)])
def test_partitions_leave_no_trace(tmp_path, settings, dim, everything):
    options = {"NbPartitions": 3, "PartitionCreateGhostCells": 1, "SaveAll": everything and settings[0] == 4.1}
    assert_is_box(read_mesh(gmsh_box(tmp_path / "box.msh", dim, *settings, **options)), dim)


def test_one_file_of_a_split_mesh_gets_a_warning(tmp_path):
    gmsh_box(tmp_path / "box.msh", NbPartitions=2, PartitionSplitMeshFiles=1, PartitionCreateGhostCells=1)
    with pytest.warns(UserWarning, match="only a part"):
        parts = [read_mesh(tmp_path / f"box_{number}.msh") for number in (1, 2)]
    assert sum(map(volume, parts)) == pytest.approx(2)


def test_save_all_in_the_old_format_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'inlet .left.'.*SaveAll"):
        assert sizes(read_mesh(gmsh_box(tmp_path / "box.msh", 2, 2.2, SaveAll=1))) == pytest.approx({"default": 6})


def test_untagged_elements_in_repeated_sections(tmp_path):
    path = tmp_path / "by hand.msh"
    path.write_text(
        "$MeshFormat\n2 0 8\n$EndMeshFormat\n$Comments\nno $Nodes yet\n$EndComments\n"
        "$Nodes\n2\n70 3 2 0\n10 0 0 0\n$EndNodes\n$Elements\n2\n1 2 0 10 5 70\n2 2 1 4 10 70 8\n$EndElements\n"
        "$Nodes\n2\n5 3 0 0\n8 0 2 0\n$EndNodes\n$Elements\n1\n3 1 2 6 1 8 10\n$EndElements\n"
        '$PhysicalNames\n1\n1 6 "inlet"\n$EndPhysicalNames\n'
    )
    mesh = read_mesh(path)
    assert sizes(mesh) == pytest.approx({"inlet": 2, "default": 8})
    assert sizes(mesh, ng.VOL) == pytest.approx({"default": 3, "domain_4": 3})


def test_repeated_element_sections_of_the_new_format(tmp_path):
    path = gmsh_box(tmp_path / "box.msh")
    head, _, elements = path.read_text(encoding="utf-8").partition("$Elements\n")
    lines, sections = elements.splitlines()[1:-1], ""
    while lines:
        count = int(lines[0].split()[3])
        block, lines = lines[: count + 1], lines[count + 1 :]
        sections = "\n".join(["$Elements", f"1 {count} 1 99", *block, "$EndElements", sections])
    path.write_text(head + sections, encoding="utf-8")
    assert_is_box(read_mesh(path))


# Prisms


@pytest.mark.parametrize("tetrahedra", [False, True])
@pytest.mark.parametrize(
    "name, order, incomplete", [("a.msh", 1, 0), ("a.msh", 2, 0), ("a.msh", 2, 1), ("a.vtk", 2, 1), ("a.su2", 1, 0)]
)
def test_prisms(tmp_path, tetrahedra, name, order, incomplete):
    path = gmsh_pipe(tmp_path / name, tetrahedra=tetrahedra, ElementOrder=order, SecondOrderIncomplete=incomplete)
    mesh = read_mesh(path)
    assert {cell.type for cell in mesh.Elements()} == {ng.PRISM, ng.TET if tetrahedra else ng.PRISM}
    assert volume(mesh) == pytest.approx(pi, rel=3e-4 if order == 2 else 2e-2)


def test_a_boundary_layer_of_netgen(tmp_path):
    pipe = occ.Cylinder((0, 0, 0), occ.Z, r=1, h=1, mantle="wall", bottom="ends", top="ends")
    layer = meshing.BoundaryLayerParameters("wall", [0.02, 0.05], project_boundaries="ends", disable_curving=False)
    source = ng.Mesh(occ.OCCGeometry(pipe).GenerateMesh(maxh=0.6, boundary_layers=[layer]))
    source.Curve(2)
    source.ngmesh.Save(str(tmp_path / "pipe.vol"))
    mesh = read_mesh(tmp_path / "pipe.vol")
    assert {cell.type for cell in mesh.Elements()} == {ng.PRISM, ng.TET}
    assert ng.Integrate(1, mesh) == pytest.approx(pi, rel=1e-3)
    assert sizes(mesh)["wall"] == pytest.approx(2 * pi, rel=1e-3)


def test_a_second_order_prism_of_netgen(tmp_path):
    corners = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 1], [0, 1, 1], [0, 0, 1]])
    ends = [(0, 1), (0, 2), (1, 2), (0, 3), (1, 4), (2, 5), (3, 4), (3, 5), (4, 5)]
    middles = corners[ends, :].mean(axis=1)
    a, b, c = np.vstack([corners, middles]).T
    points = np.c_[a + 0.3 * b**2 + 0.2 * c**2, b, c]
    source = meshing.Mesh(dim=3)
    nodes = [source.Add(meshing.MeshPoint(meshing.Pnt(*point))) for point in points]
    source.Add(meshing.Element3D(source.AddRegion("fluid", dim=3), nodes))
    source.Save(str(tmp_path / "prism.vol"))
    moments = ng.Integrate(ng.CF((1, ng.x)), read_mesh(tmp_path / "prism.vol"), order=9)
    assert list(moments) == pytest.approx([1 / 2, 1 / 6 + 0.3 / 12 + 0.2 / 6])


@pytest.mark.parametrize("name", ["a.msh", "a.vtk", "a.su2"])
def test_pyramids_are_told_the_way_out(tmp_path, name):
    with gmsh_model(tmp_path / name, 3) as model:
        model.occ.addBox(0, 0, 0, 1, 1, 1)
        model.occ.synchronize()
        model.mesh.setTransfiniteSurface(1)
        model.mesh.setRecombine(2, 1)
    with unsupported(tmp_path / name, "pyramids") as error:
        read_mesh(tmp_path / name)
    assert "tetrahedra and prisms" in str(error.value)


# Periodicity


def jumps(mesh, order=3):
    """For each axis: by how much a random periodic function differs between the two ends of the unit box."""
    function = ng.GridFunction(ng.Periodic(ng.H1(mesh, order=order)))
    random = np.random.default_rng(0)
    function.vec.FV().NumPy()[:] = random.normal(size=function.space.ndof)
    # Netgen's search for a point may return the neighbouring cell if the point is very near to it.
    points = (random.integers(3, size=(60, mesh.dim)) + random.uniform(0.01, 0.99, size=(60, mesh.dim))) / 3
    ends = [[function(mesh(*np.where(axis, end, points).T)) for end in (0.0, 1.0)] for axis in np.eye(mesh.dim)]
    return np.array([np.abs(low - high).max() for low, high in ends])


@pytest.mark.parametrize(
    "dim, cells, axes, settings, order",
    [
        *[(2, "simplices", [0, 1], settings, 1) for settings in FORMATS],
        (2, "boxes", [1], (4.1, 0), 2),
        (3, "simplices", [0, 1, 2], (4.1, 1), 1),
        (3, "simplices", [0, 2], (2.2, 0), 2),
        (3, "boxes", [0, 1, 2], (4.1, 0), 1),
        (3, "boxes", [0, 1], (2.2, 1), 2),
        (3, "prisms", [0, 1], (4.1, 0), 1),
    ],
)
def test_gmsh_periodicity(tmp_path, dim, cells, axes, settings, order):
    mesh = read_mesh(gmsh_periodic(tmp_path / "box.msh", dim, axes, *settings, cells=cells, ElementOrder=order))
    assert mesh.ngmesh.GetNrIdentifications() == len(axes)
    assert np.flatnonzero(jumps(mesh) < 1e-9).tolist() == axes
    assert volume(mesh) == pytest.approx(1)


def test_under_mpi_a_periodic_file_still_gives_a_mesh_that_can_be_distributed(tmp_path, monkeypatch):
    monkeypatch.setattr("ngs_probust.io.meshes.building.runs_on_several_ranks", lambda: True)
    with pytest.warns(UserWarning, match="periodicity is left out"):
        assert read_mesh(gmsh_periodic(tmp_path / "box.msh", 2, [0])).ngmesh.GetNrIdentifications() == 0


def test_a_partitioned_mesh_stays_periodic(tmp_path):
    mesh = read_mesh(gmsh_periodic(tmp_path / "box.msh", 3, [0, 1], cells="boxes", NbPartitions=2))
    assert (jumps(mesh) < 1e-9).tolist() == [True, True, False]


def test_a_curved_mesh_stays_periodic(tmp_path):
    with gmsh_model(tmp_path / "hole.msh", 2, ElementOrder=2, MeshSizeMax=0.15) as model:
        model.occ.cut([(2, model.occ.addRectangle(0, 0, 0, 1, 1))], [(2, model.occ.addDisk(0.5, 0.5, 0, 0.3, 0.3))])
        model.occ.synchronize()
        left, right = (model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 1, 1)[0][1] for x in (0, 1))
        model.mesh.setPeriodic(1, [right], [left], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    mesh = read_mesh(tmp_path / "hole.msh")
    assert volume(mesh) == pytest.approx(1 - 0.09 * pi, rel=1e-4)
    assert (jumps(mesh) < 1e-9).tolist() == [True, False]
    # No boundary has a name, and yet the walls are told from the seam.
    flow = pr.Stokes(pr.TaylorHood(mesh, periodic=True), force=(1, 0)).solve()
    assert flow.velocity(mesh(0, 0.5)) == pytest.approx(flow.velocity(mesh(1, 0.5)))
    assert flow.velocity(mesh(0, 0.5))[0] > 1e-6  # no wall
    assert flow.velocity(mesh(0.5, 0)) == pytest.approx((0, 0))


def test_a_netgen_file_that_is_rebuilt_stays_periodic(tmp_path):
    source = read_mesh(gmsh_periodic(tmp_path / "box.msh", 3, [0, 2], cells="boxes")).ngmesh
    source.AddPoints(np.array([[5.0, 5, 5]]))  # unused
    source.Save(str(tmp_path / "box.vol"))
    mesh = read_mesh(tmp_path / "box.vol")
    assert mesh.nv == len(source.Points()) - 1
    assert (jumps(mesh) < 1e-9).tolist() == [True, False, True]


def test_sides_that_do_not_match_are_not_periodic(tmp_path):
    path = gmsh_periodic(tmp_path / "box.msh", 2, [0], 2.2)
    lines = path.read_text().splitlines()
    (a, b), (c, d) = lines[-3].split(), lines[-2].split()
    path.write_text("\n".join([*lines[:-3], f"{a} {d}", f"{c} {b}", lines[-1]]))
    with pytest.warns(UserWarning, match="do not match"):
        assert read_mesh(path).ngmesh.GetNrIdentifications() == 0
    path = gmsh_periodic(tmp_path / "box.msh", 3, [0], cells="boxes")
    path.write_text(path.read_text().replace("16 1 0 0 1 0 1 0 0", "16 1 0 0 1 0 1 0 0.1"))
    with pytest.warns(UserWarning, match="do not match"):
        assert read_mesh(path).ngmesh.GetNrIdentifications() == 0


def test_a_cut_in_the_periodic_section_is_refused(tmp_path):
    path = gmsh_periodic(tmp_path / "box.msh", 2, [0])
    path.write_bytes(path.read_bytes()[:-20])
    with refused(path, r"truncated.*\$Periodic"):
        read_mesh(path)


# Files that VTK writes


def vtk_grid(points, cells, groups=None):
    """A grid with all the kinds of data that a reader must pass by."""
    grid = vtkCommonDataModel.vtkUnstructuredGrid()
    grid.SetPoints(vtkCommonCore.vtkPoints())
    grid.GetPoints().SetData(numpy_to_vtk(np.array(points, float), deep=True))
    grid.GetPoints().GetData().GetRange(-1)  # leaves metadata
    for kind, nodes in cells:
        grid.InsertNextCell(kind, len(nodes), list(nodes))
    remarks = vtkCommonCore.vtkStringArray()
    remarks.SetName("remarks")
    for remark in ("POINTS 3 <of> them", "", 30 * "long "):
        remarks.InsertNextValue(remark)
    grid.GetFieldData().AddArray(remarks)
    for add, name, values in [
        (grid.GetFieldData().AddArray, WALL, np.array([7, 1], np.int32)),
        (grid.GetCellData().SetScalars, "region", np.full(len(cells), 0.5)),
        (grid.GetCellData().AddArray, "attribute", np.array(groups or [0] * len(cells))),
        (grid.GetPointData().SetVectors, "velocity", np.full((len(points), 3), np.nan)),
    ]:
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        add(array)
    return grid


def written(path, grid, *settings):
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter() if path.suffix == ".vtu" else vtkIOLegacy.vtkDataSetWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    for setting in settings:
        name, *arguments = setting.split()
        getattr(writer, name)(*map(int, arguments))
    assert writer.Write()
    return path


VTK_WRITERS = [
    ("a.vtu", ["SetDataModeToAscii"]),
    ("a.vtu", ["SetDataModeToBinary", "SetCompressorTypeToNone"]),
    ("a.vtu", ["SetDataModeToBinary", "SetCompressorTypeToLZ4", "SetBlockSize 32"]),
    ("a.vtu", ["SetCompressorTypeToLZMA", "SetHeaderTypeToUInt64"]),
    ("a.vtu", ["EncodeAppendedDataOff", "SetByteOrderToBigEndian"]),
    ("a.vtu", ["EncodeAppendedDataOff", "SetCompressorTypeToNone"]),
    *[("a.vtk", [f"SetFileVersion {v}", f"SetFileTypeTo{kind}"]) for v in (42, 51) for kind in ("ASCII", "Binary")],
]


@pytest.mark.parametrize("name, settings", VTK_WRITERS)
def test_the_encodings_of_vtk(tmp_path, name, settings):
    cells = [(5, [0, 1, 2]), (1, [0]), (3, [0, 1]), (7, [0, 2, 3])]
    path = written(tmp_path / name, vtk_grid(SQUARE, cells, [1, 0, 7, 2]), *settings)
    mesh = read_mesh(path)
    assert sizes(mesh) == pytest.approx({WALL: 1, "default": 3})
    assert sizes(mesh, ng.VOL) == pytest.approx({"domain_1": 0.5, "domain_2": 0.5})
    assert_cuts_are_refused(path, path.read_bytes().index(b"CELL_DATA") if name == "a.vtk" else None)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_vtk_files_saved_on_windows(tmp_path, name, encoding):
    path = written(tmp_path / name, vtk_grid(SQUARE, [(9, range(4)), (3, [0, 1])], [1, 7]))
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert sizes(read_mesh(path)) == pytest.approx({WALL: 1, "default": 3})


def bent_cell(kind, count):
    """One cell whose nodes are where VTK says, under a quadratic map. Its volume, and its first moment in x."""
    cell = getattr(vtkCommonDataModel, f"vtk{kind}")()
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    if kind in ("LagrangeQuadrilateral", "LagrangeHexahedron", "LagrangeWedge"):
        cell.SetUniformOrderFromNumPoints(count)
    cell.Initialize()
    a, b, c = np.reshape(cell.GetParametricCoords()[: 3 * count], (-1, 3)).T
    return vtk_grid(
        np.c_[a + 0.3 * b**2 + 0.2 * a * c**2 * ("Hex" in kind), b, c], [(cell.GetCellType(), range(count))]
    )


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
@pytest.mark.parametrize(
    "kind, count, size, moment",
    [
        ("Pixel", 4, 1, 0.65),
        ("Voxel", 8, 1, 0.65),
        ("LagrangeTriangle", 6, 1 / 2, 1 / 6 + 0.3 / 12),
        ("LagrangeQuadrilateral", 9, 1, 0.6),
        ("LagrangeTetra", 4, 1 / 6, 1.3 / 24),
        ("LagrangeTetra", 10, 1 / 6, 1 / 24 + 0.3 / 60),
        ("QuadraticWedge", 15, 1 / 2, 1 / 6 + 0.3 / 12),
        ("LagrangeWedge", 18, 1 / 2, 1 / 6 + 0.3 / 12),
        ("LagrangeHexahedron", 27, 16 / 15, (1 + 0.4 / 3 + 0.04 / 5) / 2 + 0.1 * 16 / 15),
    ],
)
def test_the_cells_of_vtk(tmp_path, name, kind, count, size, moment):
    mesh = read_mesh(written(tmp_path / name, bent_cell(kind, count)))
    assert (volume(mesh), ng.Integrate(ng.x, mesh, order=8)) == pytest.approx((size, moment))


def test_the_lagrange_hexahedron_of_older_vtk(tmp_path):
    grid = bent_cell("LagrangeHexahedron", 27)
    points = [grid.GetPoint(at) for at in [*range(18), 19, 18, *range(20, 27)]]
    path = written(tmp_path / "a.vtu", vtk_grid(points, [(72, range(27))]), "SetDataModeToAscii")
    path.write_text(re.sub(r'(Grid" version=")[\d.]+', r"\g<1>1.0", path.read_text()))
    assert volume(read_mesh(path)) == pytest.approx(16 / 15)


def test_cells_with_points_of_their_own_are_joined(tmp_path):
    grid = vtk_grid(np.array(SQUARE)[[0, 1, 2, 0, 2, 3]], [(69, [0, 1, 2]), (69, [3, 4, 5])], [1, 2])
    mesh = read_mesh(written(tmp_path / "a.vtu", grid))
    assert (mesh.nv, sizes(mesh)) == (4, pytest.approx({"default": 4}))


def test_valid_vtk_files_that_are_not_supported(tmp_path):
    for grid, feature in [
        (vtk_grid(SQUARE, [(6, [0, 1, 3, 2])]), "triangle strips"),
        (vtk_grid([*SQUARE, [-1, 0.5, 0]], [(7, range(5))]), "polygons"),
        (bent_cell("LagrangeTriangle", 10), "10 nodes"),
    ]:
        for name in ("a.vtu", "a.vtk"):
            with unsupported(tmp_path / name, feature):
                read_mesh(written(tmp_path / name, grid))
    with unsupported(tmp_path / "a.vtu", "2 pieces"):
        read_mesh(written(tmp_path / "a.vtu", vtk_grid(SQUARE, [(9, range(4))]), "SetNumberOfPieces 2"))
    image = vtkCommonDataModel.vtkImageData()
    image.SetDimensions(2, 2, 2)
    with unsupported(tmp_path / "a.vtk", "STRUCTURED_POINTS"):
        read_mesh(written(tmp_path / "a.vtk", image))


# SU2 and legacy VTK from Gmsh


@pytest.mark.parametrize("dim, tensor", [(2, False), (2, True), (3, False), (3, True)])
def test_markers_of_su2_and_legacy_vtk(tmp_path, dim, tensor):
    rest = 4 * (dim - 1)
    su2 = read_mesh(gmsh_box(tmp_path / "box.su2", dim, tensor=tensor))
    assert volume(su2) == pytest.approx(2)
    assert sizes(su2) == pytest.approx({INLET.replace(" ", "_"): 1, WALL.replace(" ", "_"): 1, "default": rest})
    vtk = read_mesh(gmsh_box(tmp_path / "box.vtk", dim, 4.1, tensor, tensor=tensor))
    assert sizes(vtk) == pytest.approx({"boundary_1": 1, "boundary_2": 1, "default": rest})


def test_su2_as_people_write_it(tmp_path):
    path = tmp_path / "wing.su2"
    text = (
        "% a comment with NPOIN= 3\nNDIME=2\nNPOIN= 5 5\n0\t0\n1\t0\t1\n1 1\n0 1\n2e0 0\n%\nNELEM = 2\n9 0 1 2 3\n"
        "5 1 4 2 1\nNMARK= 2\nMARKER_TAG= in = let\nMARKER_ELEMS= 1\n3 0 3\nMARKER_TAG=floor\nMARKER_ELEMS=2\n"
        "3 0 1 0\n3 1 4\n"
    )
    path.write_text(text + "FFD_NBOX= 1\nFFD_CORNER_POINTS= 1\n0 0\n")
    assert sizes(read_mesh(path)) == pytest.approx({"in = let": 1, "floor": 2, "default": 1 + 2**0.5})
    for length in set(range(1, len(text) - 1)) - {text.index("NMARK")}:  # that one is a file without markers
        path.write_text(text[:length])
        with refused(path, "truncated"):
            read_mesh(path)
    path.write_text("NZONE= 2\nIZONE= 1\n" + text)
    with refused(path, "truncated.*1 of its 2 zones"):
        read_mesh(path)


@pytest.mark.parametrize("lists_pairs", [True, False])
def test_the_periodic_halo_of_su2_is_no_fluid(tmp_path, lists_pairs):
    path, text = tmp_path / "channel.su2", su2_channel("beyond a marker")
    path.write_text(text if lists_pairs else text.partition("MARKER_TAG= SEND")[0].replace("NMARK= 5", "NMARK= 3"))
    mesh = read_mesh(path)
    assert (volume(mesh), ng.Integrate(ng.x, mesh)) == pytest.approx((2, 2))
    assert sizes(mesh) == pytest.approx({"in": 1, "out": 1, "wall": 4})


def test_a_halo_within_the_markers_is_known_by_its_repeated_cells(tmp_path):
    path = tmp_path / "channel.su2"
    path.write_text(su2_channel("within the markers"))
    with pytest.warns(UserWarning, match="'out' lie on the periodic halo"):
        mesh = read_mesh(path)
    assert sizes(mesh) == pytest.approx({"in": 1, "default": 1, "wall": 4})


def test_a_zone_of_su2_is_chosen(tmp_path):
    path = tmp_path / "zones.su2"
    square = gmsh_box(tmp_path / "box.su2", 3).read_text(encoding="utf-8")
    path.write_text(f"NZONE= 2\nIZONE= 1\n{su2_channel('beyond a marker')}IZONE= 2\n{square}", encoding="utf-8")
    assert set(read_mesh(path, zone=1).GetBoundaries()) == {"in", "out", "wall"}
    assert (read_mesh(path, zone=2).dim, volume(read_mesh(path, zone=2))) == (3, pytest.approx(2))
    with refused(path, "2 zones.*zone 1 has in, out, wall.*; 2 has inlet.*zone="):
        read_mesh(path)
    with refused(path, "no zone 3"):
        read_mesh(path, zone=3)
    with pytest.raises(ValueError, match="zone"):
        read_mesh(path, zone=0)
    with refused(tmp_path / "box.msh", "only SU2"):
        read_mesh(gmsh_box(tmp_path / "box.msh"), zone=1)


# Nodes that are not used


@pytest.mark.parametrize("name", ["a.vtu", "a.msh"])
@pytest.mark.parametrize(
    "kind, count, node",
    [("BiQuadraticQuad", 9, 8), ("TriQuadraticHexahedron", 27, 25), ("TriQuadraticHexahedron", 27, 26)]
    + [("BiQuadraticQuadraticWedge", 18, 16)],
)
def test_the_loss_of_a_face_or_centre_node_gets_a_warning(tmp_path, name, kind, count, node):
    def saved(grid):
        path = written(tmp_path / "a.vtu", grid)
        if name == "a.msh":
            points = [grid.GetPoint(at) for at in range(count)]
            order = GMSH_ORDERS.get(count, range(count))
            nodes = [f"{at} {x} {y} {z}" for at, (x, y, z) in enumerate((points[at] for at in order), 1)]
            element = " ".join(map(str, [1, {9: 10, 27: 12, 18: 13}[count], 0, *range(1, count + 1)]))
            path = tmp_path / name
            lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(count), *nodes, "$EndNodes"]
            path.write_text("\n".join([*lines, "$Elements", "1", element, "$EndElements"]))
        return path

    grid = bent_cell(kind, count)
    size = volume(read_mesh(saved(grid)))  # without a warning, though its edges are curved
    grid.GetPoints().SetPoint(node, np.add(grid.GetPoint(node), (0.1, 0, 0)))
    with pytest.warns(UserWarning, match=r"face and centre nodes.*up to (7|8|9|10)\.\d\d%"):
        assert volume(read_mesh(saved(grid))) == pytest.approx(size)


GMSH_ORDERS = {
    18: [*range(7), 8, 12, 7, 13, 14, 9, 11, 10, 15, 17, 16],
    27: [*range(9), 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14, 24, 22, 20, 21, 23, 25, 26],
}


# Arrays that the mesh does not need

LEGACY = """# vtk DataFile Version 4.2
a square
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 float
0 0 0 1 0 0 1 1 0 0 1 0
CELLS 2 8
3 0 1 2 3 0 2 3
CELL_TYPES 2
5 5
"""
MATERIAL = "CELL_DATA 2\n{}SCALARS material int\nLOOKUP_TABLE default\n1 2\n"


@pytest.mark.parametrize(
    "array",
    [
        "FIELD f 1\nids 1 {count} vtktypeuint64\n" + 4 * "18446744073709551615 " + "\n",
        "FIELD f 1\nu 3 {count} double\n" + 12 * "0 " + "\nMETADATA\nCOMPONENT_NAMES\nu\n\nw\nINFORMATION 0\n\n",
        "FIELD f 1\nany 1 {count} variant\n" + 4 * "13 some%20text\n",
        "FIELD f 1\nnew 1 {count} quaternion\n" + 4 * "1 0 0 0\n",
        "SCALARS the pressure float 1\nLOOKUP_TABLE default\n1 2 3 4\n",
        "SCALARS p float\nLOOKUP_TABLE default\n1.#INF -nan(ind) *** 4\n",
    ],
)
def test_no_other_array_of_legacy_vtk_is_damage(tmp_path, array):
    path, on_points = tmp_path / "a.vtk", "POINT_DATA 4\n" + array.format(count=4)
    among_markers = MATERIAL.format(array.format(count=4))
    for rest in (on_points + MATERIAL.format(""), MATERIAL.format("") + on_points, among_markers):
        path.write_text(LEGACY + rest)
        assert read_mesh(path).GetMaterials() == ("domain_1", "domain_2")


def test_a_cut_in_legacy_data_is_damage_only_in_a_marker(tmp_path):
    path = tmp_path / "a.vtk"
    path.write_text(LEGACY + MATERIAL.format("")[:-2])
    with refused(path, "truncated"):
        read_mesh(path)
    path.write_text(LEGACY + "POINT_DATA 4\nVECTORS u float\n0 0")
    with pytest.warns(UserWarning, match="past 'VECTORS u float'"):
        assert read_mesh(path).ne == 2


def test_no_other_array_of_vtu_is_damage(tmp_path):
    path = written(tmp_path / "a.vtu", vtk_grid(SQUARE, [(9, range(4))], [3]), "SetDataModeToAscii")
    arrays = """<DataArray type="UInt64" Name="id" format="ascii">18446744073709551615 1</DataArray>
        <DataArray type="Int32" Name="lost" format="appended" offset="none"/>"""
    path.write_text(re.sub("(<(Field|Cell|Point)Data.*>)", rf"\1{arrays}", path.read_text()))
    assert read_mesh(path).GetMaterials() == ("domain_3",)


# XDMF

XDMF = """<Xdmf Version="3.0"><Domain>
<Grid Name="mesh">
<Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Name="xy" Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>
{}</Grid>{}</Domain></Xdmf>"""


@pytest.mark.parametrize(
    "geometry",
    [
        '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>',
        """<Geometry Reference='/Xdmf/Domain/Grid[@Name="mesh"]/Geometry[1]'/>""",
        """<Geometry Type="XY"><DataItem Reference="XML">//DataItem[@Name='xy']</DataItem></Geometry>""",
    ],
)
def test_xdmf_refers_to_any_element(tmp_path, geometry):
    tags = '<Attribute Name="f" Center="Cell"><DataItem Dimensions="{}" NumberType="UInt">{}</DataItem></Attribute>'
    side = '<Topology TopologyType="Polyline"><DataItem Dimensions="1 2">3 0</DataItem></Topology>'
    cells = '<Topology Reference="XML">/Xdmf/Domain/Grid[1]/Topology</Topology>'
    lost = '<Attribute Name="u" Center="Node" Reference="/Xdmf/Nowhere"/>'
    grids = f"<Grid>{geometry}{side}{tags.format(1, 7)}</Grid><Grid>{geometry}{cells}{tags.format(2, '4 5')}</Grid>"
    path = tmp_path / "a.xdmf"
    path.write_text(XDMF.format(lost, grids + '<Grid Reference="/Xdmf/Domain/Grid[2]"/>'))
    mesh = read_mesh(path)
    assert sizes(mesh) == pytest.approx({"boundary_7": 1, "default": 3})
    assert sizes(mesh, ng.VOL) == pytest.approx({"domain_4": 0.5, "domain_5": 0.5})


@pytest.mark.parametrize(
    "kind, dtype, number",
    [("UChar", "u1", 200), ("Char", "i1", 100), ("UShort", "<u2", 300), ('UInt" Precision="1', "u1", 200)]
    + [('Int" Precision="8" Endian="Big', ">i8", 300)],
)
def test_the_binary_types_of_xdmf(tmp_path, kind, dtype, number):
    np.array([1, number], dtype).tofile(tmp_path / "tags.bin")
    item = f'<DataItem Dimensions="2" NumberType="{kind}" Format="Binary">tags.bin</DataItem>'
    path = tmp_path / "a.xdmf"
    path.write_text(XDMF.format(f'<Attribute Name="material" Center="Cell">{item}</Attribute>', ""))
    assert read_mesh(path).GetMaterials() == ("domain_1", f"domain_{number}")


def xdmf_grid(name, kind, nodes, geometry, tags=False):
    data = f'<DataItem Dimensions="{{}}" Format="HDF">mesh.h5:/{name}/{{}}</DataItem>'
    attribute = f'<Attribute Name="{name}" Center="Cell">{data.format(1, "values")}</Attribute>' * tags
    topology = f'<Topology TopologyType="{kind}" NodesPerElement="{nodes}">{data.format(nodes, "topology")}</Topology>'
    return f'<Grid Name="{name}" GridType="Uniform">{geometry}{topology}{attribute}</Grid>'


def test_xdmf_with_grids_of_tags(tmp_path):
    with h5py.File(tmp_path / "mesh.h5", "w") as store:
        store["mesh/geometry"], store["mesh/topology"] = np.array(SQUARE)[:, :2], [[0, 1, 2], [0, 2, 3]]
        store["my facets/topology"], store["my facets/values"] = [[0, 3], [0, 2], [1, 2]], [[5], [0], [6]]
        store["cell_tags/topology"], store["cell_tags/values"] = [[0, 2, 3]], [[9]]
    points = '<Geometry GeometryType="XY"><DataItem Dimensions="4 2" Format="HDF">mesh.h5:/mesh/geometry</DataItem>'
    points += "</Geometry>"
    include = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    grids = [
        xdmf_grid("mesh", "Triangle", 3, points),
        xdmf_grid("my facets", "PolyLine", 2, include, tags=True),
        xdmf_grid("cell_tags", "Triangle", 3, points, tags=True),
    ]
    path = tmp_path / "mesh.xdmf"
    text = '<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []><Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>'
    text += "".join(grids) + "</Domain></Xdmf>"
    path.write_text(text)
    mesh = read_mesh(path)
    assert sizes(mesh) == pytest.approx({"boundary_5": 1, "boundary_6": 1, "default": 2})
    assert sizes(mesh, ng.VOL) == pytest.approx({"domain_9": 0.5, "default": 0.5})

    path.write_text(text.replace("PolyLine", "Hexahedron_64"))
    with unsupported(path, "Hexahedron_64"):
        read_mesh(path)
    path.write_text(text)
    (tmp_path / "mesh.h5").write_bytes((tmp_path / "mesh.h5").read_bytes()[:-50])
    with refused(path, "mesh.h5 is truncated"):
        read_mesh(path)
    (tmp_path / "mesh.h5").unlink()
    with refused(path, "mesh.h5, which is missing"):
        read_mesh(path)
