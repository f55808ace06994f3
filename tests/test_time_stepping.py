"""Flow in time: the order, robustness of the time derivative, the iterator, and failures."""

import gc
import tracemalloc
from itertools import islice

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, last, norm, rebuilt
from ngsolve import CF, cos, sin, x, y

import ngs_probust as pr
from ngs_probust.reconstruction.patches import PatchSolver
from ngs_probust.results.solution import Step
from ngs_probust.solvers.linear import methods
from ngs_probust.studies.examples import vortex
from ngs_probust.studies.manufactured import Manufactured, gradient

SCHEMES = ("implicit", "imex", "lagged")
# A lagged step is one pass, which leaves up to 1e-5 of its correction to the next.
ACCURACY = {"implicit": 1e-10, "imex": 1e-10, "lagged": 1e-7}


def cavity(nu=1e-2, n=4, speed=1, **options):
    return pr.NavierStokes(pr.TaylorHood(box("trig", n)), nu=nu, boundary={"top": (speed, 0)}, **options)


@for_pairs()
def test_a_potential_flow_in_the_velocity_space_is_exact(row):
    pair = row.on(rebuilt(box(row.cell, 3 if row.dim == 2 else 1 if row.family is pr.ScottVogelius else 2), seed=3))
    # The normal part is constant on each facet, so that the flux of a nonconforming pair holds it too.
    t = ngs.Parameter(0)
    velocity = (1 + sin(3 * t)) * gradient(x * x - y * y + x, row.dim)
    problem = pr.NavierStokes(pair, nu=0.05, boundary=velocity, flux="BDM")
    step = last(problem.steps(0.05, 0.15, time=t, initial=velocity, scheme="imex"))
    assert norm(step.velocity - velocity, pair.mesh, 6) < 1e-11


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", [pr.Stokes, pr.NavierStokes])
def test_the_classical_method_fails_on_a_potential_flow(kind, scheme):
    pair, t = pr.TaylorHood(jittered("trig", 4)), ngs.Parameter(0)
    velocity = sin(4 * t) * gradient(x**3 / 3 - x * y * y, 2)
    robust, classical = (
        last(kind(pair, nu=1e-3, boundary=velocity, robust=robust).steps(0.02, 0.3, time=t, scheme=scheme)).errors(
            velocity
        )
        for robust in (True, False)
    )
    # The lagged scheme tests an error of order dt^2 in the time derivative with v itself.
    assert robust.velocity_h1 < (1.5 * (4 * 0.02) ** 2 * 4 * classical.velocity_h1 if scheme == "lagged" else 1e-10)
    assert classical.velocity_h1 > 1e-2


@pytest.mark.quick("{}-imex", "{}-implicit", "{}-lagged")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("options", [{}, {"convection": "rotational"}, {"coriolis": 2.0}, {"robust": False}], ids=str)
def test_velocity_pressure_and_force_are_of_second_order_in_time(scheme, options):
    # Polynomials of the pair's degrees, so that there is no error in space.
    pair, t = pr.TaylorHood(box("trig", 2), 5, dirichlet="left|bottom|top"), ngs.Parameter(0)
    nu, u = 0.1 + t / 10, CF((cos(3 * t) * y * y + 1, sin(2 * t + 1) * x * x))
    flow = Manufactured(u, cos(t) * x * y)
    force = flow.force(nu, wind=u) + u.Diff(t) + options.get("coriolis", 0) * CF((-u[1], u[0]))
    problem = pr.NavierStokes(pair, nu=nu, force=force, boundary=u, traction=flow.stress(nu) * CF((1, 0)), **options)
    errors = []
    for dt in (0.04, 0.02):
        step = last(problem.steps(dt, 0.4, time=t, initial=u, scheme=scheme))
        measured, exact = step.errors(u, flow.pressure), [-0.28 * np.cos(1.2), np.cos(0.4) / 2]
        errors.append([measured.velocity_l2, measured.pressure_l2, np.linalg.norm(step.boundary_force("top") - exact)])
    assert (np.log2(np.divide(*errors)) > 1.85).all()


def test_a_stokes_mode_decays_at_second_order_without_any_wall():
    pair = pr.TaylorHood(box("trig", 4), 4, dirichlet=None)
    t = ngs.Parameter(0)
    flow = Manufactured(ngs.exp(-t) * CF((sin(y), 0)))
    problem = pr.Stokes(pair, traction=flow.stress(1.0) * ngs.specialcf.normal(2))
    coarse, fine = (
        last(problem.steps(dt, 1, time=t, initial=flow.velocity)).errors(flow.velocity).velocity_l2
        for dt in (0.05, 0.025)
    )
    assert np.log2(coarse / fine) > 1.9


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_steady_flow_stays_and_keeps_its_force(scheme):
    problem = cavity(convection="conserving", stabilization=pr.GradientJump(), flux="BDM")
    steady = problem.solve()
    step = last(problem.steps(0.01, 0.05, initial=steady, scheme=scheme))
    assert norm(step.velocity - steady.velocity, steady.mesh) < 1e-11
    assert step.boundary_force("top") == pytest.approx(steady.boundary_force("top"), abs=1e-10)


def test_the_initial_value_loses_its_divergence():
    pair, flow = pr.TaylorHood(box("trig", 8), 3), vortex()
    initial = flow.velocity + gradient(cos(np.pi * x) * cos(np.pi * y), 2) / 1000
    step = next(pr.Stokes(pair).steps(1e-7, 1, initial=initial))
    assert norm(ngs.div(step.flux), pair.mesh) < 1e-12
    assert norm(step.velocity - flow.velocity, pair.mesh) < norm(initial - flow.velocity, pair.mesh) / 50


def test_the_steps_end_on_time_keep_their_fields_and_can_be_resumed():
    t = ngs.Parameter(7)
    problem = cavity(speed=t)
    steps = []
    for step in problem.steps(0.3, 1, time=t):
        assert t.Get() == step.time
        steps.append(step)
    assert [step.time for step in steps] == [0.25, 0.5, 0.75, 1]
    assert [step.velocity(step.mesh(0.5, 1))[0] for step in steps] == pytest.approx([0.25, 0.5, 0.75, 1])
    assert len(list(problem.steps(0.1, 0.3 + 1e-13, time=t))) == 3
    resumed = list(problem.steps(0.25, 1, time=t, initial=steps[1]))
    assert [step.time for step in resumed] == [0.75, 1]
    assert resumed[-1].errors(steps[-1].velocity).velocity_l2 < 1e-12


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("family", "cell", "stop"), [(pr.TaylorHood, "trig", 3), (pr.RannacherTurek, "quad", 0)])
def test_a_resumed_run_goes_on_as_if_unbroken(family, cell, stop, scheme):
    t = ngs.Parameter(0)

    def steps(**options):
        data = {"buoyancy": (0, 9), "temperature": {"left": cos(t)}, "boundary": {"top": (sin(5 * t), 0)}}
        problem = pr.Boussinesq(family(box(cell, 3)), 0.01, **data)  # on a mesh of its own each time
        return list(problem.steps(0.02, 0.14, time=t, scheme=scheme, **options))

    whole = steps()
    resumed = steps(initial=whole[stop])
    for name in ("velocity", "temperature", "pressure"):
        assert np.allclose(getattr(resumed[-1], name).vec, getattr(whole[-1], name).vec, rtol=0, atol=ACCURACY[scheme])


def test_a_step_that_was_altered_starts_a_new_run():
    problem = pr.Stokes(pr.TaylorHood(box("trig", 3)))
    step = last(problem.steps(0.01, 0.03, initial=vortex().velocity))
    step.velocity.vec[:] = 0
    assert next(problem.steps(0.01, 0.05, initial=step)).velocity.vec.Norm() == 0


def test_data_that_change_between_steps_are_seen():
    speed = ngs.Parameter(0)
    steps = cavity(speed=speed).steps(0.1, 1)
    assert next(steps).velocity.vec.Norm() == 0
    speed.Set(0.5)
    step = next(steps)
    assert step.velocity(step.mesh(0.5, 1))[0] == pytest.approx(0.5)


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(name) or original(*a, **k))
    return calls


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_the_imex_scheme_factors_once(monkeypatch, cell):
    made = counted(monkeypatch, methods.Factorization, "__init__")
    if cell == "tet":
        monkeypatch.delattr(PatchSolver, "sparse")
    pair, t = pr.TaylorHood(box(cell, 3)), ngs.Parameter(0)
    force = (y * cos(t),) + (0,) * (pair.mesh.dim - 1)
    step = last(pr.NavierStokes(pair, nu=1e-3, force=force).steps(0.01, 0.06, time=t, scheme="imex"))
    assert len(made) == 1
    assert norm(ngs.div(step.flux), pair.mesh) < 1e-10 * norm(step.flux, pair.mesh)


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_a_lagged_step_takes_one_solve_one_reconstruction_and_one_transpose(monkeypatch, cell):
    pair, t = pr.TaylorHood(box(cell, 3), dirichlet="left|top|bottom"), ngs.Parameter(0)
    along = CF((1,) + (0,) * (pair.mesh.dim - 1))
    data = {"force": y * cos(t) * along, "traction": t * along, "boundary": {"top": t * along}, "backflow": "right"}
    problem = pr.Boussinesq(pair, 1e-3, buoyancy=along, temperature={"top": 1}, **data)
    steps = problem.steps(0.01, 1, time=t, scheme="lagged")
    last(islice(steps, 3))
    R = problem.reconstruction_for(in_time=True).operator
    watched = [(methods.Factorization, "reduce"), (R, "apply"), (R, "apply_transpose")]
    calls = [counted(monkeypatch, *entry) for entry in watched]
    assert last(islice(steps, 4)).info.iterations == 1
    assert [len(each) for each in calls] == [4, 4, 4]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_iterative_solver_takes_the_same_steps(scheme):
    direct, iterative = (last(cavity().steps(0.02, 0.06, scheme=scheme, solver=s)) for s in ("direct", "iterative"))
    assert iterative.info.method == "projected GMRES"
    assert norm(direct.velocity - iterative.velocity, direct.mesh) < ACCURACY[scheme]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps():
    steps, used = cavity().steps(0.01, 10, scheme="imex"), []
    last(islice(steps, 50))  # until all that pays is multiplied out
    tracemalloc.start()
    try:
        for count in (5, 30):
            last(islice(steps, count))
            gc.collect()
            arrays = tracemalloc.take_snapshot().filter_traces(
                [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
            )
            functions = sum(isinstance(thing, (ngs.GridFunction, Step)) for thing in gc.get_objects())
            used.append((sum(trace.size for trace in arrays.traces), functions))
    finally:
        tracemalloc.stop()
    assert used[1] == used[0]


@pytest.mark.filterwarnings("error")
def test_a_blow_up_names_its_time_and_the_implicit_scheme_has_none():
    problem, seen = cavity(nu=4e-3, n=8), []
    with pytest.warns(UserWarning, match="Take dt="), pytest.raises(pr.BlowUpError, match="smaller dt") as caught:
        seen.extend(problem.steps(1, 100, scheme="imex"))
    assert caught.value.time == seen[-1].time + 1
    assert f"t = {caught.value.time:g}" in str(caught.value)
    assert norm(seen[-1].velocity, problem.pair.mesh) < 1e6  # long before an overflow
    assert norm(last(problem.steps(1, caught.value.time)).velocity, problem.pair.mesh) < 1


def test_a_fast_but_stable_start_is_no_blow_up():
    t = ngs.Parameter(0)
    velocity = ngs.exp(4 * t * t - 12) * CF((x, -y))
    problem = pr.NavierStokes(pr.TaylorHood(box("trig", 4)), boundary=velocity)
    step = last(problem.steps(0.25, 2, time=t, initial=velocity, scheme="imex"))
    assert step.errors(velocity).velocity_l2 < 1e-9


@pytest.mark.slow
def test_a_failed_implicit_step_names_its_time():
    with pytest.raises(pr.ConvergenceError, match="t = 1000") as caught:
        next(cavity(nu=1e-6, convection="convective", stabilization=None).steps(1000, 2000))
    assert caught.value.history
    assert caught.value.last.time == 1000


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"dt": 0}, ValueError, "dt must be"),
        ({"dt": "0.1"}, TypeError, "real number"),
        ({"end": float("nan")}, ValueError, "end must be"),
        ({"cfl": 0}, ValueError, "cfl must be"),
        ({"cfl": True}, TypeError, "cfl must be a real number"),
        ({"start": 2}, ValueError, "end must be finite and above 2"),
        ({"time": 0.0}, TypeError, "Parameter"),
        ({"scheme": "euler"}, ValueError, "imex"),
        ({"initial": 1.0}, ValueError, "2 components"),
        ({"initial_temperature": 1.0}, TypeError, "initial_temperature"),
    ],
)
def test_bad_input_is_named_before_the_first_step(arguments, error, message):
    with pytest.raises(error, match=message):
        cavity(n=2).steps(**{"dt": 0.1, "end": 1} | arguments)


@pytest.mark.parametrize("kind", [pr.Stokes, pr.NavierStokes])
@pytest.mark.parametrize(("family", "cell"), [(pr.Mini, "trig"), (pr.BubblePdisc, "trig"), (pr.QkPdisc, "quad")])
def test_a_tiny_viscosity_holds_the_velocities_that_have_no_flux(family, cell, kind):
    pair, t = family(jittered(cell, 6)), ngs.Parameter(0)
    velocity = cos(t) * vortex().velocity
    step = last(kind(pair, nu=1e-8, force=velocity.Diff(t) + CF((x, 0))).steps(1e-3, 3e-3, time=t, initial=velocity))
    assert norm(step.velocity - velocity, pair.mesh) < 0.2 * norm(velocity, pair.mesh)


@pytest.mark.parametrize(("cell", "order"), [("quad", None), ("trig+quad", 2), ("hex", 2), ("prism", 2)])
def test_taylor_hood_has_a_potential_flow_exactly_on_other_cells_too(cell, order):
    pair, t = pr.TaylorHood(box(cell, 2)), ngs.Parameter(0)
    u = sin(4 * t) * CF((x * x - y * y, -2 * x * y, 0)[: pair.mesh.dim])
    problem = pr.NavierStokes(pair, nu=1e-3, boundary=u, divergence_order=order)
    assert last(problem.steps(0.02, 0.06, time=t)).errors(u).velocity_h1 < 1e-10


@pytest.mark.filterwarnings("error:A Parameter")
def test_a_forgotten_time_gets_a_warning():
    pair, t = pr.Mini(box("trig", 2)), ngs.Parameter(0)
    problem = pr.Stokes(pair, nu=ngs.Parameter(1), boundary={"top": (sin(t).Compile(), 0)})
    with pytest.warns(UserWarning, match="A Parameter in boundary is still zero.*time=") as caught:
        list(problem.steps(0.1, 0.3))
    assert [warning.filename for warning in caught] == [__file__]
    list(problem.steps(0.1, 0.3, time=ngs.Parameter(0)))
    for step in problem.steps(0.1, 0.3):
        t.Set(step.time)
