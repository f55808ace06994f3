"""Small files that claim much, or would take quadratic time. Each function writes one and returns its path.

`python tests/hostile_files.py FOLDER NAME ...` reads them under a cap of 4 GB, and prints what came of each as JSON.
"""

import base64
import gzip
import io
import json
import lzma
import resource
import sys
import time
import warnings
import zipfile
import zlib
from pathlib import Path

import h5py
import lz4.block
import netCDF4
import numpy as np
from mesh_samples import ABAQUS, exodus_box

import ngs_probust as pr

DATA = Path(__file__).with_name("data")
MEGABYTE = bytes(2**20)
VOL = """mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 3 1 2 3
edgesegmentsgi3\n3\n1 2 0 0 0 0 0\n2 3 0 0 0 0 0\n3 1 0 0 0 0 0\npoints\n3\n0 0 0\n1 0 0\n0 1 0\n{}endmesh\n"""
SU2 = "NDIME= 2\nNELEM= 1\n5 0 1 2\nNPOIN= 3\n0 0\n1 0\n0 1\n"
LEGACY = "# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 3 float\n0 0 0 1 0 0 0 1 0\n"
LEGACY += "CELLS 1 4\n3 0 1 2\nCELL_TYPES 1\n5\n"
GMSH = "$MeshFormat\n{}\n$EndMeshFormat\n"
TOPOLOGY = '<Topology Type="Triangle"><DataItem Dimensions="3">0 1 2</DataItem></Topology>'
XDMF = f'<Xdmf><Domain><Grid>{TOPOLOGY}<Geometry Type="XY">{{}}</Geometry></Grid>{{}}</Domain></Xdmf>'
POINTS = '<DataItem Dimensions="3 2">0 0 1 0 0 1</DataItem>'
HEAVY = XDMF.format('<DataItem Dimensions="3 2" Format="HDF">a.h5:/xy</DataItem>', "")


def text(name, content):
    def write(folder):
        made = content() if callable(content) else content
        (folder / name).write_bytes(made if isinstance(made, bytes) else made.encode())
        return folder / name

    return write


def zeros_in_vtu(compressor, block, sizes):
    """`sizes` are the claimed number of blocks and the claimed length of each."""
    count, size = sizes
    heading = np.array([count, size, size, *[len(block)] * min(count, 6000)], "<u8").tobytes()
    array = base64.b64encode(heading + block * min(count, 6000)).decode()
    return f"""<VTKFile type="UnstructuredGrid" header_type="UInt64" compressor="vtk{compressor}DataCompressor">
    <UnstructuredGrid><Piece NumberOfPoints="3" NumberOfCells="1"><Points>
    <DataArray type="Float64" format="binary">{array}</DataArray></Points></Piece></UnstructuredGrid></VTKFile>"""


def deflated_zeros(megabytes):
    """A zlib stream without its end."""
    packer = zlib.compressobj()
    first, further = (packer.compress(MEGABYTE) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + further * (megabytes - 1)


def unwritten_hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as store:
        store.create_dataset("xy", (10**9, 2), "f8", chunks=(1000, 2))
    return text("a.xdmf", HEAVY)(folder)


def unwritten_exodus(folder):
    with netCDF4.Dataset(exodus_box(folder / "a.e", kind="NETCDF4"), "a") as file:
        file.createDimension("many", 10**9)
        file.createVariable("connect3", "i4", ("many", "num_nod_per_el1"), chunksizes=(100, 8)).elem_type = "HEX8"
    return folder / "a.e"


def result(change):
    def write(folder):
        with zipfile.ZipFile(DATA / "flow_version_7.npz") as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        change(members)
        with zipfile.ZipFile(folder / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return folder / "a.npz"

    return write


def in_header(old, new):
    return result(lambda members: members.update({"header.json": members["header.json"].replace(old, new)}))


def points_claimed(shape, megabytes=0):
    np.lib.format.write_array_header_1_0(
        heading := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return result(lambda members: members.update({"mesh/arrays/points.npy": heading.getvalue() + MEGABYTE * megabytes}))


def gmsh_with_groups(count):
    entities = f"$Entities\n0 0 1 0\n1 0 0 0 1 1 0 {count} {' '.join(map(str, range(1, count + 1)))} 0\n$EndEntities\n"
    nodes = "$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n0 0 0\n1 0 0\n0 1 0\n$EndNodes\n"
    return (
        GMSH.format("4.1 0 8")
        + entities
        + nodes
        + f"$Elements\n1 0 1 1\n2 1 2 {count}\n"
        + "1 1 2 3\n" * count
        + "$EndElements"
    )


def heap_of_cells(count):
    points = "".join(f"{at * 1e-12} 0\n1 {at * 1e-12}\n0 1\n" for at in range(count))
    cells = "".join(f"5 {3 * at} {3 * at + 1} {3 * at + 2}\n" for at in range(count))
    return f"NDIME= 2\nNELEM= {count}\n{cells}NPOIN= {3 * count}\n{points}"


def doubling_grids():
    member = '<Grid Reference="/Xdmf/Domain/Grid[{}]"/>'
    return XDMF.format(POINTS, "".join(f"<Grid>{2 * member.format(at)}</Grid>" for at in range(1, 40)))


def doubling_entities():
    entities = "".join(f'<!ENTITY e{at + 1} "&e{at};&e{at};">' for at in range(40))
    return f'<!DOCTYPE Xdmf [<!ENTITY e0 "0 0 ">{entities}]>' + XDMF.format(
        '<DataItem Dimensions="6">&e40;</DataItem>', ""
    )


def many_attributes():
    item = POINTS.replace(">", " " + " ".join(f'a{at}=""' for at in range(100_000)) + ">", 1)
    grid = f'<Grid>{TOPOLOGY}<Geometry Type="XY"><DataItem Reference="//Geometry/DataItem"/></Geometry></Grid>'
    return XDMF.format(item, 8000 * grid)


def many_names(members):
    header = json.loads(members["header.json"])
    header["mesh"]["settings"]["names"] = [["a"] * 100_000] * 3
    members["header.json"] = json.dumps(header)


GROWS = "more than .* times its size"
BLANKS = "\n" * 10**6 + " " * 10**6 + "\n" + " \t\n" * 10**6

# By name: the writer, and what the error must say, or None if the file is sound.
CASES = {
    "gzip": (text("a.vol.gz", lambda: gzip.compress(MEGABYTE) * 6000), GROWS),
    "gzip, lightly packed": (text("a.su2", lambda: gzip.compress(MEGABYTE, 1) * 6000), GROWS),
    "gzip, short lines": (text("a.su2", lambda: gzip.compress(SU2.encode() + b"a\n" * 2**24)), GROWS),
    "zlib": (text("a.vtu", lambda: zeros_in_vtu("ZLib", zlib.compress(MEGABYTE), (6000, 2**20))), GROWS),
    "zlib, understated": (text("a.vtu", lambda: zeros_in_vtu("ZLib", deflated_zeros(6000), (1, 72))), "not the length"),
    "LZMA": (text("a.vtu", lambda: zeros_in_vtu("LZMA", lzma.compress(MEGABYTE), (6000, 2**20))), GROWS),
    "LZ4": (text("a.vtu", lambda: zeros_in_vtu("LZ4", lz4.block.compress(bytes(72)), (1, 2**31 - 1))), GROWS),
    "blocks": (text("a.vtu", lambda: zeros_in_vtu("ZLib", b"", (2**62, 8))), "damaged"),
    "XML, deep": (text("a.vtu", "<VTKFile>" + "<a>" * 10**5), "depth of its XML"),
    "XML, entities": (text("a.xdmf", doubling_entities), f"{GROWS}|amplification"),
    "XML, appended": (text("a.vtu", "<AppendedData " * 10**5), "damaged"),
    "XDMF, grids": (text("a.xdmf", doubling_grids), GROWS),
    "XDMF, circle": (text("a.xdmf", XDMF.format('<DataItem Reference="//Geometry/DataItem"/>', "")), "circle"),
    "XDMF, dimensions": (text("a.xdmf", XDMF.format(POINTS.replace("3 2", "9" * 40), "")), "damaged"),
    "XDMF, binary": (
        text("a.xdmf", XDMF.format('<DataItem Dimensions="9000000000" Format="Binary">a.xdmf</DataItem>', "")),
        "has not 9,000,000,000 numbers",
    ),
    "XDMF, attributes": (text("a.xdmf", many_attributes), None),
    "PVTU, name": (
        text("a.pvtu", f'<VTKFile type="PUnstructuredGrid"><Piece Source="{"a/" * 10**5}"/></VTKFile>'),
        "name",
    ),
    "HDF5": (unwritten_hdf5, GROWS),
    "Exodus": (unwritten_exodus, GROWS),
    "Abaqus, range": (text("a.inp", ABAQUS + "*Elset, elset=a, generate\n1, 9000000000\n"), GROWS),
    "Abaqus, itself": (text("a.inp", "*INCLUDE, INPUT=a.inp\n" * 2), "depth of the files"),
    "Medit": (text("a.meshb", np.array([1, 2, 3, 0, 3, 4, 0, 2**31 - 1], "<i4").tobytes()), "claims far more"),
    "Netgen, blanks": (text("a.vol", BLANKS + VOL.format(BLANKS) + BLANKS), None),
    "Netgen, blanks, no end": (text("a.vol", VOL.format(BLANKS).removesuffix("endmesh\n")), None),
    "Netgen, region": (text("a.vol", VOL.format("").replace("0 0\npoints", "0 20000000\npoints")), "limit is 100,000"),
    "Netgen, material": (text("a.vol", VOL.format("materials\n1\n900000000 oil\n")), "'materials' is damaged"),
    "Netgen, types": (text("a.vol", VOL.format("identificationtypes\n2000000000\n2\n")), "damaged"),
    "Netgen, curving": (text("a.vol", VOL.format("curvedelements\n2000000000\n1\nf\nt\n")), "damaged"),
    "Netgen, faces": (
        text(
            "a.vol", lambda: VOL.format("facedescriptors\n99999\n" + "1 0 0 0 1\n" * 99999 + "cd2names\n1\n99999 a\n")
        ),
        "many faces, edges and elements",
    ),
    "SU2, blanks": (text("a.su2", BLANKS + SU2 + BLANKS), None),
    "SU2, dimension": (text("a.su2", SU2.replace("2", "1000000000000", 1)), "dimension"),
    "SU2, count": (text("a.su2", SU2.replace("NPOIN= 3", "NPOIN= 9000000000 1")), "3 of its 9000000000 rows"),
    "SU2, heap": (text("a.su2", lambda: heap_of_cells(30_000)), "overlap"),
    "VTK, blanks": (text("a.vtk", LEGACY + BLANKS + "POINT_DATA 3" + BLANKS), None),
    "VTK, many arrays": (
        text("a.vtk", LEGACY + "POINT_DATA 3\n" + ("a 1 3 float\n0 0 0" + 200 * " " + "\n") * 20_000),
        None,
    ),
    "VTK, many faults": (text("a.vtk", LEGACY + "POINT_DATA 3\n" + "tags 1 9999999 int\n" * 200_000), None),
    "VTK, count": (text("a.vtk", LEGACY.replace("POINTS 3", "POINTS 9000000000")), "ends early"),
    "Gmsh, blanks": (text("a.msh", GMSH.format("2.2 0 8") + BLANKS), "no nodes"),
    "Gmsh, groups": (text("a.msh", lambda: gmsh_with_groups(50_000)), GROWS),
    "Gmsh, run": (
        text(
            "a.msh",
            GMSH.format("2.2 1 8").encode()
            + b"$Elements\n1\n"
            + np.array([2, 2**31 - 1, -4], "<i4").tobytes()
            + b"\n$EndElements",
        ),
        "negative",
    ),
    "result, zeros": (points_claimed((2**23, 2), 128), GROWS),
    "result, shape": (points_claimed((10**10, 2)), "does not hold the numbers"),
    "result, no columns": (points_claimed((10**10, 0)), "has the shape"),
    "result, deep": (in_header(b'"weights": null', b'"weights": ' + b"[" * 500 + b"]" * 500), "depth of its header"),
    "result, deeper": (in_header(b'"weights": null', b'"weights": ' + b"[" * 10**6), "damaged"),
    "result, names": (result(many_names), "many faces, edges and elements"),
    "result, order": (in_header(b'"order": 3', b'"order": 40'), "too few for the order 40"),
    "result, curving": (in_header(b'"curve_order": 3', b'"curve_order": 1000000'), "limit is 50"),
}


def main(folder, *names):
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
    warnings.simplefilter("ignore")
    for name in names:
        path, message = CASES[name][0](Path(folder)), None
        start = time.process_time()
        try:
            pr.load(path) if path.suffix == ".npz" else pr.read_mesh(path)
        except ValueError as error:
            message = str(error)
        print(json.dumps([name, message, time.process_time() - start]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
