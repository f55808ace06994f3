"""Meshes from Gmsh, Netgen and meshio arrive with their shape and names; bad files get a clear error."""

import codecs
import gzip
import re
import runpy
import sys
from math import pi
from pathlib import Path

import meshio
import netgen.meshing
import ngsolve as ng
import numpy as np
import pytest
from mesh_samples import (
    FLUID,
    FORMATS,
    INLET,
    SQUARE,
    WALL,
    assert_is_box,
    gmsh_box,
    gmsh_model,
    refused,
    sizes,
    volume,
    vtu,
)
from netgen import occ
from ngsolve.meshes import MakeStructured2DMesh

from ngs_probust.io import example_mesh, read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MESHES = Path(__file__).parent.parent / "meshes"
PACKAGED = MESHES.parent / "ngs_probust" / "io" / "meshes" / "samples"

# Gmsh


@pytest.mark.parametrize("settings", FORMATS)
@pytest.mark.parametrize("dim, tensor, kind", [(2, 0, ng.TRIG), (2, 1, ng.QUAD), (3, 0, ng.TET), (3, 1, ng.HEX)])
def test_gmsh_formats_and_cells(tmp_path, settings, dim, tensor, kind):
    mesh = read_mesh(gmsh_box(tmp_path / "box.msh", dim, *settings, tensor=tensor))
    assert_is_box(mesh, dim)
    assert {cell.type for cell in mesh.Elements()} == {kind}


@pytest.mark.parametrize("binary", [0, 1])
def test_gmsh_save_all_with_some_groups(tmp_path, binary):
    assert_is_box(read_mesh(gmsh_box(tmp_path / "box.msh", 2, 4.1, binary, SaveAll=1)))


@pytest.mark.parametrize("settings", FORMATS)
def test_gmsh_groups_that_overlap_share_a_name_or_have_none(tmp_path, settings):
    groups = [(1, [1, 2, 4], "all"), (1, [-4], INLET), (1, [3], ""), (2, [1], "all")]
    with pytest.warns(UserWarning, match="'all' and 'inlet .left.' overlap"):
        mesh = read_mesh(gmsh_box(tmp_path / "box.msh", 2, *settings, groups=groups))
    assert sizes(mesh) == pytest.approx({"all": 3, INLET: 1, "boundary_3": 2})
    assert sizes(mesh, ng.VOL) == pytest.approx({"all": 2})


def two_squares(path, *, joined, named):
    with gmsh_model(path, 2) as model:
        squares = [(2, model.occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
        if joined:
            model.occ.fragment(squares[:1], squares[1:])
        model.occ.synchronize()
        model.mesh.setRecombine(2, 2)
        if named:
            ((_, middle),) = model.getEntitiesInBoundingBox(0.9, -1, -1, 1.1, 2, 1, dim=1)
            for dim, entity, name in [(1, middle, "membrane"), (2, 1, "oil"), (2, 2, "water")]:
                model.addPhysicalGroup(dim, [entity], name=name)
    return path


def test_only_named_interfaces_become_boundaries(tmp_path):
    plain = read_mesh(two_squares(tmp_path / "plain.msh", joined=True, named=False))
    assert volume(plain) == pytest.approx(2)
    assert sizes(plain) == pytest.approx({"default": 6})
    assert {cell.type for cell in plain.Elements()} == {ng.TRIG, ng.QUAD}
    named = read_mesh(two_squares(tmp_path / "named.msh", joined=True, named=True))
    assert sizes(named) == pytest.approx({"default": 6, "membrane": 1})
    assert sizes(named, ng.VOL) == pytest.approx({"oil": 1, "water": 1})


def test_parts_that_only_touch_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"touch at \(1, "):
        mesh = read_mesh(two_squares(tmp_path / "seam.msh", joined=False, named=False))
    assert sizes(mesh) == pytest.approx({"default": 8})


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("tensor", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_second_order_cells_stay_curved(tmp_path, dim, tensor, incomplete):
    path = tmp_path / "round.msh"
    with gmsh_model(path, dim, ElementOrder=2, SecondOrderIncomplete=incomplete, RecombineAll=tensor) as model:
        disk = model.occ.addDisk(0, 0, 0, 1, 1)
        if dim == 3:
            model.occ.extrude([(2, disk)], 0, 0, 1, numElements=[2] * tensor, recombine=tensor)
    mesh = read_mesh(path)
    assert mesh.GetCurveOrder() == 2
    assert volume(mesh) == pytest.approx(pi, rel=3e-4)  # straight cells are 3% short
    assert sizes(mesh)["default"] == pytest.approx(2 * pi * (dim - 1), rel=3e-4)
    if dim == 2 and tensor:
        return  # Netgen searches a quadrilateral as if it were straight
    nodes = meshio.gmsh.read(path).points[:, :dim]
    rim = nodes[np.isclose(np.hypot(nodes[:, 0], nodes[:, 1]), 1)]
    inside = rim * [0.995, 0.995, 0.9][:dim] + [0, 0, 0.03][:dim]
    assert ng.x(mesh(*inside.T)).ravel() == pytest.approx(inside[:, 0], abs=1e-6)


def test_straight_second_order_cells_become_first_order(tmp_path):
    mesh = read_mesh(gmsh_box(tmp_path / "second.msh", ElementOrder=2))
    assert_is_box(mesh)
    assert (mesh.GetCurveOrder(), mesh.nv) == (1, read_mesh(gmsh_box(tmp_path / "first.msh")).nv)


@pytest.mark.parametrize(
    "dim, options, cause",
    [
        (2, {"groups": [(1, [1], "wall")]}, "no 2D or 3D cells"),
        (3, {"groups": [(2, [1, 3], "wall")]}, "surface in space"),
        (2, {"ElementOrder": 3}, "first or second order"),
        (2, {"version": 4.0}, "format 4"),
    ],
)
def test_gmsh_files_that_hold_no_usable_mesh(tmp_path, dim, options, cause):
    path = gmsh_box(tmp_path / "box.msh", dim, **options)
    with refused(path, cause):
        read_mesh(path)


@pytest.mark.parametrize("settings", FORMATS)
def test_truncated_gmsh_files(tmp_path, settings):
    path = gmsh_box(tmp_path / "box.msh", 2, *settings)
    data = path.read_bytes()
    for length in range(25, len(data) - 1, 41):
        path.write_bytes(data[:length])
        with refused(path, "truncated"):
            read_mesh(path)


# Files as people save them

SAVED_AS = {
    "windows": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "padded": lambda text: ("\n" + text.replace("\n", "\n\n").rstrip()).encode(),
}


@pytest.mark.parametrize("style", SAVED_AS)
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_files_as_people_save_them(tmp_path, version, style):
    text = gmsh_box(tmp_path / "box.msh", 2, version).read_text(encoding="utf-8")
    path = tmp_path / "mes maillages" / "Boîte 1.MSH"
    path.parent.mkdir()
    path.write_bytes(SAVED_AS[style](text))
    assert_is_box(read_mesh(str(path)))


def test_a_legacy_code_page_gets_a_warning(tmp_path):
    path = gmsh_box(tmp_path / "box.msh")
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252.*chauffée"):
        assert_is_box(read_mesh(path))


@pytest.mark.parametrize("dim", [2, 3])
def test_netgen_files_as_people_save_them(tmp_path, dim):
    read_mesh(gmsh_box(tmp_path / "box.msh", dim)).ngmesh.Save(str(tmp_path / "box.vol"))
    path = tmp_path / "Boîte 1.VOL.GZ"
    path.write_bytes(gzip.compress(SAVED_AS["windows"]((tmp_path / "box.vol").read_text(encoding="utf-8"))))
    assert_is_box(read_mesh(path), dim)


@pytest.mark.parametrize("suffix", [".vol", ".vol.gz", ".msh", ".vtu", ".vtk", ".su2", ".xdmf"])
@pytest.mark.parametrize("content, cause", [(b"", "empty"), (b"a shopping list\n", "not a")])
def test_files_without_a_mesh(tmp_path, suffix, content, cause):
    path = tmp_path / f"nothing{suffix}"
    path.write_bytes(content)
    with refused(path, cause):
        read_mesh(path)


def test_paths_without_a_mesh(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.msh"):
        read_mesh(tmp_path / "absent.msh")
    with refused(tmp_path, "folder"):
        read_mesh(tmp_path)
    with refused(Path(__file__), "format is unknown"):
        read_mesh(__file__)
    with pytest.raises(TypeError, match="path"):
        read_mesh(None)


# VTU and XDMF


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "name, options",
    [
        ("a.vtu", {}),
        ("a.VTU", {"binary": False}),
        ("é b.xdmf", {}),
        ("a.xmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "Binary"}),
        ("a.vtu", {"compression": None}),
        ("a.vtk", {}),
        ("a.vtk", {"file_format": "vtk42", "binary": False}),
    ],
)
def test_converted_files_keep_their_group_numbers(tmp_path, dim, name, options):
    path = tmp_path / name
    meshio.write(path, meshio.gmsh.read(gmsh_box(tmp_path / "box.msh", dim, 2.2)), **options)
    mesh = read_mesh(path)
    assert volume(mesh) == pytest.approx(2)
    assert sizes(mesh) == pytest.approx({"boundary_1": 1, "boundary_2": 1, "default": 4 * (dim - 1)})
    assert mesh.GetMaterials() == ("domain_3",)


def test_vtu_field_data_name_the_groups(tmp_path):
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]]), ("line", [[0, 3]])]
    path = vtu(tmp_path / "a.vtu", SQUARE, cells, cell_data={"CellEntityIds": [[1, 1], [1]]})
    names = f'<FieldData><DataArray type="Int32" Name="{WALL}" format="ascii">1 1</DataArray></FieldData>'
    path.write_bytes(SAVED_AS["windows"](path.read_text().replace("<Piece", names + "<Piece")))
    assert sizes(read_mesh(path)) == pytest.approx({WALL: 1, "default": 3})


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
def test_a_careless_mesh_is_mended(tmp_path, axes):
    points = np.array([[9, 9, 9], *SQUARE])[:, axes]
    cells = [("triangle", [[1, 2, 3], [1, 4, 3], [3, 2, 1]]), ("line", [[2, 1], [1, 3]]), ("vertex", [[0]])]
    mesh = read_mesh(vtu(tmp_path / "a.vtu", points, cells))
    assert (mesh.dim, mesh.nv, mesh.ne) == (2, 4, 2)
    assert volume(mesh) == pytest.approx(1)


@pytest.mark.parametrize(
    "extra, cells, cause",
    [
        ([[2, 0, 0]], [("triangle", [[0, 1, 2], [0, 1, 4]])], r"degenerate.*triangle at \(1, 0\)"),
        ([], [("triangle", [[0, 1, 1], [0, 2, 3]])], "degenerate"),
        ([], [("quad", [[0, 1, 3, 2]])], "degenerate.*quadrilateral"),
        ([], [("tetra", [[0, 1, 2, 3]])], "degenerate.*tetrahedron"),
        ([[0.5, 0.9, 0], [0.5, 0.5, 0], [0, 0.5, 0]], [("triangle6", [[0, 1, 3, 4, 5, 6]])], "fold over"),
        ([], [("triangle", [[0, 1, 2], [0, 1, 3]])], "overlap"),
        ([], [("triangle", [[0, 1, 7]])], "not in the file"),
        ([[np.nan, 0, 0]], [("triangle", [[0, 1, 4]])], "finite"),
        ([[0, 0, 1]], [("pyramid", [[0, 1, 2, 3, 4]])], "pyramids.*tetrahedra and prisms"),
        ([], [("triangle", [[0, 1, 2]]), ("line", [[0, 3]])], "'boundary_1'.*no side of any cell"),
    ],
)
def test_meshes_beyond_mending(tmp_path, extra, cells, cause):
    tags = {"gmsh:physical": [np.ones(len(nodes), int) for _, nodes in cells]}
    path = vtu(tmp_path / "a.vtu", SQUARE + extra, cells, cell_data=tags)
    with refused(path, cause):
        read_mesh(path)


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
def test_truncated_xml_files(tmp_path, name):
    path = vtu(tmp_path / name, SQUARE, [("quad", [[0, 1, 2, 3]])])
    path.write_bytes(path.read_bytes()[:-30])
    with refused(path, r"truncated.*line \d+"):
        read_mesh(path)


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    path = vtu(tmp_path / "a.xdmf", SQUARE, [("quad", [[0, 1, 2, 3]])])
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="h5py: pip install"):
        read_mesh(path)


# Netgen

BAD_CURVING = b"curvedelements\n1\n2\n" + 6 * b"0\n" + b"2\nf\nt\n"
SIDES = {"left", "right", "bottom", "top"}
SHIPPED = {
    "square": (ng.TRIG, 1, SIDES),
    "l_shape": (ng.TRIG, 3, {"wall"}),
    "channel": (ng.TRIG, 2.2 * 0.41 - pi * 0.05**2, {"inlet", "outlet", "wall", "cylinder"}),
    "quadrilaterals": (ng.QUAD, 1, SIDES),
    "cube": (ng.TET, 1, SIDES | {"front", "back"}),
    "hexahedra": (ng.HEX, 1, SIDES | {"front", "back"}),
}


@pytest.mark.parametrize("name", SHIPPED)
def test_the_shipped_meshes(name):
    kind, size, boundaries = SHIPPED[name]
    assert (MESHES / f"{name}.vol").read_bytes() == (PACKAGED / f"{name}.vol").read_bytes()
    mesh = example_mesh(name)
    assert {cell.type for cell in mesh.Elements()} == {kind}
    assert volume(mesh) == pytest.approx(size, rel=1e-6)
    assert set(mesh.GetBoundaries()) == boundaries


def test_example_meshes_are_independent_and_listed():
    example_mesh("square").Refine()
    assert example_mesh("square.vol").ne == read_mesh(MESHES / "square.vol").ne
    with pytest.raises(ValueError, match="'../cube'.*channel, cube, hexahedra"):
        example_mesh("../cube")
    with pytest.raises(TypeError, match="name"):
        example_mesh(3)


def test_the_script_makes_the_shipped_meshes(tmp_path):
    runpy.run_path(str(MESHES / "make_meshes.py"))["main"](tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == set(SHIPPED)
    for name, (_, size, _) in SHIPPED.items():
        assert ng.Integrate(1, ng.Mesh(str(tmp_path / f"{name}.vol"))) == pytest.approx(size, rel=1e-6)


def test_a_turned_boundary_still_follows_its_geometry():
    mesh = read_mesh(MESHES / "channel.vol")
    mesh.Refine()
    mesh.Curve(5)
    assert sizes(mesh)["cylinder"] == pytest.approx(0.1 * pi, rel=1e-8)
    assert volume(mesh) == pytest.approx(SHIPPED["channel"][1], rel=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_second_order_netgen_files(tmp_path, dim):
    shape = occ.Circle((0, 0), 1).Face() if dim == 2 else occ.Cylinder((0, 0, 0), occ.Z, r=1, h=1)
    (shape.edges if dim == 2 else shape.faces).name = WALL
    source = occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=0.5)
    source.SecondOrder()
    source.Save(str(tmp_path / "round.vol"))
    with pytest.warns(UserWarning, match="drops its geometry"):
        mesh = read_mesh(tmp_path / "round.vol")
    assert volume(mesh) == pytest.approx(pi, rel=1e-3)
    assert mesh.GetBoundaries() == (WALL,)


def test_a_careless_netgen_file_is_mended(tmp_path):
    source = netgen.meshing.Mesh(dim=3)
    source.AddPoints(np.array([[9, 9, 9], *SQUARE]))
    source.AddElements(2, source.AddRegion(FLUID, dim=2), np.array([[1, 2, 3], [1, 4, 3]]))
    source.AddElements(1, source.AddRegion(INLET, dim=1), np.array([[1, 4]]))
    source.Save(str(tmp_path / "flat.vol"))
    mesh = read_mesh(tmp_path / "flat.vol")
    assert (mesh.dim, mesh.nv, mesh.GetMaterials()) == (2, 4, (FLUID,))
    assert volume(mesh) == pytest.approx(1)
    assert sizes(mesh) == pytest.approx({INLET: 1, "default": 3})


def test_an_old_netgen_file_with_segments_on_two_lines(tmp_path):
    segments = "".join(f"1 0 {a} {b} -1 -1 \t\n1\t0 1 0 1 1\n" for a, b in [(1, 2), (3, 2), (3, 1)])
    path = tmp_path / "old.vol"
    path.write_text(
        "mesh3d\ndimension\n2\n# three points make a cell\nsurfaceelements\n1\n2 1 0 0 3 1 3 2\n"
        f"edgesegmentsgi2\n3\n{segments}points\n3\n0 0 0\n1 0 0\n0 1 0\nbcnames\n1\n1 wall \n"
    )
    mesh = read_mesh(path)
    assert volume(mesh) == pytest.approx(0.5)
    assert sizes(mesh) == pytest.approx({"wall": 2 + 2**0.5})


@pytest.mark.parametrize("name, pad", [("channel", " "), ("cube", " \t")])
def test_netgen_files_with_trailing_spaces(tmp_path, name, pad):
    path = tmp_path / "padded.vol"
    path.write_text((MESHES / f"{name}.vol").read_text().replace("\n", pad + "\n"))
    mesh = read_mesh(path)
    mesh.Curve(4)  # needs the geometry
    assert volume(mesh) == pytest.approx(SHIPPED[name][1], rel=1e-6)
    assert set(mesh.GetBoundaries()) == SHIPPED[name][2]


def test_a_netgen_file_needs_no_closing_line_but_must_be_whole(tmp_path):
    path = tmp_path / "open.vol"
    text = (MESHES / "channel.vol").read_text().partition("endmesh")[0]
    path.write_text(text)
    assert volume(read_mesh(path)) == pytest.approx(SHIPPED["channel"][1], rel=1e-6)
    text = text.rstrip()
    headings = [found.start() for found in re.finditer(r"^[a-z_\d]{6,}$", text, re.MULTILINE)]
    cuts = [text.index("\n", at) + 1 for at in [*headings, *range(200, len(text) - 9, 997), len(text) - 3]]
    for cut in [*cuts, *(cut - 2 for cut in cuts), *(at for at in headings[1:] if at <= text.index("face_colours"))]:
        path.write_text(text[:cut])
        with refused(path, "truncated|not a Netgen"):
            read_mesh(path)


def test_a_geometry_that_netgen_does_not_know_is_left_out(tmp_path):
    path = tmp_path / "cube.vol"
    path.write_bytes((MESHES / "cube.vol").read_bytes().replace(b"netgen::OCC", b"netgen::XYZ"))
    with pytest.warns(UserWarning, match="cannot read the geometry"):
        assert volume(read_mesh(path)) == pytest.approx(1)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_refined_netgen_mesh_is_curved_anew(tmp_path, dim):
    """Its file has the curving by the numbers of edges that the mesh loses when it is saved."""
    shape = occ.Circle((0, 0), 1).Face() if dim == 2 else occ.Sphere((0, 0, 0), 1)
    source = ng.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=0.6))
    source.Refine()
    source.Curve(3)
    path = tmp_path / "round.vol"
    source.ngmesh.Save(str(path))
    assert ng.Integrate(1, read_mesh(path)) == pytest.approx(ng.Integrate(1, source), rel=1e-6)
    path.write_text(path.read_text().partition("endmesh")[0] + "endmesh\n")
    with pytest.warns(UserWarning, match="does not fit its edges.*straight"):
        assert read_mesh(path).GetCurveOrder() == 1


@pytest.mark.parametrize("change", ["scaled a little", "scaled much", "graded"])
def test_a_curving_that_cannot_be_made_again_is_dropped(tmp_path, change):
    source = ng.Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.6))
    source.RefineHP(1) if change == "graded" else source.Refine()
    source.Curve(2)
    scale = {"scaled a little": 0.97, "scaled much": 1000}.get(change, 1)
    source.ngmesh.Scale(scale)
    source.ngmesh.Save(str(tmp_path / "disk.vol"))
    with pytest.warns(UserWarning, match="does not fit its edges.*straight"):
        mesh = read_mesh(tmp_path / "disk.vol")
    sides = mesh.GetNE(ng.BND)
    assert volume(mesh) == pytest.approx(scale**2 * sides / 2 * np.sin(2 * pi / sides), rel=1e-4)


def test_a_name_in_a_netgen_file_is_never_a_keyword(tmp_path):
    source = MakeStructured2DMesh(nx=3, ny=3, periodic_x=True).ngmesh
    source.SetMaterial(1, "points")
    source.Save(str(tmp_path / "a.vol"))
    text = re.sub(r"(identificationnames\n1\n).*", r"\1my points 99", (tmp_path / "a.vol").read_text())
    (tmp_path / "a.vol").write_text(text.replace("mesh3d\n", "mesh3d\nremarks on points 99\n"))
    with pytest.warns(UserWarning, match="'remarks' that is not known"):
        mesh = read_mesh(tmp_path / "a.vol")
    assert (mesh.nv, mesh.GetMaterials()) == (16, ("points",))


def test_periodicity_survives(tmp_path):
    MakeStructured2DMesh(nx=3, ny=3, periodic_x=True).ngmesh.Save(str(tmp_path / "ring.vol.gz"))
    assert ng.Periodic(ng.H1(read_mesh(tmp_path / "ring.vol.gz"))).FreeDofs().NumSet() == 12


@pytest.mark.parametrize(
    "damage, cause",
    [
        (lambda data: data[: len(data) // 4], "truncated"),
        (lambda data: data[:-200], "truncated within its geometry"),
        (lambda data: gzip.compress(data)[:-99], "gzip archive is truncated"),
        (lambda data: re.sub(rb"(\npoints\n)", rb"\g<1>99999", data), "'points' is damaged"),
        (lambda data: re.sub(rb"(\npoints\n\d+\n).*\n", rb"\1", data), "'points' is damaged"),
        (lambda data: re.sub(rb"(volumeelements\n\d+\n\s*1 4 )", rb"\g<1>99999", data), "not in the file"),
        (lambda data: re.sub(rb"(volumeelements\n\d+\n).*", rb"\g<1>1 4 1 2 3 3", data), "degenerate"),
        (lambda data: re.sub(rb"(bcnames\n\d+\n)", rb"\g<1>99999999", data), "'bcnames' is damaged"),
        (lambda data: data.replace(b"mesh3d", b"mesh3d" * 99), "100 letters"),
        (lambda data: data.replace(b"endmesh", BAD_CURVING + b"endmesh"), "'curvedelements' is damaged"),
    ],
)
def test_damaged_netgen_files(tmp_path, damage, cause):
    path = tmp_path / "cube.vol"
    path.write_bytes(damage((MESHES / "cube.vol").read_bytes()))
    with refused(path, cause):
        read_mesh(path)
