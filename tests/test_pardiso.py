"""Pardiso takes over every factorisation, and changes no result. `make test` installs it apart from the rest."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, random_vector
from ngsolve import InnerProduct, div, dx, grad, x, y

import ngs_probust as pr
from ngs_probust.algebra import factor, thresholds

PACKAGES = list(Path(sys.prefix, "fast").glob("lib/*/site-packages"))


def flow(model, family, cell, solver="auto", mapping=None):
    pair = family(box(cell, 3, mapping))
    return model(pair, nu=0.05, force=(y * y, x * y, 0)[: pair.mesh.dim]).solve(solver)


def last_step(solver):
    problem = pr.NavierStokes(pr.TaylorHood(box("trig", 4)), nu=0.01, force=(y * y, 0), convection="rotational")
    return list(problem.steps(0.1, 0.3, scheme="imex", solver=solver))[-1].pressure


def own_inverse(speed):
    pair = pr.TaylorHood(box("trig", 4), dirichlet="left|top")
    R, ((u, p), (v, q)) = pr.Reconstruction(pair), pair.TnT()
    stokes = InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p
    form = pr.BilinearForm((stokes + (R(u) + speed * grad(u) * ngs.CF((1, x))) * R(v)) * dx).Assemble()
    return pair.gridfunction(form.mat.Inverse(pair.FreeDofs()) * random_vector(pair.ndof))


CASES = [
    lambda: flow(pr.Stokes, pr.TaylorHood, "trig").stream_function,
    lambda: flow(pr.Stokes, pr.TaylorHood, "trig", mapping=lambda s, t: (s, t**5)).velocity,
    lambda: flow(pr.Stokes, pr.Mini, "tet", "iterative").velocity,
    lambda: flow(pr.NavierStokes, pr.TaylorHood, "tet").velocity,
    lambda: flow(pr.NavierStokes, pr.TaylorHood, "trig", "iterative").velocity,
    lambda: flow(pr.NavierStokes, pr.BubblePdisc, "trig").velocity,
    lambda: last_step("direct"),
    lambda: last_step("iterative"),
    lambda: own_inverse(0),
    lambda: own_inverse(3),
]


def compare():
    assert factor.has_code("pardiso")
    codes, by_ngsolve = [], factor._by_ngsolve
    factor._by_ngsolve = lambda matrix, code, **options: codes.append(code) or by_ngsolve(matrix, code, **options)
    thresholds.PARDISO_FROM = np.inf
    expected = [case().vec.FV().NumPy().copy() for case in CASES]
    assert "pardiso" not in codes
    thresholds.PARDISO_FROM, factor._by_superlu = 1, None
    for number, (case, values) in enumerate(zip(CASES, expected, strict=True)):
        codes.clear()
        assert np.abs(case().vec.FV().NumPy() - values).max() < 1e-9 * np.abs(values).max(), number
        assert set(codes) == {"pardiso"}, number


@pytest.mark.skipif(platform.system() != "Linux" or platform.machine() != "x86_64", reason="MKL is for x86")
def test_pardiso_serves_every_factorisation_and_changes_nothing():
    if not PACKAGES and not factor.has_code("pardiso") and "CI" not in os.environ:
        pytest.skip("needs the extra `fast`, or `make test`")
    path = os.pathsep.join([*map(str, PACKAGES), *sys.path])
    subprocess.run([sys.executable, __file__], env=os.environ | {"PYTHONPATH": path}, check=True, timeout=300)


if __name__ == "__main__":
    compare()
