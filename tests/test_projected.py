"""Time steps by GMRES among the divergence-free fields."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import BY_NAME, box, for_pairs, jittered, last, norm, random_vector
from ngsolve import CF, cos, sin, x, y, z

import ngs_probust as pr
from ngs_probust.algebra import thresholds
from ngs_probust.algebra.sparse import selection
from ngs_probust.equations.terms import inertia
from ngs_probust.reconstruction.patches import PatchSolver
from ngs_probust.solvers.balanced import Balanced
from ngs_probust.solvers.linear import methods, projected
from ngs_probust.studies.manufactured import gradient

STIRRING = CF((z * z - y, x, x * y))
WITH_OUTLET = "left|right|top|bottom|back"


def distance(first, second):
    return norm(first.velocity - second.velocity, first.mesh, 6) / norm(second.velocity, first.mesh, 6)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(thresholds, "PROJECTED_FROM", 0)
    monkeypatch.setattr(inertia, "_ASSEMBLED_ENTRIES", 0)


@for_pairs(lambda row: row.order < 4, quick=[BY_NAME["TaylorHood-tet-2"]])
def test_the_steps_are_those_of_the_factors(row):
    pair = row.on(jittered(row.cell, 3 if row.dim == 2 else 2, amount=0.1), dirichlet="left|top|bottom")
    time = ngs.Parameter(0)
    force, lid = CF((z * z - y, x, x * y)[: row.dim]), (sin(time) * x, 0, 0)[: row.dim]
    problem = pr.NavierStokes(pair, 1e-3, force, {"top": lid})
    direct, iterative = (
        last(problem.steps(0.01, 0.05, time=time, scheme="lagged", solver=solver)) for solver in ("direct", "iterative")
    )
    assert (iterative.info.method, iterative.info.tried) == ("projected GMRES", ())
    assert distance(iterative, direct) < 1e-6


@pytest.mark.quick("1000000.0-closed")
@pytest.mark.parametrize("walls", [".*", WITH_OUTLET], ids=["closed", "outlet"])
@pytest.mark.parametrize("size", [1.0, 1e6, 1e9])
def test_a_gradient_force_changes_a_flow_by_rounding_only(as_if_large, size, walls):
    pair, time = pr.TaylorHood(jittered("tet", 3), dirichlet=walls), ngs.Parameter(0)
    # The potential vanishes on the outlet, and jerks about so that no predictor knows it.
    weight = size * cos(300 * time) * gradient((1 - x) * (y**3 + x * z), 3)
    plain, heavy = (
        last(pr.NavierStokes(pair, 1e-6, force).steps(0.01, 0.06, time=time, scheme="lagged"))
        for force in (STIRRING, STIRRING + weight)
    )
    assert heavy.info.method == "projected GMRES"
    assert distance(heavy, plain) < 1e-12 + 1e-13 * size
    assert norm(ngs.div(heavy.flux), pair.mesh, 4) < (1e-10 + 1e-13 * size) * norm(heavy.flux, pair.mesh, 4)


def test_a_large_run_factors_once_and_only_for_the_pressure(as_if_large, monkeypatch):
    sizes, factor = [], projected.factor
    monkeypatch.setattr(projected, "factor", lambda m, *a, **k: sizes.append(m.shape[0]) or factor(m, *a, **k))
    monkeypatch.delattr(methods, "factor")
    monkeypatch.delattr(PatchSolver, "sparse")
    pair = pr.TaylorHood(box("tet", 3), dirichlet=WITH_OUTLET)
    problem = pr.NavierStokes(pair, 1e-3, STIRRING)
    steps = problem.steps(0.01, 0.04, scheme="lagged")
    for _ in range(3):
        next(steps)
    assert set(sizes) == {pair.pressure_space.ndof} and len(sizes) <= 2  # twice if the weight had to be raised

    operator, calls = problem.reconstruction_for(in_time=True).operator, []
    apply = operator.apply
    monkeypatch.setattr(operator, "apply", lambda values: calls.append(1) or apply(values))
    assert next(steps).info.iterations > 1
    assert len(calls) == 1


@pytest.mark.quick("tet")
@pytest.mark.parametrize("cell", ["trig", "tet", "hex"])
def test_a_few_rows_of_r_are_those_of_the_whole(cell):
    operator = pr.Reconstruction(pr.TaylorHood(jittered(cell, 2)), "BDM").operator
    rows, velocity = np.arange(3, operator.shape[0] // 4, 7), random_vector(operator.shape[1])
    some = operator.after(selection(rows, operator.shape[0]))
    assert some @ velocity == pytest.approx(operator.apply(velocity)[rows], abs=1e-12)


@pytest.mark.slow
def test_the_iterations_do_not_grow_with_the_mesh():
    def iterations(n):
        problem = pr.Stokes(pr.TaylorHood(box("tet", n)), 1e-6, STIRRING, robust=False)
        return next(problem.steps(0.01, 1, solver="iterative")).info.iterations

    assert iterations(12) < 1.2 * iterations(6) < 80


def test_where_viscosity_outweighs_inertia_the_next_method_takes_over(monkeypatch):
    monkeypatch.setattr(thresholds, "PROJECTED_ALLOWANCE", 3)  # a mesh that is fine enough for 15 takes too long
    monkeypatch.setattr(thresholds, "PROJECTED_PATIENCE", 3)
    problem = pr.Stokes(pr.TaylorHood(box("trig", 16)), 1.0, (y, 0))
    direct, iterative = (last(problem.steps(1.0, 3.0, scheme="imex", solver=s)) for s in ("direct", "iterative"))
    assert iterative.info.method == "GMRES"
    assert [name for name, _ in iterative.info.tried] == ["projected GMRES"]
    assert distance(iterative, direct) < 1e-9


@pytest.mark.parametrize("order", [2, 4])
def test_the_basis_makes_a_mass_matrix_well_conditioned_without_filling_it(order):
    equations = pr.Stokes(pr.TaylorHood(jittered("tet", 2), order), robust=False).equations(in_time=True)
    frame = Balanced(equations._system(equations.mass))
    basis = projected.nearly_orthonormal(frame.block, frame.cell_unknowns)
    changed, unknowns = (basis @ frame.block @ basis.T).toarray(), np.arange(frame.block.shape[0])
    assert np.diag(changed) == pytest.approx(1)
    assert np.linalg.cond(changed) < 15
    on_cells = (frame.cell_unknowns[:, :, None] == unknowns).any(axis=1).astype(int)
    assert not changed[on_cells.T @ on_cells == 0].any()
