"""On stretched cells R keeps all its properties, and the robust method is as accurate as the classical one."""

import warnings

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, random_function, random_vector, rebuilt
from layered import (
    EPS,
    WALLS,
    bent,
    best_suction_error,
    from_netgen,
    grid,
    largest_inertia,
    squashed,
    stokes_layer,
    stokes_ratio,
    suction_error,
    two_zones,
)
from ngsolve import CF, exp, sin, x, y, z
from test_mpi import launch, needs_mpi

import ngs_probust as pr
from ngs_probust.reconstruction.layers import layers_for
from ngs_probust.studies.manufactured import Manufactured, curl, gradient


def thin(cell, eps=1e-4, rows=6):
    return grid(cell, two_zones(rows * 2 * eps, rows, 2), 2 if cell in ("tet", "hex") else 3)


@pytest.mark.quick(
    "two zones-trig-2",
    "mildly stretched-quad-3",
    "graded-trig-3",
    "slanted-trig-3",
    "curved-quad-3",
    "gap-quad-3",
    "Gmsh-trig-2",
)
@pytest.mark.parametrize(("cell", "order"), [("trig", 2), ("trig", 3), ("quad", 3)])
@pytest.mark.parametrize("wall", WALLS)
def test_taylor_hood_is_as_accurate_as_the_classical_method(wall, cell, order):
    mesh, eps, distance = WALLS[wall]
    assert stokes_ratio(pr.TaylorHood(mesh(cell), order), stokes_layer(eps, 2, distance)) < 1.5


@pytest.mark.parametrize(
    ("mesh", "family", "order"),
    [
        (lambda: from_netgen(2, EPS / 2, 9, 0.3), pr.TaylorHood, 3),
        (lambda: from_netgen(3, EPS, 6, 0.5), pr.TaylorHood, 2),
        (lambda: grid("tet", two_zones(12 * EPS, 6, 2), 2, width=0.7), pr.TaylorHood, 2),
        (lambda: grid("tet", two_zones(12 * EPS, 6, 2), 1, width=0.4), pr.TaylorHood, 3),
        (lambda: grid("tet", two_zones(12 * EPS, 6, 2), 1, width=0.4), pr.Mini, 1),
        (lambda: grid("hex", two_zones(12 * EPS, 6, 2), 2, width=0.7), pr.TaylorHood, 2),
        (lambda: grid("hex", two_zones(12 * EPS, 6, 2), 2, width=0.7), pr.QkPdisc, 2),
    ],
)
def test_also_in_3d_and_on_the_layers_of_netgen(mesh, family, order):
    pair = family(mesh(), order)
    assert stokes_ratio(pair, stokes_layer(EPS, pair.mesh.dim)) < 1.5


@pytest.mark.slow
def test_prisms_at_order_3_need_three_cells_along_a_wall_or_a_richer_flux():
    coarse, fine = (pr.TaylorHood(from_netgen(3, EPS, 6, maxh), 3) for maxh in (0.5, 0.35))
    flow = stokes_layer(EPS, 3)
    assert stokes_ratio(fine, flow) < 1.5
    assert stokes_ratio(coarse, flow) == pytest.approx(1.54, abs=0.03)
    assert stokes_ratio(coarse, flow, divergence_order=3) < 1.01


@for_pairs(lambda row: row.cell in ("trig", "quad") and row.order < 4 and row.family is not pr.ScottVogelius)
def test_every_pair_is_accurate_and_robust_in_a_layer(row):
    pair = row.on(thin(row.cell))
    assert stokes_ratio(pair, stokes_layer(1e-4)) < 1.5
    still = pr.Stokes(pair, force=gradient(sin(2 * x + y), 2)).solve()
    assert norm(ngs.grad(still.velocity), pair.mesh) < 1e-12


OPERATORS = {
    "triangles": lambda: pr.TaylorHood(rebuilt(thin("trig"), seed=1), 3),
    "higher divergence": lambda: pr.Mini(rebuilt(thin("trig"), seed=2)),
    "gap": lambda: pr.TaylorHood(grid("trig", np.linspace(0, 1e-4, 5), 3)),
    "long lines": lambda: pr.TaylorHood(rebuilt(grid("trig", np.linspace(0, 3, 37), 3), seed=6), 3),
    "curved boxes": lambda: pr.QkPdisc(bent(rebuilt(thin("quad"), seed=3), 0.3)),
    "curved tetrahedra": lambda: pr.TaylorHood(bent(rebuilt(thin("tet", rows=2), seed=4), 0.3)),
    "needles": lambda: pr.TaylorHood(rebuilt(box("tet", 2), lambda points: points * [1, 1e-2, 1e-2], seed=5)),
    "prisms": lambda: pr.TaylorHood(from_netgen(3, 1e-4, 2, 1)),
    "periodic": lambda: pr.TaylorHood(box("trig", 4, lambda a, b: (a, b**6), periodic="x"), 3, periodic=True),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_r_is_a_matrix_that_hides_gradients(name):
    pair = OPERATORS[name]()
    order = 2 if name == "higher divergence" else None
    reconstruction, mesh = pr.Reconstruction(pair, divergence_order=order), pair.mesh
    assert layers_for(pair, reconstruction.flux) is not None
    operator = reconstruction.operator
    velocity, load = random_vector(operator.shape[1]).FV().NumPy(), random_vector(operator.shape[0], 1).FV().NumPy()
    flux = operator.apply(velocity)
    size = np.linalg.norm(flux)
    assert abs(load @ flux - velocity @ operator.apply_transpose(load)) < 1e-9 * size
    assert np.linalg.norm(operator.sparse() @ velocity - flux) < 1e-9 * size

    pressure = x**4 + y * y * x + x * z**3 if name != "periodic" else sin(2 * np.pi * x) * y
    still = pr.Stokes(pair, force=gradient(pressure, mesh.dim), divergence_order=order).solve()
    assert norm(ngs.grad(still.velocity), mesh) < 1e-11


def test_reconstruct_gives_the_same_field():
    pair = pr.TaylorHood(thin("trig"))
    velocity = random_function(pair.velocity_space)
    flux = pr.Reconstruction(pair)(velocity)
    assert norm(pr.reconstruct(pair, velocity) - flux, pair.mesh) < 1e-12 * norm(flux, pair.mesh)


@pytest.mark.parametrize("cell", ["trig", "quad"])
def test_the_order_is_kept_where_all_cells_are_stretched(cell):
    flow = Manufactured(curl(sin(2 * x + 3 * y)), CF(0))
    pairs = (pr.TaylorHood(grid(cell, np.linspace(0, 1, 4 * n + 1), n), 3) for n in (6, 12))
    problems = (pr.Stokes(pair, force=flow.force(1), boundary=flow.velocity) for pair in pairs)
    coarse, fine = (problem.solve().errors(flow.velocity) for problem in problems)
    assert np.log2(coarse.velocity_h1 / fine.velocity_h1) > 2.8
    assert np.log2(coarse.velocity_l2 / fine.velocity_l2) > 3.7


@pytest.mark.parametrize(
    "mesh",
    [
        lambda: ngs.Mesh(ngs.unit_cube.GenerateMesh(maxh=0.25)),
        lambda: pr.barycentric_split(ngs.Mesh(ngs.unit_cube.GenerateMesh(maxh=0.4))),
        lambda: pr.barycentric_split(box("trig", 4)),
        lambda: jittered("trig", 16),
        lambda: jittered("tet", 4),
        lambda: jittered("hex", 4),
        lambda: grid("trig", np.linspace(0, 1, 9), 4),
    ],
)
def test_shape_regular_meshes_keep_their_vertex_patches(mesh):
    assert layers_for(pr.TaylorHood(mesh()), "RT") is None


SUCTION_EPS = 1e-3
# On thin triangles these velocities are a poor wind. R u is a good one, as the second test below shows.
POOR_WINDS = {
    "Nonconforming-trig-2": pytest.mark.xfail(
        reason="with the wind u, Newton's method finds no flow", raises=pr.ConvergenceError, strict=True
    ),
    "Nonconforming-trig-3-variant=bubbles": pytest.mark.xfail(
        reason="with the wind u, the error is 1.95 times the best possible", raises=AssertionError, strict=True
    ),
}


def on_the_suction_layer(row):
    return row.on(grid(row.cell, two_zones(8 * SUCTION_EPS, 5, 6), 6), dirichlet="left|top|bottom")


@pytest.mark.quick("CrouzeixRaviart-trig-1", "TaylorHood-quad-2", "TaylorHood-trig-2", "TaylorHood-trig-3")
@for_pairs(lambda row: row.cell in ("trig", "quad") and row.order < 4 and row.family is not pr.ScottVogelius)
@pytest.mark.filterwarnings("ignore:Newton's method found no steady flow near")
def test_newton_converges_on_the_suction_layer(row, request):
    if row.name in POOR_WINDS:
        request.applymarker(POOR_WINDS[row.name])
    pair = on_the_suction_layer(row)
    robust = suction_error(pair, SUCTION_EPS)
    try:
        rival = suction_error(pair, SUCTION_EPS, robust=False)
    except pr.ConvergenceError:
        assert pair.facet_degree is not None, "only a nonconforming pair may fail"
        rival = best_suction_error(pair, SUCTION_EPS)
    assert robust < 1.5 * rival


@for_pairs(lambda row: row.cell in ("trig", "quad") and row.order < 4 and row.family is not pr.ScottVogelius)
def test_with_the_wind_r_u_the_suction_layer_is_near_its_best_approximation(row):
    pair = on_the_suction_layer(row)
    ratio = suction_error(pair, SUCTION_EPS, convection="conserving") / best_suction_error(pair, SUCTION_EPS)
    assert 0.99 < ratio < 1.5


@pytest.mark.parametrize("nu", [0.1, 5e-5])
def test_the_steady_discretisation_is_the_same_at_every_viscosity(nu):
    velocity, pair = CF((1 + 0.3 * sin(3 * y), -0.05)), pr.TaylorHood(box("trig", 5), dirichlet="left|top|bottom")
    data = {"nu": nu, "boundary": velocity, "force": (2.7 * nu * sin(3 * y) - 0.045 * ngs.cos(3 * y), 0)}
    spelt_out = {"convection": "convective", "flux": "BDM", "stabilization": pr.GradientJump()}
    problems = [pr.NavierStokes(pair, **data, **options) for options in ({}, spelt_out, {"robust": False})]
    assert "'convective' ('conserving' in time), stabilization=GradientJump(weight=0.1), flux='BDM'" in repr(
        problems[0]
    )
    defaults, same, classical = (problem.solve(initial=velocity) for problem in problems)
    assert norm(defaults.velocity - same.velocity, pair.mesh) < 1e-12
    assert defaults.errors(velocity).velocity_h1 < 1.5 * classical.errors(velocity).velocity_h1


@pytest.mark.parametrize("cell", ["trig", "quad"])
def test_every_r_loses_on_stretched_cells_where_the_viscous_force_is_a_gradient(cell):
    """The force moves nothing in any robust method, so its flow is the classical one without a force."""
    flow = Manufactured(curl(x * x * y**3 - y**5 / 5), CF(0))
    pair = pr.TaylorHood(grid(cell, np.linspace(0, 1, 17), 4), 3)
    robust, classical = (pr.Stokes(pair, 1, flow.force(1), flow.velocity, robust).solve() for robust in (True, False))
    unforced = pr.Stokes(pair, boundary=flow.velocity, robust=False).solve()
    assert robust.errors(unforced.velocity).velocity_h1 < 1e-11
    assert robust.errors(flow.velocity).velocity_h1 > 1.5 * classical.errors(flow.velocity).velocity_h1


@pytest.mark.parametrize("scheme", ["implicit", "imex", "lagged"])
def test_a_disturbed_suction_layer_settles(scheme):
    eps = 1e-3
    pair = pr.TaylorHood(grid("trig", two_zones(8 * eps, 6, 3), 3), dirichlet="left|top|bottom")
    steady = CF((1 - exp(-y / eps), -0.05))
    start = steady + curl(0.8 * eps * sin(np.pi * x) ** 2 * (y / eps) ** 2 * exp(-y / eps))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message='scheme="lagged" is not stable here')
        problem = pr.NavierStokes(pair, nu=0.05 * eps, boundary=steady)
        errors = [step.errors(steady).velocity_h1 for step in problem.steps(0.02, 0.4, initial=start, scheme=scheme)]
    assert max(errors) < 1.2 * errors[0]
    assert errors[-1] < 1.5 * suction_error(pair, eps, robust=False) < errors[0]


@pytest.mark.quick("trig-2")
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("cell", ["trig", "quad"])
@pytest.mark.filterwarnings("error:scheme=")
def test_a_lagged_step_on_a_layer_is_one_solve(cell, order):
    pair, time = pr.TaylorHood(grid(cell, two_zones(0.02, 8, 4), 4), order), ngs.Parameter(0)
    problem = pr.Stokes(pair, 1e-8, sin(time) * CF((sin(7 * y), x * y)))
    lagged, imex = (list(problem.steps(0.02, 0.6, time=time, scheme=scheme))[-1] for scheme in ("lagged", "imex"))
    assert lagged.info.iterations == 1
    assert norm(lagged.velocity - imex.velocity, pair.mesh) < 1e-3 * norm(imex.velocity, pair.mesh)


@pytest.mark.parametrize(("cell", "bound"), [("trig", 6), ("quad", 3)])
def test_the_inertia_does_not_grow_with_the_aspect_ratio(cell, bound):
    assert 1 < largest_inertia(pr.TaylorHood(thin(cell, EPS / 2))) < bound


def test_a_warning_names_what_does_better():
    mesh, flow = squashed(8e-4), stokes_layer(1e-4)
    with pytest.warns(UserWarning, match="no short edge.*BubblePdisc of order 2 or Mini of order 1"):
        assert stokes_ratio(pr.TaylorHood(mesh, 3), flow) > 3
    with pytest.warns(UserWarning, match='flux="RT".*default'):
        assert stokes_ratio(pr.Nonconforming(thin("trig"), 2), flow, flux="RT") > 3
    with pytest.warns(UserWarning, match="RannacherTurek.*Use QkPdisc"):
        pr.Reconstruction(pr.RannacherTurek(thin("hex")))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert stokes_ratio(pr.BubblePdisc(mesh), flow) < 3
        assert stokes_ratio(pr.Mini(mesh), flow) < 3
        pr.Stokes(pr.TaylorHood(mesh, 3), robust=False).solve()
        pr.Reconstruction(pr.TaylorHood(thin("trig"), 3))


def test_thin_parts_that_touch_in_a_vertex_are_refused():
    mesh = rebuilt(
        grid("trig", [0, 1e-3, 2e-3], 2),
        split=lambda vertices, points: [vertices] if _is_diagonal(points.mean(axis=0)) else [],
    )
    with pytest.raises(ValueError, match="touch only in"):
        pr.Reconstruction(pr.TaylorHood(mesh))


def _is_diagonal(centre):
    return (centre[0] < 0.5) == (centre[1] < 1e-3)


@pytest.mark.slow
@needs_mpi
def test_lines_run_across_ranks():
    program = """
from layered import *
from mpi4py import MPI
import netgen.meshing
world = MPI.COMM_WORLD
thin, long = two_zones(0.01, 10, 2), np.linspace(0, 3, 25)
for cell, order, rows in ("trig", 3, thin), ("trig", 3, long), ("tet", 1, thin):
    whole, family = grid(cell, rows, 2), pr.TaylorHood if order > 1 else pr.Mini
    sizes = []
    for spread in False, True:
        mesh = whole
        if spread:
            mesh = ngs.Mesh(whole.ngmesh.Distribute(world) if world.rank == 0 else netgen.meshing.Mesh.Receive(world))
        pair = family(mesh, order)
        velocity, reconstruction = ngs.GridFunction(pair.velocity_space), pr.Reconstruction(pair)
        velocity.Set((x * y, x + 50 * y, y + z)[: mesh.dim] if order == 1 else (x * y * y, x**3 + 50 * y * x))
        test = reconstruction(pair.TestFunction()[0])
        load = pr.LinearForm(test[0] * exp(-100 * y) * dx).Assemble()
        flux = reconstruction(velocity)
        sizes.append([ngs.Integrate((flux - velocity) ** 2, mesh), load.vec.Norm()])
    assert np.allclose(*sizes, rtol=1e-7, atol=1e-20), sizes
"""
    launch(3, "-c", program, timeout=300)
