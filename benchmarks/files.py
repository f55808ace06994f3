"""Reading a `.vol` file against `ngsolve.Mesh`, and `save` and `load` against NGSolve's pickle of the same functions.

Each is measured in a fresh process, at a quarter of a million cells and at a million.
"""

import pickle
import sys
import tempfile
from functools import partial
from pathlib import Path

import ngsolve as ngs
from common import isolated, peak_megabytes, timed
from netgen import occ
from report import Report

import ngs_probust as pr

# The geometry, the order of the curving, and the maxh of about a million cells.
MESHES = {
    "Square": (lambda: ngs.unit_square, 1, 0.00152),
    "Cube": (lambda: ngs.unit_cube, 1, 0.0172),
    "Curved pipe": (lambda: occ.OCCGeometry(occ.Cylinder((0, 0, 0), occ.Z, r=0.5, h=1.25)), 2, 0.0152),
}


def write_mesh(name: str, share: float, path: Path) -> int:
    geometry, order, maxh = MESHES[name]
    dim = 2 if name == "Square" else 3
    source = geometry().GenerateMesh(maxh=2 ** (5 - dim) * maxh / share ** (1 / dim))
    for _ in range(5 - dim):
        source.Refine()
    source.Save(str(path))
    mesh = ngs.Mesh(str(path))  # it has forgotten the coarser levels
    if order > 1:
        mesh.Curve(order)
    mesh.ngmesh.Save(str(path))
    return mesh.ne


def unpickled(path: Path) -> object:
    with path.open("rb") as file:
        return pickle.load(file)


READERS = {"Mesh": ngs.Mesh, "read_mesh": pr.read_mesh, "pickle": lambda path: unpickled(Path(path)), "load": pr.load}


def reading(reader: str, path: Path) -> tuple[float, float]:
    seconds, _ = timed(partial(READERS[reader], str(path)))
    return seconds, peak_megabytes()


def writing(path: Path) -> list[float]:
    """Of the pickle, of the first `save` and of a later one. The fluid rests, and no file is compressed."""
    flow = pr.Stokes(pr.TaylorHood(ngs.Mesh(str(path))), robust=False).solve()

    def dump() -> None:
        with path.with_suffix(".pickle").open("wb") as file:
            pickle.dump((flow.velocity, flow.pressure), file)

    save = partial(pr.save, flow, path.with_suffix(".npz"))
    return [timed(task)[0] for task in (dump, save, save)]


def main() -> None:
    with Report(__file__) as report, tempfile.TemporaryDirectory() as folder:
        path, results = Path(folder, "mesh.vol"), []
        report.table("Mesh", "Cells", "`Mesh` (s)", "`read_mesh`", "Its peak (MB)", caption="A `.vol` file:")
        for name in MESHES:
            for share in [float(word) for word in sys.argv[1:]] or [0.25, 1]:
                cells = isolated(write_mesh, name, share, path)
                (theirs, _), (ours, memory) = (isolated(reading, reader, path) for reader in ("Mesh", "read_mesh"))
                report.row(name, cells, theirs, ours / theirs, round(memory))
                dump, first, later = isolated(writing, path)
                unpickle, _ = isolated(reading, "pickle", path.with_suffix(".pickle"))
                load, memory = isolated(reading, "load", path.with_suffix(".npz"))
                both = (first + load) / (dump + unpickle)
                saving, loading = (dump, first / dump, later / dump), (unpickle, load / unpickle, round(memory))
                results.append([name, cells, *saving, *loading, both])
        saving, loading = ("Pickle (s)", "First `save`", "Later `save`"), ("Unpickle (s)", "`load`", "Its peak (MB)")
        report.table("Mesh", "Cells", *saving, *loading, "Both ways", caption="A flow of `TaylorHood`:")
        for row in results:
            report.row(*row)


if __name__ == "__main__":
    main()
