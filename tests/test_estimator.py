"""The error estimate follows the velocity's H1 error, and does not see the pressure."""

from functools import partial

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered
from netgen import occ
from ngsolve import cos, exp, pi, sin, x, y, z

import ngs_probust as pr
from ngs_probust.results.norms import jacobian
from ngs_probust.studies import examples
from ngs_probust.studies.manufactured import curl, gradient

FLOWS = {2: examples.waves(), 3: pr.Manufactured((sin(y + z), exp(x - z), cos(x + y)), x**3 * y * z)}


def ratio(solution, velocity):
    slope = jacobian(velocity) - ngs.grad(solution.velocity)
    error = ngs.Integrate(
        ngs.InnerProduct(slope, slope).Compile(), solution.mesh, order=2 * solution.problem.pair.degree + 2
    )
    return solution.estimate().total / error**0.5


def stokes_ratio(pair, flow, nu=1.0, **options):
    return ratio(pr.Stokes(pair, nu, flow.force(nu), flow.velocity, **options).solve(), flow.velocity)


def ratios(study):
    return np.array([run.estimate / run.velocity_h1 for run in study.runs])


def ring():
    shape = occ.Circle((0, 0), 1).Face() - occ.Circle((0.2, 0), 0.3).Face()
    shape.edges.name, shape.edges.Max(occ.X).name = "outer", "hole"
    mesh = ngs.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=0.4))
    mesh.Curve(3)
    return mesh


@for_pairs(lambda row: row.dim == 2 or (row.order <= 2 and not row.options))
def test_every_pair_is_estimated_at_a_tiny_viscosity(row):
    assert 0.5 < stokes_ratio(row.pair(2), FLOWS[row.dim], 1e-8 if row.dim == 3 else 1e-6) < 5


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.Mini, pr.CrouzeixRaviart])
def test_the_ratio_hardly_depends_on_level_viscosity_or_method(family):
    study = partial(pr.convergence_study, family, examples.vortex(), jittered("trig", 4), estimate=True)
    found = np.concatenate([ratios(study(nu=1, levels=3, methods="robust")), ratios(study(nu=1e-8, levels=1))])
    assert found.min() > 0.5 and found.max() < min(5, 1.5 * found.min())


@pytest.mark.parametrize("mesh", [ring, partial(jittered, "trig+quad", 4), partial(jittered, "tet+prism", 2)])
def test_a_gradient_force_gives_round_off(mesh):
    mesh = mesh()
    force = gradient(sin(x + 2 * y) * exp(z), mesh.dim)
    robust, classical = (pr.Stokes(pr.TaylorHood(mesh), force=force, robust=on).solve() for on in (True, False))
    assert robust.estimate().total < 1e-13
    assert 0.5 < ratio(classical, ngs.CF((0,) * mesh.dim)) < 5


@pytest.mark.parametrize("cell", ["trig+quad", "prism", "tet+prism"])
def test_mixed_cells_and_prisms(cell):
    mesh = jittered(cell, 2)
    assert 0.5 < stokes_ratio(pr.TaylorHood(mesh), FLOWS[mesh.dim]) < 5


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart])
def test_a_periodic_seam_is_like_any_other_facet(family):
    flow = pr.Manufactured(curl(sin(2 * pi * x) * y * y), cos(2 * pi * x))
    solution = pr.Stokes(family(box("trig", 6, periodic="x"), periodic=True), 1, flow.force(1), flow.velocity).solve()
    assert 0.5 < ratio(solution, flow.velocity) < 5
    # Half a period further on, the flow is the same but for its sign.
    rows = solution.estimate().cells.reshape(6, 2, 6)
    assert rows[:, 0] == pytest.approx(rows[:, 1], rel=1e-8)


def test_on_a_slip_wall_only_the_shear_counts():
    flow, pair = pr.Manufactured(curl(sin(pi * y) * exp(x) * (1 + y)), x * y), partial(pr.TaylorHood, slip="top|bottom")
    (found,) = ratios(pr.convergence_study(pair, flow, box("trig", 8), levels=1, methods="robust", estimate=True))
    assert 0.5 < found < 2


def test_cells_tell_where_the_error_is():
    flow = pr.Manufactured(curl(exp(-8 * (x + y))))
    solution = pr.Stokes(pr.TaylorHood(box("trig", 8)), 1, flow.force(1), flow.velocity).solve()
    estimate, slope = solution.estimate(), jacobian(flow.velocity) - ngs.grad(solution.velocity)
    errors = np.sqrt(np.array(solution.integrate(ngs.InnerProduct(slope, slope), element_wise=True)))
    assert np.corrcoef(estimate.cells, errors)[0, 1] > 0.95
    assert np.linalg.norm(estimate.cells) == pytest.approx(float(estimate))
    assert estimate.function(solution.mesh(0.01, 0.01)) == estimate.cells[0]


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_flow_that_the_pair_holds_has_no_estimate(symmetric):
    # With a variable viscosity, a traction that holds the normal, and an open boundary on a hole.
    flow, nu = pr.Manufactured((y * y + x, x * x - y), x - y), 2 + x
    shape = occ.Rectangle(1, 1).Face() - occ.MoveTo(0.3, 0.3).Rectangle(0.4, 0.4).Face()
    shape.edges.name, shape.edges.Min(occ.X).name = "open", "wall"
    pair = pr.TaylorHood(ngs.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=0.4)), dirichlet="wall")
    traction = flow.stress(nu, symmetric_gradient=symmetric) * ngs.specialcf.normal(2)
    force = flow.force(nu, symmetric_gradient=symmetric)
    problem = pr.Stokes(pair, nu, force, flow.velocity, False, traction=traction, symmetric_gradient=symmetric)
    assert problem.solve().estimate().total < 1e-9


def test_two_fluids_and_data_that_live_on_the_boundary():
    mesh = box("trig", 4)
    velocity = ngs.CF((ngs.IfPos(y - 0.5, 0.45 + y / 10, y), 0))
    pair, shear = pr.TaylorHood(mesh, dirichlet="left|right|bottom"), mesh.BoundaryCF({"top": (1, 0)}, default=(0, 0))
    solution = pr.Stokes(pair, ngs.IfPos(y - 0.5, 10, 1), boundary=velocity, traction=shear).solve()
    assert solution.estimate().total < 1e-11


def test_a_force_that_jumps_across_facets():
    flow = pr.Manufactured((ngs.IfPos(y - 0.5, (y - 0.5) ** 2, 0), 0))
    assert 0.5 < stokes_ratio(pr.Mini(box("trig", 8)), flow) < 5
    exact = pr.Stokes(pr.TaylorHood(box("trig", 4)), 1, flow.force(1), flow.velocity, flux="BDM", robust=False).solve()
    assert exact.estimate().total < 1e-11


@pytest.mark.parametrize("cell", ["trig", "quad"])
def test_a_layer_in_stretched_cells(cell):
    flow, mesh = pr.Manufactured(curl(exp(-1000 * y) * (2 + sin(x)))), box(cell, 6, lambda x, y: (x, y / 1000))
    assert 0.5 < stokes_ratio(pr.TaylorHood(mesh), flow) < 5


@pytest.mark.parametrize(
    "options",
    [
        {"problem": pr.Oseen, "wind": (1, x), "reaction": 1, "viscosities": [1, 1e-8]},
        {"problem": pr.NavierStokes, "viscosities": [1e-2]},
        {"coriolis": 1 + y, "viscosities": [1e-6]},
    ],
)
def test_further_terms_count_and_do_not_inflate_the_estimate(options):
    found = ratios(
        pr.viscosity_study(pr.TaylorHood, FLOWS[2], box("trig", 6), methods="robust", estimate=True, **options)
    )
    assert found.min() > 0.5 and found.max() < 5


def test_each_term_has_its_sign():
    flow, wind, pair = pr.Manufactured((y * y + x, x * x - y)), (y, 1), pr.TaylorHood(box("trig", 2), 4)
    data = {"boundary": flow.velocity, "coriolis": 1 + y, "robust": False}
    oseen = pr.Oseen(pair, 1, flow.force(1, wind=wind, reaction=2, coriolis=1 + y), wind=wind, reaction=2, **data)
    force = flow.force(1, wind=flow.velocity, coriolis=1 + y) - ngs.CF((0, 3)) * x
    heat = {"buoyancy": (0, 3), "temperature": x, "heat_source": flow.velocity[0]}
    assert oseen.solve().estimate().total < 1e-9
    assert pr.Boussinesq(pair, 1, force, **data, **heat).solve().estimate().total < 1e-9


def test_a_time_step_and_a_changed_mesh_are_refused():
    mesh = box("trig", 2)
    problem = pr.Stokes(pr.Mini(mesh), force=(y, 0))
    with pytest.raises(ValueError, match="steady"):
        next(problem.steps(0.1, 0.1)).estimate()
    solution = problem.solve()
    mesh.Refine()
    with pytest.raises(ValueError, match="refined"):
        solution.estimate()
