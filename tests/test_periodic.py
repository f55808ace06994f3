"""Flows across periodic seams."""

import warnings

import netgen.occ as occ
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import DIM, PAIRS, Row, box, for_pairs, jittered, norm, random_function, rebuilt, reconstruct_once
from ngsolve import CF, H1, L2, Compress, Periodic, VectorH1, cos, dx, exp, pi, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies.manufactured import Manufactured, curl, gradient

MIXED = [Row(pr.TaylorHood, cell, 2) for cell in ("trig+quad", "prism", "tet+prism")]
# The first row of each family and cell type, and one whose patches have Koszul fields.
SOME = [*{(row.family, row.cell): row for row in reversed(PAIRS)}.values(), Row(pr.TaylorHood, "trig", 3), *MIXED]
ONE_OF_EACH_KIND = [
    Row(pr.TaylorHood, "trig", 2),
    Row(pr.CrouzeixRaviart, "trig", 1),
    Row(pr.BernardiRaugel, "trig", 1),
    Row(pr.QkPdisc, "quad", 2),
    Row(pr.RannacherTurek, "quad", 1),
]


def slab(row, n):
    """A pair between the walls `bottom` and `top`, periodic in the other directions."""
    return row.on(rebuilt(box(row.cell, n, periodic="xy"[: row.dim - 1]), seed=3), periodic=True)


def potential(dim):
    return sin(2 * pi * x + 1) * (exp(y) if dim == 2 else exp(z) + cos(2 * pi * y + 2))


@pytest.mark.parametrize("row", SOME, ids=lambda row: row.name)
def test_a_gradient_force_moves_nothing_across_a_seam(row):
    pair = row.on(jittered(row.cell, 5 - row.dim, periodic="xy"[: row.dim - 1]), periodic=True)
    solution = pr.Stokes(pair, force=gradient(potential(row.dim), row.dim), bonus_intorder=20).solve()
    assert norm(ngs.grad(solution.velocity), pair.mesh, 4) < 1e-11


@for_pairs(lambda row: row.dim == 2 and row.order > 1)
def test_a_constant_force_drives_poiseuille_flow(row):
    pair, exact = slab(row, 4), CF((y * (1 - y), 0))
    errors = pr.Stokes(pair, nu=0.5, force=(1, 0)).solve(tol=1e-15).errors(exact, 0)
    assert errors.velocity_h1 < 1e-12
    assert errors.pressure_l2 < 1e-12


@pytest.mark.parametrize("row", ONE_OF_EACH_KIND, ids=lambda row: row.name)
def test_the_orders_are_optimal(row):
    flow = Manufactured(curl(sin(2 * pi * x + 1) * exp(y) / 6 + y**2), potential(2))
    coarse, fine = (
        pr.Stokes(slab(row, n), force=flow.force(1), boundary=flow.velocity)
        .solve()
        .errors(flow.velocity, flow.pressure)
        for n in (16, 32)
    )
    assert np.log2(coarse.velocity_l2 / fine.velocity_l2) > row.order + 0.85
    assert np.log2(coarse.velocity_h1 / fine.velocity_h1) > row.order - 0.15
    assert np.log2(coarse.pressure_l2 / fine.pressure_l2) > row.order - 0.15


@pytest.mark.parametrize(("cell", "order"), [("trig", 4), ("quad", 3), ("tet", 3), ("tet+prism", 2)])
def test_the_reconstruction_does_not_see_where_the_seam_lies(cell, order):
    """On a uniform periodic mesh, R commutes with a shift by one cell."""
    dim = DIM[cell]
    pair = pr.TaylorHood(box(cell, 2 + (dim == 2), periodic="xy"), order, periodic=True)
    mesh, step, reconstruction = pair.mesh, 1 / (2 + (dim == 2)), pr.Reconstruction(pair)
    points, fluxes = np.random.default_rng(0).random((dim, 20)), []
    for shift in (0, step):
        a, b, velocity = 2 * pi * (x + shift), 2 * pi * y, ngs.GridFunction(pair.velocity_space)
        velocity.Set(CF((sin(a + 1) * cos(b), exp(cos(a + b)), z * sin(a + 2))[:dim]), bonus_intorder=20)
        fluxes.append(reconstruction(velocity)(mesh((points[0] - shift) % 1, *points[1:])))
    assert np.abs(fluxes[0] - fluxes[1]).max() < 1e-9


def test_a_mesh_from_netgen_with_a_curved_wall_works_with_both_solvers():
    pipe = occ.Cylinder((0, 0, 0), occ.X, 0.5, 1)
    pipe.faces.Min(occ.X).Identify(pipe.faces.Max(occ.X), "along")
    mesh = ngs.Mesh(occ.OCCGeometry(pipe).GenerateMesh(maxh=0.4)).Curve(3)
    force = CF((4, 0, 0)) + 1e3 * gradient(sin(2 * pi * x) * y, 3)
    problem = pr.Stokes(pr.TaylorHood(mesh, periodic=True), force=force)
    direct, iterative = (problem.solve(solver).velocity for solver in ("direct", "iterative"))
    assert norm(direct - CF((0.25 - y * y - z * z, 0, 0)), mesh) < 1e-3
    assert norm(direct - iterative, mesh) < 1e-9


def test_a_refined_mesh_stays_periodic():
    square = occ.Rectangle(1, 1).Face()
    square.edges.Min(occ.X).Identify(square.edges.Max(occ.X), "along")
    mesh = ngs.Mesh(occ.OCCGeometry(square, dim=2).GenerateMesh(maxh=0.4))
    mesh.Refine()
    solution = pr.Stokes(pr.TaylorHood(mesh, 3, periodic=True), force=CF((2, 0)) + gradient(potential(2), 2)).solve()
    assert solution.errors((y * (1 - y), 0)).velocity_h1 < 1e-10


def test_the_abc_flow_decays_in_a_periodic_box():
    a, b, c, nu, end = 2 * pi * x, 2 * pi * y, 2 * pi * z, 1e-2, 0.04
    start = CF((sin(c) + cos(b), sin(a) + cos(c), sin(b) + cos(a)))
    pair = pr.TaylorHood(box("hex", 3, periodic="xyz"), periodic=True)
    last, classical = (
        [*pr.NavierStokes(pair, nu, robust=robust).steps(end / 4, end, initial=start, scheme="lagged")][-1]
        for robust in (True, False)
    )
    exact = np.exp(-nu * (2 * pi) ** 2 * end) * start
    assert last.errors(exact).velocity_l2 < 0.1 * norm(exact, pair.mesh)
    assert last.errors(exact).velocity_h1 < classical.errors(exact).velocity_h1
    assert np.abs(ngs.Integrate(last.flux, pair.mesh)).max() < 1e-12
    assert norm(ngs.div(last.flux), pair.mesh) < 1e-10


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart])
def test_a_force_accelerates_the_fluid_in_a_periodic_box(family):
    pair = family(jittered("trig", 3, periodic="xy"), periodic=True)
    force = CF((1, 2)) + gradient(sin(2 * pi * (x + y)), 2)
    *_, last = pr.NavierStokes(pair, 1e-3, force, bonus_intorder=20).steps(0.25, 0.5, tol=1e-13)
    assert last.errors((0.5, 1)).velocity_l2 < 1e-11


def test_the_temperature_is_periodic_too():
    """A source sin(2 pi x + 1) has no zero slope at the seam, as insulated sides would give it."""
    pair, exact = pr.TaylorHood(box("trig", 8, periodic="x"), 3, periodic=True), sin(2 * pi * x + 1) * sin(pi * y)
    heated = pr.Boussinesq(pair, buoyancy=(0, 0), temperature={".*": 0}, heat_source=5 * pi**2 * exact).solve()
    assert norm(heated.temperature - exact, pair.mesh) < 1e-3


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.BubblePdisc, pr.CrouzeixRaviart])
def test_a_stabilised_flow_does_not_see_where_the_seam_lies(family):
    pair, speeds = family(rebuilt(box("trig", 4, periodic="x"), seed=2), periodic=True), []
    for shift in (0, 0.25, 0.5):
        force, choice = (sin(2 * pi * (x + shift)) * y, 0), pr.LocalProjection(alpha=1.0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*outside the theory")
            flow = pr.Oseen(pair, 1e-3, force, robust=False, wind=(1, 0), stabilization=choice).solve()
        speeds.append(flow.velocity(pair.mesh(0.55 - shift, 0.4)))
    assert np.ptp(speeds, axis=0).max() < 1e-9


MESH = jittered("trig", 3, periodic="xy")
WALLS = {"order": 3, "dirichlet": "bottom|top"}
ALONG = {"use_idnrs": [1]}
OWN_SPACES = {
    "vector": lambda: Periodic(VectorH1(MESH, **WALLS), **ALONG) * Periodic(H1(MESH, order=2), **ALONG),
    "scalars": lambda: (v := Periodic(H1(MESH, **WALLS), **ALONG)) * v * Periodic(H1(MESH, order=2), **ALONG),
    "whole": lambda: Periodic(VectorH1(MESH, **WALLS) * H1(MESH, order=2), **ALONG),
    "compressed": lambda: (
        Compress(Periodic(VectorH1(MESH, **WALLS), **ALONG)) * Compress(Periodic(H1(MESH, order=2), **ALONG))
    ),
    "discontinuous": lambda: Periodic(VectorH1(MESH, **WALLS), **ALONG) * L2(MESH, order=0),
}


@pytest.mark.parametrize("name", OWN_SPACES)
def test_a_users_own_periodic_space_becomes_robust(name):
    space = OWN_SPACES[name]()
    (*u, p), (*v, q) = space.TnT()
    slope, test_slope = (CF(tuple(map(ngs.grad, w)), dims=(2, 2)) for w in (u, v))
    stokes = ngs.InnerProduct(slope, test_slope) - ngs.Trace(slope) * q - ngs.Trace(test_slope) * p - 1e-12 * p * q
    # Around a whole product, NGSolve's Periodic forgets the Dirichlet boundary.
    free = space.FreeDofs() & space.base_space.FreeDofs() if name == "whole" else space.FreeDofs()
    inverse = ngs.BilinearForm(stokes * dx).Assemble().mat.Inverse(free, "umfpack")
    reconstruction, driven, pushed = pr.Reconstruction(space), ngs.GridFunction(space), ngs.GridFunction(space)
    for flow, force in ((driven, CF((2, 0))), (pushed, gradient(potential(2), 2))):
        flow.vec.data = inverse * pr.LinearForm(force * reconstruction(tuple(v)) * dx(bonus_intorder=20)).Assemble().vec
    assert norm(reconstruction(pushed), MESH) < 1e-11
    flux = reconstruction(driven if name == "whole" else driven.components[:-1])
    # Beside a constant pressure the flux is linear.
    assert norm(flux - CF((y * (1 - y), 0)), MESH) < (0.02 if name == "discontinuous" else 1e-9)


def test_reconstruct_gives_a_periodic_flux():
    pair = pr.TaylorHood(MESH, periodic=True)
    flux, patchwise = reconstruct_once(pair, random_function(pair.space))
    heights = np.linspace(0.1, 0.9, 5)
    assert not patchwise
    assert flux(MESH(0, heights))[:, 0] == pytest.approx(flux(MESH(1, heights))[:, 0], abs=1e-12)


def test_a_seam_that_would_be_an_outlet_gets_a_warning():
    mesh = box("trig", 3, periodic="x")
    pair = pr.TaylorHood(mesh, dirichlet="bottom|top")
    with pytest.warns(UserWarning, match="'right', 'left'.*periodic=True"):
        pr.Stokes(pair)
    with pytest.warns(UserWarning, match="boundaries 'right' periodically"):
        pr.Stokes(pair, traction={"left": (1, 0)})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pr.Stokes(pair, traction=(0, 0))
        pr.Stokes(pr.TaylorHood(mesh))
        pr.Stokes(pr.TaylorHood(mesh, dirichlet="bottom", periodic=True))


def wedge():
    face = (occ.Circle((0, 0), 1).Face() - occ.Circle((0, 0), 0.5).Face()) * occ.Rectangle(1, 1).Face()
    turn = occ.Rotation(occ.Axis((0, 0, 0), occ.Z), 90)
    face.edges.Min(occ.Y).Identify(face.edges.Min(occ.X), "around", occ.IdentificationType.PERIODIC, turn)
    return ngs.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.3))


def one_boundary():
    mesh = box("trig", 3, periodic="x")
    for element in mesh.ngmesh.Elements1D():
        element.index = 1
    return ngs.Mesh(mesh.ngmesh)


def unmatched():
    mesh = rebuilt(box("hex", 2), seed=1)
    order = np.lexsort(mesh.ngmesh.Coordinates().T[::-1]) + 1
    for master, copy in zip(order[:9].tolist(), order[-9:].tolist(), strict=True):
        mesh.ngmesh.AddPointIdentification(master, copy, 1)
    return ngs.Mesh(mesh.ngmesh)


REFUSED = {
    "no translation. Rotational": lambda: pr.TaylorHood(wedge(), periodic=True),
    "Rotational": lambda: pr.Reconstruction(Periodic(VectorH1(mesh := wedge(), order=2)) * Periodic(H1(mesh))),
    "no periodic identifications": lambda: pr.Mini(box("trig", 2), periodic=True),
    "True or False": lambda: pr.TaylorHood(MESH, periodic="left|right"),
    "two cells across": lambda: pr.TaylorHood(box("quad", 1, periodic="x"), periodic=True),
    "'left' is periodic, so": lambda: pr.TaylorHood(MESH, dirichlet="left", periodic=True),
    "periodic in parts only": lambda: pr.TaylorHood(one_boundary(), periodic=True),
    "wrong quadrilateral faces": lambda: pr.TaylorHood(unmatched(), periodic=True),
    "steady velocity is not unique": lambda: pr.Stokes(pr.TaylorHood(MESH, periodic=True)).solve(),
    "no open boundary": lambda: pr.Stokes(pr.TaylorHood(MESH, periodic=True), traction={"left": (1, 0)}),
    "not periodic across the same": lambda: pr.Reconstruction(Periodic(VectorH1(MESH, order=2)) * H1(MESH)),
    "with a phase": lambda: pr.Reconstruction(Periodic(VectorH1(MESH, order=2) * H1(MESH), phase=[-1.0, 1.0])),
    "no velocity of the space": lambda: pr.Reconstruction(pr.TaylorHood(MESH, periodic=True))(
        ngs.GridFunction(VectorH1(MESH, order=2))
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_the_error_names_the_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSED[message]()
