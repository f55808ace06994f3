"""A run that is saved on some ranks, or on one, goes on as if unbroken on others. They run tests/ranks/relay.py."""

import json

import pytest
from catalogue import box
from ngsolve import x, y
from ranks import restarts
from test_copies import MESHES
from test_keeping import VERSION_1, VERSION_2, rewritten, stirred
from test_mpi import launch, needs_mpi

import ngs_probust as pr

FAILURES = {
    "absent": "FileNotFoundError: There is no file",
    "no folder": "FileNotFoundError: Cannot write",
    "other name to load": "same arguments",
    "other name to save": "same arguments",
    "full disk": "OSError: No space left",
    "cut": "truncated or damaged",
    "short": "8 coefficients",
    "turned": "velocity comes out otherwise",
    "weights": "weights are not one number",
    "second order": "Netgen cannot distribute",
    "seam": "periodic",
    "serial pair": "does not run on a distributed mesh",
    VERSION_1.stem: "nothing was raised",
    VERSION_2.stem: "nothing was raised",
}


def whole(build):
    return build()


def write_odd_files(folder):
    folder.mkdir()
    flow = pr.Stokes(pr.Mini(box("trig", 2)), nu=1 + x, force=(y, 0)).solve()
    rewritten(flow, folder / "short.npz", "solution/fields/pressure/coefficients.npy", lambda array: array[1:])
    rewritten(flow, folder / "turned.npz", "solution/fields/velocity/coefficients.npy", lambda array: array[::-1])
    rewritten(flow, folder / "weights.npz", "solution/weights.npy", lambda array: -array)
    (folder / "cut.npz").write_bytes(VERSION_2.read_bytes()[:-99])
    pr.save(stirred(pr.BernardiRaugel(box("trig", 2))), folder / "serial pair.npz")
    pr.save(stirred(pr.Mini(MESHES["second order"]()), robust=False), folder / "second order.npz")
    pr.save(stirred(pr.Mini(box("trig", 3, periodic="x"), periodic=True), robust=False), folder / "seam.npz")
    for old in (VERSION_1, VERSION_2):
        (folder / old.name).write_bytes(old.read_bytes())


@pytest.mark.slow
@needs_mpi
def test_a_run_passes_from_one_process_through_ranks_and_back(tmp_path):
    """Each launch resumes the files of the one before, and writes its own."""
    names, counts = list(restarts.RUNS), (3, 4)
    write_odd_files(tmp_path / "odd")
    expected = {}
    for name in names:
        run = restarts.RUNS[name]
        middle = restarts.saved(name, whole, tmp_path / f"{name}-1.npz")
        end = run.measured(run.until(5 * restarts.DT, run.pair(run.mesh(whole))))
        # The lagged scheme solves each step only roughly, and the ranks do it in another way.
        tolerance = 5e-7 if run.scheme == "lagged" else 1e-9
        expected[name] = [pytest.approx(numbers, rel=tolerance, abs=0) for numbers in (middle, end, end)]

    for count in counts:
        assert "Warning" not in launch(count, "-m", "ranks.relay", tmp_path, *names, timeout=900)
        for rank in range(count):
            report = json.loads((tmp_path / f"{rank}.json").read_text())
            assert {name: report[name] for name in names} == expected
            assert report["whole"] == expected[names[0]][-1]
            assert {name: text for name, text in report["failures"].items() if FAILURES[name] not in text} == {}
            assert set(report["failures"]) == set(FAILURES)
        assert restarts.RUNS[names[0]].measured(pr.load(tmp_path / "again.npz")) == expected[names[0]][0]

    for name in names:
        assert restarts.resumed(name, whole, tmp_path / f"{name}-{counts[-1]}.npz") == expected[name]
