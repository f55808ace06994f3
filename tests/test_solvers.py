"""The linear solvers: their choice, their accuracy at a small viscosity, and how they fail."""

import contextlib
import fcntl
import itertools
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
import time
from dataclasses import replace

import numpy as np
import pytest
from catalogue import box, norm
from ngsolve import CF, exp, x, y
from ngsolve.meshes import MakeStructured2DMesh

import ngs_probust as pr
from ngs_probust.algebra import thresholds
from ngs_probust.solvers.linear import methods
from ngs_probust.solvers.linear import solver as linear
from ngs_probust.solvers.linear.plan import SOLVERS, Traits, Use, plan
from ngs_probust.studies.examples import vortex, waves
from ngs_probust.support import memory
from ngs_probust.support.errors import TooLargeError


def solve(pair, nu, solver, flow=None):
    flow = flow or vortex(pair.mesh.dim)
    solution = pr.Stokes(pair, nu=nu, force=flow.force(nu), boundary=flow.velocity).solve(solver)
    return solution.info, solution.errors(flow.velocity).velocity_h1


@pytest.mark.quick(
    "TaylorHood-trig-8-auto-LDL^T",
    "TaylorHood-trig-36-auto-Cholesky with CG",
    "BubblePdisc-trig-26-auto-LDL^T",
    "TaylorHood-trig-36-iterative-GMRES",
)
@pytest.mark.parametrize(
    ("family", "cell", "n", "solver", "method"),
    [
        (pr.TaylorHood, "trig", 8, "auto", "LDL^T"),
        (pr.TaylorHood, "trig", 36, "auto", "Cholesky with CG"),
        (pr.BubblePdisc, "trig", 26, "auto", "LDL^T"),
        (pr.TaylorHood, "tet", 8, "auto", "Cholesky with CG"),
        (pr.TaylorHood, "trig", 36, "iterative", "GMRES"),
    ],
)
def test_each_method_keeps_the_velocity_at_a_tiny_viscosity(family, cell, n, solver, method):
    pair = family(box(cell, n))
    (info, error), (_, expected) = solve(pair, 1e-8, solver), solve(pair, 1.0, "direct")
    assert info.method == method and info.residual < 1e-13
    assert error == pytest.approx(expected, rel=1e-3)


def test_auto_iterates_on_large_3d_problems(monkeypatch):
    monkeypatch.setattr(thresholds, "GMRES_FROM", 100)
    assert solve(pr.TaylorHood(box("tet", 3)), 1.0, "auto")[0].method == "GMRES"


def test_auto_tries_iterations_on_middling_3d_problems_and_factors_where_they_are_slow(monkeypatch):
    monkeypatch.setattr(thresholds, "SCHUR_FROM", 100)
    monkeypatch.setattr(thresholds, "GMRES_TRIED_FROM", 100)
    meshes = box("tet", 3), box("tet", 4, lambda a, b, c: (60 * a, b, c / 10))
    good, thin = (pr.Stokes(pr.TaylorHood(mesh), force=(y, x * y, 0)).solve().info for mesh in meshes)
    assert (good.method, thin.method) == ("GMRES", "Cholesky with CG")
    assert (good.tried, thin.tried) == ((), (("GMRES", "It was too slow, with 90 iterations in its last pass."),))


def test_a_long_channel_falls_back_to_a_factorisation():
    mesh = MakeStructured2DMesh(quads=False, nx=500, ny=3, mapping=lambda x, y: (200 * x, y))
    inflow = CF((y * (1 - y), 0))
    solution = pr.Stokes(pr.TaylorHood(mesh), boundary=inflow).solve()
    assert solution.info.method == "LDL^T" and [method for method, _ in solution.info.tried] == ["Cholesky with CG"]
    assert solution.errors(inflow).velocity_h1 < 1e-9


@pytest.mark.parametrize(
    ("family", "cell"), [(pr.TaylorHood, "trig"), (pr.CrouzeixRaviart, "trig"), (pr.QkPdisc, "quad")]
)
def test_iterations_hardly_grow_with_the_mesh_or_a_varying_viscosity(family, cell):
    coarse, fine, varying = (
        solve(family(box(cell, n)), nu, "iterative", waves())[0].iterations
        for n, nu in ((16, 1.0), (48, 1.0), (16, exp(7 * x)))
    )
    assert fine < 1.3 * coarse
    assert varying < 2 * coarse


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_system_without_a_solution_is_an_error(solver):
    problem = pr.Stokes(pr.TaylorHood(box("trig", 3)))
    source = np.zeros(problem.pair.ndof)
    source[-1] = 1  # a source of mass in a closed domain
    with pytest.raises(pr.SolverError, match="left a relative residual"):
        linear.LinearSolver(solver).solve(problem.equations().system(), source, 0 * source, 1e-13).require("It")


def test_every_plan_has_one_to_three_methods_of_the_kind_that_was_asked_for():
    for size, dim, choice, use, *flags in itertools.product((10, 20_000, 10**8), (2, 3), SOLVERS, Use, *[(0, 1)] * 6):
        symmetric, is_own, convection, cellwise, high, in_time = map(bool, flags)
        traits = Traits(size, dim, symmetric, is_own, True, False, convection, False, cellwise, high, dim, size // dim)
        names = [stage.name for stage in plan(replace(traits, has_inertia=in_time), choice, use)]
        assert 1 <= len(set(names)) == len(names) <= 3
        iterative = [name in ("projected GMRES", "GMRES", "MINRES") for name in names]
        assert {"auto": iterative[0] or size < 10**8, "direct": not any(iterative), "iterative": all(iterative)}[choice]


def test_a_method_that_cannot_be_set_up_is_left_with_its_reason(monkeypatch):
    factor = methods.factor

    def without_ldl(matrix, dim, *, symmetric):
        if symmetric:
            raise TooLargeError("There is no room.")
        return factor(matrix, dim, symmetric=False)

    pair = pr.TaylorHood(box("trig", 4))
    expected = solve(pair, 1e-3, "auto")[1]
    monkeypatch.setattr(methods, "factor", without_ldl)
    info, error = solve(pair, 1e-3, "auto")
    assert (info.method, info.tried) == ("LU", (("LDL^T", "There is no room."),))
    assert error == pytest.approx(expected, rel=1e-9)


def windy_cavity(n):
    wind = CF((4 * x * (1 - x) * (2 * y - 1), -4 * y * (1 - y) * (2 * x - 1)))
    return pr.Oseen(pr.TaylorHood(box("trig", n)), 1e-3, boundary={"top": (1, 0)}, wind=wind).solve()


def test_a_poor_stand_in_soon_gives_way_to_the_multiplied_matrix():
    info = windy_cavity(12).info
    assert [name for name, _ in info.tried] == ["LU without pivoting"]
    assert info.iterations < 60 and info.residual < 1e-13


def test_lu_pivots_if_it_fails_without(monkeypatch):
    expected, factor = windy_cavity(4), methods.factor

    def useless_without_pivoting(matrix, *, many_solves=False, **options):
        return np.zeros_like if many_solves else factor(matrix, **options)

    monkeypatch.setattr(methods, "factor", useless_without_pivoting)
    flow = windy_cavity(4)
    assert [name for name, _ in flow.info.tried] == ["LU without pivoting", "LU without pivoting, multiplied out"]
    assert flow.velocity.vec.FV().NumPy() == pytest.approx(expected.velocity.vec.FV().NumPy(), abs=1e-11)


def test_a_factorisation_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    problem = pr.Stokes(pr.TaylorHood(box("tet", 4)), force=(y, 0, 0))
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e5)
    with pytest.raises(MemoryError, match=r'needs about .* GB.*solver="iterative"'):
        problem.solve("direct")
    assert not problem._reconstructions  # no work was done


def test_patch_factors_that_cannot_fit_are_refused_unless_they_are_not_kept(monkeypatch):
    pair = pr.TaylorHood(box("tet", 4))
    with pytest.raises(MemoryError, match="divergence_order=200 .* needs about"):
        pr.Reconstruction(pair, divergence_order=200)
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e6)
    with pytest.raises(MemoryError, match="max_stored_bytes"):
        pr.Reconstruction(pair)
    assert pr.Reconstruction(pair, max_stored_bytes=0).mat.width == pair.ndof


OVERFLOW = """
import ngsolve as ngs, ngs_probust as pr, pytest
from ngsolve.meshes import MakeStructured3DMesh
ngs.SetNumThreads(1)
pair = pr.TaylorHood(MakeStructured3DMesh(hexes=True, nx=1), order=10)
(u, p), (v, q) = pair.TnT()
integral = (u * v + p * q) * ngs.dx
with pytest.raises(Exception, match="Local Heap overflow"):
    ngs.BilinearForm(integral).Assemble()
one = ngs.GridFunction(pair.space)
one.components[1].vec[:8] = 1
assert ngs.InnerProduct(pr.BilinearForm(integral).Assemble().mat * one.vec, one.vec) == pytest.approx(1)
"""


@pytest.mark.slow
def test_an_element_too_large_for_ngsolves_heap_is_assembled():
    # The heap never shrinks, so this needs a process of its own.
    subprocess.run([sys.executable, "-c", OVERFLOW], check=True)


def test_order_ten_is_still_robust():
    pair = pr.TaylorHood(box("trig", 2), 10)
    assert norm(pr.Stokes(pair, force=(x**14, y**13)).solve().velocity, pair.mesh) < 1e-13


SLOW_SOLVE = """
import sys, ngs_probust as pr, ngs_probust.support.progress
from ngsolve.meshes import MakeStructured2DMesh
ngs_probust.support.progress.DELAY = 0.003
problem = pr.Stokes(pr.TaylorHood(MakeStructured2DMesh(quads=False, nx=24, ny=24)), boundary={"top": (1, 0)})
problem.solve("iterative")
print("solved", flush=True)
while sys.argv[1:]:
    problem.solve("iterative")
"""


@pytest.mark.slow
def test_progress_shows_in_a_terminal_and_not_in_a_pipe():
    assert subprocess.run([sys.executable, "-c", SLOW_SOLVE], capture_output=True, check=True).stderr == b""
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    with subprocess.Popen([sys.executable, "-c", SLOW_SOLVE], stdout=subprocess.DEVNULL, stderr=terminal):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # the terminal closes with the process
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert b"Solving" in shown and b"GMRES" in shown


@pytest.mark.slow
def test_ctrl_c_stops_a_solve():
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SLOW_SOLVE
    with subprocess.Popen(
        [sys.executable, "-c", code, "forever"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        try:
            assert run.stdout.readline() == b"solved\n"
            time.sleep(0.1)
            run.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in run.communicate(timeout=60)[1].splitlines()[-1]
        finally:
            run.kill()
