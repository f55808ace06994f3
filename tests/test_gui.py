"""`ngs-probust gui` in the real netgen GUI, on an X server of the tests' own. gui_user.py works the window."""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import ngsolve as ngs
import numpy as np
import pytest
from netgen import csg, geom2d, occ
from ngsolve import y

import ngs_probust as pr
from ngs_probust.gui import jobs
from ngs_probust.gui.conditions import Condition, conditions_of, flags_of
from ngs_probust.gui.kept import load_study
from ngs_probust.gui.level import Level
from ngs_probust.gui.session import Session
from ngs_probust.studies import examples
from ngs_probust.studies.geometries import open_mesh
from ngs_probust.studies.levels import BUILT_IN, refined
from ngs_probust.studies.options import add_arguments, default_arguments
from ngs_probust.studies.request import Request

VERSION_1 = Path(__file__).with_name("data") / "version_1.study"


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


def finish(action, value=None):
    with suppress(StopIteration):
        while True:
            value = action.send(value)[1]()


def planned(flags):
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return Session(Request(parser.parse_args(flags.split())))


def started(flags):
    work = planned(flags)
    finish(work.start())
    return work


@pytest.mark.slow
def test_a_solve_that_does_not_converge_is_a_row_and_is_tried_again(monkeypatch):
    def no_luck(problem, solver):
        raise pr.SolverError("No luck.")

    work = planned("adaptive --method robust --max-unknowns 300")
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
    assert "those of the built-in vortex" in seen["velocity"]["status"]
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


@pytest.mark.slow
def test_an_adaptive_study_is_made_in_the_window_and_survives_failures(screen, tmp_path):
    flags = ["--example", "corner", "--method", "robust", "--levels", "1"]
    result, seen, _ = session(screen, tmp_path, "adapting", *flags)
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

    causes = {"no such pair": "has triangles", "no number": "'thick'", "stopped": "Stopped", "killed": "has ended"}
    for name, cause in causes.items():
        assert cause in seen[name]["status"]
        assert seen[name]["rows"] == seen["compared"]["rows"]


def test_a_users_step_file_is_set_up_solved_saved_and_opened_again(screen, tmp_path):
    (occ.Rectangle(2, 1).Face() - occ.Circle((1, 0.5), 0.2).Face()).WriteStep(str(tmp_path / "channel [1].step"))
    mesh = open_mesh(str(tmp_path / "channel [1].step"))
    result, seen, pictures = session(screen, tmp_path, "own_geometry", "--levels", "1", "--method", "robust")
    assert (result.returncode, result.stderr) == (0, "")

    assert seen["opened"]["rows"] == seen["no flow"]["rows"] == []
    assert seen["opened"]["boundaries"] == [[f"boundary_{i}", "wall", ""] for i in range(1, 6)]
    assert seen["opened"]["visible"] == [True] * 5
    assert seen["obstacle"]["hint"].startswith("centre (1, 0.5), length 1.26")
    places = {name: np.nonzero(red(pictures[name]))[1].mean() for name in ("obstacle", "inlet")}
    assert places["inlet"] < 80 and places["obstacle"] == pytest.approx(150, abs=15)
    assert "Nothing drives the flow" in seen["no flow"]["status"]
    assert "'boundary_4' has no value" in seen["no value"]["status"]
    assert seen["no outlet"]["status"].endswith("or choose an outlet in the table Boundaries.")

    walls = pr.TaylorHood(mesh, dirichlet="boundary_[1345]")
    drag = pr.Stokes(walls, boundary={"boundary_4": (y * (1 - y), 0)}).solve().boundary_force("boundary_5")[0]
    assert column(seen["rate"], "drag boundary_5") == pytest.approx([drag], rel=1e-6)
    gliding = pr.TaylorHood(mesh, dirichlet="boundary_[45]", slip="boundary_[13]")
    drag = pr.Stokes(gliding, boundary={"boundary_4": (1, 0)}).solve().boundary_force("boundary_5")[0]
    study = seen["slip"]
    assert column(study, "drag boundary_5")[0] == pytest.approx(drag, rel=1e-6)
    assert "velocity H1" not in study["headings"] and len(study["rows"]) == 3
    assert seen["slip"]["scale"][1] > 1.5  # the flow is shown, and no longer the boundary

    assert seen["declined"]["questions"] == ["Discard the 2 adaptive levels?"]
    assert (seen["declined"]["rows"], seen["declined"]["entries"]) == (study["rows"], study["entries"])
    # Once they are saved, nothing is lost with them.
    assert len(seen["anew"]["questions"]) == len(seen["anew"]["rows"]) == 1
    assert seen["anew"]["boundaries"] == study["boundaries"]

    flow = pr.load(tmp_path / "flow.npz")
    assert flow.boundary_force("boundary_5")[0] == pytest.approx(column(study, "drag boundary_5")[1], rel=1e-6)
    assert ngs.Mesh(str(tmp_path / "fine.vol")).ne == flow.mesh.ne
    pr.write_vtk(flow, tmp_path / "expected.vtu")
    assert (tmp_path / "flow.vtu").read_bytes() == (tmp_path / "expected.vtu").read_bytes()

    assert "not a study" in seen["no study"]["status"] and seen["no study"]["rows"] == seen["anew"]["rows"]
    for part in ("title", "rows", "boundaries", "entries", "scale"):
        assert seen["reopened"][part] == seen["dropped"][part] == study[part]
    assert seen["refining"]["status"].startswith("Refining") and len(seen["refined"]["rows"]) == 4
    before, after = column(seen["refined"], "drag boundary_5")[2:]
    assert after == pytest.approx(before, rel=2e-3)


def test_a_study_of_version_1_opens_and_is_refined_along_its_geometry(screen, tmp_path):
    result, seen, pictures = session(screen, tmp_path, "looking", "--study", str(VERSION_1))
    assert (result.returncode, result.stderr) == (0, "")
    assert column(seen["first"], "flow-rate outlet") == pytest.approx([0.25, 0.25])
    assert ["inlet", "inflow", "0.25"] in seen["first"]["boundaries"]
    assert coloured(pictures["first"]).mean() > 0.1
    study = load_study(str(VERSION_1))
    areas = [ngs.Integrate(1, level.mesh()) for level in (study.levels[-1], jobs.refine(study.levels[-1], None))]
    coarse, fine = np.abs(np.subtract(areas, 2 - np.pi * 0.2**2))
    assert fine < coarse / 8


@pytest.mark.slow
def test_a_rate_that_two_boundaries_share_is_not_doubled(screen, tmp_path):
    channel = occ.WorkPlane().Line(1, name="wall").Rotate(90).Line(1, name="out").Rotate(90).Line(1, name="top")
    face = channel.Rotate(90).Line(0.5, name="a").Line(0.5, name="b").Face()
    occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.3).Save(str(tmp_path / "two.vol"))
    flags = "--mesh two.vol --inflow a|b=1 --open out --quantity flow-rate=out --levels 1 --method robust"
    _, seen, _ = session(screen, tmp_path, "solving_again", *flags.split())
    assert column(seen["refined"], "flow-rate out") == pytest.approx([1, 1])
    assert "has no value" in seen["edited"]["status"]


@pytest.mark.slow
def test_the_window_solves_an_axisymmetric_flow_with_a_swirl(screen, tmp_path):
    _, seen, pictures = session(screen, tmp_path, "revolving", "--levels", "1")
    assert "axisymmetric" in seen["swirl"]["title"]
    assert seen["swirl"]["scale"] == pytest.approx([0, 2], abs=1e-9)
    assert np.nonzero(red(pictures["swirl"]))[1].mean() > 200


@pytest.mark.slow
def test_a_mesh_without_a_flow_waits_for_one(screen, tmp_path):
    BUILT_IN["channel"]().ngmesh.Save(str(tmp_path / "own.vol"))
    result, seen, _ = session(screen, tmp_path, "looking", "--mesh", "own.vol", "--open", "outlet")
    assert (result.returncode, result.stderr, seen["first"]["rows"]) == (0, "", [])
    assert "press Solve" in seen["first"]["status"]
    assert ["outlet", "outlet", ""] in seen["first"]["boundaries"]


@pytest.mark.parametrize(
    "flags", ["--pair ScottVogelius --mesh square", "viscosity --mesh hexahedra --pair QkPdisc --nu 1 2"]
)
def test_a_saved_study_has_all_its_results(tmp_path, flags):
    work = started(flags + " --levels 1" * ("nu" not in flags))
    finish(work.save(str(tmp_path / "a.study")))
    other = Session(Request(default_arguments()))
    finish(other.load(str(tmp_path / "a.study")))
    assert str(other.study()) == str(work.study())
    assert list(other.solve(other.request)) == []  # there is nothing left to do
    for old, new in zip(work.results(), other.results(), strict=True):
        picture = new.pictures["velocity"]
        assert picture.limits == old.pictures["velocity"].limits
        energies = [ngs.Integrate(r.pictures["velocity"].on(m := r.shown.mesh()) ** 2, m) for r in (old, new)]
        assert energies[0] == energies[1] > 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "Update ngs_probust"),
        ('"limits": [', '"limits": ["[exit]", ', "Cannot load"),
        ('"robust velocity"', '"[exit]"', "unknown picture"),
        ('"levels": [', '"other": [', "changed after it was saved"),
    ],
)
def test_a_changed_study_is_refused(tmp_path, old, new, cause):
    with zipfile.ZipFile(VERSION_1) as source, zipfile.ZipFile(tmp_path / "a.study", "w") as target:
        for name in source.namelist():
            data = source.read(name)
            target.writestr(name, data.replace(old.encode(), new.encode()) if name == "header.json" else data)
    with pytest.raises(ValueError, match=cause):
        load_study(str(tmp_path / "a.study"))


@pytest.mark.slow
def test_the_table_of_boundaries_takes_any_name():
    mesh = BUILT_IN["square"]()
    names = ["a|b", " (c", "d=.*", "a"]
    for index, name in enumerate(names):
        mesh.ngmesh.SetBCName(index, name)
    mesh = ngs.Mesh(mesh.ngmesh)
    kinds = [Condition("slip"), Condition("outlet", "1, 0"), Condition("velocity", "x, 0"), Condition("inflow", "2")]
    for turn in range(4):
        conditions = dict(zip(names, kinds[turn:] + kinds[:turn], strict=True))
        flags = vars(default_arguments()) | flags_of(conditions, 2, with_data=True)
        assert conditions_of(argparse.Namespace(**flags), mesh) == conditions


def test_3d_is_cut_open_netgen_meshes_a_geometry_and_ctrl_c_closes(screen, tmp_path):
    occ.Cylinder((0, 0, 0), occ.Z, r=0.5, h=1).WriteBrep(str(tmp_path / "rod.brep"))
    flags = ["viscosity", "--mesh", "hexahedra", "--pair", "RannacherTurek", "--nu", "1", "0.001"]
    result, seen, pictures = session(screen, tmp_path, "meshing", *flags)
    assert (result.returncode, result.stderr) == (130, "")
    assert all(coloured(pictures[name]).mean() > 0.15 for name in ("1", "0.001", "rod"))
    assert 0.02 < coloured(pictures["arrows"]).mean() < coloured(pictures["0.001"]).mean()
    assert seen["0.001"]["scale"][1] > 100 * seen["1"]["scale"][1]
    assert seen["rod"]["title"].startswith("rod.brep, waves, Stokes, CrouzeixRaviart 1, tetrahedra")
    assert seen["meshed"]["rows"] == []
    side, *ends = (coloured(pictures[f"boundary_{i}"]).mean() for i in (1, 2, 3))
    assert 0.05 < min(ends) < side  # the far end shows too
    assert not np.array_equal(red(pictures["boundary_2"]), red(pictures["boundary_3"]))
    area = seen["boundary_1"]["hint"].splitlines()[0].removeprefix("centre (0, 0, 0.5), area ")
    assert float(area) == pytest.approx(np.pi, rel=0.005)
    assert 0.5 < column(seen["rod"], "ratio")[0] < 5


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="X11 only")
def test_a_screen_that_cannot_be_opened_gives_one_line(tmp_path):
    command = [sys.executable, "-m", "ngs_probust", "gui", "--levels", "1"]
    environment = os.environ | {"DISPLAY": "malformed"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "cannot start" in result.stderr
