"""R is weighted by the viscosity, so the force on a stiff region does not stir a weak one."""

import gc
import weakref

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, random_function
from layered import grid, two_zones
from ngsolve import CF, IfPos, cos, dx, exp, sin, x, y

import ngs_probust as pr
from ngs_probust.studies.manufactured import gradient

pytestmark = pytest.mark.filterwarnings("ignore:The viscosity jumps")


def stirred_above(height):
    return IfPos(y - height, 1, 0) * CF((sin(3 * x + 2 * y), cos(2 * x) * exp(y)))


@for_pairs(lambda row: row.cell in ("trig", "quad") and row.order < 4)
@pytest.mark.parametrize("is_layer", [False, True])
def test_the_flow_has_a_limit_as_one_side_gets_weak_and_ignores_gradients(row, is_layer):
    mesh, height = (grid(row.cell, two_zones(0.04, 4, 3), 4), 0.02) if is_layer else (box(row.cell, 4), 0.5)
    pair = row.on(mesh)
    weak, weaker = (
        pr.Stokes(pair, IfPos(y - height, 1, nu), stirred_above(height)).solve().velocity for nu in (1e-8, 1e-10)
    )
    assert norm(weak - weaker, pair.mesh) < 1e-2 * norm(weak, pair.mesh)  # without weights it grows like 1 / nu
    still = pr.Stokes(pair, IfPos(y - height, 1, 1e-6), 1e-6 * gradient(x**3 * y, 2)).solve()
    assert norm(ngs.grad(still.velocity), pair.mesh) < 1e-11


def test_a_users_own_form_takes_the_weight():
    pair, nu, force = (
        pr.TaylorHood(box("trig", 4), dirichlet="bottom|left"),
        IfPos(y - 0.5, 1, 1e-4),
        stirred_above(0.5),
    )
    (u, p), (v, q) = pair.TnT()
    a = pr.BilinearForm((nu * ngs.InnerProduct(ngs.grad(u), ngs.grad(v)) - ngs.div(u) * q - ngs.div(v) * p) * dx)
    inverse, expected = a.Assemble().mat.Inverse(pair.FreeDofs(), "umfpack"), pr.Stokes(pair, nu, force).solve()
    errors = []
    for weight in (nu, None):
        load = pr.LinearForm(force * pr.Reconstruction(pair, weight=weight)(v) * dx).Assemble()
        errors.append(expected.errors(pair.gridfunction(inverse * load.vec).components[0]).velocity_l2)
    assert errors[0] < 1e-11 and errors[1] > norm(expected.velocity, pair.mesh)


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart])
def test_a_constant_weight_changes_nothing(family):
    pair = family(jittered("trig", 3))
    velocity = random_function(pair.velocity_space)
    plain, weighted = (pr.Reconstruction(pair, weight=weight)(velocity) for weight in (None, 1e-7))
    assert norm(plain - weighted, pair.mesh) < 1e-13


@pytest.mark.parametrize(
    ("weight", "error", "words"),
    [
        (x - 0.5, ValueError, "positive"),
        (0, ValueError, "positive"),
        ((1, 2), ValueError, "scalar"),
        ("nu", TypeError, "real number"),
        (np.ones(3), ValueError, "scalar field"),
    ],
)
def test_a_bad_weight_is_named(weight, error, words):
    with pytest.raises(error, match=f"weight .*{words}"):
        pr.Reconstruction(pr.Mini(box("trig", 2)), weight=weight)


def test_the_weights_follow_a_changed_viscosity_and_an_earlier_solution_keeps_its_own():
    pair, weak = pr.TaylorHood(box("trig", 4)), ngs.Parameter(1)
    problem = pr.Stokes(pair, IfPos(y - 0.5, 1, weak), stirred_above(0.5))
    first = problem.solve()
    weak.Set(1e-6)
    for solution, nu in (problem.solve(), 1e-6), (first, 1):
        fresh = pr.Stokes(pair, IfPos(y - 0.5, 1, nu), stirred_above(0.5)).solve()
        assert norm(solution.flux - fresh.flux, pair.mesh) < 1e-9 * norm(fresh.flux, pair.mesh)


def test_they_follow_it_in_time_and_a_resumed_run_has_the_same(tmp_path):
    pair, t = pr.TaylorHood(box("trig", 4)), ngs.Parameter(0)
    problem = pr.Stokes(pair, IfPos(y - 0.5, 1e7, 1e7 * exp(-t)), 1e7 * stirred_above(0.5))
    steps = list(problem.steps(1, 12, time=t))
    # The flow is nearly steady. With the weights of the start it would be a hundred times as fast.
    steady = problem.solve().velocity
    assert norm(steps[-1].velocity - steady, pair.mesh) < 0.05 * norm(steady, pair.mesh)
    for middle in steps[3:7]:  # the weights are renewed in the sixth step
        pr.save(middle, tmp_path / "step.npz")
        resumed = next(problem.steps(1, 12, time=t, initial=pr.load(tmp_path / "step.npz")))
        assert norm(resumed.velocity - steps[round(middle.time)].velocity, pair.mesh) < 1e-9 * norm(steady, pair.mesh)


@pytest.mark.filterwarnings("error:The viscosity jumps")
@pytest.mark.parametrize(("cell", "better"), [("trig", pr.BubblePdisc), ("quad", pr.QkPdisc)])
def test_a_continuous_pressure_at_a_large_jump_gets_a_warning(cell, better):
    mesh, jump = box(cell, 4), IfPos(y - 0.6, 1, 1e-4)
    for robust in (True, False):
        with pytest.warns(UserWarning, match=f"The viscosity jumps.*Use {better.__name__}"):
            pr.Stokes(pr.TaylorHood(mesh), jump, robust=robust).solve()
    pr.Stokes(better(mesh), jump).solve()
    pr.Stokes(pr.TaylorHood(mesh), exp(-7 * y)).solve()


def test_a_run_with_a_constant_viscosity_takes_no_weights_from_its_start():
    pair = pr.TaylorHood(box("trig", 4))
    (start,) = pr.Stokes(pair, IfPos(y - 0.5, 1, 1e-6), stirred_above(0.5)).steps(0.1, 0.1)
    (step,) = pr.Stokes(pair, 1, stirred_above(0.5)).steps(0.1, 0.2, initial=start)
    assert norm(step.flux - pr.Reconstruction(pair, "BDM")(step.velocity), pair.mesh) < 1e-14


def test_a_loop_keeps_only_the_last_reconstructions_alive():
    pair, references = pr.TaylorHood(box("trig", 2)), []
    for size in range(1, 6):
        reconstruction = pr.Reconstruction(pair, weight=1 + size * x)
        reconstruction(pair.TestFunction()[0])
        references.append(weakref.ref(reconstruction))
    gc.collect()
    assert [reference() is not None for reference in references] == [False] * 3 + [True] * 2
