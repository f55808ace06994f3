"""The scripts of docs/own-scripts.md become robust by their diffs, and stay as good where they were good."""

import runpy
from pathlib import Path

import pytest
from catalogue import jittered, norm
from ngsolve import CF, x, y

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


@for_styles
def test_where_the_pressure_is_linear_the_error_is_the_classical_one(style):
    flow, nu = CF((y**3, x**3)), 0.1
    force = CF((3 * x**3 * y**2 - 6 * nu * y + 1, 3 * x**2 * y**3 - 6 * nu * x))
    classical, robust = (norm(velocity(style, r, nu=nu, start=flow, force=force) - flow, MESH) for r in (False, True))
    assert robust < 1.1 * classical < 2e-3
