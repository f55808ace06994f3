"""Convergence and viscosity studies, the meshes they make, and the formulas they read."""

import math
from functools import partial
from pathlib import Path

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, jittered
from netgen import occ
from ngsolve import cos, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies import examples
from ngs_probust.studies.formulas import parse_formula
from ngs_probust.studies.levels import refined
from ngs_probust.topology.cells import Cells

MESHES = Path(__file__).parents[1] / "meshes"
# Taylor-Hood holds this velocity, but not the pressure.
QUADRATIC = pr.Manufactured((y * y + x, x * x - y), sin(3 * x * y))


@pytest.mark.parametrize(
    ("family", "cell", "k"),
    [
        (pr.TaylorHood, "trig", 3),
        (pr.ScottVogelius, "trig", 2),
        (pr.QkPdisc, "quad", 2),
        (pr.CrouzeixRaviart, "tet", 1),
        (pr.RannacherTurek, "hex", 1),
    ],
)
def test_the_order_is_k(family, cell, k):
    mesh = box(cell, 6 if cell in ("trig", "quad") else 4)
    exact = examples.waves() if mesh.dim == 2 else pr.Manufactured((sin(y), sin(z), cos(x)), x * y * z)
    study = pr.convergence_study(partial(family, order=k), exact, mesh, levels=2, methods="robust")
    assert study.runs[0].h == pytest.approx(2 * study.runs[1].h)
    assert study.orders("robust", "velocity_h1") == pytest.approx([k], abs=0.25)
    assert study.orders("robust", "velocity_l2") == pytest.approx([k + 1], abs=0.35)


def test_only_the_classical_error_grows_as_the_viscosity_falls():
    study = pr.viscosity_study(pr.TaylorHood, examples.vortex(), box("trig", 8), viscosities=[1e-3, 1e-6])
    # The robust value comes from an independent dense program.
    assert study.errors("robust", "velocity_h1") == pytest.approx([2.587631e-03] * 2, rel=1e-5)
    assert study.errors("classical", "velocity_h1") == pytest.approx([2.917810, 2917.810], rel=1e-5)
    assert study.orders("classical", "velocity_l2") == pytest.approx([-1], abs=1e-4)


@pytest.mark.parametrize("dirichlet", [".*", "left|bottom"])
@pytest.mark.parametrize(
    "options",
    [
        {"symmetric_gradient": True},
        {"problem": pr.Oseen, "wind": (y, 1), "reaction": 2 + x},
        {"problem": pr.NavierStokes},
        {"problem": pr.NavierStokes, "coriolis": 3.0},
    ],
)
def test_the_derived_data_belong_to_the_exact_solution(options, dirichlet):
    # R is the identity for this pair, so the method is consistent for every term.
    pair = partial(pr.ScottVogelius, order=2, dirichlet=dirichlet)
    study = pr.viscosity_study(pair, QUADRATIC, box("trig", 2), viscosities=[0.5], methods="robust", **options)
    assert study.runs[0].velocity_h1 < 1e-8


def test_the_coriolis_force_in_3d():
    mesh, force = box("tet", 1), pr.Manufactured((1, 0, 0)).force(1, coriolis=(0, 0, 2))
    assert force(mesh(0.1, 0.2, 0.3)) == (0, 2, 0)


def test_a_solve_that_fails_is_reported_and_the_others_are_kept(monkeypatch):
    solve = pr.Stokes.solve

    def only_robust(problem, solver):
        if not problem.robust:
            raise pr.SolverError("No luck.")
        return solve(problem, solver)

    monkeypatch.setattr(pr.Stokes, "solve", only_robust)
    run = partial(pr.viscosity_study, pr.TaylorHood, QUADRATIC, box("trig", 2), viscosities=[1])
    with pytest.warns(UserWarning, match="classical method failed at nu = 1.*No luck"):
        study = run()
    assert str(study).count("failed") == 3
    assert study.errors("robust", "velocity_l2")[0] < 1e-10
    with pytest.raises(pr.SolverError, match="No luck"):
        run(methods="classical")


def test_the_users_mesh_stays_as_it_is_and_the_levels_follow_its_geometry():
    mesh = ngs.Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.7))
    mesh.Curve(2)
    cells, points = Cells(mesh), mesh.ngmesh.Coordinates().copy()
    study = pr.convergence_study(pr.Mini, examples.waves(), mesh, levels=3, methods="robust", keep_solutions=True)
    cells.check_unchanged()
    assert np.array_equal(points, mesh.ngmesh.Coordinates())
    gaps = [abs(ngs.Integrate(1, run.solution.mesh) - math.pi) for run in study.runs]
    assert gaps[2] < gaps[1] / 10 < gaps[0] / 100


def test_a_list_of_meshes_gives_the_levels():
    study = pr.convergence_study(pr.TaylorHood, examples.waves(), [box("trig", 2), box("trig", 5)], methods="robust")
    assert study.runs[0].h / study.runs[1].h == pytest.approx(2.5)
    assert study.orders("robust", "velocity_h1") == pytest.approx([2], abs=0.15)
    assert study.runs[0].solution is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cell", ["trig", "quad", "tet", "hex"])
def test_refinement_keeps_the_domain_and_its_names(cell):
    coarse = jittered(cell, 2)
    fine = refined(refined(coarse))
    cells = Cells(fine)
    assert (fine.ne, fine.nv) == (coarse.ne * 4**fine.dim, 9**fine.dim)
    assert np.array_equal(np.sort(cells.boundary.facets), np.nonzero(cells.exterior)[0])
    assert ngs.Integrate(1, fine) == pytest.approx(1)
    probe = 1 + x + 2 * y + 4 * z + ngs.specialcf.normal(fine.dim)[0] / 2
    for name in coarse.GetBoundaries():
        before, after = (ngs.Integrate(probe * ngs.ds(name), mesh) for mesh in (coarse, fine))
        assert after == pytest.approx(before)


def test_an_adaptively_refined_mesh_can_be_the_first_level():
    mesh = ngs.Mesh(occ.unit_square.GenerateMesh(maxh=0.5))
    mesh.SetRefinementFlags([number == 0 for number in range(mesh.ne)])
    mesh.Refine()
    study = pr.convergence_study(pr.TaylorHood, QUADRATIC, mesh, levels=2, methods="robust")
    assert study.runs[0].h == pytest.approx(2 * study.runs[1].h)
    assert max(study.errors("robust", "velocity_h1")) < 1e-9


def test_refinement_warns_where_it_straightens_a_mesh():
    mesh = pr.read_mesh(MESHES / "channel.vol")
    mesh.ngmesh.SetGeometry(None)
    with pytest.warns(UserWarning, match="straight cells"):
        assert Cells(refined(mesh)).geometry.affine.all()


def test_refinement_refuses_what_it_would_break():
    quadratic = occ.unit_square.GenerateMesh(maxh=0.5)
    quadratic.SecondOrder()
    with pytest.raises(ValueError, match="SecondOrder"):
        refined(ngs.Mesh(quadratic))
    mesh = box("trig", 2)
    mesh.SetDeformation(ngs.GridFunction(ngs.VectorH1(mesh)))
    with pytest.raises(ValueError, match="deformation"):
        refined(mesh)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"exact": pr.Manufactured((x, y))}, "not divergence-free"),
        ({"exact": pr.Manufactured((1e-9 * x, 1e-9 * y))}, "not divergence-free"),
        ({"exact": pr.Manufactured((y, z, x))}, "mesh is 2D"),
        ({"exact": pr.Manufactured((y, x), ngs.log(x - 2))}, "NaN"),
        ({"exact": (y, x)}, "Manufactured"),
        ({"pair": pr.TaylorHood(box("trig", 2))}, "makes the pair on each mesh"),
        ({"pair": ngs.H1}, "no pair"),
        ({"mesh": []}, "empty"),
        ({"mesh": "square.vol"}, "ngsolve.Mesh"),
        ({"mesh": [box("trig", 2), box("quad", 2)]}, "cell types"),
        ({"mesh": [box("trig", 2)] * 2, "levels": 3}, "levels already"),
        ({"levels": 0}, "at least 1"),
        ({"levels": 10**6}, "fewer levels"),
        ({"nu": 0}, "positive"),
        ({"nu": x}, "number"),
        ({"methods": ["best"]}, "classical"),
        ({"problem": "Stokes"}, "class"),
        ({"force": (0, 1)}, "sets force itself"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pr.convergence_study(**{"pair": pr.TaylorHood, "exact": QUADRATIC, "mesh": box("trig", 2), **changes})


def test_an_exact_solution_is_a_formula_of_the_right_shape():
    with pytest.raises(ValueError, match="GridFunction"):
        pr.Manufactured((y, x), 2 * ngs.GridFunction(ngs.H1(box("trig", 1))))
    with pytest.raises(ValueError, match="2 or 3 components"):
        pr.Manufactured(1.0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2 + 1/2", 0.5 - 0.3**2),
        ("(x - 1)**3.0 * (y - 1)^-2 + x^0", -(0.7**3) / 0.4**2 + 1),
        ("2^x + y^0.5 + sqrt(4)", 2**0.3 + 0.6**0.5 + 2),
        (" sin(pi*x), e", (math.sin(0.3 * math.pi), math.e)),
        ("curl((x - 1)^2 * y)", (0.49, 0.84)),
        ("curl(0, 0, x*y)", (0.3, -0.6, 0)),
    ],
)
def test_formulas_mean_what_they_say(text, value):
    mesh = box("trig", 1)
    assert parse_formula(text)(mesh(0.3, 0.6)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "integral", "rise"),
    [
        ("(x - 1)^101", -1 / 102, 1),
        ("(2*x - 1)^200", 1 / 201, 0),
        ("(x - 2)^-101", -1 / 100, -1),
        ("tanh(3*x - 1)", math.log(math.cosh(2) / math.cosh(1)) / 3, math.tanh(2) + math.tanh(1)),
        ("tanh(1e6*(x + 1))", 1, 0),
    ],
)
def test_high_powers_and_tanh_can_be_integrated_and_differentiated(text, integral, rise):
    mesh, formula = ngs.meshes.MakeStructured2DMesh(nx=20, ny=1), parse_formula(text)
    assert ngs.Integrate(formula, mesh, order=30) == pytest.approx(integral)
    assert ngs.Integrate(formula.Diff(x), mesh, order=30) == pytest.approx(rise, abs=1e-9)
    assert all(math.isfinite(formula.Diff(x).Diff(x).Diff(x)(mesh(at, 0.5))) for at in (0, 0.5, 1))


@pytest.mark.parametrize(
    "text",
    ["", "2x", "t", "x.real", "x < y", "'x'", "1j", "True", "1/0", "9^9^9", "log(-1)", "(-2)^x", "sin(x, y)", "()"]
    + ["(x, y), x", "curl(x, y)", "curl()", "x\0", pytest.param("+".join("x" * 5000), id="long")],
)
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="Cannot read the formula"):
        parse_formula(text)


def test_a_formula_is_not_executed(tmp_path):
    with pytest.raises(ValueError, match="not allowed"):
        parse_formula(f"open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())
