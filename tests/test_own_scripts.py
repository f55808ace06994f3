"""The scripts of docs/how-to/own-scripts.md become robust by their diffs, and stay as good where they were good."""

import runpy
from pathlib import Path

import pytest
from catalogue import jittered, norm
from ngsolve import CF, x, y

import ngs_probust as pr

SCRIPTS = runpy.run_path(str(Path(__file__).parent.parent / "benchmarks" / "manual_scripts.py"))
MESH = jittered("trig", 4)
for_styles = pytest.mark.parametrize("style", SCRIPTS["DIFFS"])


def velocity(style, robust, **data):
    return SCRIPTS["run"](style, robust=robust, mesh=MESH, steps=5, dt=0.01, **data)["velocity"]


def test_the_diffs_change_only_force_convection_and_time_derivative():
    assert len(SCRIPTS["DIFFS"]) == 5
    marks = "force", "(grad(u) * ", "u * v * dx", "rate.vec", "a = BilinearForm(X)"
    removed = [line for diff in SCRIPTS["DIFFS"].values() for line in diff.splitlines() if line.startswith("-")]
    assert [line for line in removed if not any(mark in line for mark in marks)] == []


@for_styles
def test_a_potential_flow_under_a_gradient_force_is_kept_exactly(style):
    flow = CF((x * x - y * y, -2 * x * y))
    data = {"nu": 0.1, "start": flow, "force": CF((0, -5 * y**4))}
    assert norm(velocity(style, True, **data) - flow, MESH) < 1e-8
    assert norm(velocity(style, False, **data) - flow, MESH) > 1e-4


FLOW, NU = CF((y**3, x**3)), 0.1
VISCOUS = CF((1 - 6 * NU * y, -6 * NU * x))  # with the pressure x, which the classical method has no trouble with


@pytest.fixture(scope="module")
def price():
    """What testing with R(v) costs the Stokes problem for this flow on this coarse mesh."""
    problems = (pr.Stokes(pr.TaylorHood(MESH), NU, VISCOUS, FLOW, robust, flux="BDM") for robust in (True, False))
    robust, classical = (problem.solve().errors(FLOW).velocity_l2 for problem in problems)
    return robust / classical


@for_styles
def test_convection_and_inertia_with_r_add_no_error_where_the_classical_method_is_good(style, price):
    data = {"nu": NU, "start": FLOW, "force": VISCOUS + CF((3 * x**3 * y**2, 3 * x**2 * y**3))}
    classical, robust = (norm(velocity(style, robust, **data) - FLOW, MESH) for robust in (False, True))
    assert robust < 1.02 * price * classical < 2e-3
