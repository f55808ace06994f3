"""On 2, 3 and 4 ranks the package gives the serial results, or refuses on every rank. The ranks run tests/ranks."""

import ctypes
import json
import os
import signal
import subprocess
import sys
from functools import cache, partial
from importlib.util import find_spec
from operator import methodcaller
from pathlib import Path

import meshio
import numpy as np
import pytest
from ranks import flows, restarts
from test_docs import EXAMPLE, same_output

from ngs_probust.compat import requests

TESTS = Path(__file__).parent
# Open MPI must be allowed more ranks than cores, and to run as root. Waiting ranks of either library should sleep.
SHARED_CORES = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_threads_pthreads_yield_strategy": "nanosleep",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "1",
}
# Only on four ranks does a rank have several neighbours, so all cases run there.
BASIC = [name for name in flows.CASES if name.startswith(("closed-T", "closed-M", "closed-C", "gradient_force"))]
FEW = ["closed-Mini-tet-1", "gradient_force-TaylorHood-trig-3", "operators-CrouzeixRaviart-trig-1"]
FEW += ["recorded-TaylorHood-trig-2", "sliding-Mini-trig-1", "windy-CrouzeixRaviart-trig-1"]
LAUNCHES = [
    pytest.param(4, [*FEW, "in_time-rotational-TaylorHood-trig-2", "steady-stabilised-TaylorHood-trig-2"], id="few"),
    pytest.param(
        2,
        [*BASIC, "in_time-outlet-TaylorHood-trig-2", "in_time-heat-CrouzeixRaviart-trig-1", "steady-TaylorHood-tet-2"],
        id="2",
        marks=pytest.mark.slow,
    ),
    pytest.param(3, [*BASIC, *flows.WIND_AND_WALLS, "with_outlet-Mini-trig-1", "star"], id="3", marks=pytest.mark.slow),
    pytest.param(4, list(flows.CASES), id="4", marks=pytest.mark.slow),
]

needs_mpi = pytest.mark.skipif(find_spec("mpi4py") is None and not os.environ.get("CI"), reason="needs the mpi extra")


def launch(count, *arguments, timeout):
    """Run Python on `count` ranks. An exception on one ends them all, and so does the timeout."""
    beside = Path(sys.executable).with_name("mpiexec")
    command = [beside if beside.exists() else "mpiexec", "-n", str(count), sys.executable, "-m", "mpi4py", *arguments]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=TESTS, env=os.environ | SHARED_CORES, **options) as process:
        try:
            output = process.communicate(timeout=timeout)[0]
        except subprocess.TimeoutExpired:
            output = None
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)  # mpiexec passes this on to the ranks
        output = output or process.communicate(timeout=30)[0]
    assert process.returncode == 0, f"{count} ranks failed or hung after:\n{output[-4000:]}"
    return output


@cache
def serial(name):
    return flows.run(name, lambda build: build())


def differences(reports, names):
    """The cases in which some rank's numbers are not the serial ones to six digits."""
    return {
        name: (report[name], serial(name))
        for report in reports
        for name in names
        if name in report and report[name] != pytest.approx(serial(name), rel=5e-7, abs=0)
    }


# One test for each launch, since parallel test runners would repeat a launch that tests share.
@needs_mpi
@pytest.mark.parametrize(("count", "names"), LAUNCHES)
def test_ranks_do_what_one_process_does(count, names, tmp_path):
    output = launch(count, "-m", "ranks", tmp_path, *names, timeout=900)
    reports = [json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(count)]
    assert "Warning" not in output
    assert all(name in report for report in reports for name in names)
    assert [report["cells"] > 0 for report in reports] == [False] + [True] * (count - 1)
    assert differences(reports, flows.LIKE_SERIAL) == {}

    for report in reports:
        assert report["wrong sums"] == 0
        assert report["interrupt"] == [report is reports[0], 2**count - 1]
        assert {name: text for name, (words, text) in report["refusals"].items() if words not in text} == {}
        assert report["statuses"] == {
            "load": "DISTRIBUTED",
            "form": "DISTRIBUTED",
            "flux": "CUMULATED",
            "R": "CUMULATED",
            "R.T": "DISTRIBUTED",
        }
        assert {name: report[name] for name in flows.AT_REST if name in names and not report[name][0] < 1e-13} == {}

    flows.write_run(lambda build: build(), tmp_path / "serial.vtu")
    found, expected = (meshio.read(tmp_path / name).point_data for name in ("step.vtu", "serial.vtu"))
    for name in ("velocity", "pressure", "temperature"):
        assert np.ptp(found[name], axis=0) == pytest.approx(np.ptp(expected[name], axis=0), rel=1e-6)
    found, expected = (meshio.read(tmp_path / f"{name}.wall.vtu").point_data for name in ("step", "serial"))
    for name in ("wall_shear_stress", "height"):
        assert np.abs(found[name]).sum() == pytest.approx(np.abs(expected[name]).sum(), rel=1e-6)
    found, expected = (np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1) for name in ("step", "serial"))
    assert found == pytest.approx(expected, rel=1e-6)

    run = restarts.RUNS["cubic"]
    unbroken = run.measured(run.until(5 * restarts.DT, run.pair(run.mesh(lambda build: build()))))
    _, *ends = restarts.resumed("cubic", lambda build: build(), tmp_path / "step.npz")
    assert ends == [pytest.approx(unbroken, rel=1e-9, abs=0)] * 2
    force = run.first_part(lambda build: build()).boundary_force("top")
    assert [report["force"] for report in reports] == [pytest.approx(force, rel=1e-9)] * count

    if "iterations" in names:
        for name in flows.INVISCID:
            assert reports[0][name][:2] == pytest.approx(serial(name.replace("-inviscid", ""))[:2], rel=1e-5)
        coarse, fine = reports[0]["iterations"]
        assert fine < 1.4 * coarse


@pytest.mark.parametrize("row", flows.ROWS, ids=lambda row: row.name)
def test_the_gradient_force_moves_the_classical_method(row):
    assert flows.gradient_force(row, lambda build: build(), robust=False)[0] > 1e-5


def test_it_does_so_with_slip_walls_a_wind_and_rotation_too():
    assert flows.gradient_force_with_all(flows.TH2, lambda build: build(), "discs", robust=False)[0] > 1e-5


@pytest.mark.slow
@needs_mpi
def test_the_manual_runs_on_three_ranks(tmp_path):
    page = (TESTS.parent / "docs" / "how-to" / "mpi.md").read_text(encoding="utf-8")
    codes, outputs = zip(*EXAMPLE.findall(page), strict=True)
    script = tmp_path / "manual.py"
    script.write_text(f"import os\nos.chdir({str(tmp_path)!r})\n" + "".join(codes))
    printed = [line for line in launch(3, script, timeout=300).splitlines() if line.startswith("t = ")]
    assert same_output("\n".join(printed), "".join(outputs))


@pytest.mark.parametrize("early", [False, True], ids=["in the wait", "before the wait"])
def test_the_repair_for_mpich_finishes_its_wait_and_passes_on_ctrl_c(early, monkeypatch):
    """Two functions of the C library stand for MPICH's wait. Given the count 2, `raise` sends SIGINT."""
    monkeypatch.setattr(sys, "unraisablehook", partial(requests._finish_interrupted, sys.unraisablehook))
    library, slots = ctypes.CDLL(None), (ctypes.c_uint64 * 2)(5 + (6 << 32), 0)
    wait = partial(requests._wait, library["abs" if early else "raise"])
    call = partial(requests._SIGNATURES["NG_MPI_Waitall"](wait), 2, slots, None)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(map(methodcaller("__call__"), [partial(library["raise"], 2)] * early + [call]))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert list(slots) == [5, 6]


def test_serial_users_need_no_mpi4py():
    script = """
import json, sys
sys.modules["mpi4py"] = None
from ranks import flows
print(json.dumps({name: flows.run(name, lambda build: build()) for name in sys.argv[1:]}))
"""
    names = ["closed-TaylorHood-trig-3", "operators-CrouzeixRaviart-trig-1"]
    done = subprocess.run([sys.executable, "-c", script, *names], cwd=TESTS, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {name: pytest.approx(serial(name), rel=1e-9) for name in names}
