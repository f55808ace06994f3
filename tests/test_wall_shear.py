"""The wall shear stress agrees with the force, has no false zeros, and ignores gradient forces."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered
from netgen import occ
from ngsolve import CF, exp, sin, x, y, z
from test_slit import baffle

import ngs_probust as pr
from ngs_probust.studies.manufactured import Manufactured, curl, gradient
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
def test_it_adds_up_to_the_force_along_a_flat_wall(row):
    mesh = jittered(row.cell, 3 if row.dim == 2 else 2, amount=0.1, periodic="xy"[: row.dim - 1])
    pair = row.on(mesh, periodic=True)
    solution = pr.Stokes(pair, 0.3, (1 + sin(3 * y + z + 2 * np.pi * x), x * x, y)[: row.dim]).solve()
    for name in ("top", "bottom"):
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
    total = flow.integrate(flow.wall_shear_stress[0], definedon=mesh.Boundaries("wall"))
    assert total == pytest.approx(flow.boundary_force("wall")[0], rel=0.02)


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.Mini])
def test_in_a_boundary_layer_it_beats_the_computed_stress(family):
    flow = Manufactured(curl((y + 0.05 * exp(-y / 0.05) - 0.05) * (1 + sin(5 * x) / 2)), x * x * y)
    solution = pr.Stokes(family(jittered("trig", 10)), 1, flow.force(1), flow.velocity).solve()
    found, computed = (
        solution.integrate((stress - flow.velocity[0].Diff(y)) ** 2, definedon=solution.mesh.Boundaries("bottom"))
        ** 0.5
        for stress in (solution.wall_shear_stress[0], ngs.grad(solution.velocity)[0, 1])
    )
    assert found < computed / 2


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.BernardiRaugel, pr.CrouzeixRaviart])
@pytest.mark.parametrize("shape", ["channel", "pipe"])
def test_a_gradient_force_does_not_change_it(family, shape):
    mesh = pr.example_mesh("channel") if shape == "channel" else pipe(0.5, length=1)
    pair, dim = family(mesh, dirichlet=mesh.Boundaries(".*") - mesh.Boundaries("outlet")), mesh.dim
    stresses = []
    for potential in (0 * y, 1e6 * (1 + y**3 + x * y)):
        data = {"force": gradient(potential, dim), "traction": -potential * ngs.specialcf.normal(dim)}
        flow = pr.Stokes(pair, boundary={"inlet": (1, 0, 0)[:dim]}, **data).solve()
        stresses.append(on_edges(flow.wall_shear_stress, mesh, "wall|cylinder" if dim == 2 else "wall"))
    assert np.abs(stresses[1] - stresses[0]).max() < 1e-7 * np.abs(stresses[0]).max()


def test_it_jumps_with_the_viscosity():
    mesh, nu = box("trig", 8), ngs.IfPos(x - 0.5, 1, 1e-3)
    flow = pr.Stokes(pr.BubblePdisc(mesh, dirichlet="top|bottom"), nu, boundary=(y, 0)).solve()
    points = mesh.MapToAllElements(ngs.IntegrationRule(ngs.SEGM, 4), mesh.Boundaries("bottom"))
    assert (flow.wall_shear_stress[0] / nu)(points) == pytest.approx(1)


def test_the_force_on_a_plate_is_no_shear_on_the_floor():
    whole, found = baffle(maxh=0.2), []
    for mesh in (whole, pr.slit(whole, "plate")):
        flow = pr.Stokes(pr.BubblePdisc(mesh, dirichlet="wall|in|plate"), boundary={"in": (6 * y * (1 - y), 0)}).solve()
        near_the_foot = ngs.IfPos(0.3 - ngs.Norm(CF((x - 1.5, y))), ngs.Norm(flow.wall_shear_stress), 0)
        found.append(flow.integrate(near_the_foot, definedon=mesh.Boundaries("wall")))
    assert max(found) < 0.6  # a sixth of the stress at the inlet, over a length of 0.6


def test_a_step_has_it_too():
    pair = pr.TaylorHood(box("quad", 3, periodic="x"), periodic=True)
    *_, step = pr.NavierStokes(pair, 0.1, (1 + y, 0)).steps(0.1, 0.3)
    total = ngs.Integrate(step.wall_shear_stress[0] * ngs.ds("top"), pair.mesh)
    assert total == pytest.approx(step.boundary_force("top")[0], rel=1e-9)


@pytest.mark.quick("3")
@pytest.mark.parametrize("order", [2, 3])
def test_a_folded_pipe_is_named_with_the_place_and_a_remedy_that_works(order):
    with pytest.raises(ValueError, match=r"cell \d+ at \(.*\) has no volume or is folded.*curvaturesafety=3"):
        pr.Stokes(pr.TaylorHood(pipe(0.4, order))).solve()
    assert len(Cells(pipe(0.4, order, curvaturesafety=3)).geometry.folded) == 0
