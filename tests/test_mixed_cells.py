"""Taylor-Hood on prisms, and on meshes with two types of cell."""

from functools import cache

import netgen.occ as occ
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import DIM, box, jittered, norm, random_function, rebuilt
from netgen.meshing import BoundaryLayerParameters
from ngsolve import CF, H1, L2, VectorH1, cos, div, dx, exp, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies.examples import waves
from ngs_probust.studies.manufactured import Manufactured, curl, gradient

CELLS = ["trig+quad", "prism", "tet+prism", "prism+hex"]
POTENTIAL = sin(2 * x + y) * exp(z / 2)


@cache
def distorted(cell, order=2, dirichlet=".*"):
    return pr.TaylorHood(jittered(cell, 4 if DIM[cell] == 2 else 2), order, dirichlet)


def smooth(dim):
    return waves(2) if dim == 2 else Manufactured(curl(CF((sin(y + z), exp(x * z / 2), cos(x - y)))), POTENTIAL)


@pytest.mark.parametrize(
    ("cell", "order", "options"),
    [(cell, order, {}) for cell in CELLS for order in (2, 3)]
    + [(cell, 2, options) for cell in CELLS[::2] for options in ({"flux": "BDM"}, {"divergence_order": 2})],
)
def test_a_gradient_force_moves_nothing(cell, order, options):
    pair = distorted(cell, order)
    solution = pr.Stokes(pair, force=gradient(POTENTIAL, DIM[cell]), **options).solve()
    assert norm(ngs.grad(solution.velocity), pair.mesh, 6) < 1e-13


@pytest.mark.parametrize(
    ("cell", "order", "sizes"),
    [("trig+quad", 2, (8, 16)), ("trig+quad", 3, (8, 16)), *((cell, 2, (2, 4)) for cell in CELLS[1:])],
)
def test_the_orders_are_optimal_and_the_errors_near_those_of_the_classical_method(cell, order, sizes):
    flow, pairs = smooth(DIM[cell]), [pr.TaylorHood(rebuilt(box(cell, n), seed=1), order) for n in sizes]
    coarse, fine = (
        pr.Stokes(pair, force=flow.force(1), boundary=flow.velocity).solve().errors(flow.velocity, flow.pressure)
        for pair in pairs
    )
    assert np.log2(coarse.velocity_l2 / fine.velocity_l2) > order + 0.9
    assert np.log2(coarse.velocity_h1 / fine.velocity_h1) > order - 0.1
    assert np.log2(coarse.pressure_l2 / fine.pressure_l2) > order - 0.1
    # Without a pressure, the classical method is at its best.
    still = Manufactured(flow.velocity, CF(0.0))
    classical = pr.Stokes(pairs[0], force=still.force(1), boundary=flow.velocity, robust=False).solve()
    # At order 3, the reconstruction costs a factor of 1.2 on triangles alone and of 1.7 on squares alone.
    assert coarse.velocity_h1 < (1.1 if order == 2 else 1.7) * classical.errors(flow.velocity).velocity_h1


@pytest.mark.parametrize("cell", CELLS)
def test_a_channel_flow_with_an_outlet_is_exact_for_any_pressure(cell):
    dim, nu = DIM[cell], 0.1
    mesh, across = rebuilt(box(cell, 2), seed=2), y if dim == 2 else z
    pair = pr.TaylorHood(mesh, dirichlet="|".join(set(mesh.GetBoundaries()) - {"right" if dim == 2 else "front"}))
    flow = Manufactured(CF((across * (1 - across), 0, 0)[:dim]), POTENTIAL)
    traction = flow.stress(nu) * ngs.specialcf.normal(dim)
    solution = pr.NavierStokes(pair, nu, flow.force(nu), flow.velocity, traction=traction).solve()
    assert solution.errors(flow.velocity).velocity_h1 < 1e-10


@pytest.mark.parametrize("cell", ["trig+quad", "tet+prism"])
def test_every_kind_of_problem_ignores_a_gradient(cell):
    pair, dim = distorted(cell), DIM[cell]
    mesh, height, stir = pair.mesh, y if dim == 2 else z, CF((y * y, -x, x * y)[:dim])
    push, up = gradient(POTENTIAL, dim), (0,) * (dim - 1) + (1,)
    runs = [
        lambda f: pr.Stokes(pair, force=f).solve("iterative"),
        lambda f: pr.Oseen(pair, 0.01, f, wind=up, reaction=1, stabilization=pr.LocalProjection()).solve(),
        lambda f: [*pr.NavierStokes(pair, 0.1, f, convection="rotational").steps(0.1, 0.1, scheme="imex")][-1],
    ]
    for run in runs:
        plain, pushed = run(stir).velocity, run(stir + push).velocity
        assert norm(plain - pushed, mesh, 4) < 1e-8 * norm(plain, mesh, 4)
    layered = pr.Boussinesq(pair, buoyancy=tuple(100 * entry for entry in up), temperature=height).solve()
    assert norm(layered.velocity, mesh, 4) + norm(layered.temperature - height, mesh, 4) < 1e-11


@pytest.mark.parametrize("cell", CELLS)
def test_a_net_inflow_is_measured_on_all_types_of_facet(cell):
    with pytest.raises(ValueError, match=f"net outflow of {DIM[cell]},"):
        pr.Stokes(distorted(cell), boundary=(x, y, z)[: DIM[cell]]).solve()


def test_away_from_the_quadrilaterals_the_triangles_keep_their_reconstruction():
    fluxes, points = [], np.random.default_rng(0).uniform(0.76, 1, (2, 20))
    mixed = box("trig+quad", 8)
    for mesh in (mixed, rebuilt(mixed, split=lambda v, _: [v] if len(v) < 4 else [v[:3], v[[0, 2, 3]]])):
        pair = pr.TaylorHood(mesh, 3)
        velocity = ngs.GridFunction(pair.velocity_space)
        velocity.Set(CF((sin(9 * x * y), cos(7 * x - y))), dual=True)
        fluxes.append(pr.Reconstruction(pair)(velocity)(mesh(*points)))
    assert np.abs(fluxes[0] - fluxes[1]).max() < 1e-12


@pytest.mark.parametrize("cell", ["trig+quad", "prism+hex"])
def test_a_users_own_space_gets_the_pairs_reconstruction(cell):
    pair = distorted(cell)
    space = VectorH1(pair.mesh, order=2) * H1(pair.mesh)
    velocity, reconstruction = random_function(space), pr.Reconstruction(space)
    flux = reconstruction(velocity)
    assert norm(pr.reconstruct(pair, velocity.components[0]) - flux, pair.mesh, 4) < 1e-12
    load = pr.LinearForm(div(reconstruction(space.TestFunction()[0])) * x * dx).Assemble()
    expected = ngs.Integrate(div(velocity.components[0]) * x, pair.mesh, order=10)
    assert ngs.InnerProduct(load.vec, velocity.vec) == pytest.approx(expected, abs=1e-12)
    with pytest.raises(ValueError, match="unstable or unknown"):
        pr.Reconstruction(VectorH1(pair.mesh, order=3) * L2(pair.mesh, order=0))


def test_the_cylinder_benchmark_with_a_layer_of_quadrilaterals():
    channel = occ.Rectangle(2.2, 0.41).Face()
    channel.edges.name = "wall"
    channel.edges.Min(occ.X).name, channel.edges.Max(occ.X).name = "inlet", "outlet"
    disc = occ.MoveTo(0.15, 0.2).Direction(0, -1).Arc(0.05, 180).Arc(0.05, 180).Face()
    disc.edges.name, disc.edges.maxh = "cylinder", 0.015
    layer = BoundaryLayerParameters("cylinder", [0.002, 0.003, 0.004], disable_curving=False)
    mesh = ngs.Mesh(occ.OCCGeometry(channel - disc, dim=2).GenerateMesh(maxh=0.1, boundary_layers=[layer])).Curve(3)
    pair = pr.TaylorHood(mesh, 3, "inlet|wall|cylinder")
    assert pair.cells.plural == "triangles and quadrilaterals"
    flow = pr.NavierStokes(pair, 1e-3, boundary={"inlet": (1.2 * y * (0.41 - y) / 0.41**2, 0)}).solve()
    drag, lift = 500 * flow.boundary_force("cylinder")
    assert drag == pytest.approx(5.57953523384, rel=1e-3)
    assert lift == pytest.approx(0.010618948146, rel=2e-2)
    assert flow.pressure(mesh(0.15, 0.2)) - flow.pressure(mesh(0.25, 0.2)) == pytest.approx(0.11752016697, rel=5e-3)


def pipe(**options):
    shape = occ.Cylinder((0, 0, 0), occ.X, 0.5, 0.5)
    shape.faces.name = "wall"
    shape.faces.Min(occ.X).name, shape.faces.Max(occ.X).name = "inlet", "outlet"
    layer = BoundaryLayerParameters("wall", [0.03, 0.06], disable_curving=False, **options)
    return occ.OCCGeometry(shape).GenerateMesh(maxh=0.5, boundary_layers=[layer])


def test_a_pipe_with_a_layer_of_curved_prisms():
    mesh = ngs.Mesh(pipe(project_boundaries="inlet|outlet")).Curve(2)
    pair, exact = pr.TaylorHood(mesh, dirichlet="inlet|wall"), CF((0.25 - y * y - z * z, 0, 0))
    assert pair.cells.plural == "tetrahedra and prisms"
    force = gradient((x - 0.5) * POTENTIAL, 3)
    fast, slow = (pr.Stokes(pair, nu, force, {"inlet": exact}).solve().velocity for nu in (1e-6, 1))
    assert norm(fast - slow, mesh, 4) < 1e-8
    assert norm(slow - exact, mesh, 6) < 5e-3 * norm(exact, mesh, 6)


def test_prisms_that_netgen_curves_wrongly_are_refused():
    with pytest.raises(ValueError, match="gaps.*project_boundaries"):
        pr.TaylorHood(ngs.Mesh(pipe()).Curve(2))
    quadratic = pipe()
    quadratic.SecondOrder()
    with pytest.raises(ValueError, match=r"Curve\(2\)"):
        pr.TaylorHood(ngs.Mesh(quadratic))
