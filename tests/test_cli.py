"""The ngs-probust command."""

import ast
import csv
import math
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import pytest
from netgen import occ

import ngs_probust as pr
from ngs_probust import cli
from ngs_probust.studies.levels import BUILT_IN
from ngs_probust.studies.options import PAIRS
from ngs_probust.studies.tables import TABLES
from ngs_probust.studies.wording import PHRASES, for_window

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command line in an empty folder, without a screen. Gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISPLAY", raising=False)

    def run(line):
        try:
            status = cli.main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        output, errors = capfd.readouterr()
        # NGSolve says so once in a process, after some thousand forms. That falls on whichever test is running.
        return status, output, re.sub(r"no more timer available .*\n", "", errors)

    return run


def column(path, name, method="robust"):
    rows = csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines())
    return [float(row[name]) for row in rows if row["method"] == method and row[name]]


def test_the_demo_shows_the_point(run):
    status, output, errors = run("demo")
    assert (status, errors) == (0, "")
    rows = [[float(word) for word in line.split()] for line in output.splitlines()[4:9]]
    assert rows[-1][0] == 1e-8
    assert rows[-1][2] > 1e7 * rows[0][2]
    assert rows[-1][5] == rows[0][5]
    assert os.listdir() == ["ngs_probust_demo.png"]
    assert Path("ngs_probust_demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.quick("Matthies", "Mini", "ScottVogelius")
@pytest.mark.parametrize("name", PAIRS)
def test_every_pair_has_a_default_mesh_and_order(run, name):
    status, _, errors = run(f"study viscosity --pair {name.lower()} --nu 1e-3 --example no-flow --output out.csv")
    assert (status, errors) == (0, "")
    assert column("out.csv", "velocity_l2")[0] < 1e-10


def test_a_study_on_a_users_mesh_and_formulas(run):
    shutil.copy(ROOT / "meshes" / "l_shape.vol", "=é $x$.vol")
    status, output, errors = run(
        "study --mesh '=é $x$.vol' --pair crouzeix-raviart --velocity -y^2,x^2 --pressure 'exp(x)' --levels 2 "
        "--output a.csv --output a.html --output a.pdf"
    )
    assert (status, errors) == (0, "")
    assert output.startswith("=é $x$.vol, u = (-y^2,x^2), p = exp(x), Stokes, CrouzeixRaviart")
    assert column("a.csv", "velocity_h1_order") == pytest.approx([1], abs=0.15)
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "flags",
    [
        "--problem oseen --wind 1,x --reaction 1 --stabilization streamline --pair-option bubbles=1",
        "--problem navier-stokes --dirichlet 'left|top|bottom' --flux bdm",
        "--pair QkPdisc --pair-option enriched=true --solver iterative",
    ],
)
def test_problems_and_options_keep_the_order(run, flags):
    status, _, errors = run(f"study {flags} --example waves --nu 0.1 --levels 2 --method robust --output out.csv")
    assert (status, errors) == (0, "")
    assert column("out.csv", "velocity_h1_order")[0] > 1.8
    assert not column("out.csv", "h", "classical")


@pytest.mark.quick("--pair mini --pair crouzeix-raviart-pairs0")
@pytest.mark.parametrize(
    ("flags", "pairs"),
    [
        ("--pair mini --pair crouzeix-raviart", ["Mini 1", "CrouzeixRaviart 1"]),
        ("--order 2 --order 3", ["TaylorHood 2", "TaylorHood 3"]),
        ("--pair mini --pair matthies --order 1 --order 2 --pair-option family=2", ["Mini 1", "Matthies 2 family=2"]),
    ],
)
def test_repeated_flags_compare_pairs(run, flags, pairs):
    status, output, errors = run(f"study {flags} --levels 1 --method robust --output out.csv")
    assert (status, errors) == (0, "")
    assert [row["pair"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())] == pairs
    assert all(f"{pair}  robust" in output for pair in pairs)


def test_an_adaptive_study_of_a_users_flow_in_a_users_geometry(run):
    (occ.Rectangle(2, 1).Face() - occ.Circle((1, 0.5), 0.2).Face()).WriteBrep("channel.brep")
    status, output, _ = run("study --mesh channel.brep --maxh 0.5 --list-boundaries")
    assert (status, output.splitlines()[1]) == (0, "boundary_2: centre (0, 0.5), length 1")
    status, _, errors = run(
        "study adaptive --mesh channel.brep --maxh 0.5 --nu 1 --boundary 'boundary_2=y*(1-y), 0' --open boundary_3 "
        "--force 0,-1e3 --traction 'boundary_3=1e3*y, 0' --quantity lift=boundary_5 --levels 3 --method robust "
        "--quantity flow-rate=boundary_3 --quantity mean-pressure=boundary_3 --output out.csv"
    )
    assert (status, errors) == (0, "")
    first, _, last = column("out.csv", "estimate")
    assert last < 0.6 * first
    assert column("out.csv", "flow-rate boundary_3") == pytest.approx([1 / 6] * 3)
    assert column("out.csv", "mean-pressure boundary_3")[-1] == pytest.approx(-500, abs=0.1)
    # The flow is symmetric, so the lift is Archimedes' force.
    assert column("out.csv", "lift boundary_5")[-1] == pytest.approx(1e3 * math.pi * 0.2**2, rel=1e-3)


@pytest.mark.parametrize("suffix", [".step", ".brep", ".iges"])
def test_a_damaged_geometry_gives_one_line(run, suffix):
    Path(f"part{suffix}").write_text("no geometry")
    status, _, errors = run(f"study --mesh part{suffix}")
    assert (status, errors.count("\n")) == (1, 1)
    assert f"geometry part{suffix}" in errors


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve", "invalid choice"),
        ("demo --output plot.doc", ".png"),
        ("demo --output missing/plot.png", "no folder"),
        ("study --output table.xlsx", "format is unknown"),
        ("study --pair P1P1", "TaylorHood"),
        ("study --order 1", "no stable"),
        (
            "study --pair QkPdisc --mesh square",
            "QkPdisc needs a mesh of quadrilaterals or hexahedra, and this one has tri",
        ),
        ("study --pair-option family=2", "bubbles"),
        ("study --pair-option bubbles=many", "integer"),
        ("study --pair QkPdisc --pair-option enriched=no", "true or false"),
        ("study --mesh circle", "no built-in mesh"),
        ("study --mesh missing.msh", "no mesh file"),
        ("study --levels two", "invalid int"),
        ("study --levels 40", "fewer levels"),
        ("study --nu nan", "positive"),
        ("study --nu 1 2", "one viscosity"),
        ("study viscosity --levels 2", "one mesh"),
        ("study --velocity x,y", "not divergence-free"),
        ("study --velocity x", "2 or 3 components"),
        ("study --pressure 'x +'", "syntax"),
        ("study --pressure x --example waves", "either"),
        ("study --wind 1,0", "Oseen"),
        ("study --dirichlet inlet", "no boundary 'inlet'"),
        ("study --pair mini --pair mini --order 1 --order 2 --order 3", "one for each"),
        ("study --fraction 0.3", "adaptive"),
        ("study adaptive --mesh quadrilaterals", "uniformly"),
        ("study --force 0,x --velocity y,x", "either"),
        ("study --boundary 1,0 --boundary top=0,0", "which boundary"),
        ("study --quantity thrust=top", "drag"),
        ("study --maxh 0.1", "mesh already"),
        ("study --mesh missing.step", "no geometry file"),
        ("study viscosity --example corner", "one viscosity"),
        ("study --mesh channel --inflow inlet=1", "or name an outlet with --open."),
        ("study --mesh channel --inflow 1 --open outlet", "which boundary each --inflow"),
        ("study --mesh channel --boundary inlet=1,0 --open inlet", "Check --open"),
        ("study --open '.*'", "Leave one out of --open"),
        ("study --open top --slip top", "both --open and --slip"),
        ("study --force 1,0 --slip 'top|bottom' --open 'left|right'", "wall out of --slip"),
        ("study --slip top --pair CrouzeixRaviart", "A slip wall needs"),
        ("study --inflow left=1 --boundary left=1,0 --open right", "both an --inflow and"),
        ("study --mesh maxh.vol", "/maxh.vol"),
        ("study --axisymmetric --example waves", "not axisymmetric"),
        ("study --axisymmetric --mesh l-shape", "reaches x = -1"),
        ("study --axisymmetric --velocity x,-y", "x times the velocity"),
        ("gui --study missing.study", "no file"),
        ("tables nobody", "no table"),
        pytest.param("gui", "needs a screen", marks=pytest.mark.skipif(sys.platform != "linux", reason="X11 only")),
    ],
)
def test_bad_input_gives_one_line(run, line, cause):
    status, output, errors = run(line)
    assert status in (1, 2)
    assert (output, errors.count("\n"), os.listdir()) == ("", 1, [])
    assert errors.startswith("ngs-probust: error: ")
    assert cause in errors
    assert not re.search(r"(dirichlet|slip|solver)=", errors)


def test_each_reworded_phrase_is_one_of_the_packages_messages():
    files = [path for path in Path(cli.__file__).parent.rglob("*.py") if path.name != "wording.py"]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    texts = [ast.unparse(node) for node in nodes if isinstance(node, ast.JoinedStr)]
    texts += [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    assert [phrase for phrase, *_ in PHRASES if not re.search(phrase, "\n".join(texts), re.M)] == []
    assert (
        for_window("A mesh with maxh = 1 is large. Raise maxh.") == "A mesh with Cell size 1 is large. Raise Cell size."
    )


@pytest.mark.parametrize(
    ("flags", "doubt"),
    [
        ("--mesh own.vol", "built-in vortex"),
        ("--mesh channel --open outlet --quantity drag=cylinder", "built-in vortex"),
        ("--mesh channel --open outlet --boundary 1,0", "on obstacles too"),
        ("--mesh own.vol --example vortex", None),
    ],
)
def test_what_is_seldom_meant_gets_a_warning(run, flags, doubt):
    shutil.copy(ROOT / "meshes" / "l_shape.vol", "own.vol")
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        status, _, errors = run(f"study {flags} --levels 1 --method robust")
    assert (status, errors.count("ngs-probust: warning: ")) == (0, doubt is not None)
    assert doubt is None or doubt in errors


def test_an_axisymmetric_study_has_its_own_vortex_and_takes_a_swirl(run):
    assert run("study --axisymmetric --levels 3 --method robust --output a.csv")[::2] == (0, "")
    assert column("a.csv", "velocity_h1_order")[-1] == pytest.approx(2, abs=0.1)
    flags = "--inflow bottom=1 --open top --boundary right=0,0,1 --quantity drag=right --nu 1 --levels 2"
    status, output, _ = run(f"study --axisymmetric {flags} --quantity torque=right --output b.csv")
    assert status == 0 and "axisymmetric" in output
    assert column("b.csv", "drag right") == pytest.approx([8, 8])  # 8 nu rate length / radius^2
    assert all(torque < 0 for torque in column("b.csv", "torque right"))


@pytest.mark.parametrize("walls", ["--slip top|bottom", "--pair-option slip=top|bottom"])
def test_slip_walls_do_not_brake_a_swirl(run, walls):
    status, _, _ = run(f"study --axisymmetric --boundary right=0,0,1 {walls} --nu 1 --levels 1 --output a.npz")
    assert status == 0 and pr.load("a.npz").problem.settings["symmetric_gradient"]


@pytest.mark.slow
def test_an_inflow_between_slip_walls_is_saved_as_a_flow(run):
    flags = "--inflow left=2 --slip top --pair-option slip=bottom --open right --levels 2 --output a.npz --output a.vtu"
    assert run(f"study {flags}")[::2] == (0, "")
    flow = pr.load("a.npz")
    assert flow.problem.robust and flow.mesh.ne == 4 * BUILT_IN["square"]().ne
    assert flow.errors((2, 0), 0).velocity_h1 < 1e-9
    assert b'Name="flux"' in Path("a.vtu").read_bytes()


def test_tables_are_chosen_by_name_or_prefix(run):
    def listed(names):
        return [line.split()[0] for line in run(f"tables --list {names}")[1].splitlines()]

    assert listed("") == list(TABLES)
    assert listed("LMT lmt-1") == [name for name in TABLES if name.startswith("lmt")]
    assert listed("blms-1") == ["blms-1"]
    status, output, _ = run("tables lmt-1")
    assert status == 0
    assert TABLES["lmt-1"].title in output
    assert "published" in output


def test_ctrl_c_is_quiet_and_leaves_no_file(run, monkeypatch):
    def interrupted(figure, path, format):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupted)
    assert run("study --levels 1 --output plot.png") == (130, "", "")
    assert os.listdir() == []


@pytest.mark.parametrize("as_module", [True, False])
def test_ctrl_c_during_start_up_is_quiet(tmp_path, as_module):
    # This stand-in for NGSolve is the first large import, and takes its time.
    (tmp_path / "ngsolve.py").write_text("import time\nprint('loading', flush=True)\ntime.sleep(60)")
    (tmp_path / "ngs-probust").write_text("from ngs_probust.cli import main")
    command = [sys.executable, *(["-m", "ngs_probust"] if as_module else ["ngs-probust"]), "demo"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        assert process.stdout.readline() == b"loading\n"
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"", 130)


def test_version_and_help(run):
    assert run("--version") == (0, f"ngs-probust {version('ngs_probust')}\n", "")
    assert "demo" in run("")[1]
    assert "--velocity" in run("gui --help")[1]


def test_the_module_runs_and_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "ngs_probust", "tables", "--list"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")
