"""Steady Navier-Stokes: exact solutions, published findings, and Newton's method."""

import runpy
from pathlib import Path

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, rebuilt
from ngsolve import CF, cos, exp, sin, x, y, z
from ngsolve.solvers import Newton

import ngs_probust as pr
from ngs_probust.equations.terms.backflow import InflowGap
from ngs_probust.reconstruction.patches import PatchSolver
from ngs_probust.studies.examples import potential_flow, vortex_with_cubic, waves
from ngs_probust.studies.manufactured import Manufactured, gradient

ROOT = Path(__file__).parent.parent
FORMS = ("convective", "reconstructed", "rotational", "conserving")


def solve(pair, flow, nu, **options):
    force = flow.force(nu, wind=flow.velocity)
    return pr.NavierStokes(pair, nu=nu, force=force, boundary=flow.velocity, **options).solve()


def refined_square(times):
    mesh = ngs.unit_square.GenerateMesh(maxh=0.3)
    for _ in range(times):
        mesh.Refine()
    return ngs.Mesh(mesh)


def cavity(n, nu, **options):
    return pr.NavierStokes(pr.TaylorHood(box("trig", n)), nu=nu, boundary={"top": (1, 0)}, **options)


@for_pairs()
def test_a_flow_in_the_velocity_space_is_exact_under_any_pressure(row):
    pair = row.on(rebuilt(box(row.cell, 3 if row.dim == 2 else 1 if row.family is pr.ScottVogelius else 2), seed=3))
    velocity = (1 + x + 2 * y, 3 * x - y) if row.dim == 2 else (1 + x + 2 * y, z - y, x - y)
    flow = Manufactured(velocity, 10 * sin(x + 2 * y))
    solution = solve(pair, flow, 0.5)
    assert solution.info.history[-1].kind != "linear"
    assert norm(ngs.grad(solution.velocity) - flow.stress(1) - flow.pressure * ngs.Id(row.dim), pair.mesh, 6) < 1e-10


@pytest.mark.quick(
    "conserving-CrouzeixRaviart-trig-1",
    "conserving-TaylorHood-trig-2",
    "convective-CrouzeixRaviart-trig-1",
    "convective-TaylorHood-trig-2",
    "reconstructed-CrouzeixRaviart-trig-1",
    "reconstructed-TaylorHood-trig-2",
    "rotational-CrouzeixRaviart-trig-1",
    "rotational-TaylorHood-trig-2",
)
@for_pairs(lambda row: row.dim == 2 and row.order < 3 and not row.options)
@pytest.mark.parametrize("form", FORMS)
def test_a_gradient_in_the_force_does_not_change_the_velocity(row, form):
    pair, swirl = row.on(jittered(row.cell, 4)), CF((y * y, -x))
    plain, loaded = (
        pr.NavierStokes(pair, nu=0.02, force=swirl + size * gradient(sin(2 * x + y), 2), convection=form).solve()
        for size in (0, 1e3)
    )
    assert norm(plain.velocity, pair.mesh) > 0.1
    assert norm(plain.velocity - loaded.velocity, pair.mesh) < 1e-9


@pytest.mark.quick("convective-True", "reconstructed-True", "rotational-True", "conserving-True", "conserving-False")
@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_the_jacobian_is_the_derivative_on_a_curved_mesh(form, robust):
    pair = pr.TaylorHood(pr.read_mesh(ROOT / "meshes/channel.vol"), dirichlet="wall|inlet|cylinder")
    equations = pr.NavierStokes(pair, convection=form, stabilization=None, robust=robust).equations()
    # The jumps and the conserving form's term on the outlet are not quadratic. test_high_reynolds checks those.
    equations.terms = [term for term in equations.terms if not isinstance(term, InflowGap)]
    lift = equations.system().lift
    state, direction = map(lift.apply, np.random.default_rng(0).uniform(-1, 1, (2, pair.velocity_range.stop)))
    difference = (
        equations.nonlinear.value(state + direction) - equations.nonlinear.value(state - direction)
    ) / 2  # exact for a quadratic
    derivative = equations.nonlinear.derivative(state, picard=False)
    error = (derivative.plain or derivative.lifted).apply(direction) - difference
    assert np.linalg.norm(error) < 1e-12 * np.linalg.norm(difference)


def test_the_classical_method_is_that_of_plain_ngsolve():
    pair, flow = pr.TaylorHood(jittered("trig", 4)), potential_flow()
    solution = pr.NavierStokes(pair, nu=0.1, boundary=flow.velocity, robust=False).solve()
    (u, p), (v, q) = pair.TnT()
    form, function = ngs.BilinearForm(pair.space), ngs.GridFunction(pair.space)
    integrand = 0.1 * ngs.InnerProduct(ngs.grad(u), ngs.grad(v)) + (ngs.grad(u) * u) * v
    form += (integrand - ngs.div(u) * q - ngs.div(v) * p - 1e-12 * p * q) * ngs.dx(bonus_intorder=2)
    function.components[0].vec.FV().NumPy()[:] = solution.velocity.vec.FV().NumPy() * ~pair.free_velocity
    Newton(form, function, inverse="umfpack", maxit=12, printing=False)
    assert norm(function.components[0] - solution.velocity, pair.mesh) < 1e-8


@pytest.mark.parametrize("form", FORMS)
def test_five_colliding_jets_are_exact_at_order_four(form):
    pair, flow = pr.TaylorHood(refined_square(2), 4), potential_flow()
    errors = pr.NavierStokes(pair, nu=0.1, boundary=flow.velocity, convection=form).solve()
    errors = errors.errors(flow.velocity, flow.pressure)
    assert errors.velocity_h1 < 1e-10
    assert errors.pressure_l2 < 5e-4


def test_five_colliding_jets_are_ten_times_better_at_order_two():
    pair, flow = pr.TaylorHood(refined_square(2)), potential_flow()
    robust, classical = (
        pr.NavierStokes(pair, nu=0.1, boundary=flow.velocity, robust=robust).solve().errors(flow.velocity)
        for robust in (True, False)
    )
    assert classical.velocity_l2 > 10 * robust.velocity_l2
    assert robust.velocity_h1 < 8.5e-2  # Lederer, Linke, Merdon and Schoeberl, table 6, on 352 cells


def crouzeix_raviart_errors(flow, nu, maxh):
    pair = pr.CrouzeixRaviart(ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=maxh)))
    methods = ({"robust": False}, {"flux": "RT"}, {"flux": "BDM"})
    solutions = (solve(pair, flow, nu, convection="reconstructed", stabilization=None, **method) for method in methods)
    return pair.ndof, [solution.errors(flow.velocity, flow.pressure) for solution in solutions]


def test_crouzeix_raviart_gains_two_digits_from_either_flux():
    # Brennecke, Linke, Merdon and Schoeberl, tables 4 to 6, scaled from their 10176 unknowns.
    ndof, (classical, *robust) = crouzeix_raviart_errors(vortex_with_cubic(), 1e-2, 0.03)
    h = (10176 / ndof) ** 0.5
    for errors, l2 in zip(robust, (5.627e-5, 6.379e-5), strict=True):
        assert errors.velocity_l2 == pytest.approx(l2 * h * h, rel=0.25)
        assert errors.velocity_h1 == pytest.approx(6.19e-3 * h, rel=0.15)
        assert errors.pressure_l2 == pytest.approx(1.27e-2 * h, rel=0.15)
        assert classical.velocity_h1 > 200 * errors.velocity_h1
    assert robust[0].velocity_l2 < robust[1].velocity_l2


def test_an_affine_flow_favours_the_classical_method_and_then_bdm():
    # Brennecke, Linke, Merdon and Schoeberl, example 5.3.
    flow = Manufactured((2 + 3 * x + 5 * y, 13 + 17 * x - 3 * y))
    _, (classical, rt, bdm) = crouzeix_raviart_errors(flow, 1.0, 0.03)
    assert classical.velocity_h1 < 1e-9
    assert 1e-6 < bdm.velocity_l2 < rt.velocity_l2 / 8
    assert bdm.velocity_h1 < rt.velocity_h1


@pytest.mark.parametrize(
    ("family", "cell", "order", "form"),
    [(pr.TaylorHood, "trig", 2, form) for form in FORMS]
    + [(pr.TaylorHood, "trig", 3, "convective"), (pr.QkPdisc, "quad", 2, "rotational")],
)
def test_kovasznay_flow_converges_at_the_optimal_order(family, cell, order, form):
    rate = 20 - (400 + 4 * np.pi**2) ** 0.5
    velocity = CF((1 - exp(rate * x) * cos(2 * np.pi * y), rate / 2 / np.pi * exp(rate * x) * sin(2 * np.pi * y)))
    coarse, fine = (
        pr.NavierStokes(family(box(cell, n), order), nu=1 / 40, boundary=velocity, convection=form)
        .solve()
        .errors(velocity, -exp(2 * rate * x) / 2)
        for n in (8, 16)
    )
    assert np.log2(coarse.velocity_h1 / fine.velocity_h1) > order - 0.1
    assert np.log2(coarse.velocity_l2 / fine.velocity_l2) > order + 0.9
    assert np.log2(coarse.pressure_l2 / fine.pressure_l2) > order - 0.1


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("dirichlet", [".*", "left|bottom|top"])
def test_the_rotational_form_keeps_the_meaning_of_pressure_traction_and_force(dirichlet, robust):
    pair, flow = pr.TaylorHood(jittered("trig", 3), 3, dirichlet=dirichlet), Manufactured((1 + y, x), x - 0.5)
    traction = None if dirichlet == ".*" else flow.stress(0.1) * CF((1, 0))
    solution = solve(pair, flow, 0.1, convection="rotational", traction=traction, robust=robust)
    assert norm(solution.velocity - flow.velocity, pair.mesh) < 1e-11
    assert norm(solution.pressure - flow.pressure, pair.mesh) < 1e-11
    assert solution.boundary_force("left") == pytest.approx([0.5, 0.1], abs=1e-11)


def test_the_driven_cavity_at_reynolds_number_1000_needs_no_start():
    def graded(x, y):
        return tuple((1 - np.cos(np.pi * t)) / 2 for t in (x, y))

    mesh = box("trig", 16, graded)
    solution = pr.NavierStokes(pr.TaylorHood(mesh, 3), nu=1e-3, boundary={"top": (1, 0)}).solve()
    # Botella and Peyret's extrema on the centre lines.
    assert solution.velocity(mesh(0.5, 0.1717))[0] == pytest.approx(-0.38857, rel=5e-3)
    assert solution.velocity(mesh(0.1578, 0.5))[1] == pytest.approx(0.37694, rel=5e-3)
    assert solution.velocity(mesh(0.9092, 0.5))[1] == pytest.approx(-0.52708, rel=5e-3)
    history = solution.info.history
    assert [entry.kind for entry in history[:2]] == ["linear", "Picard"]
    assert history[-2].residual < history[-3].residual ** 1.5
    assert history[-1].residual == solution.info.residual < 1e-13


def test_the_steady_cylinder_benchmark():
    cylinder = runpy.run_path(str(ROOT / "benchmarks/cylinder.py"))
    pair = pr.TaylorHood(cylinder["channel"](0.08, 0.008, 5), 5, dirichlet=cylinder["WALLS"])
    solution = pr.NavierStokes(pair, nu=1e-3, boundary={"inlet": cylinder["inflow"](0.2)}).solve()
    drag, lift, difference = cylinder["measure"](solution, 0.2)
    assert drag == pytest.approx(5.57953523384, rel=1e-4)
    assert lift == pytest.approx(0.010618948146, rel=1e-3)
    assert difference == pytest.approx(0.11752016697, rel=1e-4)


def test_continuation_takes_over_where_newton_fails():
    pair = pr.TaylorHood(box("trig", 6), 3)
    solution = pr.NavierStokes(pair, nu=1e-3, force=(0, 0.85 * x * x * y), flux="RT", stabilization=None).solve()
    history = solution.info.history
    assert min(entry.share for entry in history[1:]) < 1 == history[-1].share
    assert any(entry.damping < 1 for entry in history)
    assert history[-1].residual < 1e-12


def test_a_start_nearby_saves_steps_and_a_changed_parameter_is_seen():
    nu = ngs.Parameter(1 / 100)
    problem = cavity(8, nu)
    first = problem.solve()
    assert problem.solve(initial=first).info.iterations <= 2
    nu.Set(1 / 110)
    warm, cold = problem.solve(initial=first), cavity(8, 1 / 110).solve()
    assert warm.info.iterations < cold.info.iterations
    assert (
        norm(warm.velocity - cold.velocity, first.mesh)
        < 1e-11
        < 1e-4
        < norm(warm.velocity - first.velocity, first.mesh)
    )


def test_no_convergence_is_an_error_with_the_history_and_the_last_iterate():
    problem = cavity(8, 1e-2)
    with pytest.raises(pr.ConvergenceError, match="max_iterations") as caught:
        problem.solve(max_iterations=3)
    assert isinstance(caught.value, pr.SolverError)
    assert len(caught.value.history) == 3
    assert 1e-9 < norm(caught.value.last.velocity - problem.solve().velocity, problem.pair.mesh) < 1e-2
    with pytest.raises(pr.ConvergenceError, match="times the viscosity"):
        cavity(4, 1e-6, stabilization=None).solve()


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_in_3d_the_patch_correction_is_only_applied(monkeypatch, solver):
    monkeypatch.delattr(PatchSolver, "sparse")
    flow = waves(3)
    problem = pr.NavierStokes(
        pr.TaylorHood(box("tet", 3)), nu=0.5, force=flow.force(0.5, wind=flow.velocity), boundary=flow.velocity
    )
    stokes = pr.Stokes(problem.pair, nu=0.5, force=flow.force(0.5), boundary=flow.velocity).solve()
    solution = problem.solve(solver)
    assert solution.errors(flow.velocity).velocity_h1 == pytest.approx(
        stokes.errors(flow.velocity).velocity_h1, rel=0.05
    )
    assert norm(ngs.div(solution.flux), solution.mesh) < 1e-10


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cavity(2, 1.0, convection="skew"), ValueError, "rotational"),
        (lambda: cavity(2, 1.0).solve(tol=0), ValueError, "tol must be"),
        (lambda: cavity(2, 1.0).solve(max_iterations=2.5), TypeError, "integer"),
        (lambda: cavity(2, 1.0).solve(initial=(1, 2, 3)), ValueError, "2 components"),
        (lambda: cavity(2, 1.0).solve("fast"), ValueError, "solver must be"),
        (lambda: pr.NavierStokes(pr.TaylorHood(box("trig", 2), dirichlet=None)).solve(), ValueError, "not unique"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
