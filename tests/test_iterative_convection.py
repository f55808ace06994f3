"""The iterative method finds the flows that factors find, in a number of steps that does not grow with the mesh."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, norm
from ngsolve import CF, sin, x, y, z

import ngs_probust as pr
from ngs_probust.algebra import thresholds
from ngs_probust.algebra.krylov import gmres
from ngs_probust.equations.terms import inertia
from ngs_probust.solvers.linear import methods
from ngs_probust.studies.manufactured import gradient

LID = {2: {"top": (4 * x * (1 - x), 0)}, 3: {"top": (16 * x * (1 - x) * y * (1 - y), 0, 0)}}


def steps_of(solution):
    return sum(entry.linear_iterations for entry in solution.info.history)


def assert_alike(problem, tol=1e-9):
    iterative, direct = (problem.solve(solver, tol=tol) for solver in ("iterative", "direct"))
    mesh = problem.pair.mesh
    assert (iterative.info.method, direct.info.method) == ("GMRES", "LU")
    assert norm(iterative.velocity - direct.velocity, mesh) < 1000 * tol * norm(direct.velocity, mesh)
    return iterative


@for_pairs(lambda row: row.order < 3 and not row.options and (row.dim == 2 or row.family is pr.TaylorHood))
def test_the_cavity_is_that_of_the_direct_method(row):
    assert steps_of(assert_alike(pr.NavierStokes(row.pair(), nu=0.02, boundary=LID[row.dim]))) < 160


@pytest.mark.parametrize(
    "problem",
    [
        lambda: pr.Boussinesq(pr.TaylorHood(box("trig", 6)), buoyancy=(0, 5e3), temperature={"left": 1, "right": 0}),
        lambda: pr.Oseen(pr.TaylorHood(box("trig", 6), 3), nu=0.01, wind=(1, x), reaction=2, force=(y, 0)),
        lambda: pr.NavierStokes(
            pr.TaylorHood(box("trig", 6, periodic="x"), periodic=True, slip="top", dirichlet="bottom"),
            nu=0.05,
            force=(0.1, y * sin(2 * np.pi * x)),
            symmetric_gradient=True,
        ),
    ],
    ids=["heat", "wind", "seam and slip"],
)
def test_other_problems_too(problem):
    assert steps_of(assert_alike(problem())) < 200


@pytest.mark.slow
def test_the_steps_do_not_grow_with_the_mesh_and_are_few_because_of_the_convection_part(monkeypatch):
    def steps(n):
        pair = pr.TaylorHood(box("trig", n, lambda s, t: (3 * s, t)), dirichlet="left|top|bottom")
        inflow = {"left": (30 * y**2 * (1 - y) ** 2, 0)}
        return steps_of(pr.NavierStokes(pair, nu=0.02, boundary=inflow).solve("iterative", tol=1e-8))

    coarse, fine = steps(8), steps(24)
    assert fine < 1.2 * coarse
    plain = methods.schur_inverse
    monkeypatch.setattr(methods, "schur_inverse", lambda balanced, transport: plain(balanced))
    assert steps(8) > 1.5 * coarse


def test_a_huge_gradient_changes_nothing():
    pair = pr.TaylorHood(box("trig", 6))
    forces = None, 1e5 * gradient(x**4 * y, 2)
    plain, pushed = (pr.NavierStokes(pair, nu=0.02, boundary=LID[2], force=f).solve("iterative") for f in forces)
    assert norm(plain.velocity - pushed.velocity, pair.mesh) < 1e-8


def test_auto_iterates_in_3d_and_turns_to_factors_if_that_fails(monkeypatch):
    problem = pr.NavierStokes(pr.TaylorHood(box("tet", 2)), nu=0.05, boundary=LID[3])
    assert problem.solve().info.method == "LU"
    monkeypatch.setattr(thresholds, "GMRES_WITH_CONVECTION_FROM", 100)
    assert problem.solve().info.method == "GMRES"
    monkeypatch.setattr(thresholds, "RESTART", 3)
    assert problem.solve().info.method == "LU"


def test_minres_takes_over_where_gmres_would_have_to_restart(monkeypatch):
    monkeypatch.setattr(thresholds, "RESTART", 5)
    info = pr.Stokes(pr.TaylorHood(box("trig", 6)), boundary=LID[2]).solve("iterative").info
    assert info.method == "MINRES" and info.residual < 1e-13


def test_gmres_ends_after_as_many_steps_as_there_are_eigenvalues():
    rng = np.random.default_rng(0)
    change = np.eye(40) + 0.1 * rng.standard_normal((40, 40))
    matrix, rhs = change @ np.diag(np.tile([1.0, -2, 5, 30], 10)) @ np.linalg.inv(change), rng.standard_normal(40)
    solution, steps = gmres(matrix.dot, lambda values: 3 * values, rhs, 1e-11, 20)
    assert steps == 4
    assert matrix @ solution == pytest.approx(rhs, abs=1e-10)
    assert gmres(matrix.dot, np.copy, 0 * rhs, 1e-11, 20)[1] == 0


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.BernardiRaugel])
def test_steps_without_the_inertias_matrix_are_the_same(monkeypatch, family):
    pair = family(box("tet", 2), dirichlet="left|top|bottom")
    start = CF((sin(z), x * z, ngs.cos(y)))

    def last():
        return list(pr.NavierStokes(pair, nu=0.01, boundary=start).steps(0.01, 0.04, initial=start, scheme="lagged"))[
            -1
        ]

    assembled = last()
    monkeypatch.setattr(inertia, "_ASSEMBLED_ENTRIES", 0)
    assert 0 < norm(last().velocity - assembled.velocity, pair.mesh) < 1e-6
