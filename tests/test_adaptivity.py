"""Adaptive studies, studies without an exact solution, and comparisons of pairs."""

import csv
import math
from functools import partial

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box
from netgen import occ
from ngsolve import cos, pi, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies import examples
from ngs_probust.studies.levels import BUILT_IN, refined
from ngs_probust.studies.manufactured import curl
from ngs_probust.studies.marking import bulk
from ngs_probust.topology.cells import Cells

L_SHAPE = BUILT_IN["l-shape"]()
CORNER = examples.corner(1e-3, examples.LARGE_PRESSURE)


def test_the_corner_flow_solves_the_equations():
    plain, point = pr.Manufactured(CORNER.velocity, CORNER.pressure), L_SHAPE(-0.3, 0.2)
    assert CORNER.force(0.5)(point) == pytest.approx(plain.force(0.5)(point))
    assert examples.corner(1e-3).force(1e-3)(point) == (0, 0)
    assert [CORNER.velocity(L_SHAPE(*wall)) for wall in ((0.5, 0), (0, -0.5))] == [pytest.approx((0, 0), abs=1e-12)] * 2


@pytest.mark.quick("TaylorHood-2", "CrouzeixRaviart-1")
@pytest.mark.parametrize(
    ("family", "k"), [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.Mini, 1), (pr.CrouzeixRaviart, 1)]
)
def test_adaptivity_restores_the_order_on_the_l_shape(family, k):
    study = pr.adaptive_study(partial(family, order=k), CORNER, L_SHAPE, max_unknowns=7000, methods="robust")
    unknowns, errors = [run.ndof for run in study.runs], study.errors("robust", "velocity_h1")
    assert 3500 < unknowns[-1] <= 7000
    assert -2 * np.polyfit(np.log(unknowns[-3:]), np.log(errors[-3:]), 1)[0] > 0.88 * k  # uniform meshes give 0.54
    ratios = np.divide(study.errors("robust", "estimate"), errors)
    assert ratios.min() > 0.5 and ratios.max() < min(5, 1.5 * ratios.min())


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart])
def test_the_meshes_do_not_depend_on_the_pressure(family):
    def points(exact, method):
        study = pr.adaptive_study(family, exact, L_SHAPE, levels=4, methods=method, keep_solutions=True)
        return study.runs[-1].solution.mesh.ngmesh.Coordinates().copy()

    without = points(examples.corner(1e-3), "robust")
    assert np.array_equal(points(CORNER, "robust"), without)
    assert not np.array_equal(points(CORNER, "classical"), without)


def test_bulk_marking_takes_the_fewest_cells_and_those_that_tie():
    estimates = np.sqrt([1, 4, 2, 2 - 1e-9, 1])
    assert bulk(estimates, 0.4).nonzero()[0].tolist() == [1]
    assert bulk(estimates, 0.5).nonzero()[0].tolist() == [1, 2, 3]
    assert bulk(estimates, 1.0).all() and bulk(np.zeros(3), 0.5).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_curved_cells_are_adapted_to_their_geometry(dim):
    shape, volume = (occ.Circle((0, 0), 1).Face(), pi) if dim == 2 else (occ.Sphere((0, 0, 0), 1), 4 * pi / 3)
    mesh = ngs.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=1))
    mesh.Curve(2)
    flow, before = pr.Manufactured((sin(2 * y), cos(2 * x), x * y)[:dim]), Cells(mesh)
    study = pr.adaptive_study(pr.CrouzeixRaviart, flow, mesh, levels=2, nu=1, methods="robust", keep_solutions=True)
    before.check_unchanged()
    coarse, fine = study.runs
    assert mesh.ne < fine.solution.mesh.ne < 2**dim * mesh.ne
    assert abs(ngs.Integrate(1, fine.solution.mesh) - volume) < abs(ngs.Integrate(1, mesh) - volume)
    assert fine.velocity_h1 < 0.9 * coarse.velocity_h1
    assert 0.5 < fine.estimate / fine.velocity_h1 < 5


def test_scott_vogelius_is_adapted_below_its_split():
    pair = partial(pr.ScottVogelius, order=2)
    study = pr.adaptive_study(pair, CORNER, L_SHAPE, levels=2, methods="robust", keep_solutions=True)
    old, new = (set(map(tuple, run.solution.mesh.ngmesh.Coordinates().tolist())) for run in study.runs)
    assert 0 < len(new - old) < len(old) / 2
    assert np.median(np.linalg.norm(list(new - old), axis=1)) < 0.3


@pytest.mark.parametrize("cell", ["trig", "tet", "quad", "hex", "trig+quad", "prism", "tet+prism"])
def test_refinement_keeps_a_mesh_periodic(cell):
    mesh = box(cell, 4 if "+" in cell else 3, periodic="xy")
    for _ in range(2 if cell in ("trig", "tet") else 1):
        mesh = refined(mesh, np.arange(mesh.ne) % 20 == 0 if cell in ("trig", "tet") else None)
    cells = pr.TaylorHood(mesh, periodic=True).cells
    walls = {mesh.GetBoundaries()[region] for region in cells.boundary.regions[cells.exterior[cells.boundary.facets]]}
    assert walls == ({"top", "bottom"} if mesh.dim == 3 else set())


def test_a_periodic_flow_is_adapted():
    flow, pair = pr.Manufactured(curl(sin(2 * pi * x) * y**3)), partial(pr.TaylorHood, periodic=True)
    study = pr.adaptive_study(pair, flow, box("trig", 4, periodic="x"), levels=4, methods="robust")
    assert study.runs[-1].velocity_h1 < study.runs[0].velocity_h1 / 4


@pytest.mark.parametrize(("cell", "n"), [("trig+quad", 4), ("prism", 2), ("tet+prism", 2)])
def test_mixed_cells_and_prisms_are_refined_uniformly(cell, n):
    mesh = box(cell, n)
    flow = examples.waves() if mesh.dim == 2 else pr.Manufactured((sin(y), sin(z), cos(x)), x * y * z)
    study = pr.convergence_study(pr.TaylorHood, flow, mesh, levels=2, methods="robust")
    assert study.orders("robust", "velocity_h1") == pytest.approx([2], abs=0.25)
    with pytest.raises(ValueError, match="Refine it uniformly"):
        pr.adaptive_study(pr.TaylorHood, flow, mesh)


@pytest.mark.parametrize("cell", ["tet+prism", "prism+hex"])
def test_curved_prisms_keep_their_shape_and_names(cell):
    mesh = box(cell, 2)
    mesh.SetDeformation(ngs.GridFunction(ngs.VectorH1(mesh, order=2)))
    bent = ngs.GridFunction(mesh.deformation.space)
    bent.Set((y * z / 5, x * x / 5, y * y / 5))
    mesh.SetDeformation(bent)
    fine = refined(refined(mesh))
    assert fine.ne == 64 * mesh.ne
    assert ngs.Integrate(x * y, fine, order=8) == pytest.approx(ngs.Integrate(x * y, mesh, order=8), rel=1e-12)
    for name in mesh.GetBoundaries():
        normals = (ngs.Integrate(ngs.specialcf.normal(3), m, definedon=m.Boundaries(name)) for m in (mesh, fine))
        assert list(next(normals)) == pytest.approx(list(next(normals)), abs=1e-12)


def test_a_flow_without_an_exact_solution_reports_estimates_and_quantities(tmp_path):
    # The walls of a channel carry the whole force on the fluid, which is the integral of sin(pi y).
    pair, drag = partial(pr.TaylorHood, dirichlet="top|bottom"), {"=drag": lambda s: s.boundary_force("top|bottom")[0]}
    data = {"nu": 1, "force": (sin(pi * y), 0), "quantities": drag}
    study = pr.convergence_study(pair, None, box("trig", 4), levels=2, **data)
    exact = pr.convergence_study(
        pair, pr.Manufactured((sin(pi * y) / pi**2, 0)), box("trig", 4), levels=2, nu=1, estimate=True
    )
    assert study.errors("robust", "estimate") == pytest.approx(exact.errors("robust", "estimate"))
    coarse, fine = study.values("robust", "=drag")
    assert fine == pytest.approx(2 / math.pi, rel=1e-3)
    assert study.changes("robust", "=drag") == [fine - coarse]
    assert str(study).splitlines()[-1].split()[-2:] == [f"{fine:#.7g}", f"{fine - coarse:+.1e}"]
    assert [axes.get_ylabel() for axes in study.plot().axes] == ["estimated velocity H1 error", "=drag"]
    study.save(tmp_path / "study.csv")
    assert float(list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))[-1]["'=drag"]) == fine
    with pytest.raises(ValueError, match="Choose from estimate"):
        study.errors("robust", "velocity_h1")

    adapted = pr.adaptive_study(pair, None, box("trig", 2), tolerance=0.01, methods="robust", **data)
    assert adapted.runs[-1].estimate < 0.01 <= adapted.runs[-2].estimate


def test_pairs_are_compared_in_one_table_and_plot():
    pairs = [pr.Mini, partial(pr.TaylorHood, order=3), lambda mesh: pr.Mini(mesh, dirichlet="left")]
    study = pr.convergence_study(pairs, examples.waves(), box("trig", 3), levels=2, methods="robust")
    assert study.pairs == ("Mini 1", "TaylorHood 3", "Mini 1 (3)")
    assert [study.orders("robust", "velocity_h1", name)[0] for name in study.pairs] == pytest.approx([1, 3, 1], abs=0.2)
    assert [line.get_label() for line in study.plot("velocity_h1").axes[0].lines[:3]] == [
        f"{p}, robust" for p in study.pairs
    ]
    with pytest.raises(ValueError, match="pair="):
        study.errors("robust", "velocity_h1")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fraction": 0}, "above 0"),
        ({"fraction": 50}, "at most 1"),
        ({"levels": 0}, "at least 1"),
        ({"max_unknowns": 1e4}, "integer"),
        ({"mesh": [L_SHAPE] * 2}, "ngsolve.Mesh"),
        ({"pair": []}, "empty"),
        ({"force": (0, 1)}, "pass None"),
        ({"quantities": ["drag"]}, "dict"),
        ({"quantities": {"estimate": len}}, "another name"),
        ({"quantities": {"force": lambda s: s.boundary_force("wall")}}, "one number"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pr.adaptive_study(**{"pair": pr.CrouzeixRaviart, "exact": CORNER, "mesh": L_SHAPE, **changes})
