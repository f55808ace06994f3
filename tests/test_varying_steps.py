"""Steps of varying length: their order, the choice by cfl=, and the warning of a step that is too long."""

import re
from itertools import groupby, islice, pairwise

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, last, norm
from ngsolve import CF, cos, pi, sin, x, y
from ngsolve.meshes import MakeStructured2DMesh
from test_time_stepping import ACCURACY, SCHEMES, cavity, counted

import ngs_probust as pr
from ngs_probust.solvers.linear import methods
from ngs_probust.solvers.time.schemes import Stepper

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SWIRL = CF((sin(pi * x) ** 2 * sin(2 * pi * y), -(sin(pi * y) ** 2) * sin(2 * pi * x)))


def through(times, problem, initial, **options):
    """One call of steps for each of the times."""
    for end in times:
        (initial,) = problem.steps(end, end, initial=initial, **options)
        yield initial


def random_times(count, end, seed):
    """Neighbouring steps differ by factors of up to 4."""
    lengths = np.random.default_rng(seed).uniform(0.4, 1.6, count)
    return np.cumsum(lengths) * end / lengths.sum()


def changes(steps):
    return len(list(groupby(step.dt for step in steps))) - 1


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_steps_are_of_second_order(scheme):
    pair, t = pr.TaylorHood(box("trig", 1), 4, dirichlet="left|bottom|top"), ngs.Parameter(0)
    nu, u = 0.1, CF((cos(3 * t) * y + 1, sin(2 * t + 1) * x))  # no error in space
    flow, dye = pr.Manufactured(u, cos(t) * x * y), sin(3 * t) * x
    data = {"force": flow.force(nu, wind=u) + u.Diff(t), "traction": flow.stress(nu) * CF((1, 0))}
    scalars = {"dye": pr.Scalar(0.1, dye, source=dye.Diff(t) + u[0] * dye.Diff(x))}
    problem = pr.NavierStokes(pair, nu=nu, boundary=u, scalars=scalars, **data)
    errors = []
    for count in (12, 48):
        measured = []
        for step in through(random_times(count, 0.4, seed=1), problem, u, time=t, scheme=scheme):
            own = step.errors(u, flow.pressure)
            measured.append([own.velocity_l2, own.pressure_l2, norm(step.scalars["dye"] - dye, pair.mesh)])
        errors.append(np.mean(measured[count // 2 :], axis=0))
    assert (np.log2(np.divide(*errors)) / 2 > 1.8).all()


def test_steps_that_alternate_slightly_are_as_good_as_equal_ones():
    problem = pr.Stokes(pr.TaylorHood(box("trig", 3, periodic="x"), 5, periodic=True), 0.1)
    wave = CF((sin(pi * y), 0))
    times = np.cumsum([(1 + 0.01 * (-1) ** i) / 20 for i in range(20)])
    equal, varied = last(problem.steps(1 / 20, 1, initial=wave)), last(through(times, problem, wave))
    exact = np.exp(-0.1 * pi**2) * wave
    assert varied.errors(exact).velocity_l2 == pytest.approx(equal.errors(exact).velocity_l2, rel=0.05)


def test_a_far_longer_step_does_not_extrapolate_the_start():
    problem = cavity(nu=1)
    jolted = last(problem.steps(1e-8, 3e-8))
    plain, resumed = (last(problem.steps(0.01, 0.02, initial=start)) for start in (None, jolted))
    assert norm(resumed.velocity - plain.velocity, plain.mesh) < 1e-4


@pytest.mark.parametrize("cell", ["trig", "quad", "tet", "hex", "prism", "trig+quad"])
def test_the_cfl_number_of_a_uniform_flow(cell):
    pair = pr.TaylorHood(box(cell, 2), 3)
    u = (5,) + (0,) * (pair.mesh.dim - 1)
    step = next(pr.Stokes(pair, boundary=u, robust=False).steps(0.01, 1, initial=u))
    assert step.dt == 0.01
    # The cells of a box have edges along x. In some tetrahedra, the longest chord is half of one.
    assert step.cfl / (3**2 * 5 * 0.01 / 0.5) in (pytest.approx(1), pytest.approx(2 if cell == "tet" else 1))


def test_a_thin_cell_counts_with_its_length_along_the_flow():
    pair = pr.TaylorHood(MakeStructured2DMesh(quads=False, nx=2, ny=2, mapping=lambda x, y: (x, y / 5)))
    along, across = (next(pr.Stokes(pair, boundary=u).steps(0.01, 1, initial=u)).cfl for u in ((1, 0), (0, 1)))
    assert (along, across) == pytest.approx((0.08, 0.4))


@for_pairs(lambda row: row.dim == 2 and row.order <= 2)
def test_every_pair_keeps_to_its_cfl_number(row):
    problem = pr.NavierStokes(row.pair(3), 1e-2, force=5 * SWIRL)
    steps = list(problem.steps(0.6, 0.6, 0.2, scheme="imex"))
    assert 0.15 < max(step.cfl for step in steps) <= 0.2
    assert steps[-1].time == 0.6


def pulse(t, **options):
    pair = pr.TaylorHood(box("trig", 4), dirichlet="left|top|bottom")
    return pr.NavierStokes(pair, 1e-2, boundary={"left": pr.Inflow(sin(pi * t) ** 2)}, **options)


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_steps_follow_a_pulse_gently_and_end_on_time(scheme, monkeypatch):
    t = ngs.Parameter(0)
    problem, made = pulse(t), counted(monkeypatch, methods.Factorization, "__init__")
    steps = []
    for step in problem.steps(0.02, 1, cfl=0.15, time=t, scheme=scheme):
        assert t.Get() == step.time
        steps.append(step)
    lengths = np.array([step.dt for step in steps])
    assert steps[-1].time == 1
    assert np.diff([0, *(step.time for step in steps)]) == pytest.approx(lengths)
    assert lengths.max() == pytest.approx(0.02)
    assert lengths[-1] > 2 * lengths.min()
    assert 0.14 < max(step.cfl for step in steps) <= 0.15
    assert all(0.4 < new / old < 1.6 for old, new in pairwise(lengths))
    assert changes(steps) < len(steps) / 8
    assert len(made) <= 2 * changes(steps) + 2
    fine = last(problem.steps(lengths.min(), 1, time=t, scheme=scheme))
    assert len(steps) < 0.75 / lengths.min()
    assert norm(steps[-1].velocity - fine.velocity, fine.mesh) < 2e-3


@pytest.mark.slow
def test_a_steady_flow_keeps_its_step():
    steps = list(cavity().steps(1, 1, cfl=0.5, scheme="lagged"))
    assert changes(steps) == 0
    assert 0.4 < steps[-1].cfl <= 0.5


def test_a_step_that_proves_too_long_is_taken_again(monkeypatch):
    t = ngs.Parameter(0)
    scalars = {"dye": pr.Scalar(0.1, {"top": t})}
    problem = cavity(speed=ngs.IfPos(t - 0.25, 5, 0.1), scalars=scalars)
    tried = counted(monkeypatch, Stepper, "attempt")
    steps = list(problem.steps(0.1, 0.33, cfl=0.5, time=t, scheme="imex"))
    assert len(tried) > 2 * len(steps)
    assert max(step.cfl for step in steps) <= 0.5
    # What was rejected has left no trace.
    again = last(through([step.time for step in steps], problem, None, time=t, scheme="imex"))
    assert norm(again.velocity - steps[-1].velocity, again.mesh) < 1e-9
    assert norm(again.scalars["dye"] - steps[-1].scalars["dye"], again.mesh) < 1e-9


@pytest.mark.slow
def test_a_step_in_which_newtons_method_fails_is_taken_again():
    problem = cavity(nu=1e-6, convection="convective", stabilization=None)
    with pytest.raises(pr.ConvergenceError):
        next(problem.steps(20, 40))
    assert next(problem.steps(20, 40, cfl=1e9)).dt < 20


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_saved_run_goes_on_to_choose_the_same_steps(scheme, tmp_path):
    t = ngs.Parameter(0)
    options = {"cfl": 0.3, "time": t, "scheme": scheme}
    whole = list(pulse(t).steps(0.05, 0.4, **options))
    stop = next(i for i in range(4, len(whole)) if whole[i].dt != whole[i - 1].dt)
    pr.save(whole[stop], tmp_path / "step.npz")
    kept = pr.load(tmp_path / "step.npz")
    assert (kept.dt, kept.cfl) == pytest.approx((whole[stop].dt, whole[stop].cfl))
    resumed = list(pulse(t).steps(0.05, 0.4, initial=kept, **options))
    assert [step.time for step in resumed] == pytest.approx([step.time for step in whole[stop + 1 :]])
    assert np.allclose(resumed[-1].velocity.vec, whole[-1].velocity.vec, rtol=0, atol=ACCURACY[scheme])


def test_a_flow_that_grows_without_bound_ends_the_run():
    t = ngs.Parameter(0)
    with pytest.raises(pr.BlowUpError, match="so fast that cfl="):
        list(cavity(n=2, speed=ngs.IfPos(t - 0.15, 1e12, 0)).steps(0.1, 1, cfl=0.5, time=t, scheme="imex"))


def test_a_cfl_number_that_proves_unstable_is_lowered():
    problem = pr.NavierStokes(pr.TaylorHood(jittered("trig", 8)), 1e-3)
    with pytest.warns(UserWarning, match="jitters.*goes on with cfl="):
        calmed = last(problem.steps(1, 3, cfl=2.5, initial=SWIRL, scheme="lagged"))
    safe = last(problem.steps(1, 3, cfl=0.5, initial=SWIRL, scheme="lagged"))
    assert norm(calmed.velocity - safe.velocity, safe.mesh) < 0.03 * norm(safe.velocity, safe.mesh)


@pytest.mark.parametrize("scheme", ["imex", "lagged"])
def test_a_step_that_is_plainly_too_long_gets_a_warning_with_a_better_one(scheme):
    problem = pr.NavierStokes(pr.TaylorHood(jittered("trig", 5)), 1e-3)
    with pytest.warns(UserWarning, match="CFL number of about") as caught, pytest.raises(pr.BlowUpError):
        list(problem.steps(0.3, 30, initial=SWIRL, scheme=scheme))
    assert [warning.filename for warning in caught] == [__file__]
    better = float(re.search(r"Take dt=([\d.e-]+),", str(caught[0].message))[1])
    steps = list(islice(problem.steps(better, 30, initial=SWIRL, scheme=scheme), 60))
    assert 0.25 < steps[0].cfl <= 0.5
    assert norm(steps[-1].velocity, problem.pair.mesh) < norm(SWIRL, problem.pair.mesh)


def test_the_warning_foresees_an_inflow_that_starts_from_rest():
    t = ngs.Parameter(0)
    with pytest.warns(UserWarning, match="Take dt="):
        assert next(pulse(t).steps(0.2, 12, time=t, scheme="lagged")).time == t.Get() == 0.2
    with pytest.warns(UserWarning, match="cfl=9 is too large"):
        next(pulse(t).steps(0.2, 12, 9, time=t, scheme="lagged"))


def test_the_warning_is_only_for_what_is_extrapolated_and_not_diffusive():
    lid = {"top": (1, 0)}
    next(cavity(nu=1e-3).steps(0.5, 1))
    next(cavity(nu=1).steps(0.5, 1, scheme="imex"))
    next(pr.Stokes(pr.TaylorHood(box("trig", 4)), 1e-3, boundary=lid).steps(0.5, 1, scheme="imex"))
    dyed = pr.Stokes(pr.TaylorHood(box("trig", 4)), boundary=lid, scalars={"dye": pr.Scalar(1e-3)})
    with pytest.warns(UserWarning, match="Take dt="):
        next(dyed.steps(0.5, 1, scheme="imex"))
