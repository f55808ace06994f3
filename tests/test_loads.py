"""Loads and boundary data are integrated as finely and as often as they need, and no more."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, jittered, norm
from ngsolve import CF, IfPos, exp, sin, x, y, z
from ngsolve.fem import PlaceholderCF

import ngs_probust as pr
from ngs_probust.equations.moments import Moments
from ngs_probust.forms.assembly import FORCE_BONUS, Assembly
from ngs_probust.studies.manufactured import gradient


def bump(width):
    return exp(-((x - 0.71) ** 2 + (y - 0.43) ** 2 + (z - 0.58) ** 2) / width**2)


# Each field with the bonuses of the rules that it needs.
FIELDS = {
    "polynomial": (x * y - z, [3, 1]),
    "of degree five": (x**5, [5, 3]),
    "smooth": (sin((x + y + z) / 3), [7, 5]),
    "wavy": (sin(9 * x * y), [FORCE_BONUS]),
    "narrow": (1 + bump(0.012), [3, 1, FORCE_BONUS]),
    "piecewise": (IfPos(bump(0.02) - 0.5, 1, 0), [FORCE_BONUS]),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_smaller_rule_gives_the_moments_of_the_finest(monkeypatch, name):
    f = pr.Stokes(pr.TaylorHood(jittered("tet", 4)), robust=False).equations().fields
    field, bonuses = FIELDS[name]
    moments = Moments(f, CF((field, 0, 0)), "u", FORCE_BONUS)
    finest = f.vector(field * f.test.u[0] * ngs.dx, FORCE_BONUS)
    used, assemble = [], Assembly.assemble
    monkeypatch.setattr(Assembly, "assemble", lambda form: used.append(form) or assemble(form))
    assert np.abs(moments.vector() - finest).max() < 1e-14 * np.abs(finest).max()
    assert used == [moments._form(bonus) for bonus in bonuses]


@pytest.mark.parametrize("cell", ["trig", "quad", "tet", "hex"])
def test_a_smooth_gradient_moves_nothing(cell):
    mesh = jittered(cell, 3)
    force = gradient(exp((x + y * y + z) / 4), mesh.dim)
    assert norm(pr.Stokes(pr.TaylorHood(mesh), 1.0, force).solve().velocity, mesh) < 1e-15


def changing(kind, mesh):
    """A field that is 1, and what makes it 2."""
    parameter, function = ngs.Parameter(1), ngs.GridFunction(ngs.H1(mesh))
    function.Set(1 + x if kind == "gradient" else 1)
    placeholder = PlaceholderCF(CF(1.0))

    def double():
        parameter.Set(2)
        function.vec.data *= 2
        placeholder.Set(CF(2.0))

    fields = {"parameter": parameter, "function": function, "gradient": ngs.grad(function)[0]}
    fields |= {"placeholder": placeholder, "material": mesh.MaterialCF({".*": parameter})}
    fields |= {"compiled": (parameter**1.0).Compile(), "interpolated": ngs.Interpolate(parameter, ngs.L2(mesh))}
    return fields[kind], double


@pytest.mark.parametrize(
    "kind", ["parameter", "function", "gradient", "placeholder", "material", "compiled", "interpolated"]
)
def test_every_change_of_a_force_is_seen(kind):
    mesh = box("trig", 3)
    field, double = changing(kind, mesh)
    problem = pr.Stokes(pr.TaylorHood(mesh), force=(field * y, 0))
    first = problem.solve().velocity
    double()
    assert norm(problem.solve().velocity - 2 * first, mesh) < 1e-12 * norm(first, mesh)


def test_a_live_flux_in_a_force_is_followed():
    pair = pr.TaylorHood(box("trig", 3))
    source = pr.Stokes(pair, force=(y, 0)).solve().velocity
    problem = pr.Stokes(pair, force=pr.Reconstruction(pair)(source, live=True))
    first = problem.solve().velocity
    source.vec.data *= 2
    assert norm(problem.solve().velocity - 2 * first, pair.mesh) < 1e-12 * norm(first, pair.mesh)


def test_data_are_integrated_again_only_when_they_have_changed(monkeypatch):
    pair, size = pr.CrouzeixRaviart(box("trig", 3), dirichlet="left|top|bottom"), ngs.Parameter(1)
    data = {"force": (size * y, 0), "traction": size * ngs.specialcf.normal(2), "boundary": {"top": (size * x, 0)}}
    steps = pr.Oseen(pair, wind=(1, 0), stabilization=pr.GradientJump(), **data).steps(0.1, 1)
    next(steps)
    calls = []
    for owner, name in (Assembly, "assemble"), (ngs.GridFunction, "Set"):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=original, **k: calls.append(1) or f(*a, **k))
    next(steps)
    assert not calls
    size.Set(2)
    step = next(steps)
    assert calls and step.velocity(pair.mesh(0.5, 1))[0] == pytest.approx(1)


def test_data_that_failed_fail_again():
    size = ngs.Parameter(1)
    problem = pr.Stokes(pr.TaylorHood(box("trig", 2)), force=(y * size, 0))
    problem.solve()
    size.Set(float("inf"))
    for _ in range(2):
        with pytest.raises(ValueError, match="NaN or infinity"):
            problem.solve()
