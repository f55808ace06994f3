"""On three ranks a curved mesh stays curved, and the VTK files are those of the serial run."""

import json
from pathlib import Path

import ngsolve as ngs
import pytest
from test_mpi import launch, needs_mpi
from test_vtk import listed, measured, round_mesh

import ngs_probust as pr

SCRIPT = """
import json, sys, warnings
from mpi4py import MPI
from ngsolve import CF, BND, Integrate, x, y
import ngs_probust as pr
from ngs_probust.io import VTKSeries

comm, folder, report = MPI.COMM_WORLD, sys.argv[1], {}
for name in ("pipe.msh", "pipe.vol", "channel.vol"):
    mesh = pr.read_mesh(f"{folder}/{name}", comm=comm)
    report[name] = [Integrate(1 + x * y, mesh, order=8), Integrate(1 + x * y, mesh, BND, order=8)]
    report[name + " cells"] = comm.allgather(mesh.ne)
mesh = pr.read_mesh(f"{folder}/pipe.msh", comm=comm)
flow = pr.Stokes(pr.TaylorHood(mesh), force=(x, 0, 0), boundary=(1 + y * y, 0, 0)).solve()
pr.write_vtk(flow, f"{folder}/flow.vtu")
pr.write_vtk(flow, f"{folder}/flow.pvtu")
with VTKSeries(f"{folder}/flow.pvd") as series:
    series.write(flow, time=0.5)
    series.write(flow, time=1.5)

for name, call in {
    "absent": lambda: pr.read_mesh(f"{folder}/absent.msh", comm=comm),
    "no folder": lambda: pr.write_vtk(flow, f"{folder}/absent/flow.vtu"),
    "differing": lambda: pr.write_vtk(flow, f"{folder}/{comm.rank}.vtu"),
}.items():
    try:
        call()
    except (OSError, ValueError) as error:
        report[name] = comm.allgather(str(error))
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", UserWarning)
    pr.read_mesh(f"{folder}/pipe.msh", comm=MPI.COMM_SELF)
    pr.read_mesh(f"{folder}/pipe.msh")
report["warnings"] = [str(warning.message) for warning in caught]
if comm.rank == 0:
    with open(f"{folder}/report.json", "w") as file:
        json.dump(report, file)
"""


@pytest.mark.slow
@needs_mpi
def test_curved_meshes_and_vtk_files_on_three_ranks(tmp_path):
    pipe = round_mesh(tmp_path / "pipe.msh", "tetrahedra")
    pipe.ngmesh.Save(str(tmp_path / "pipe.vol"))
    (tmp_path / "channel.vol").write_bytes((Path(__file__).parents[1] / "meshes" / "channel.vol").read_bytes())
    (tmp_path / "script.py").write_text(SCRIPT)
    launch(3, tmp_path / "script.py", tmp_path, timeout=300)
    report = json.loads((tmp_path / "report.json").read_text())

    for name, mesh in {"pipe.msh": pipe, "pipe.vol": pipe, "channel.vol": pr.io.example_mesh("channel")}.items():
        whole = [ngs.Integrate(1 + ngs.x * ngs.y, mesh, kind, order=8) for kind in (ngs.VOL, ngs.BND)]
        assert report[name] == pytest.approx(whole, rel=1e-12 if name == "pipe.msh" else 1e-7)  # .vol has 8 digits
        assert sum(report[f"{name} cells"]) == mesh.ne > max(report[f"{name} cells"])
    for name, words in {"absent": "no mesh file", "no folder": "no folder", "differing": "same arguments"}.items():
        assert [words in message for message in report[name]] == [True] * 3
    assert ["comm=MPI.COMM_WORLD" in message for message in report["warnings"]] == [True]

    flow = pr.Stokes(pr.TaylorHood(pipe), force=(ngs.x, 0, 0), boundary=(1 + ngs.y * ngs.y, 0, 0)).solve()
    pr.write_vtk(flow, tmp_path / "serial.vtu")
    serial, series = measured(tmp_path / "serial.vtu"), listed(tmp_path / "flow.pvd")
    assert list(series) == [0.5, 1.5]
    assert sorted(path.name for path in tmp_path.glob("flow_*.vtu")) == ["flow_1.vtu", "flow_2.vtu"]
    for path in (tmp_path / "flow.vtu", tmp_path / "flow.pvtu", *series.values()):
        found = measured(path)
        assert sorted(found["cells"]) == pytest.approx(sorted(serial["cells"]))
        for name in ("velocity", "flux", "pressure"):
            assert found[name] == pytest.approx(serial[name], abs=1e-7)
