"""Oseen without stabilisation: exactness, robustness, the reaction term and the iterative solver, for every pair."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, rebuilt
from ngsolve import CF, exp, sin, x, y, z

import ngs_probust as pr
from ngs_probust.problems.models import Oseen
from ngs_probust.studies.examples import potential_flow, vortex, waves
from ngs_probust.studies.manufactured import Manufactured, curl


def small(row, **options):
    return row.on(jittered(row.cell, 3 if row.dim == 2 else 2), **options)


def wavy(n):
    """Quadrilaterals under a smooth map. None is a parallelogram, but refinement brings them nearer to it."""

    def move(points):
        return points + np.sin(2 * np.pi * points).prod(axis=1, keepdims=True) * [0.06, 0.03]

    return rebuilt(box("quad", n), move, seed=1)


def swirl(dim):
    return CF((1 + y, 2 - x, x / 2)[:dim])


@for_pairs(lambda row: row.dim == 2 or (row.order < 3 and not row.options))
def test_a_flow_of_the_pairs_order_is_exact_with_wind_and_an_open_boundary(row):
    dim, nu = row.dim, 0.1
    walls = "left|bottom|top" + "|front|back" * (dim == 3)
    pair = row.on(rebuilt(box(row.cell, 2), seed=3), dirichlet=walls)
    stream = ((1 + x + 2 * y - z * (dim == 3)) / 3) ** (row.order + 1)
    flow = Manufactured(curl(stream if dim == 2 else CF((stream, -stream, 2 * stream))), sin(x + y))
    traction = flow.stress(nu) * ngs.specialcf.normal(dim)
    problem = Oseen(pair, nu, flow.force(nu, wind=swirl(dim)), flow.velocity, wind=swirl(dim), traction=traction)
    assert problem.solve().errors(flow.velocity).velocity_h1 < 1e-9


def reaction_errors(row, meshes):
    flow, nu, reaction = waves(2), 1e-8, 1e3
    force = flow.force(nu, reaction=reaction)
    return [
        norm(Oseen(pair, nu, force, flow.velocity, reaction=reaction).solve().velocity - flow.velocity, pair.mesh)
        for pair in map(row.on, meshes)
    ]


@for_pairs(lambda row: row.dim == 2 and row.order < 3)
def test_the_reaction_term_converges_where_it_outweighs_the_viscosity(row):
    meshes = [jittered("trig", n) for n in (4, 8)] if row.cell == "trig" else [wavy(n) for n in (8, 16)]
    coarse, fine = reaction_errors(row, meshes)
    assert np.log2(coarse / fine) > row.order - 0.3
    assert (fine if row.cell == "trig" else coarse) < 8.0**-row.order / 8


@for_pairs(lambda row: row.cell == "quad" and row.order < 3)
def test_quadrilaterals_that_stay_distorted_leave_the_reaction_term_first_order(row):
    coarse, fine = reaction_errors(row, [jittered("quad", n) for n in (8, 16)])
    assert np.log2(coarse / fine) > (1.7 if row.family is pr.TaylorHood else 0.7)


@for_pairs(lambda row: row.dim == 2 or row.order < 3)
def test_the_iterative_solver_keeps_robustness_with_reaction_and_variable_viscosity(row):
    """Scaling nu and the reaction together scales the force but for its gradient part, so the velocity stays."""
    pair, flow, nu, reaction = small(row), vortex(row.dim), 1 + 9 * x, 1e4 * y * y

    def solve(scale, solver):
        force = flow.force(scale * nu, reaction=scale * reaction)
        return Oseen(pair, scale * nu, force, reaction=scale * reaction).solve(solver)

    direct, iterative = solve(1.0, "direct"), solve(1e-8, "iterative")
    assert iterative.info.method == "GMRES"
    assert iterative.info.iterations < 250
    assert norm(iterative.velocity - direct.velocity, pair.mesh) < 1e-5 * norm(direct.velocity, pair.mesh)


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart])
@pytest.mark.parametrize(("nu", "reaction", "wind"), [(1e-8, 1 + y, None), (1e-2, 1.0, (0.1, 0.05))])
def test_the_iterations_do_not_grow_with_refinement(family, nu, reaction, wind):
    force = vortex().force(nu * (1 + 9 * x), reaction=reaction, wind=wind)
    coarse, fine = (
        Oseen(family(box("trig", n)), nu * (1 + 9 * x), force, reaction=reaction, wind=wind).solve("iterative")
        for n in (6, 18)
    )
    assert fine.info.iterations < 1.5 * coarse.info.iterations


def test_convection_that_is_a_gradient_moves_nothing():
    flow, pair = potential_flow(), pr.TaylorHood(jittered("trig", 3), order=4)
    robust, classical = (
        Oseen(pair, 0.1, boundary=flow.velocity, robust=robust, wind=flow.velocity).solve().errors(flow.velocity)
        for robust in (True, False)
    )
    assert robust.velocity_h1 < 1e-9
    assert classical.velocity_h1 > 1e-2


def test_the_classical_method_is_the_one_written_in_plain_ngsolve():
    mesh, nu, wind, reaction, force = jittered("trig", 4), 0.05 * (1 + x), swirl(2), 2 + y, CF((y * y, x))
    space = ngs.VectorH1(mesh, order=2, dirichlet="left|bottom|top") * ngs.H1(mesh, order=1)
    (u, p), (v, q), dx = *space.TnT(), ngs.dx(bonus_intorder=4)
    momentum = nu * ngs.InnerProduct(ngs.grad(u), ngs.grad(v)) + (ngs.grad(u) * wind + reaction * u) * v
    a = ngs.BilinearForm((momentum - ngs.div(u) * q - ngs.div(v) * p) * dx).Assemble()
    f, plain = ngs.LinearForm(force * v * dx).Assemble(), ngs.GridFunction(space)
    plain.vec.data = a.mat.Inverse(space.FreeDofs(), inverse="umfpack") * f.vec
    pair = pr.TaylorHood(mesh, dirichlet="left|bottom|top")
    solution = Oseen(pair, nu, force, robust=False, wind=wind, reaction=reaction).solve()
    assert norm(solution.velocity - plain.components[0], mesh) < 1e-12
    assert norm(solution.pressure - plain.components[1], mesh) < 1e-12


@pytest.mark.parametrize("options", [{}, {"wind": (0, 0), "reaction": 0}, {"reaction": ngs.Parameter(0)}])
def test_without_wind_and_reaction_it_is_stokes(options):
    pair, force = pr.Mini(box("trig", 4)), vortex().force(1.0)
    difference = Oseen(pair, force=force, **options).solve().velocity - pr.Stokes(pair, force=force).solve().velocity
    assert norm(difference, pair.mesh) < 1e-14


def test_solving_again_picks_up_changed_data():
    pair, speed, reaction, push = pr.TaylorHood(box("trig", 4)), ngs.Parameter(1), ngs.Parameter(0), ngs.Parameter(1)
    problem = Oseen(pair, 0.1, (push * y, 0), wind=(speed, 0), reaction=reaction)
    for values in ((1, 0, 1), (1, 0, 2), (-3, 0, 2), (-3, 5, 2)):
        for parameter, value in zip((speed, reaction, push), values, strict=True):
            parameter.Set(value)
        fresh = Oseen(pair, 0.1, (values[2] * y, 0), wind=(values[0], 0), reaction=values[1]).solve()
        assert norm(problem.solve().velocity - fresh.velocity, pair.mesh) < 1e-12
    reaction.Set(-1)
    with pytest.raises(ValueError, match="reaction must be at least 0"):
        problem.solve()


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart])
def test_it_steps_in_time_at_second_order(family):
    pair, t = family(jittered("trig", 3)), ngs.Parameter(0)
    u = CF((sin(3 * t) + 1, exp(t)))  # in every pair's space, so that there is no error in space
    data = {"wind": (1 + t, x), "reaction": 2 + t * y}
    problem = Oseen(pair, 0.01, u.Diff(t) + data["reaction"] * u, u, **data, flux="BDM")
    coarse, fine = (list(problem.steps(dt, 0.4, time=t, initial=u))[-1].errors(u, 0).pressure_l2 for dt in (0.04, 0.02))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def test_a_reaction_needs_no_dirichlet_boundary():
    pair = pr.TaylorHood(box("trig", 3), dirichlet=None)
    assert norm(Oseen(pair, force=(2, 4), reaction=2).solve().velocity - CF((1, 2)), pair.mesh) < 1e-12
    with pytest.raises(ValueError, match="Dirichlet"):
        Oseen(pair, force=(2, 4), wind=(1, 0)).solve()


def test_the_force_on_a_wall_takes_convection_and_reaction_into_account():
    flow, data = Manufactured((y, 0)), {"wind": (0, 3), "reaction": 2.0}
    solution = Oseen(pr.TaylorHood(box("trig", 3)), 0.3, flow.force(0.3, **data), flow.velocity, **data).solve()
    assert solution.boundary_force("top") == pytest.approx([-0.3, 0], abs=1e-11)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"wind": 1.0}, ValueError, "wind must be a vector with 2"),
        ({"wind": (1, 0, 0)}, ValueError, "wind must be a vector with 2"),
        ({"wind": "north"}, TypeError, "wind must be"),
        ({"wind": (ngs.log(x - 2), 0)}, ValueError, "wind holds NaN"),
        ({"wind": box("trig", 1).BoundaryCF({"top": (1, 0)}, default=(0, 0))}, ValueError, "boundary only"),
        ({"reaction": (1, 1)}, ValueError, "reaction must be a scalar"),
        ({"reaction": x - 0.5}, ValueError, "reaction must be at least 0"),
        ({"reaction": exp(1e4 * x)}, ValueError, "reaction holds NaN"),
        ({"stabilization": "lps"}, TypeError, "LocalProjection"),
    ],
)
def test_bad_input_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        Oseen(pr.TaylorHood(box("trig", 2)), **options)
