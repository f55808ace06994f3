"""Free-slip walls: flat, slanted and curved, with edges and corners."""

import pickle
import runpy
from functools import cache
from pathlib import Path

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, rebuilt
from netgen import occ
from ngsolve import CF, cos, pi, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh

import ngs_probust as pr
from ngs_probust.equations.constraints.rigid import free_motions

errors_in_a_ball = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/slip.py"))["errors_in_a_ball"]
NONCONFORMING = (pr.CrouzeixRaviart, pr.Nonconforming, pr.Matthies)


def is_conforming(row):
    return not issubclass(row.family, NONCONFORMING)


def gradient(potential, dim):
    return CF(tuple(potential.Diff(axis) for axis in (x, y, z)[:dim]))


def meshed(shape, h, curve, dim=2):
    return ngs.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=h, curvaturesafety=0.5)).Curve(curve)


@cache
def ball(dim, h, curve):
    return meshed(occ.Circle((0, 0), 1).Face() if dim == 2 else occ.Sphere((0, 0, 0), 1), h, curve, dim)


def leak(field, mesh, name=".*"):
    across = ngs.BoundaryFromVolumeCF(field) * ngs.specialcf.normal(mesh.dim)
    return ngs.Integrate(across**2 * ngs.ds(name, bonus_intorder=6), mesh) ** 0.5


@for_pairs(lambda row: is_conforming(row) and (row.dim == 2 or (row.order < 3 and not row.options)))
def test_slanted_walls_hold_a_flow_that_no_gradient_changes(row):
    shear = np.array([[1, 0.4, 0.1], [-0.2, 1, 0.3], [0.3, 0.1, 1]])[: row.dim, : row.dim]
    pair = row.on(rebuilt(jittered(row.cell, 3 if row.dim == 2 else 2), lambda p: p @ shear), slip=".*")
    weight, stirring = ngs.Parameter(0), CF((-y, x, x * y)[: row.dim])
    problem = pr.Stokes(pair, force=stirring + weight * gradient(x**3 * y + y**4, row.dim), bonus_intorder=4)
    plain, mesh = problem.solve(), pair.mesh
    weight.Set(1e3)
    assert norm(problem.solve().velocity - plain.velocity, mesh, 4) < 1e-10
    assert max(leak(plain.velocity, mesh), leak(plain.flux, mesh), norm(ngs.div(plain.flux), mesh, 4)) < 1e-12
    assert ngs.Integrate(plain.velocity * plain.velocity * ngs.ds, mesh) > 1e-4


@pytest.mark.parametrize("cell", ["trig", "trig+quad", "tet", "hex", "tet+prism"])
def test_a_stagnation_flow_slides_along_faces_and_edges(cell):
    mesh = jittered(cell, 2)
    flow, walls = (CF((x, -y)), "left|bottom") if mesh.dim == 2 else (CF((x, y, -2 * z)), "back|left|bottom")
    solution = pr.Stokes(pr.TaylorHood(mesh, slip=walls), boundary=flow, symmetric_gradient=True).solve()
    assert solution.errors(flow).velocity_h1 < 1e-11


def mirrored_triangles(vertices, points):
    if len(vertices) < 4:
        return [vertices]
    a, b, c, d = np.roll(vertices, -np.argmin(points[:, 0] + np.abs(points[:, 1])))
    return [[a, b, c], [a, c, d]]


@pytest.mark.parametrize(
    ("family", "order", "quads"),
    [(pr.TaylorHood, 2, True), (pr.QkPdisc, 3, True), (pr.TaylorHood, 2, False), (pr.Mini, 1, False)],
)
@pytest.mark.parametrize("symmetric", [False, True])
def test_half_a_domain_with_a_symmetry_plane_equals_the_whole(family, order, quads, symmetric):
    def flow(rows, **walls):
        mesh = MakeStructured2DMesh(nx=3, ny=rows, mapping=lambda x, y: (x, 1 - y * rows / 3))
        pair = family(mesh if quads else rebuilt(mesh, split=mirrored_triangles), order, **walls)
        data = {"force": (y * y * x, y * sin(3 * x)), "boundary": {"left": (1, 0)}, "symmetric_gradient": symmetric}
        return pr.Stokes(pair, nu=0.1, **data).solve()

    half, whole = flow(3, dirichlet="left|bottom", slip="top"), flow(6, dirichlet="left|bottom|top")
    points = np.random.default_rng(0).uniform(0, 1, (2, 40))
    for name in ("velocity", "pressure"):
        expected = getattr(whole, name)(whole.mesh(*points))
        assert getattr(half, name)(half.mesh(*points)) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("family", "dim", "curve"),
    [
        (pr.TaylorHood, 2, 1),
        (pr.TaylorHood, 2, 3),
        (pr.Mini, 2, 2),
        (pr.BernardiRaugel, 2, 2),
        (pr.BubblePdisc, 2, 2),
        (pr.TaylorHood, 3, 2),
        (pr.Mini, 3, 1),
        (pr.BubblePdisc, 3, 2),
    ],
)
def test_a_gradient_moves_nothing_inside_a_curved_wall(family, dim, curve):
    mesh, stirring = ball(dim, 0.3 if dim == 2 else 0.6, curve), ngs.Parameter(0)
    force = gradient(x**3 * y + y**4, dim) + stirring * CF((y, x * x + x, 0)[:dim])
    pair = family(mesh, slip=".*")
    robust, classical = (pr.Stokes(pair, force=force, robust=r, symmetric_gradient=True) for r in (True, False))
    assert norm(robust.solve().velocity, mesh, 4) < 1e-14 < 1e-5 < norm(classical.solve().velocity, mesh, 4)
    stirring.Set(1)
    flux = robust.solve().flux
    assert max(leak(flux, mesh), norm(ngs.div(flux), mesh, 4)) < 1e-12 * norm(flux, mesh, 4)


@pytest.mark.parametrize(
    ("family", "order", "curve"),
    [
        (pr.TaylorHood, 2, 2),
        (pr.TaylorHood, 3, 4),
        (pr.Mini, 1, 1),
        (pr.BernardiRaugel, 1, 1),
        (pr.BernardiRaugel, 1, 2),
        (pr.BubblePdisc, 2, 2),
    ],
)
def test_a_circle_has_the_optimal_orders(family, order, curve):
    meshes = [ball(2, h, curve) for h in (0.3, 0.15)]
    (coarse, _), (fine, fixed) = (errors_in_a_ball(family, order, mesh) for mesh in meshes)
    assert (2 * np.log(coarse / fine) / np.log(meshes[1].ne / meshes[0].ne) > [order - 0.15, order + 0.8]).all()
    # A polygon's own error is of order h^2 in L2, and a wall with the exact velocity does not have it.
    assert fine[0] < 1.1 * fixed[0] and (curve == 1 or fine[1] < 1.3 * fixed[1])


@pytest.mark.parametrize(("family", "order"), [(pr.TaylorHood, 2), (pr.Mini, 1)])
def test_a_sphere_does_not_lock(family, order):
    sliding, fixed = errors_in_a_ball(family, order, ball(3, 0.45, 2))
    assert (sliding < [1.1, 1.3] * fixed).all()


def test_only_the_symmetric_gradient_lets_a_fluid_turn_freely_along_a_wall():
    outer, inner = occ.Circle((0, 0), 2).Face(), occ.Circle((0, 0), 1).Face()
    outer.edges.name, inner.edges.name = "outer", "inner"
    pair, turn = pr.TaylorHood(meshed(outer - inner, 0.4, 3), 3, slip="outer"), CF((-y, x))
    assert pr.Stokes(pair, boundary=turn, symmetric_gradient=True).solve().errors(turn).velocity_l2 < 1e-3
    # Otherwise the speed a r + b / r has no slope at r = 2.
    couette = turn * (1 + 4 / (x * x + y * y)) / 5
    assert pr.Stokes(pair, boundary=turn).solve().errors(couette).velocity_l2 < 1e-3


SHAPES = {
    "disc": (lambda: ball(2, 0.3, 3), 1),
    "polygon": (lambda: ball(2, 0.3, 1), 1),
    "ellipse": (lambda: meshed(occ.WorkPlane().Ellipse(1.1, 1).Face(), 0.3, 2), 0),
    "two discs": (lambda: meshed(occ.Circle((0, 0), 1).Face() + occ.Circle((3, 1), 1).Face(), 0.4, 2), 2),
    "square": (lambda: box("trig", 2), 0),
    "channel": (lambda: box("quad", 3, periodic="x"), 1),
    "sphere": (lambda: ball(3, 0.6, 2), 3),
    "polyhedron": (lambda: ball(3, 0.45, 1), 3),
    "can": (lambda: meshed(occ.Cylinder((1, 2, 3), (1, 1, 0.5), 1, 2), 0.5, 2, 3), 1),
    "straight can": (lambda: meshed(occ.Cylinder((0, 0, 0), occ.Z, 1, 9), 0.5, 1, 3), 1),
    "slab": (lambda: box("tet", 3, periodic="xy"), 2),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_rigid_motions_that_walls_leave_free_are_found(shape):
    build, count = SHAPES[shape]
    pair = pr.TaylorHood(build(), slip=".*", periodic=shape in ("channel", "slab"))
    assert len(free_motions(pair, rotations=True)) == count
    assert len(free_motions(pair, rotations=False)) == count * pair.periodic


@pytest.mark.parametrize("model", [pr.Stokes, pr.NavierStokes])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_steady_flow_in_a_disc_has_no_angular_momentum(model, solver):
    # The force has no net torque, and the flow has no shear on the wall.
    mesh, turn, square = ball(2, 0.3, 3), CF((-y, x)), x * x + y * y
    flow = turn * (5 / 6 - 2 * square + square**2)
    problem = model(pr.TaylorHood(mesh, 3, slip=".*"), force=turn * (16 - 24 * square), symmetric_gradient=True)
    solution = problem.solve(solver)
    assert solution.errors(flow).velocity_l2 < 1e-3
    assert abs(ngs.Integrate(solution.velocity * turn, mesh, order=10)) < 1e-6


def test_a_net_torque_has_no_steady_flow_but_spins_the_fluid_up():
    mesh, turn = ball(2, 0.3, 2), CF((-y, x))
    problem = pr.Stokes(pr.TaylorHood(mesh, slip=".*"), force=turn + CF((0, 1e6)), symmetric_gradient=True)
    with pytest.raises(ValueError, match="net force or torque"):
        problem.solve()
    *_, last = problem.steps(0.5, 2)
    assert last.errors(2 * turn).velocity_l2 < 1e-3


def test_a_periodic_channel_between_slip_walls():
    pair = pr.TaylorHood(jittered("trig", 3, periodic="x"), 3, slip="top|bottom", periodic=True)
    flow = CF((y * y / 2 - y**3 / 3 - 1 / 12, 0))
    assert pr.Stokes(pair, force=(2 * y - 1, 5)).solve().errors(flow).velocity_h1 < 1e-11
    with pytest.raises(ValueError, match="net force or torque"):
        pr.Stokes(pair, force=(y, 0)).solve()
    assert pr.Oseen(pair, force=(1, 0), reaction=2).solve().errors((0.5, 0)).velocity_l2 < 1e-12


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_the_iterative_solver_takes_slanted_walls(cell):
    mesh = box(cell, 4 if cell == "trig" else 3, mapping=lambda a, b, *c: (a + 0.3 * b, b - 0.2 * a, *c))
    problem = pr.Stokes(pr.TaylorHood(mesh, slip="left|top|bottom"), force=(-y, x, x)[: mesh.dim])
    direct, iterative = problem.solve("direct"), problem.solve("iterative")
    assert iterative.errors(direct.velocity).velocity_h1 < 1e-10 and iterative.info.iterations < 400


def test_a_plug_passes_between_slip_walls_and_a_lid_does_not_pierce_them():
    mesh = jittered("trig", 3)
    plug = pr.Stokes(pr.TaylorHood(mesh, dirichlet="left", slip="top|bottom"), boundary=(1, 0)).solve()
    assert plug.errors((1, 0)).velocity_h1 < 1e-12
    lid = pr.Stokes(pr.TaylorHood(mesh, dirichlet="top", slip=".*"), boundary=(1, 0)).solve()
    assert leak(lid.velocity, mesh) < 1e-13
    slanted = pr.Stokes(pr.TaylorHood(mesh, dirichlet="left", slip="top|bottom"), boundary=(1, 1)).solve()
    assert leak(slanted.velocity, mesh, "top|bottom") < 1e-13 and slanted.flow_rate("right") == pytest.approx(1)


def test_the_forces_on_a_slip_wall_and_beside_it():
    pair = pr.TaylorHood(jittered("trig", 3), dirichlet="left|bottom", slip="top")
    solution = pr.Stokes(pair, boundary={"left": (y * (2 - y), 0)}).solve()  # the pressure is 2 - 2 x
    for name, force in {"top": (0, 1), "bottom": (2, -1), "left": (-2, 0), "top|left": (-2, 1)}.items():
        assert solution.boundary_force(name) == pytest.approx(force, abs=1e-11)


def test_a_wind_shears_a_slip_wall_only_if_it_is_named():
    pair = pr.TaylorHood(box("trig", 3, periodic="x"), slip="top", periodic=True)
    assert pr.Stokes(pair, nu=2, traction={"top": (1, 7)}).solve().errors((y / 2, 0)).velocity_h1 < 1e-12
    with pytest.raises(ValueError, match="no open boundary"):
        pr.Stokes(pair, traction=(1, 0))


def test_own_forms_have_the_slip_wall():
    mesh = ball(2, 0.3, 2)
    pair = pickle.loads(pickle.dumps(pr.TaylorHood(mesh, slip=".*")))
    R, ((u, p), (v, q)), n, force = pr.Reconstruction(pair), pair.TnT(), ngs.specialcf.normal(2), CF((y * y, 0))
    a = pr.BilinearForm(pair)
    a += (ngs.InnerProduct(ngs.Grad(u), ngs.Grad(v)) - ngs.div(u) * q - ngs.div(v) * p - 1e-12 * p * q) * ngs.dx
    a += (u * n * q + v * n * p) * ngs.ds(skeleton=True, bonus_intorder=2)
    f = pr.LinearForm(pair)
    f += force * R(v) * ngs.dx
    own = pair.gridfunction(a.Assemble().mat.Inverse(pair.FreeDofs()) * f.Assemble().vec)
    assert norm(own.components[0] - pr.Stokes(pair, force=force).solve().velocity, pair.mesh) < 1e-9


@pytest.mark.slow
def test_blankenbachs_convection_cell():
    mesh = MakeStructured2DMesh(nx=8, ny=8, mapping=lambda *point: [(1 - cos(pi * s)) / 2 for s in point])
    prandtl = 1e8  # for infinity
    heat = {"buoyancy": (0, 1e4 * prandtl), "temperature": {"bottom": 1, "top": 0}}
    mantle = pr.Boussinesq(pr.TaylorHood(mesh, 3, slip=".*"), nu=prandtl, **heat)
    solution = mantle.solve(initial_temperature=1 - y + 0.01 * cos(pi * x) * sin(pi * y))
    assert (solution.nusselt("bottom"), norm(solution.velocity, mesh)) == pytest.approx((4.884409, 42.864947), rel=1e-4)
    assert solution.velocity(mesh(0.1, 0.5))[1] > 0  # it rises where it was made warmer


def test_wrong_slip_walls_are_refused():
    mesh = box("trig", 2)
    drop = occ.Circle((0.5, 0.5), 0.25).Face()
    drop.edges.name = "rim"
    for message, build in {
        "needs a continuous velocity": lambda: pr.CrouzeixRaviart(mesh, slip="top"),
        "RannacherTurek is nonconforming": lambda: pr.RannacherTurek(box("quad", 2), slip="top"),
        "'top' is in both": lambda: pr.Mini(mesh, dirichlet="left|top", slip="top"),
        "no boundary 'lid'": lambda: pr.Mini(mesh, slip="lid"),
        "is periodic": lambda: pr.Mini(box("trig", 2, periodic="x"), slip="left", periodic=True),
        "no Dirichlet boundary": lambda: pr.Stokes(pr.Mini(mesh, slip="top"), boundary={"top": (1, 0)}),
        "fluid on both sides": lambda: pr.Mini(meshed(occ.Glue([occ.Rectangle(1, 1).Face(), drop]), 1, 1), slip="rim"),
    }.items():
        with pytest.raises(ValueError, match=message):
            build()
