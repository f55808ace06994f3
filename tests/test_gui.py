"""`ngs-probust gui` in the real netgen GUI, on an X server of the tests' own. gui_user.py works the window."""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import ngsolve as ngs
import numpy as np
import pytest
from netgen import csg, geom2d, occ
from ngsolve import y

import ngs_probust as pr
from ngs_probust.gui import jobs
from ngs_probust.gui.level import Level
from ngs_probust.gui.session import Session
from ngs_probust.studies import examples
from ngs_probust.studies.geometries import open_mesh
from ngs_probust.studies.levels import BUILT_IN, refined
from ngs_probust.studies.options import add_arguments
from ngs_probust.studies.request import Request


@pytest.fixture(scope="module")
def screen():
    if shutil.which("Xvfb") is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("Xvfb is not installed. On Debian, install xvfb and libgl1-mesa-dri.")
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-screen", "0", "1280x900x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, pass_fds=[writer]) as server:
        try:
            os.close(writer)
            with open(reader) as answer:
                number = answer.readline().strip()
            assert number, "Xvfb did not start."
            yield f":{number}"
        finally:
            server.terminate()


def session(screen, folder, *arguments):
    command = [sys.executable, str(Path(__file__).with_name("gui_user.py")), *arguments]
    environment = os.environ | {"DISPLAY": screen}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=240)
    assert (folder / "seen.json").exists(), result.stderr
    return result, json.loads((folder / "seen.json").read_text()), dict(np.load(folder / "pictures.npz"))


def column(view, heading, kind=float):
    return [kind(row[view["headings"].index(heading)]) for row in view["rows"]]


def coloured(picture):
    """Which pixels below the colour bar are neither white, grey nor black."""
    return np.ptp(picture[50:], axis=2) > 100


def red(picture):
    return (picture[50:, :, 0] > 150) & (picture[50:, :, 1:].max(axis=2) < 60)


def spline():
    geometry = geom2d.SplineGeometry()
    geometry.AddCircle((0, 0), 1, bc="the rim")
    return geometry


def ball():
    geometry = csg.CSGeometry()
    geometry.Add(csg.Sphere(csg.Pnt(0, 0, 0), 1))
    return geometry


def periodic_rod():
    rod = occ.Cylinder((0, 0, 0), occ.Z, r=0.5, h=1)
    rod.faces.Min(occ.Z).Identify(rod.faces.Max(occ.Z), "ends", occ.IdentificationType.PERIODIC)
    return occ.OCCGeometry(rod)


@pytest.mark.parametrize("geometry", [spline, ball, periodic_rod])
@pytest.mark.parametrize("adaptive", [True, False])
def test_a_level_is_refined_as_its_mesh_would_be(geometry, adaptive):
    mesh = ngs.Mesh(geometry().GenerateMesh(maxh=0.7))
    mesh.Curve(2)
    marked = np.arange(mesh.ne) % 9 == 0 if adaptive else None
    direct, through = refined(mesh, marked), jobs.refine(Level.of(mesh), marked).mesh()
    assert through.GetBoundaries() == direct.GetBoundaries()
    assert len(through.GetPeriodicNodePairs(ngs.VERTEX)) == len(direct.GetPeriodicNodePairs(ngs.VERTEX))
    assert through.ngmesh.Coordinates() == pytest.approx(direct.ngmesh.Coordinates(), abs=1e-6)
    assert ngs.Integrate(1, through) == pytest.approx(ngs.Integrate(1, direct), rel=1e-6)


def test_a_solve_that_does_not_converge_is_a_row_and_is_tried_again(monkeypatch):
    def finish(action, value=None):
        with suppress(StopIteration):
            while True:
                value = action.send(value)[1]()

    def no_luck(problem, solver):
        raise pr.SolverError("No luck.")

    parser = argparse.ArgumentParser()
    add_arguments(parser)
    work = Session(Request(parser.parse_args(["adaptive", "--method", "robust", "--max-unknowns", "300"])))
    with monkeypatch.context() as patch:
        patch.setattr(pr.Stokes, "solve", no_luck)
        with pytest.raises(ValueError, match="no estimate to refine by"):
            finish(work.start())
    assert "No luck" in work.results()[0].failure
    assert "failed" in str(work.study())
    finish(work.start())
    assert "failed" not in str(work.study())
    assert max(run.ndof for run in work.study().runs) <= 300


def test_the_window_shows_each_level_method_and_field(screen, tmp_path):
    name = "[set a 1] $b {.vol"
    BUILT_IN["square"]().ngmesh.Save(str(tmp_path / name))
    result, seen, pictures = session(screen, tmp_path, "fields", "--mesh", name, "--levels", "2")
    assert (result.returncode, result.stderr) == (0, "")
    assert f"{name}, vortex" in result.stdout
    assert seen["velocity"]["title"].startswith(name)
    assert sorted(os.listdir(tmp_path)) == [name, "pictures.npz", "seen.json"]

    assert np.array_equal(pictures.pop("after the menus"), pictures["classical divergence"])
    assert seen["after the menus"]["rows"] == seen["velocity"]["rows"]
    assert not {"Merge Mesh...", "Import Mesh...", "Prismatic Boundary Layer", "Solve PDE"} & set(seen["on"])
    assert not {"q", "lm", "py"} & set(seen["keys"])

    assert all(coloured(picture).mean() > 0.2 for picture in pictures.values())
    assert len({picture[50:].tobytes() for picture in pictures.values()}) == len(pictures)
    # The vortex has the top speed sqrt(3) / 144, on a ring. The classical velocity is noise with a few peaks.
    assert seen["velocity"]["scale"][1] == pytest.approx(3**0.5 / 144, rel=0.01)
    assert seen["classical 1"]["scale"][1] > 10 * seen["velocity"]["scale"][1]
    assert red(pictures["no arrows"]).sum() > 10 * red(pictures["classical 1"]).sum()
    assert seen["pressure"]["scale"] == pytest.approx([-0.25, 1.75], abs=0.1)
    assert 1 < seen["estimate by cell"]["scale"][1] / seen["error by cell"]["scale"][1] < 2
    assert seen["divergence"]["scale"][1] < 1e-12
    assert seen["classical divergence"]["scale"][1] > 1


def test_an_adaptive_study_is_made_in_the_window_and_survives_failures(screen, tmp_path):
    (occ.Rectangle(2, 1).Face() - occ.Circle((1, 0.5), 0.2).Face()).WriteStep(str(tmp_path / "channel [1].step"))
    flags = ["--example", "corner", "--method", "robust", "--levels", "1"]
    result, seen, pictures = session(screen, tmp_path, "adapting", *flags)
    assert (result.returncode, result.stderr) == (0, "")

    exact = examples.corner(1e-3, examples.LARGE_PRESSURE)
    study = pr.adaptive_study(pr.TaylorHood, exact, BUILT_IN["l-shape"](), levels=5, methods="robust")
    assert column(seen["adapted"], "unknowns") == [run.ndof for run in study.runs]
    assert column(seen["adapted"], "estimate") == pytest.approx(study.errors("robust", "estimate"), rel=1e-3)
    assert seen["solving"]["status"].startswith("Solving 1 of 10")
    # The same meshes, another viscosity and a second pair.
    assert column(seen["compared"], "pair", str) == ["TaylorHood 2"] * 5 + ["CrouzeixRaviart 1"] * 5
    saved = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert [float(row["nu"]) for row in saved] == [1e-6] * 10
    assert [float(row["velocity_h1"]) for row in saved[:5]] == pytest.approx(
        study.errors("robust", "velocity_h1"), rel=1e-3
    )

    causes = {"no such pair": "no stable QkPdisc", "no number": "'thick'", "stopped": "Stopped", "killed": "has ended"}
    for name, cause in causes.items():
        assert cause in seen[name]["status"]
        assert seen[name]["rows"] == seen["compared"]["rows"]

    own = seen["own flow"]
    assert "velocity H1" not in own["headings"]
    assert own["boundaries"][4] == "boundary_5: centre (1, 0.5), length 1.26"
    walls = partial(pr.TaylorHood, dirichlet="boundary_[1345]")
    flow = pr.Stokes(walls(open_mesh(str(tmp_path / "channel [1].step"))), boundary={"boundary_4": (y * (1 - y), 0)})
    assert column(own, "drag boundary_5")[0] == pytest.approx(flow.solve().boundary_force("boundary_5")[0], rel=1e-6)
    assert coloured(pictures["own flow"]).mean() > 0.1
    assert pr.TaylorHood(ngs.Mesh(str(tmp_path / "fine.vol"))).ndof == column(own, "unknowns")[1]
    assert seen["dropped"]["rows"] == own["rows"][:1]


def test_3d_is_cut_open_netgen_meshes_a_geometry_and_ctrl_c_closes(screen, tmp_path):
    occ.Cylinder((0, 0, 0), occ.Z, r=0.5, h=1).WriteBrep(str(tmp_path / "rod.brep"))
    flags = ["viscosity", "--mesh", "hexahedra", "--pair", "RannacherTurek", "--nu", "1", "0.001"]
    result, seen, pictures = session(screen, tmp_path, "meshing", *flags)
    assert (result.returncode, result.stderr) == (130, "")
    assert all(coloured(pictures[name]).mean() > 0.15 for name in ("1", "0.001", "rod"))
    assert 0.02 < coloured(pictures["arrows"]).mean() < coloured(pictures["0.001"]).mean()
    assert seen["0.001"]["scale"][1] > 100 * seen["1"]["scale"][1]
    assert seen["rod"]["title"].startswith("rod.brep, waves, Stokes, CrouzeixRaviart 1, tetrahedra")
    assert float(seen["rod"]["boundaries"][0].removeprefix("boundary_1: centre (0, 0, 0.5), area ")) == pytest.approx(
        np.pi, rel=0.005
    )
    assert 0.5 < column(seen["rod"], "ratio")[0] < 5


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="X11 only")
def test_a_screen_that_cannot_be_opened_gives_one_line(tmp_path):
    command = [sys.executable, "-m", "ngs_probust", "gui", "--levels", "1"]
    environment = os.environ | {"DISPLAY": "malformed"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "cannot start" in result.stderr
