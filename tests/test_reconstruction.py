"""Theorem 2 and proposition 17 of Lederer, Linke, Merdon and Schoeberl, for random velocities."""

from itertools import product

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, jittered, norm, random_function, random_vector, reconstruct_once
from ngsolve import CF, div, dx, x, y, z

import ngs_probust as pr

CASES = [
    *[(pr.TaylorHood, "trig", k, {"flux": flux}) for k in (2, 3, 4, 5) for flux in ("RT", "BDM")],
    *[(pr.TaylorHood, "tet", k, {"flux": flux}) for k in (2, 3) for flux in ("RT", "BDM")],
    *[(pr.Mini, "trig", k, {"divergence_order": m}) for k in (1, 2, 3, 4, 5) for m in (k, k + 1)],
    *[(pr.Mini, "tet", k, {"divergence_order": m}) for k, m in ((1, 1), (1, 3), (2, 2), (2, 3), (3, 3))],
    (pr.TaylorHood, "trig", 2, {"divergence_order": 3}),
    (pr.TaylorHood, "quad", 2, {}),
    (pr.TaylorHood, "quad", 4, {}),
    (pr.TaylorHood, "hex", 3, {}),
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"{case[0].__name__}-{case[1]}-{case[2]}-{case[3]}")
def case(request):
    family, cell, order, options = request.param
    pair = family(jittered(cell, 3 if cell in ("trig", "quad") else 2), order)
    reconstruction, velocity = pr.Reconstruction(pair, **options), random_function(pair.velocity_space)
    return pair, reconstruction, velocity, options


def integral(integrand, mesh):
    return ngs.Integrate(integrand, mesh, order=16)


def oswald(function, pressure_space):
    """The continuous function whose value at each Lagrange node is the mean of the cells' values."""
    mesh, order = pressure_space.mesh, pressure_space.globalorder
    simplex = len(mesh[ngs.ElementId(0)].vertices) == mesh.dim + 1
    nodes = [np.array(t) / order for t in product(range(order + 1), repeat=mesh.dim) if not simplex or sum(t) <= order]
    points = mesh.MapToAllElements(ngs.IntegrationRule([tuple(n) for n in nodes], [1] * len(nodes)), ngs.VOL)
    _, first, node = np.unique(CF((x, y, z))(points).round(9), axis=0, return_index=True, return_inverse=True)
    means = np.bincount(node.ravel(), function(points).ravel()) / np.bincount(node.ravel())
    result, columns = ngs.GridFunction(pressure_space), []
    for unit in np.eye(pressure_space.ndof):
        result.vec.FV().NumPy()[:] = unit
        columns.append(result(points[first]).ravel())
    result.vec.FV().NumPy()[:] = np.linalg.solve(np.transpose(columns), means)
    return result


def test_the_divergence_is_that_of_the_velocity_against_averaged_test_functions(case):
    pair, reconstruction, velocity, _ = case
    test = random_function(ngs.L2(pair.mesh, order=reconstruction.divergence_order), 1)
    expected = integral(div(velocity) * oswald(test, pair.pressure_space), pair.mesh)
    assert integral(div(reconstruction(velocity)) * test, pair.mesh) == pytest.approx(expected, abs=1e-10)


def test_the_discrete_divergence_is_kept(case):
    pair, reconstruction, velocity, _ = case
    change = (div(velocity) - div(reconstruction(velocity))) * pair.pressure_space.TestFunction()
    assert ngs.LinearForm(change * dx(bonus_intorder=8)).Assemble().vec.Norm() < 1e-11


def test_a_discretely_divergence_free_velocity_becomes_divergence_free(case):
    pair, reconstruction, velocity, _ = case
    form = div(pair.velocity_space.TrialFunction()) * pair.pressure_space.TestFunction() * dx(bonus_intorder=10)
    matrix = ngs.BilinearForm(form).Assemble().mat.ToDense().NumPy()
    values, free = velocity.vec.FV().NumPy(), ngs.GridFunction(pair.velocity_space)
    free.vec.FV().NumPy()[:] = values - np.linalg.lstsq(matrix, matrix @ values, rcond=None)[0]
    assert norm(div(reconstruction(free)), pair.mesh) < 1e-9 * norm(div(free), pair.mesh)


def test_the_change_is_orthogonal_to_polynomials_below_the_pressures_degree(case):
    pair, reconstruction, velocity, _ = case
    if not pair.cells.cell.is_simplex:  # the mapped moments hold the polynomials on affine boxes only
        pair = type(pair)(box("quad" if pair.mesh.dim == 2 else "hex", 2), pair.order)
        reconstruction, velocity = pr.Reconstruction(pair), random_function(pair.velocity_space)
    mesh, change = pair.mesh, velocity - reconstruction(velocity)

    def field(degree):
        return CF(tuple((0.3 + a * x - y + (1 - a) * z) ** degree for a in (2, -1, 0.5)[: mesh.dim]))

    assert abs(integral(change * field(pair.pressure_order - 1), mesh)) < 1e-12
    assert abs(integral(change * field(pair.pressure_order + 2), mesh)) > 1e-8
    assert norm(change, mesh) < norm(ngs.grad(velocity), mesh) * mesh.ne ** (-1 / mesh.dim)


def test_the_transpose_is_the_adjoint(case):
    matrix = case[1].mat
    w, g = random_vector(matrix.width, 1), random_vector(matrix.height, 2)
    assert ngs.InnerProduct(matrix * w, g) == pytest.approx(ngs.InnerProduct(w, matrix.T * g), rel=1e-10)


@pytest.mark.quick(
    "TaylorHood-trig-2-{'flux': 'RT'}",
    "TaylorHood-trig-5-{'flux': 'BDM'}",
    "TaylorHood-tet-2-{'flux': 'BDM'}",
    "Mini-trig-2-{'divergence_order': 3}",
    "Mini-tet-1-{'divergence_order': 1}",
    "TaylorHood-quad-2-{}",
    "TaylorHood-hex-3-{}",
)
def test_patchwise_solve_gives_the_field_of_the_block_smoother_except_on_hexahedra(case):
    pair, reconstruction, velocity, options = case
    stored, (flux, patchwise) = reconstruction(velocity), reconstruct_once(pair, velocity, **options)
    assert patchwise == (pair.cells.cell.name != "hexahedron")  # there `reconstruct` runs the smoother itself
    assert norm(flux - stored, pair.mesh) < 1e-10 * norm(stored, pair.mesh)


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_ngsolves_block_smoother_solves_each_patch_of_a_problem(monkeypatch, cell):
    blocks, create = [], ngs.la.BaseSparseMatrix.CreateBlockSmoother

    def recorded(matrix, given):
        blocks.extend(given)
        return create(matrix, given)

    monkeypatch.setattr(ngs.la.BaseSparseMatrix, "CreateBlockSmoother", recorded)
    pair = pr.TaylorHood(box(cell, 2))
    pr.Stokes(pair, force=(ngs.y, 0, 0)[: pair.mesh.dim]).solve()
    assert len(blocks) == sum(len(vertex.elements) > 1 for vertex in pair.mesh.vertices)


def test_patch_factors_that_are_not_kept_give_the_same_field(case):
    pair, reconstruction, velocity, options = case
    again = pr.Reconstruction(pair, **options, max_stored_bytes=0)(velocity)
    assert np.allclose(again.vec.FV().NumPy(), reconstruction(velocity).vec.FV().NumPy(), rtol=1e-12, atol=1e-12)


def test_a_divergence_free_velocity_of_the_space_is_left_alone():
    pair = pr.TaylorHood(jittered("trig", 3), 3)
    velocity = ngs.GridFunction(pair.velocity_space)
    velocity.Set(CF((x**3 - 3 * x * y * y + y, y**3 - 3 * x * x * y)))
    assert norm(pr.Reconstruction(pair)(velocity) - velocity, pair.mesh) < 1e-13


def test_the_multiplied_out_matrix_is_the_operator():
    matrix = pr.Reconstruction(pr.Mini(jittered("trig", 3), 2), divergence_order=3).mat
    w = random_vector(matrix.width)
    assert ngs.Norm(matrix.CreateSparseMatrix() * w - matrix * w) < 1e-12 * ngs.Norm(matrix * w)


def test_threads_change_nothing():
    pair = pr.TaylorHood(jittered("tet", 3), 2)
    velocity = random_function(pair.space)
    serial = pr.Reconstruction(pair)(velocity)
    with ngs.TaskManager():
        threaded = pr.Reconstruction(pair)(velocity), pr.reconstruct(pair, velocity)
    assert max(norm(flux - serial, pair.mesh, 4) for flux in threaded) < 1e-12


def test_a_patch_may_be_a_single_cell():
    mesh = box("trig", 1)
    solution = pr.Stokes(pr.TaylorHood(mesh, 4), force=CF((x**6, y**5))).solve()
    assert norm(solution.velocity, mesh) < 1e-14
