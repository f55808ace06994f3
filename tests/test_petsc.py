"""PETSc's multigrid takes over the coarse and pressure problems, and changes no result.

`make test-all` builds PETSc apart from the rest, so each test starts this file as a script that can see it.
"""

import json
import os
import signal
import subprocess
import sys
import warnings
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import netgen.meshing
import ngsolve as ngs
import numpy as np
import pytest
import scipy.sparse as sp
from catalogue import box, norm
from ngsolve import x, y
from ranks import flows
from test_mpi import launch

import ngs_probust as pr
from ngs_probust.algebra import thresholds
from ngs_probust.parallel.sharing import Sharing
from ngs_probust.solvers.distributed import inverse
from ngs_probust.solvers.distributed.multigrid import NearKernel

APART = Path(sys.prefix, "petsc")
IS_MISSING = not APART.exists() and find_spec("petsc4py") is None
pytestmark = [pytest.mark.slow, pytest.mark.skipif(IS_MISSING, reason="needs the extra `petsc`, or `make test-all`")]
FORCE = (y * y, x, 0)


def flow(spread, model=pr.Stokes, cell="trig", n=20, walls=None, **options):
    """The size of the velocity and of the pressure, and the iterations."""
    pair = pr.TaylorHood(spread(partial(box, cell, n)), **walls or {})
    solution = model(pair, force=FORCE[: pair.mesh.dim], **options).solve("iterative")
    return [norm(solution.velocity, pair.mesh), norm(solution.pressure, pair.mesh), solution.info.iterations]


def porous(spread, family):
    """The drag calls for the pressure's Laplacian, as inertia does in a step on many ranks."""
    pair = family(spread(partial(box, "trig", 16)))
    solution = pr.Oseen(pair, nu=1e-3, force=FORCE[:2], reaction=150).solve("iterative")
    return [norm(solution.velocity, pair.mesh), norm(solution.pressure, pair.mesh), solution.info.iterations]


def asymmetry_and_spectrum(spread):
    """For a Laplacian L and its approximate inverse M: the asymmetry of M, and the extreme eigenvalues of M L."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    matrix, sharing = sp.csr_array(sp.kronsum(line, line)), Sharing(box("trig", 1), 400)
    solve = inverse.approximate_inverse(matrix, sharing, lambda: NearKernel(np.ones((400, 1))), inverse.COARSE)
    dense = solve(np.eye(400))
    values = np.linalg.eigvals(dense @ matrix.toarray()).real
    return [abs(dense - dense.T).max(), values.min(), values.max()]


HEAT = {"nu": 0.71, "buoyancy": (0, 7100), "temperature": {"left": 0.5, "right": -0.5}}
FLOWS = {
    "Stokes": flow,
    "rigid motions": partial(flow, cell="tet", n=5, walls={"dirichlet": "left"}, symmetric_gradient=True),
    "convection": partial(flow, model=pr.NavierStokes, nu=0.01, boundary={"top": (4 * x * (1 - x), 0)}),
    "buoyancy": partial(flow, model=pr.Boussinesq, n=16, **HEAT),
    "porous": partial(porous, family=pr.TaylorHood),
    "cellwise pressure": partial(porous, family=pr.CrouzeixRaviart),
}
CASES = FLOWS | {
    "slip": partial(flow, walls={"dirichlet": "left|top", "slip": "bottom|right"}, symmetric_gradient=True),
    "two cells": flows.idle_worker,  # no coarse space, and ranks without cells
    "fine": partial(flow, n=80),
    "spectrum": asymmetry_and_spectrum,
}


def whole(build):
    return build()


def distributed(build):
    from mpi4py.MPI import COMM_WORLD as world

    return ngs.Mesh(build().ngmesh.Distribute(world) if world.rank == 0 else netgen.meshing.Mesh.Receive(world))


def main(folder, mode, *names):
    """Write down the numbers of each case, the solvers of PETSc that it has used, and the warnings."""
    if mode != "default":
        thresholds.MULTIGRID_FROM = {2: 0, 3: 0}
    used, cycles_needed = set(), inverse._cycles_needed

    def spy(cycle, *others):
        used.add(cycle._solver.getOptionsPrefix() + cycle._solver.getPC().getType())
        return cycles_needed(cycle, *others)

    inverse._cycles_needed = spy
    report = {}
    with warnings.catch_warnings(record=True) as caught:
        for name in names:
            used.clear()
            report[name] = CASES[name](distributed if mode == "ranks" else whole)
            report[f"{name} used"] = sorted(used)
    report["warnings"] = " ".join(str(warning.message) for warning in caught)
    report["imported"] = "petsc4py" in sys.modules
    if mode == "guest":
        signal.raise_signal(signal.SIGPIPE)  # Python ignores it, and PETSc's handler would end the process
        report["options"] = sys.modules["petsc4py.PETSc"].Options().getAll()
    Path(folder, f"{os.getpid()}.json").write_text(json.dumps(report))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The report of one of the processes. Packages in `tmp_path` come first."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path, str(APART)]))

    def start(*names, mode="serial", ranks=1, options=""):
        monkeypatch.setenv("PETSC_OPTIONS", options)
        if ranks > 1:
            launch(ranks, __file__, tmp_path, "ranks", *names, timeout=600)
        else:
            command = [sys.executable, __file__, tmp_path, mode, *names]
            done = subprocess.run(command, capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, done.stderr
        paths = list(tmp_path.glob("*.json"))
        report = json.loads(paths[0].read_text())
        for path in paths:
            path.unlink()
        return report

    return start


@cache
def by_factors(name):
    return CASES[name](whole)


@pytest.mark.parametrize(("ranks", "extra"), [(1, "slip"), (4, "two cells")])
def test_multigrid_is_used_and_changes_no_result(run, ranks, extra):
    report = run(*FLOWS, extra, ranks=ranks)
    assert report["warnings"] == ""
    for name in [*FLOWS, extra]:
        assert report[name][:2] == pytest.approx(by_factors(name)[:2], rel=1e-7), name
    for name in FLOWS:
        with_pressure = name not in ("Stokes", "rigid motions")
        assert report[f"{name} used"] == ["probust_coarse_gamg"] + ["probust_pressure_gamg"] * with_pressure
    if ranks == 1:
        for name in [*FLOWS, extra]:
            assert report[name][2] <= 1.3 * by_factors(name)[2], name


def test_the_cycles_are_symmetric_and_definite(run):
    asymmetry, lowest, highest = run("spectrum")["spectrum"]
    assert asymmetry < 1e-12
    assert 0.85 < lowest < 0.9999 and highest < 1.15


def test_iterations_grow_little_with_the_workers_and_the_size(run):
    one, eight = run("Stokes", "fine", ranks=2), run("fine", ranks=9)
    assert one["fine"][2] <= 1.3 * one["Stokes"][2]
    assert eight["fine"][2] <= 1.3 * one["fine"][2]


def test_a_small_serial_solve_does_not_even_import_petsc(run):
    assert not run("porous", mode="default")["imported"]


def test_ranks_that_each_solve_by_themselves_do_not_wait_for_petsc(run):
    script = "from mpi4py import MPI; import test_petsc as t; t.thresholds.MULTIGRID_FROM = {2: 0}"
    launch(2, "-c", f"{script}; MPI.COMM_WORLD.rank and t.flow(t.whole)", timeout=120)


def test_options_take_effect_at_any_size_and_only_for_their_prefix(run):
    report = run("porous", mode="default", options="-probust_pressure_pc_type lu")
    assert report["porous used"] == ["probust_pressure_lu"]
    assert report["porous"] == pytest.approx(by_factors("porous"), rel=1e-7)
    assert report["warnings"] == ""


def test_petsc_leaves_the_signals_and_keeps_no_options(run):
    assert set(run("Stokes", mode="guest")["options"]) == {"no_signal_handler"}


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_bad_value_is_refused(run, ranks):
    with pytest.raises(AssertionError, match="ValueError: PETSc fails with the options -probust_coarse_pc_type gmag"):
        run("Stokes", ranks=ranks, options="-probust_coarse_pc_type gmag")


def test_a_misspelt_option_and_a_useless_method_are_told(run):
    report = run("Stokes", ranks=3, options="-probust_coarse_pc_typo lu -probust_coarse_pc_type none")
    assert "no use for the option -probust_coarse_pc_typo" in report["warnings"]
    assert "converges too slowly" in report["warnings"]
    assert report["Stokes"][:2] == pytest.approx(by_factors("Stokes")[:2], rel=1e-7)


@pytest.mark.parametrize(
    ("ranks", "source", "cause"),
    [
        (1, "import os; os._exit(1)", "it does not start"),
        (3, "raise ImportError('libpetsc.so is missing')", "libpetsc.so is missing"),
        (3, "get_config = lambda: {'PETSC_DIR': __path__[0]}", "it was not built with"),
    ],
    ids=["aborts", "no library", "other MPI"],
)
def test_a_broken_petsc4py_gives_a_warning_and_the_right_result(run, tmp_path, ranks, source, cause):
    (tmp_path / "petsc4py" / "include").mkdir(parents=True)
    (tmp_path / "petsc4py" / "include" / "petscconf.h").write_text("#define PETSC_HAVE_MPIUNI 1\n")
    (tmp_path / "petsc4py" / "lib.py").touch()
    (tmp_path / "petsc4py" / "__init__.py").write_text(source)
    report = run("Stokes", ranks=ranks)
    assert cause in report["warnings"] and "Build petsc and petsc4py anew" in report["warnings"]
    assert report["Stokes"][:2] == pytest.approx(by_factors("Stokes")[:2], rel=1e-7)


if __name__ == "__main__":
    main(*sys.argv[1:])
