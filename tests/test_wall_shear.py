"""The wall shear stress agrees with the force, has no false zeros, and is no rougher than the computed stress."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered
from netgen import occ
from ngsolve import CF, exp, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies.manufactured import Manufactured, curl
from ngs_probust.topology.cells import Cells


def pipe(maxh, order=2, length=2, **options):
    shape = occ.Cylinder((0, 0, 0), occ.X, r=0.5, h=length)
    shape.faces.name, shape.faces.Min(occ.X).name, shape.faces.Max(occ.X).name = "wall", "inlet", "outlet"
    return ngs.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=maxh, **options)).Curve(order)


def on_edges(field, mesh, name):
    rules = {ngs.TRIG: [(0.5, 0), (0, 0.5), (0.5, 0.5), (0, 0)], ngs.SEGM: [(0,), (0.5,), (1,)]}
    rules = {kind: ngs.IntegrationRule(points, [1] * len(points)) for kind, points in rules.items()}
    return field(mesh.MapToAllElements(rules, mesh.Boundaries(name)))


@for_pairs(lambda row: row.cell in ("trig", "tet") or row.family in (pr.TaylorHood, pr.QkPdisc))
def test_it_adds_up_to_the_force_along_a_wall(row):
    pair = row.on(jittered(row.cell, 3 if row.dim == 2 else 2, amount=0.1), dirichlet="top|bottom|left")
    solution = pr.Stokes(pair, 0.3, (sin(3 * y + z), x * x, y)[: row.dim]).solve()
    for name in ("top", "bottom"):  # in 2D and in 3D, x runs along them
        total = solution.integrate(solution.wall_shear_stress[0], definedon=pair.mesh.Boundaries(name))
        assert total == pytest.approx(solution.boundary_force(name)[0], rel=1e-9)


def test_a_pipe_has_its_stress_also_in_cells_with_two_faces_on_the_wall():
    mesh = pipe(0.5)
    cells = Cells(mesh)
    assert (cells.facets_on(np.array(mesh.GetBoundaries()) == "wall")[cells.facets].sum(axis=1) == 2).any()
    inflow = {"inlet": (1 - 4 * (y * y + z * z), 0, 0)}
    flow = pr.Stokes(pr.TaylorHood(mesh, dirichlet="inlet|wall"), 0.01, boundary=inflow).solve()
    assert on_edges(flow.wall_shear_stress[0], mesh, "wall") == pytest.approx(0.04, rel=0.15)
    squares, area = flow.integrate(CF(((flow.wall_shear_stress[0] - 0.04) ** 2, 1)), definedon=mesh.Boundaries("wall"))
    assert (squares / area) ** 0.5 < 0.02 * 0.04


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.Mini])
def test_in_a_boundary_layer_it_beats_the_computed_stress(family):
    flow = Manufactured(curl((y + 0.05 * exp(-y / 0.05) - 0.05) * (1 + sin(5 * x) / 2)), x * x * y)
    solution = pr.Stokes(family(jittered("trig", 10)), 1, flow.force(1), flow.velocity).solve()
    found, computed = (
        solution.integrate((stress - flow.velocity[0].Diff(y)) ** 2, definedon=solution.mesh.Boundaries("bottom"))
        ** 0.5
        for stress in (solution.wall_shear_stress[0], ngs.grad(solution.velocity)[0, 1])
    )
    assert found < computed / 3


@pytest.mark.parametrize(
    ("family", "walls"),
    [(pr.CrouzeixRaviart, {"dirichlet": "inlet|wall"}), (pr.TaylorHood, {"dirichlet": "inlet", "slip": "wall"})],
)
def test_a_constant_pressure_is_no_shear_on_a_curved_wall(family, walls):
    mesh = pipe(0.5, length=1)
    at_rest = pr.Stokes(family(mesh, **walls), traction=-1e4 * ngs.specialcf.normal(3)).solve()
    assert np.abs(on_edges(at_rest.wall_shear_stress, mesh, "wall")).max() < 1e-8


def test_a_step_has_it_too():
    pair = pr.TaylorHood(box("quad", 3), dirichlet="top|bottom")
    *_, step = pr.NavierStokes(pair, 0.1, (1 + y, 0)).steps(0.1, 0.3)
    total = ngs.Integrate(step.wall_shear_stress[0] * ngs.ds("top"), pair.mesh)
    assert total == pytest.approx(step.boundary_force("top")[0], rel=1e-9)


@pytest.mark.parametrize("order", [2, 3])
def test_a_folded_pipe_is_named_with_the_place_and_a_remedy_that_works(order):
    with pytest.raises(ValueError, match=r"cell \d+ at \(.*\) has no volume or is folded.*curvaturesafety=3"):
        pr.Stokes(pr.TaylorHood(pipe(0.4, order))).solve()
    assert len(Cells(pipe(0.4, order, curvaturesafety=3)).geometry.folded) == 0
