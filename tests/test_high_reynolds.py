"""Flow in time at high Reynolds numbers: the inertia, the conserving form, gradient jumps and backflow."""

from dataclasses import replace

import ngsolve as ngs
import numpy as np
import pytest
import vortices
from catalogue import box, for_pairs, jittered, norm
from ngsolve import CF, cos, sin, x, y, z
from test_time_stepping import SCHEMES, last

import ngs_probust as pr
from ngs_probust.equations.stabilization.gradient_jump import FlowKinks
from ngs_probust.equations.terms.base import Nonlinear
from ngs_probust.equations.terms.convection import Convection
from ngs_probust.studies.manufactured import Manufactured, curl, gradient


def solenoidal(equations, seed=0):
    """A rough, discretely divergence-free state that is zero on the walls."""
    dim = equations.pair.mesh.dim
    field = CF((sin(9 * y + seed + 5 * z), cos(11 * x * y), x * sin(7 * y))[:dim])
    return equations.projection({"u": field}, "auto")[: equations.fields.size]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "expected"), [("gresho", 2.7e-2), ("lattice", 6.6e-3), ("drift", 3.6e-3)])
def test_the_defaults_keep_a_vortex_as_well_as_an_independent_program(case, expected):
    pair = pr.TaylorHood(ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=0.1)))
    assert vortices.error(pair, case, 0.0025) == pytest.approx(expected, rel=0.2)


# The scoreboard follows all three vortices for every family. The last of these gains least from robustness.
@for_pairs(lambda row: row.name in ("Mini-trig-1", "CrouzeixRaviart-trig-1") or (row.dim == 2 and len(row.options) > 1))
def test_a_drifting_lattice_is_kept_better_than_by_the_classical_method(row):
    pair = row.on(jittered(row.cell, 6, amount=0.1))
    robust, classical = (vortices.error(pair, "drift", vortices.step_size(pair), robust=r) for r in (True, False))
    assert robust < min(classical, 0.5)


@for_pairs(lambda row: row.dim == 2 or (row.order < 3 and not row.options))
def test_the_conserving_form_neither_makes_nor_takes_energy(row):
    pair, powers = row.on(jittered(row.cell, 3 if row.dim == 2 else 2)), []
    for form in ("conserving", "convective"):
        equations = pr.NavierStokes(pair, convection=form, stabilization=None).equations(in_time=True)
        lifted = equations.fields.lift.apply(solenoidal(equations))
        term = equations.nonlinear.value(lifted)
        powers.append(abs(term @ lifted) / (np.abs(term) @ np.abs(lifted)))
        if form == "conserving":  # its value does not come from NGSolve's assembly, but has to be the same
            assembled = Nonlinear.value(equations.of(Convection)[0], equations.fields, None)
            assert equations.of(Convection)[0].value(equations.fields, None) == pytest.approx(assembled, abs=1e-12)
    assert powers[0] < 1e-13
    assert powers[1] > 1e-6 or row.family is pr.ScottVogelius


def test_it_does_so_on_a_curved_mesh():
    pair = pr.TaylorHood(pr.example_mesh("channel"))
    equations = pr.NavierStokes(pair, stabilization=None).equations(in_time=True)
    lifted = equations.fields.lift.apply(solenoidal(equations))
    term = equations.nonlinear.value(lifted)
    assert abs(term @ lifted) < 1e-13 * (np.abs(term) @ np.abs(lifted))


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart, pr.BernardiRaugel])
@pytest.mark.parametrize("backflow", [None, "right"])
def test_the_jacobian_of_all_terms_in_time_is_their_derivative(family, backflow):
    pair = family(jittered("trig", 3), dirichlet="left|top|bottom")
    equations = pr.NavierStokes(pair, boundary=(1 - y, x), backflow=backflow).equations(in_time=True)
    state, direction = map(
        equations.fields.lift.apply, np.random.default_rng(0).normal(size=(2, equations.fields.size))
    )
    difference = (
        equations.nonlinear.value(state + 1e-7 * direction) - equations.nonlinear.value(state - 1e-7 * direction)
    ) / 2e-7
    error = equations.nonlinear.derivative(state, picard=False).lifted.apply(direction) - difference
    assert np.linalg.norm(error) < 1e-7 * np.linalg.norm(difference)


@pytest.mark.parametrize("cell", ["trig", "quad", "tet", "hex"])
def test_the_gradient_jumps_have_the_value_of_the_formula(cell):
    pair = pr.TaylorHood(box(cell, 2))
    dim, equations = pair.mesh.dim, pr.NavierStokes(pair, stabilization=pr.GradientJump(3), robust=False).equations()
    # At x = 1/2 the speed is 5 and du/dx jumps by 2. The cells are 1/2 high over these facets, whose area is 1.
    velocity = ngs.GridFunction(pair.velocity_space)
    velocity.Set(CF((5, ngs.Norm(x - 0.5), 0)[:dim]))
    equations.fields.set(state := velocity.vec.FV().NumPy())
    (term,) = equations.of(FlowKinks)
    assert term.value(equations.fields, None) @ state == pytest.approx(3 * 0.25 * 5 / 2**3.5 * 4)


def test_oseen_has_the_same_gradient_jumps():
    pair = pr.TaylorHood(jittered("trig", 4))
    data = {"nu": 1e-2, "force": (y * y, -x), "stabilization": pr.GradientJump(1)}
    solution = pr.NavierStokes(pair, **data).solve()
    linear, plain = pr.Oseen(pair, wind=solution.velocity, **data), pr.NavierStokes(pair, 1e-2, (y * y, -x))
    assert (
        linear.solve().errors(solution.velocity).velocity_l2
        < 1e-5 * plain.solve().errors(solution.velocity).velocity_l2
    )


@pytest.mark.quick(
    "TaylorHood-2-implicit",
    "TaylorHood-2-lagged",
    "TaylorHood-3-imex",
    "TaylorHood-3-lagged",
    "CrouzeixRaviart-1-imex",
    "CrouzeixRaviart-1-lagged",
)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("family", "order"), [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.CrouzeixRaviart, 1)])
def test_the_order_in_space_is_k_at_a_tiny_viscosity(family, order, scheme):
    t = ngs.Parameter(0)
    u = cos(t) * curl(sin(2 * x + 1) * sin(3 * y))
    force, errors = Manufactured(u, 100 * sin(x + 2 * y)).force(1e-6, wind=u) + u.Diff(t), []
    for n in (4, 8):
        problem = pr.NavierStokes(family(jittered("trig", n), order), 1e-6, force, u)
        errors.append(last(problem.steps(0.002, 0.02, time=t, initial=u, scheme=scheme)).errors(u).velocity_l2)
    assert np.log2(errors[0] / errors[1]) > order


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_order_in_time_is_two_at_a_tiny_viscosity(scheme):
    # On one coarse mesh, where D is far from the mass matrix and a lagging of first order would show.
    pair, t = pr.TaylorHood(jittered("trig", 3)), ngs.Parameter(0)
    problem = pr.NavierStokes(pair, 1e-6, sin(8 * t) * CF((sin(7 * y), cos(5 * x * y))) + t * gradient(x**5, 2))
    coarse, middle, fine = (last(problem.steps(dt, 0.4, time=t, scheme=scheme)).velocity for dt in (0.02, 0.01, 0.005))
    assert np.log2(norm(coarse - middle, pair.mesh) / norm(middle - fine, pair.mesh)) > 1.85


@for_pairs(lambda row: row.order < 3 and (row.dim == 2 or not row.options))
@pytest.mark.filterwarnings("error:scheme=")
def test_lagged_steps_are_stable_and_those_of_imex_with_an_open_boundary(row):
    pair = row.on(jittered(row.cell, 4 if row.dim == 2 else 2, amount=0.1), dirichlet="left|top|bottom")
    t = ngs.Parameter(0)
    problem = pr.Stokes(pair, 1e-8, sin(t) * CF((sin(7 * y), cos(5 * x * y), z * x)[: row.dim]))
    # The velocity is the force's projection times 1 - cos(t), so a few long IMEX steps give its shape.
    lagged, imex = last(problem.steps(0.02, 0.6, time=t, scheme="lagged")), next(problem.steps(0.6, 0.6, time=t))
    expected = (1 - np.cos(0.6)) / (0.6 * np.sin(0.4)) * imex.velocity
    assert norm(lagged.velocity - expected, pair.mesh, 6) < 3e-3 * norm(expected, pair.mesh, 6)


def test_lagged_steps_iterate_where_they_would_be_unstable(monkeypatch):
    problem = pr.Stokes(pr.TaylorHood(jittered("trig", 4)), 1e-8, (sin(7 * y), 0))
    imex, mass = last(problem.steps(0.01, 0.1, scheme="imex")), problem.equations(in_time=True).mass
    monkeypatch.setattr(problem.equations(in_time=True), "mass", replace(mass, assemble=lambda: mass.matrix / 4))
    with pytest.warns(UserWarning, match="not stable here"):
        lagged = last(problem.steps(0.01, 0.1, scheme="lagged"))
    assert norm(lagged.velocity - imex.velocity, imex.mesh) < 1e-10


def vortex_on_an_outlet(n, nu, dt, end, **options):
    pair = pr.TaylorHood(box("trig", n), dirichlet="left|top|bottom")
    initial = curl(16 * x**2 * (y * (1 - y)) ** 2 / 3)
    steps = pr.NavierStokes(pair, nu=nu, **options).steps(dt, end, initial=initial, scheme="lagged")
    return [norm(step.velocity, step.mesh, 4) for step in list(steps)[9::10]]


@pytest.mark.slow
def test_a_resolved_vortex_on_an_outlet_needs_no_backflow_term():
    assert vortex_on_an_outlet(16, 1e-3, 0.004, 1.2)[-1] == pytest.approx(0.245, rel=0.05)  # on twice as fine a mesh


@pytest.mark.slow
def test_backflow_is_named_as_the_remedy_and_is_one():
    with pytest.raises(pr.BlowUpError, match='backflow="right"'):
        vortex_on_an_outlet(8, 1e-5, 0.005, 2, convection="rotational", stabilization=None)
    sizes = vortex_on_an_outlet(8, 1e-5, 0.005, 2, convection="rotational", stabilization=None, backflow="right")
    assert (np.diff(sizes) < 0).all()


@pytest.mark.parametrize("model", ["Oseen", "NavierStokes"])
def test_the_backflow_term_is_a_traction_where_fluid_enters(model):
    pair, u = pr.TaylorHood(jittered("trig", 2), dirichlet="top|bottom"), CF((2, 0))
    problem = getattr(pr, model)(pair, boundary=u, backflow="left|right", **{"wind": u} if model == "Oseen" else {})
    balanced = getattr(pr, model)(
        pair, boundary=u, backflow="left|right", traction={"left": u}, **{"wind": u} if model == "Oseen" else {}
    )
    assert balanced.solve().errors(u).velocity_h1 < 1e-11 < 1e-2 < problem.solve().errors(u).velocity_h1


def test_a_nonconforming_pair_takes_its_inflow_from_a_boundary_field():
    pair, u = pr.CrouzeixRaviart(jittered("trig", 3)), CF((1 + x, -y))
    problem = pr.NavierStokes(pair, 1e-3, boundary=pair.mesh.BoundaryCF({".*": u}))
    assert last(problem.steps(0.01, 0.03, initial=u)).errors(u).velocity_l2 < 1e-11


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda pair: pr.NavierStokes(pair, backflow="top"), ValueError, "no open boundary"),
        (lambda pair: pr.Oseen(pair, backflow="exit"), ValueError, "no boundary 'exit'"),
        (lambda pair: pr.NavierStokes(pair, backflow=True), TypeError, "named by a string"),
        (lambda pair: pr.NavierStokes(pair, stabilization="jumps"), TypeError, "GradientJump"),
        (lambda pair: pr.GradientJump(-1), ValueError, "above 0"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(pr.TaylorHood(box("trig", 2)))
