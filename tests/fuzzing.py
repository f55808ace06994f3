"""Mutate small files of every format, and read them under a cap of 4 GB. Only a ValueError may come out.

`python tests/fuzzing.py ROUNDS [SEED [NAME ...]]` prints each fault, and keeps its file in the current folder.
"""

import gzip
import io
import json
import random
import re
import resource
import shutil
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import meshio
import ngsolve as ngs
import numpy as np
from mesh_samples import ABAQUS, exodus_box, gmsh_box, gmsh_periodic, gmsh_pipe, med_box, su2_channel
from netgen import geom2d
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

import ngs_probust as pr

SECONDS = 30  # a worker that hangs is stopped after ten
EXTREMES = [0, 1, -1, 2, 3, 5, 99, 2**31 - 1, -(2**31), 2**32, 10**9, 10**13, 2**63, 10**400]
WORDS = [*(str(number).encode() for number in EXTREMES), b"0.5", b"nan", b"inf", b"1e308", b"1e-320", b"", b"x"]
JUNK = [b"\n", b" ", b"\0", b"\xff", b"<a>", b'"', b"=", b"-", b"\npoints\n", b"\n$Nodes\n"]


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at, lines = rng.randrange(len(data) + 1), data.split(b"\n")
        numbers = list(re.finditer(rb"-?\d+(\.\d+)?", data))
        kind = rng.randrange(10)
        if kind < 5 and numbers:
            number = rng.choice(numbers)
            word = rng.choice(WORDS) if kind < 3 else rng.choice(numbers)[0]
            data = data[: number.start()] + word + data[number.end() :]
        elif kind < 6:
            size = rng.choice([1, 1, 4])
            data = data[:at] + rng.choice([rng.randbytes(size), b"\xff" * size, b"\x7f" * size]) + data[at + size :]
        elif kind == 6:
            data = data[:at] + rng.choice(JUNK) + data[at:]
        elif kind == 7:
            data = data[:at] + data[at + rng.choice([1, 9, len(data)]) :]
        else:
            at = rng.randrange(len(lines))
            lines[at : at + 1] = rng.choice([[], [lines[at]] * 2, [rng.choice(lines)]])
            data = b"\n".join(lines)
    return data


def mutated_bytes(data, rng):
    """For formats that any change of length would spoil at once."""
    data = bytearray(data)
    used = np.flatnonzero(np.frombuffer(data, np.uint8))
    for _ in range(rng.choice([1, 2, 8])):
        data[min(rng.choice(used) + rng.randrange(4), len(data) - 1)] = rng.choice([0, 255, rng.randrange(256)])
    return bytes(data)


def mutated_result(data, rng):
    """One value of the header or one array is changed, with checksums that fit."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    kind = rng.randrange(10)
    if kind == 0:
        return mutated_bytes(data, rng)
    name = rng.choice([name for name in members if kind < 6 or name.startswith("mesh")])
    if rng.random() < 0.5:  # that has no fingerprint, so more gets through to NGSolve
        members["header.json"] = members["header.json"].replace(b'"version": 7', b'"version": 6')
    if kind == 1:
        members[name] = mutated(members[name][:128], rng) + members[name][128:]
    elif kind < 5 or name == "header.json":
        header = json.loads(members["header.json"])
        parent, key = rng.choice(list(places(header)))
        parent[key] = rng.choice([*EXTREMES, 0.5, float("nan"), None, True, "left", [], [1], {}, {"array": name}])
        members["header.json"] = json.dumps(header)
    else:
        array = np.load(io.BytesIO(members[name]))
        if array.size and rng.random() < 0.7:
            value = rng.choice([*EXTREMES[:9], rng.choice(array.ravel()), rng.choice(array.ravel())])
            array.flat[rng.randrange(array.size)] = value
        else:
            array = rng.choice([array[1:], array[:0], array.T, array.ravel(), array * 0, array + 0.5, array[..., :1]])
        np.save(buffer := io.BytesIO(), array)
        members[name] = buffer.getvalue()
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def converted(path, **options):
    meshio.write(path, meshio.gmsh.read(gmsh_box(path.with_name("source.msh"), 2, 2.2, MeshSizeMin=1)), **options)


def netgen(path, mesh):
    mesh.ngmesh.Save(str(path))
    path.write_bytes(re.sub(rb"(\.\d{6})\d+", rb"\1", path.read_bytes()))


def disk():
    geometry = geom2d.SplineGeometry()
    geometry.AddCircle((0, 0), 1, bc="wall")
    mesh = ngs.Mesh(geometry.GenerateMesh(maxh=1))
    mesh.Curve(3)
    return mesh


def tetrahedra(**options):
    return MakeStructured3DMesh(hexes=False, nx=2, ny=1, nz=1, **options)


def curved_pipe(path):
    return pr.read_mesh(gmsh_pipe(path.with_name("source.msh"), tetrahedra=True, ElementOrder=2, MeshSizeMin=1))


def result(path, mesh, **options):
    ones = (1.0,) * mesh.dim
    problem = pr.Stokes(pr.TaylorHood(mesh, **options), force=ones, scalars={"dye": pr.Scalar(1)}, robust=False)
    pr.save(next(problem.steps(0.1, 0.1)), path)


def own_vtk(path):
    ngs.VTKOutput(tetrahedra(), [ngs.x], ["x"], str(path.with_suffix("")), 1, legacy=path.suffix == ".vtk").Do()


SAMPLES = {
    "text 2.2.msh": lambda path: gmsh_periodic(path, 2, [0], 2.2, cells="boxes"),
    "text 4.1.msh": lambda path: gmsh_periodic(path, 2, [0, 1], cells="boxes", ElementOrder=2, NbPartitions=2),
    "binary 2.2.msh": lambda path: gmsh_box(path, 2, 2.2, 1, MeshSizeMin=1, SaveParametric=1),
    "binary 4.1.msh": lambda path: gmsh_box(path, 3, 4.1, 1, MeshSizeMin=1),
    "text.vtk": lambda path: converted(path, file_format="vtk42", binary=False),
    "binary.vtk": converted,
    "pieces.vtk": own_vtk,
    "text.vtu": lambda path: converted(path, binary=False),
    "zlib.vtu": converted,
    "lzma.vtu": lambda path: converted(path, compression="lzma"),
    "pieces.vtu": own_vtk,
    "halo.su2": lambda path: path.write_text(su2_channel("beyond a marker")),
    "text.xdmf": lambda path: converted(path, data_format="XML"),
    "binary.xdmf": lambda path: converted(path, data_format="Binary"),
    "curved.vol": lambda path: netgen(path, disk()),
    "periodic.vol": lambda path: netgen(path, MakeStructured2DMesh(nx=3, ny=2, periodic_x=True)),
    "tetrahedra.vol": lambda path: netgen(path, tetrahedra(periodic_x=True)),
    "prisms.vol": lambda path: netgen(path, curved_pipe(path)),
    "packed.vol.gz": lambda path: path.write_bytes(gzip.compress(shipped("square").partition(b"TextOut")[0])),
    "curved.npz": lambda path: result(path, disk()),
    "periodic.npz": lambda path: result(path, MakeStructured2DMesh(nx=3, ny=2, periodic_x=True), periodic=True),
    "tetrahedra.npz": lambda path: result(path, tetrahedra()),
}
# Each reading of these starts a process, so they get a fiftieth of the rounds.
IN_A_WORKER = {
    "geometry.vol": lambda path: path.write_bytes(shipped("l_shape")),
    "heavy.xdmf": converted,
    "heavy.h5": lambda path: converted(path.with_suffix(".xdmf")),
    "box.inp": lambda path: path.write_text(ABAQUS),
    "box.mesh": lambda path: gmsh_box(path, MeshSizeMin=1),
    "box.meshb": converted,
    "box.med": med_box,
    "box.exo": exodus_box,
}


def shipped(name):
    return (Path(__file__).parent.parent / "meshes" / f"{name}.vol").read_bytes()


def use(path):
    """What was read must also be safe to use."""
    if path.suffix == ".npz":
        flow = pr.load(path)
        mesh = flow.mesh
        ngs.Integrate(flow.velocity, mesh)
    else:
        mesh = pr.read_mesh(path.with_suffix(".xdmf") if path.suffix == ".h5" else path)
    ngs.Integrate(1, mesh), ngs.Integrate(1, mesh, ngs.BND), ngs.Periodic(ngs.H1(mesh, order=3, dirichlet=".*"))
    mesh.GetMaterials(), mesh.GetBoundaries(), mesh.GetBBoundaries()


def fuzz(name, rounds, seed, folder):
    """How many files were read, how many refused, and the faults."""
    path = folder / name
    (SAMPLES | IN_A_WORKER)[name](path)
    use(path)
    data, read, refused, faults = path.read_bytes(), 0, 0, []
    is_rigid = path.suffix in (".h5", ".med", ".exo", ".meshb")
    mutate = mutated_result if path.suffix == ".npz" else mutated_bytes if is_rigid else mutated
    for number in range(rounds):
        path.write_bytes(mutate(data, random.Random(f"{name} {seed} {number}")))
        (folder / "now").write_text(f"{name}, round {number}")  # for a crash
        start, fault = time.process_time(), None
        try:
            use(path)
            read += 1
        except ValueError as error:
            refused += 1
            fault = str(error) if "more memory than is free" in str(error) else None
        except Exception:
            fault = traceback.format_exc(limit=-3)
        if fault or time.process_time() - start > SECONDS:
            faults.append(f"{name}, round {number}: {fault or 'too slow'}")
            shutil.copy(path, f"fault {seed} {number} {name}")
    return read, refused, faults


def main(rounds, seed="0", *names):
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
    warnings.simplefilter("ignore")
    failed = False
    with tempfile.TemporaryDirectory(dir=".") as folder:
        for name in names or SAMPLES | IN_A_WORKER:
            count = -(-int(rounds) // (50 if name in IN_A_WORKER else 1))
            read, refused, faults = fuzz(name, count, seed, Path(folder).absolute())
            print(f"{name}: {read} read, {refused} refused", *faults, sep="\n", flush=True)
            failed |= bool(faults)
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
