"""What every pair must do, on meshes whose vertices are numbered at random."""

import ngsolve as ngs
import numpy as np
import pytest
import scipy.linalg
from catalogue import CORE, EACH_FAMILY, PAIRS, box, for_pairs, jittered, norm, random_vector, rebuilt
from layered import bent
from ngsolve import CF, cos, dx, exp, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies.examples import vortex, waves
from ngs_probust.studies.manufactured import Manufactured, curl, gradient


def shuffled(row, n=None, **options):
    return row.on(rebuilt(box(row.cell, n or (4 if row.dim == 2 else 2)), seed=3), **options)


def distorted(row, **options):
    return row.on(jittered(row.cell, 4 if row.dim == 2 else 2), **options)


def fluxes(row):
    return ("RT", "BDM") if row.cell in ("trig", "tet") else (None,)


def potential(dim):
    return sin(2 * x + y) * exp(y / 2) + (cos(z + x) if dim == 3 else 0)


def polynomial_flow(dim, degree, pressure):
    a, b = (1 + x + 2 * y - z) / 3, (2 * x - y + z) / 2
    if dim == 2:
        a, b = (1 + x + 2 * y) / 3, (2 * x - y) / 2
    stream = a ** (degree + 1) + b ** (degree + 1)
    return Manufactured(curl(stream if dim == 2 else CF((stream, a ** (degree + 1), 2 * stream))), pressure)


@for_pairs(quick=PAIRS)
def test_a_gradient_force_moves_nothing(row):
    pair, force = distorted(row), gradient(potential(row.dim), row.dim)
    for flux in fluxes(row):
        solution = pr.Stokes(pair, nu=1.0, force=force, flux=flux).solve()
        assert norm(ngs.grad(solution.velocity), pair.mesh) < 1e-13
    classical = pr.Stokes(pair, nu=1.0, force=force, robust=False).solve()
    assert (norm(ngs.grad(classical.velocity), pair.mesh) > 1e-7) == (row.family is not pr.ScottVogelius)


@for_pairs(quick=EACH_FAMILY)
@pytest.mark.filterwarnings("ignore:.*loses convergence order")
def test_a_gradient_force_moves_nothing_on_curved_cells(row):
    mesh = bent(row.pair().mesh, 0.3)  # the mesh of Scott-Vogelius is split before it is bent
    pair, force = row.family(mesh, row.order, **row.options), gradient(potential(row.dim), row.dim)
    robust, classical = (pr.Stokes(pair, force=force, robust=robust).solve() for robust in (True, False))
    assert norm(ngs.grad(robust.velocity), mesh) < 1e-12
    assert norm(ngs.grad(classical.velocity), mesh) > 1e-8


@for_pairs(lambda row: row.family not in (pr.TaylorHood, pr.Mini))
def test_without_flow_a_discontinuous_pressure_is_the_projection(row):
    pair, exact = shuffled(row), potential(row.dim)
    solution = pr.Stokes(pair, force=gradient(exact, row.dim)).solve()
    error = exact - ngs.Integrate(exact, pair.mesh, order=16) - solution.pressure
    moments = ngs.LinearForm(error * pair.pressure_space.TestFunction() * dx(bonus_intorder=14)).Assemble()
    assert moments.vec.Norm() < 1e-12


@for_pairs()
def test_the_velocity_does_not_depend_on_the_viscosity(row):
    pair, flow = distorted(row), vortex(row.dim)
    errors = [pr.Stokes(pair, nu=nu, force=flow.force(nu)).solve().errors(flow.velocity) for nu in (1e3, 1e-8)]
    assert errors[1].velocity_h1 == pytest.approx(errors[0].velocity_h1, rel=1e-4)
    assert errors[1].velocity_l2 == pytest.approx(errors[0].velocity_l2, rel=1e-4)


@for_pairs()
def test_the_flux_is_divergence_free_with_inhomogeneous_data(row):
    pair, flow = distorted(row), waves(row.dim)
    solution = pr.Stokes(pair, force=flow.force(1.0), boundary=flow.velocity).solve()
    assert norm(ngs.div(solution.flux), pair.mesh) < 1e-11
    assert norm(solution.flux - flow.velocity, pair.mesh) < 0.5 * norm(flow.velocity, pair.mesh)
    assert abs(ngs.Integrate(solution.pressure, pair.mesh, order=12)) < 1e-12


@for_pairs(quick=CORE + EACH_FAMILY)
def test_a_flow_of_the_pairs_order_is_exact_with_an_open_boundary_and_any_pressure(row):
    pair = shuffled(row, dirichlet="left|bottom|top" + "|front|back" * (row.dim == 3))
    flow, nu = polynomial_flow(row.dim, row.order, potential(row.dim)), 1e-2
    traction = flow.stress(nu) * ngs.specialcf.normal(row.dim)
    for flux in fluxes(row):
        problem = pr.Stokes(pair, nu=nu, force=flow.force(nu), boundary=flow.velocity, traction=traction, flux=flux)
        assert problem.solve().errors(flow.velocity).velocity_h1 < 1e-10


@for_pairs(quick=CORE + [row for row in EACH_FAMILY if row.dim == 2])
def test_the_orders_are_optimal(row):
    flow = waves(2) if row.dim == 2 else Manufactured(curl(CF((sin(y + z), exp(x * z / 2), cos(x - y)))), potential(3))
    sizes = (16, 32) if row.dim == 2 else {1: (4, 8), 2: (3, 6), 3: (2, 4)}[row.order]
    coarse, fine = (
        pr.Stokes(shuffled(row, n), force=flow.force(1.0), boundary=flow.velocity)
        .solve()
        .errors(flow.velocity, flow.pressure)
        for n in sizes
    )
    slack = 0.1 if row.dim == 2 else 0.3  # the 3D meshes are coarse
    assert np.log2(coarse.velocity_h1 / fine.velocity_h1) > row.order - slack
    assert np.log2(coarse.velocity_l2 / fine.velocity_l2) > row.order + 1 - slack
    assert np.log2(coarse.pressure_l2 / fine.pressure_l2) > row.order - slack


def inf_sup_constant(pair):
    system, free = pr.Stokes(pair, robust=False).equations().system(), pair.free_velocity
    laplace = system.operator.sparse()[free][:, free].tocsc()
    divergence = system.divergence[:, free]
    schur = divergence @ scipy.sparse.linalg.splu(laplace).solve(divergence.T.toarray())
    values = scipy.linalg.eigh(schur, system.schur_hints().mass.toarray(), eigvals_only=True)
    assert abs(values[0]) < 1e-10  # the constant
    return np.sqrt(values[1])


@for_pairs()
def test_the_inf_sup_constant_stays_away_from_zero(row):
    heavy = row.dim == 3 and row.order == 3
    sizes = (4, 8) if row.dim == 2 else (1, 2) if row.family is pr.ScottVogelius else (2, 3) if heavy else (3, 4)
    coarse, fine = (inf_sup_constant(shuffled(row, n)) for n in sizes)
    assert fine > 0.1
    assert fine > 0.8 * coarse


@for_pairs(quick=PAIRS)
def test_the_transpose_is_the_adjoint(row):
    pair = distorted(row)
    matrix = pr.Reconstruction(pair).mat
    w, g = random_vector(pair.ndof, 1), random_vector(matrix.height, 2)
    assert ngs.InnerProduct(matrix * w, g) == pytest.approx(ngs.InnerProduct(w, matrix.T * g), rel=1e-11)


@for_pairs()
def test_forms_written_by_hand_give_the_solution_of_stokes(row):
    pair, flow = shuffled(row), vortex(row.dim)
    (u, p), (v, q) = pair.TnT()
    reconstruction = pr.Reconstruction(pair)
    a = pr.BilinearForm(pair)
    a += (ngs.InnerProduct(ngs.Grad(u), ngs.Grad(v)) - ngs.div(u) * q - ngs.div(v) * p - 1e-11 * p * q) * dx
    f = pr.LinearForm(flow.force(1.0) * reconstruction(v) * dx).Assemble()
    assert a.Assemble().mat.shape == (pair.ndof, pair.ndof)
    function = pair.gridfunction(a.mat.Inverse(pair.FreeDofs(), inverse="umfpack") * f.vec)
    solution = pr.Stokes(pair, force=flow.force(1.0)).solve()
    assert norm(function.components[0] - solution.velocity, pair.mesh) < 1e-10
    assert norm(reconstruction(function.components[0]) - solution.flux, pair.mesh) < 1e-10


@for_pairs()
def test_grad_is_the_jacobian(row):
    pair, shear = row.pair(), CF((y,) + (0,) * (row.dim - 1))
    velocity = pr.Stokes(pair, boundary=shear).solve().velocity
    assert ngs.Integrate(ngs.Grad(velocity)[0, 1], pair.mesh, order=8) == pytest.approx(1)


@for_pairs()
def test_the_iterative_solver_keeps_robustness(row):
    pair, flow = shuffled(row), vortex(row.dim)
    direct = pr.Stokes(pair, force=flow.force(1.0)).solve("direct")
    iterative = pr.Stokes(pair, nu=1e-8, force=flow.force(1e-8)).solve("iterative")
    assert iterative.info.method == "GMRES"
    assert iterative.errors(flow.velocity).velocity_h1 == pytest.approx(
        direct.errors(flow.velocity).velocity_h1, rel=1e-3
    )


@for_pairs()
def test_the_force_on_a_wall_is_exact_for_a_shear_flow(row):
    pair = shuffled(row)
    top = "top"
    across = y if row.dim == 2 else z
    shear = CF((across,) + (0,) * (row.dim - 1))
    force = pr.Stokes(pair, nu=0.3, boundary=shear).solve().boundary_force(top)
    assert force == pytest.approx([-0.3] + [0] * (row.dim - 1), abs=1e-11)
