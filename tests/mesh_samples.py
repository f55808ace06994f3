"""Mesh files that the tests of the readers make, and what they measure on them."""

import re
from contextlib import contextmanager

import gmsh
import h5py
import meshio
import netCDF4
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


def gmsh_periodic(path, dim, axes, *settings, cells="simplices", **options):
    with gmsh_model(path, dim, *settings, MeshSizeMax=0.34, MeshSizeMin=0.34, **options) as model:
        if cells == "prisms":
            model.occ.extrude([(2, model.occ.addRectangle(0, 0, 0, 1, 1))], 0, 0, 1, numElements=[3], recombine=True)
        else:
            model.occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else model.occ.addBox(0, 0, 0, 1, 1, 1)
        model.occ.synchronize()
        if cells == "boxes":
            model.mesh.setTransfiniteAutomatic()
        for axis in np.eye(3)[axes]:
            low, high = (
                model.getEntitiesInBoundingBox(*(at * axis - 0.1), *(1.1 - (1 - at) * axis), dim - 1)[0][1]
                for at in (0, 1)
            )
            model.mesh.setPeriodic(dim - 1, [high], [low], np.r_[np.c_[np.eye(3), axis].ravel(), 0, 0, 0, 1])
        for group_dim in (dim - 1, dim):
            model.addPhysicalGroup(group_dim, [tag for _, tag in model.getEntities(group_dim)])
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


def su2_channel(halo):
    """Four by two squares of side 1/2, periodic in x, with a fifth column of halo cells as SU2's tools lay it out.

    "beyond a marker": the markers bound the period, and the halo is listed last. The points of "in" are copies too.
    "within the markers": they bound all five columns, whose outermost points are copies.
    """
    columns = [1, 2, 3, 4, 0, 5]
    number = {(i, j): 3 * at + j for at, i in enumerate(columns) for j in range(3)}
    cells = [[(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(5) for j in range(2)]
    out = 4 if halo == "beyond a marker" else 5
    markers = {name: [[(i, j), (i, j + 1)] for j in range(2)] for name, i in (("in", 0), ("out", out))}
    markers["wall"] = [[(i, j), (i + 1, j)] for i in range(5) for j in (0, 2)]

    def rows(kind, elements):
        return [" ".join(map(str, [kind, *(number[node] for node in nodes)])) for nodes in elements]

    lines = ["NDIME= 2", "NELEM= 10", *rows(9, cells), "NPOIN= 18 12", *(f"{i / 2} {j / 2}" for i, j in number)]
    lines.append("NMARK= 5")
    for name, elements in markers.items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(elements)}", *rows(3, elements)]
    for partner, sides in ((1, (4, 1)), (-1, (0, 5))):
        lines += ["MARKER_TAG= SEND_RECEIVE", "MARKER_ELEMS= 6", f"SEND_TO= {partner}"]
        lines += [f"1 {number[i, j]} 0" for i in sides for j in range(3)]
    return "\n".join([*lines, ""])


# Two unit cubes along x, with "Inlet" at x = 0, "outlet" at x = 2, and "oil" in the second.
CUBES = np.array([[x, y, z] for x in range(3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
ABAQUS = "\n".join(
    [
        "*Heading",
        "** a comment",
        "*Part, name=Part-1",
        "*Node",
        *(f"{10 * at}, {x}, {y}, {z}" for at, (x, y, z) in enumerate(CUBES, 1)),
        "*Element, type=FC3D8",
        "7, 10, 20, 30, 40, 50, 60, 70, 80",
        "*Element, type=C3D8R, elset=oil",
        "3, 50, 60, 70, 80,",
        "90, 100, 110, 120",
        "*End Part",
        "*Assembly, name=Assembly",
        "*Instance, name=Part-1-1, part=Part-1",
        "*End Instance",
        "*Node",
        "10, 9., 9., 9.",
        "*Elset, elset=_Inlet_S1, internal, instance=Part-1-1, generate",
        "7, 7, 1",
        "*Surface, type=ELEMENT, name=Inlet",
        "_INLET_S1, S1",
        "*Surface, name=outlet",
        "Part-1-1.3, S2",
        "*End Assembly",
        "",
    ]
)


def exodus_box(path, blocks=None, sides=None, points=CUBES, kind="NETCDF3_64BIT_OFFSET"):
    """`blocks` has the type and the nodes for each name, and `sides` the elements and their sides, from 1."""
    blocks = blocks or {"": ("hex8", [range(8)]), "oil": ("HEX", [range(4, 12)])}
    sides = sides or {"Inlet": ([1], [5]), "outlet": ([2], [6])}
    with netCDF4.Dataset(path, "w", format=kind) as file:

        def add(name, values, dtype, *dimensions):
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, dtype, dimensions)
            variable[:] = values
            return variable

        file.setncatts({"version": np.float32(5.1), "api_version": np.float32(5.1), "title": "a box"})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        file.createDimension("time_step", None)
        file.createDimension("num_dim", len(points[0]))
        file.createDimension("num_elem", sum(len(nodes) for _, nodes in blocks.values()))
        file.createVariable("time_whole", "f8", ("time_step",))
        file.createVariable("vals_nod_var1", "f8", ("time_step", file.createDimension("num_nodes", len(points)).name))
        for axis, values in zip("xyz", np.transpose(points), strict=False):
            add(f"coord{axis}", values, "f8", "num_nodes")
        for short, count, named in (("eb", "num_el_blk", blocks), ("ss", "num_side_sets", sides)):
            add(f"{short}_prop1", 10 * np.arange(1, len(named) + 1), "i4", count).setncattr("name", "ID")
            add(f"{short}_status", np.ones(len(named)), "i4", count)
            letters = np.array([name.encode() for name in named], "S33").view("S1").reshape(-1, 33)
            add(f"{short}_names", letters, "S1", count, "len_name")
        for at, (name, nodes) in enumerate(blocks.values(), 1):
            add(f"connect{at}", np.add(nodes, 1), "i4", f"num_el_in_blk{at}", f"num_nod_per_el{at}").elem_type = name
        for at, (elements, numbers) in enumerate(sides.values(), 1):
            add(f"elem_ss{at}", elements, "i4", f"num_side_ss{at}")
            add(f"side_ss{at}", numbers, "i4", f"num_side_ss{at}")
    return path


def med_box(path):
    """With names beyond ASCII, a family without groups, and a result that lacks its values."""
    cells = [("hexahedron", [range(8), range(4, 12)]), ("quad", [range(4), range(8, 12)])]
    mesh = meshio.Mesh(CUBES, cells, cell_data={"cell_tags": [[-4, -3], [-1, -2]]})
    mesh.cell_tags = {-1: ["Inlet"], -2: ["outlet"], -3: ["oil"], -4: ["none"]}
    meshio.write(path, mesh)
    with h5py.File(path, "r+") as file:
        families = {family.attrs["NUM"]: family for family in file["FAS/mesh/ELEME"].values()}
        del families[-4]["GRO"]
        families[-2]["GRO/NOM"][0] = np.frombuffer("côté".encode().ljust(80, b"\0"), np.int8)
        file.require_group("CHA").create_group("pressure/0/NOE")
    return path
