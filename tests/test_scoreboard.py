"""A quick part of benchmarks/scoreboard.py: switching robustness on does not make a result worse."""

from math import inf
from pathlib import Path

import numpy as np
import pytest
from ngsolve import Mesh, unit_square
from standard_flows.rows import EXCEPTIONS, ROWS
from standard_flows.scoring import Score, complaint, scored

import ngs_probust as pr

BY_NAME = {row.name: row for row in ROWS}
QUICK = [
    "cavity/TaylorHood-trig-2/12",
    "cavity/BubblePdisc-trig-2/12",
    "heated-cavity-1e4/TaylorHood-quad-2/6",
    "graded-couette/CrouzeixRaviart-trig-1/6",
    "graded-smooth/QkPdisc-quad-2/6",
    "suction-1:125/TaylorHood-trig-2/6",
    "stretched/TaylorHood-quad-3/6",
    "oseen-cavity/Mini-trig-1/12",
    "oseen-cavity/Nonconforming-trig-2/12",
    "weak-block-slip/TaylorHood-trig-2/16",
    "weak-film/TaylorHood-trig-3/8",
    "weak-film/QkPdisc-quad-2/8",
    "weak-film/CrouzeixRaviart-trig-1/8",
    "weak-cube/TaylorHood-tet-2/4",
    "taylor-green/TaylorHood-trig-2/6",
    "axi-burgers/TaylorHood-trig-2/6",
    "axi-pipe/Mini-trig-1/6",
    "cubic-cavity-100/TaylorHood-tet-2/4",
]


@pytest.mark.parametrize("name", QUICK)
def test_the_defaults_do_not_lose(name):
    defaults, classical = (scored(BY_NAME[name], method) for method in ("defaults", "classical"))
    assert classical.error < inf
    assert complaint(BY_NAME[name], defaults, classical) is None


def test_grad_div_is_a_rival_that_gains():
    stabilised, grad_div = (scored(BY_NAME["jets/TaylorHood-trig-2/6"], name) for name in ("stabilised", "grad-div"))
    assert grad_div.error < 0.8 * stabilised.error


@pytest.mark.parametrize(
    ("name", "defaults", "classical", "words"),
    [
        ("jets/Mini-trig-1/6", inf, 1, "fail where"),
        ("jets/Mini-trig-1/6", 1.6, 1, "1.60 times"),
        ("jets/Mini-trig-1/6", np.nan, 1, "nan times"),
        ("jets/Mini-trig-1/6", 1e-6, 1e-14, "times the classical"),
        ("stretched/TaylorHood-quad-3/6", 5, 1, "5.00 times"),
        ("stretched/TaylorHood-quad-3/6", 1, 1, "Correct the list"),
    ],
)
def test_a_loss_is_a_complaint(name, defaults, classical, words):
    assert words in complaint(BY_NAME[name], Score(defaults, 0), Score(classical, 0))


def test_the_manual_lists_each_exception_with_its_ratio():
    page = (Path(__file__).parents[1] / "docs" / "measurements.md").read_text(encoding="utf-8")
    assert EXCEPTIONS.keys() <= BY_NAME.keys()
    assert [name for name, ratio in EXCEPTIONS.items() if f"| `{name}` | {ratio} |" not in page] == []


def least_stream_function(maxh, nu):
    mesh, places = Mesh(unit_square.GenerateMesh(maxh=maxh)), np.meshgrid(*[np.linspace(0.35, 0.75, 81)] * 2)
    solution = pr.NavierStokes(pr.TaylorHood(mesh), nu, boundary={"top": (1, 0)}).solve()
    return solution.stream_function(mesh(*map(np.ravel, places))).min()


@pytest.mark.slow
def test_the_cavity_changes_smoothly_with_the_mesh():
    errors = [least_stream_function(maxh, 1e-3) / -0.1189366 - 1 for maxh in (0.1, 0.09, 0.08, 0.07, 0.06, 0.05)]
    assert np.abs(errors).max() < 0.05  # against Botella and Peyret (1998)


@pytest.mark.slow
def test_the_cavity_changes_smoothly_with_the_viscosity():
    values = [least_stream_function(0.1, 1 / reynolds) for reynolds in range(500, 1501, 100)]
    assert np.abs(np.diff(values, 2)).max() < 0.005 * 0.12
