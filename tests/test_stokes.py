"""Boundary conditions, viscous terms and results of the Stokes problem."""

import inspect

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm
from ngsolve import CF, exp, sin, x, y

import ngs_probust as pr
from ngs_probust.equations.terms.force import Force
from ngs_probust.studies.examples import waves
from ngs_probust.studies.manufactured import Manufactured

PARABOLA = CF((y * (1 - y), 0))


def test_poiseuille_flow_and_its_wall_forces_are_exact():
    pair = pr.TaylorHood(jittered("trig", 4), dirichlet="left|top|bottom")
    solution = pr.Stokes(pair, nu=0.5, boundary={"left": PARABOLA}).solve()
    errors = solution.errors(PARABOLA, 1 - x)
    assert max(errors.velocity_h1, errors.pressure_l2) < 1e-12
    assert solution.boundary_force("top") == pytest.approx([0.5, 0.5], abs=1e-12)
    assert solution.boundary_force("top|bottom") == pytest.approx([1, 0], abs=1e-12)
    assert solution.boundary_force("right") == pytest.approx([0, 0], abs=1e-12)


@for_pairs(lambda row: row.dim == 2)
def test_the_outlet_pressure_does_not_reach_the_velocity(row):
    pair, normal = row.on(jittered(row.cell, 3), dirichlet="left|top|bottom"), ngs.specialcf.normal(2)
    plain, pushed = (
        pr.Stokes(pair, nu=1e-3, boundary={"left": PARABOLA}, traction={"right": -level * normal}).solve()
        for level in (0, 1e3)
    )
    assert norm(ngs.grad(plain.velocity) - ngs.grad(pushed.velocity), pair.mesh) < 1e-7
    assert norm(pushed.pressure - plain.pressure - 1e3, pair.mesh) < 1e-9


def test_a_traction_may_be_a_boundary_cf():
    mesh = box("trig", 3)
    traction = mesh.BoundaryCF({"left": (2, 0)}, default=(0, 0))
    solution = pr.Stokes(pr.TaylorHood(mesh, dirichlet="top|bottom"), traction=traction).solve()
    assert solution.errors(PARABOLA, 2 - 2 * x).velocity_h1 < 1e-12


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(("family", "cell"), [(pr.TaylorHood, "trig"), (pr.Mini, "trig"), (pr.Matthies, "quad")])
def test_a_variable_viscosity_keeps_order_and_robustness(family, cell, symmetric):
    flow, errors = waves(), {}
    for n, level in ((8, 1.0), (16, 1.0), (16, 1e-6)):
        nu = level * exp(2 * x + y)
        problem = pr.Stokes(
            family(box(cell, n), 2, dirichlet="left|top|bottom"),
            nu=nu,
            force=flow.force(nu, symmetric_gradient=symmetric),
            boundary=flow.velocity,
            traction=flow.stress(nu, symmetric_gradient=symmetric) * ngs.specialcf.normal(2),
            symmetric_gradient=symmetric,
        )
        errors[n, level] = problem.solve().errors(flow.velocity).velocity_h1
    assert np.log2(errors[8, 1] / errors[16, 1]) > 1.85
    assert errors[16, 1e-6] == pytest.approx(errors[16, 1], rel=1e-4)


def test_a_rigid_rotation_has_no_symmetric_stress():
    pair, rotation = pr.TaylorHood(box("trig", 3), dirichlet="left"), CF((-y, x))
    assert pr.Stokes(pair, boundary=rotation, symmetric_gradient=True).solve().errors(rotation).velocity_h1 < 1e-11
    assert pr.Stokes(pair, boundary=rotation).solve().errors(rotation).velocity_h1 > 0.1


@for_pairs()
def test_a_driven_lid_leaves_the_walls_closed(row):
    pair = row.on(jittered(row.cell, 4 if row.dim == 2 else 2))
    solution = pr.Stokes(pair, boundary={"top": (1,) + (0,) * (row.dim - 1)}).solve()
    mesh, across = pair.mesh, solution.flux * ngs.specialcf.normal(row.dim)
    assert ngs.Integrate(across * across * ngs.ds, mesh) < 1e-22
    assert norm(ngs.div(solution.flux), mesh) < 1e-11
    assert norm(solution.velocity, mesh) > 0.01


def test_solving_again_follows_the_parameters():
    nu, strength, speed = ngs.Parameter(1.0), ngs.Parameter(1.0), ngs.Parameter(0.0)
    pair = pr.TaylorHood(box("trig", 3))
    problem = pr.Stokes(pair, nu=nu, force=strength * CF((y * y, 0)), boundary=speed * CF((1, 0)))
    first = problem.solve()
    factors = problem._last_solve
    strength.Set(3), speed.Set(2)
    assert norm(problem.solve().velocity - 3 * first.velocity - CF((2, 0)), pair.mesh) < 1e-13
    assert problem._last_solve is factors
    nu.Set(6)
    assert norm(problem.solve().velocity - first.velocity / 2 - CF((2, 0)), pair.mesh) < 1e-13


@pytest.mark.parametrize("robust", [False, True])
def test_a_term_counts_from_when_it_is_appended(robust):
    pair, push = pr.TaylorHood(box("trig", 3)), CF((y * y, 0))
    problem, expected = pr.Stokes(pair, robust=robust), pr.Stokes(pair, force=push, robust=robust)
    steps = problem.steps(0.1, 0.2)
    assert norm(problem.solve().velocity, pair.mesh) == norm(next(steps).velocity, pair.mesh) == 0
    problem.terms.append(Force(push, 10))
    assert norm(problem.solve().velocity - expected.solve().velocity, pair.mesh) < 1e-15
    assert norm(next(problem.steps(0.1, 0.1)).velocity - next(expected.steps(0.1, 0.1)).velocity, pair.mesh) < 1e-15
    assert norm(next(steps).velocity, pair.mesh) > 1e-4


def test_errors_take_gridfunctions_and_ignore_the_pressures_constant():
    flow = Manufactured(waves().velocity, sin(x) + 7)
    solution = pr.Stokes(pr.TaylorHood(box("trig", 4), 3), force=flow.force(1), boundary=flow.velocity).solve()
    assert solution.errors(flow.velocity, flow.pressure).pressure_l2 < 1e-3
    assert solution.errors(solution.velocity, solution.pressure).velocity_h1 == 0


def test_a_name_with_brackets_means_itself():
    mesh = box("trig", 3)
    mesh.ngmesh.SetBCName(mesh.GetBoundaries().index("left"), "inlet (left)")
    mesh = ngs.Mesh(mesh.ngmesh)
    pair = pr.TaylorHood(mesh, dirichlet="inlet (left)|(top|bottom)")
    solution = pr.Stokes(pair, boundary={"inlet (left)": PARABOLA}).solve()
    assert solution.errors(PARABOLA).velocity_h1 < 1e-12
    assert solution.boundary_force("inlet (left)") == pytest.approx([-2, 0], abs=1e-12)


@pytest.mark.parametrize("problem", [pr.Stokes, pr.Oseen, pr.NavierStokes, pr.Boussinesq])
def test_help_shows_the_shared_arguments(problem):
    names = list(inspect.signature(problem).parameters)
    assert names[:7] == ["pair", "nu", "force", "boundary", "robust", "flux", "divergence_order"]
    assert "traction" in names
