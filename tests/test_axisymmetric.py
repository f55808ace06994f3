"""Axisymmetric flow: x is the radius and y the axis. Expected values come from formulas, or from a flow in 3D."""

import warnings
from dataclasses import astuple
from functools import partial
from itertools import product
from math import pi
from pathlib import Path

import meshio
import ngsolve as ngs
import numpy as np
import pytest
from netgen import occ
from ngsolve import CF, cos, dx, exp, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh
from scipy.special import jv

import ngs_probust as pr
from ngs_probust.equations.terms.base import Nonlinear

# A family, its arguments, and whether it lives on quadrilaterals.
PAIRS = {
    "TaylorHood-2": (pr.TaylorHood, {"order": 2}, False),
    "TaylorHood-3": (pr.TaylorHood, {"order": 3}, False),
    "TaylorHood-quad": (pr.TaylorHood, {"order": 2}, True),
    "Mini-1": (pr.Mini, {"order": 1}, False),
    "Mini-2": (pr.Mini, {"order": 2}, False),
    "BubblePdisc": (pr.BubblePdisc, {"order": 2}, False),
    "BernardiRaugel": (pr.BernardiRaugel, {"order": 1}, False),
    "QkPdisc": (pr.QkPdisc, {"order": 2}, True),
}
for_pairs = pytest.mark.parametrize("name", PAIRS)


def square(n, *, quads=False, inner=0.0, **options):
    """Its sides are left, right, bottom and top. The cells are unequal."""

    def mapping(a, b):
        return inner + a + 0.15 * a * (1 - a), b + 0.2 * b * (1 - b) * (0.5 - a)

    return MakeStructured2DMesh(quads=quads, nx=n, ny=n, **{"mapping": mapping} | options)


def pair_of(name, n, inner=0.0, **options):
    family, arguments, quads = PAIRS[name]
    return family(square(n, quads=quads, inner=inner), **arguments, **options, axisymmetric=True)


def taylor_hood(mesh, order=2, **options):
    return pr.TaylorHood(mesh, order, **options, axisymmetric=True)


def meshed(face, maxh, order=1):
    return ngs.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=maxh)).Curve(order)


def named_rectangle(width, height, bottom=0.0):
    face = occ.MoveTo(0, bottom).Rectangle(width, height).Face()
    for edge, name in zip(face.edges, ("bottom", "right", "top", "axis"), strict=True):
        edge.name = name
    return face


def last(steps):
    *_, step = steps
    return step


def speed(solution):
    return solution.errors((0, 0)).velocity_l2


def crossing(square_radius):
    """u_r / r, u_z, swirl / r and p of a flow that is fastest on the axis, by the squared radius."""
    s = square_radius
    return -exp(-s) * cos(2 * y), exp(-s) * (1 - s) * sin(2 * y), cos(s + y), sin(3 * s) * exp(y)


def exact_flow(factor=1.0, *, swirl=True):
    radial, axial, around, pressure = crossing(x * x)
    velocity = (x * radial, axial, x * around)[: 2 + swirl]
    return pr.Manufactured(tuple(factor * part for part in velocity), pressure, axisymmetric=True)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_manufactured_force_is_that_of_the_flow_in_3d(symmetric):
    radial, axial, around, pressure = crossing(x * x + z * z)
    solid = pr.Manufactured((x * radial + z * around, axial, z * radial - x * around), pressure)
    flat, mesh = exact_flow(), square(2)
    point = mesh(0.3, 0.6)
    expected = solid.force(1 + y + x * x + z * z, wind=solid.velocity, reaction=2, symmetric_gradient=symmetric)
    found = flat.force(1 + y + x * x, wind=flat.velocity, reaction=2, symmetric_gradient=symmetric)
    assert found(point) == pytest.approx(np.multiply(expected(point), (1, 1, -1)), rel=1e-12)


def orders(errors):
    return np.log2(np.divide(*map(astuple, errors)))


@pytest.mark.quick("TaylorHood-3")
@for_pairs
def test_stokes_has_the_optimal_order_at_any_viscosity(name):
    flow, found = exact_flow(), {}
    for nu in (1, 1e-8):
        data = {"force": flow.force(nu), "boundary": flow.in_mesh, "swirl": flow.swirl}
        solutions = [pr.Stokes(pair_of(name, n), nu, **data).solve() for n in (8, 16)]
        found[nu] = [solution.errors(flow.velocity, flow.pressure) for solution in solutions]
        k = solutions[0].problem.pair.order
        assert (orders(found[nu]) > np.array([k + 1, k, k]) - 0.2).all()
    assert found[1e-8][1].velocity_h1 == pytest.approx(found[1][1].velocity_h1, rel=1e-3)
    classical = pr.Stokes(pair_of(name, 16), nu, **data, robust=False).solve().errors(flow.velocity)
    assert classical.velocity_h1 > 1e3 * found[nu][1].velocity_h1


@pytest.mark.quick("TaylorHood-2-0.0")
@pytest.mark.parametrize("inner", [0.0, 0.5])
@for_pairs
def test_navier_stokes_has_the_optimal_order_with_or_without_an_axis(name, inner):
    flow, nu = exact_flow(), 0.05
    data = {"force": flow.force(nu, wind=flow.velocity), "boundary": flow.in_mesh, "swirl": flow.swirl}
    solutions = [pr.NavierStokes(pair_of(name, n, inner), nu, **data).solve() for n in (8, 16)]
    k = solutions[0].problem.pair.order
    assert (orders([s.errors(flow.velocity, flow.pressure) for s in solutions]) > np.array([k + 1, k, k]) - 0.3).all()
    assert solutions[1].info.iterations <= 8


@pytest.mark.quick("TaylorHood-2-lagged-1e-08")
@pytest.mark.parametrize("nu", [1, 1e-8])
@pytest.mark.parametrize("scheme", ["implicit", "lagged"])
@for_pairs
def test_a_run_has_the_optimal_order(name, scheme, nu):
    t, errors = ngs.Parameter(0), []
    dt = 0.001 if name == "TaylorHood-3" else 0.002  # so that the error in time does not show
    flow = exact_flow(1 + t)
    force = flow.force(nu, wind=flow.velocity) + flow.velocity.Diff(t)
    for n in (6, 12):
        problem = pr.NavierStokes(pair_of(name, n), nu, force, flow.in_mesh, swirl=flow.swirl)
        t.Set(0)
        step = last(problem.steps(dt, 0.04, time=t, initial=flow.velocity, scheme=scheme))
        errors.append(step.errors(flow.velocity, flow.pressure))
    k = problem.pair.order
    # Without a viscosity, convection costs half an order in L2, as in the plane. A broken pressure loses it in H1 too.
    lost = 0.5 * (nu < 1) * np.array([1, not problem.pair.continuous_pressure])
    assert (orders(errors)[:2] > np.array([k + 1, k]) - lost - 0.3).all()


@pytest.mark.quick("TaylorHood-2")
@for_pairs
def test_a_rigid_rotation_stays_at_rest(name):
    def turning(**options):
        return pr.NavierStokes(pair_of(name, 5), 1e-4, swirl=x, **options)

    steady = turning().solve(initial=(0, 0, x))
    assert steady.errors((0, 0, x)).velocity_h1 < 1e-10
    assert abs(steady.boundary_torque("right")) < 1e-12
    for scheme in ("implicit", "imex", "lagged"):
        assert last(turning().steps(0.05, 0.25, initial=(0, 0, x), scheme=scheme)).errors((0, 0, x)).velocity_h1 < 1e-10
    if name not in ("TaylorHood-3", "Mini-2"):  # whose pressure holds x^2 on these triangles
        assert speed(last(turning(robust=False).steps(0.05, 0.25, initial=(0, 0, x)))) > 1e-6


def spheres(maxh=0.4, order=3):
    """Half a shell between the radii 0.5 and 1."""
    outer, inner = (occ.Circle((0, 0), radius).Face() for radius in (1, 0.5))
    outer.edges.name, inner.edges.name = "outer", "inner"
    return meshed((outer - inner) * named_rectangle(2, 4, -2), maxh, order)


def layered():
    """Its first cells at the outer wall are stretched 1:40."""
    return square(8, mapping=lambda a, b: (np.interp(a, (0, 0.5, 1), (0, 0.9875, 1)), b))


@pytest.mark.quick("curved")
@pytest.mark.parametrize("mesh", [partial(square, 5), spheres, layered], ids=["plain", "curved", "layered"])
def test_a_stratified_fluid_stays_at_rest(mesh):
    heat = {"buoyancy": (0, 1e3), "temperature": y}
    pair = taylor_hood(mesh(), 3 if mesh is spheres else 2)  # whose temperature holds y
    problem = pr.Boussinesq(pair, 1e-2, force=(sin(x) * exp(y), -cos(x) * exp(y)), **heat)
    assert speed(problem.solve()) < 1e-9
    assert speed(last(problem.steps(0.01, 0.05, initial_temperature=y, scheme="lagged"))) < 1e-9
    classical = pr.Boussinesq(pair, 1e-2, problem.force, **heat, robust=False)
    assert speed(last(classical.steps(0.01, 0.05, initial_temperature=y))) > 1e-6


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("model", [pr.Stokes, pr.NavierStokes])
def test_hagen_poiseuille_flow_has_the_quantities_of_the_pipe(model, robust):
    radius, length, nu, rate = 0.5, 2.0, 0.1, 0.3
    pair = taylor_hood(meshed(named_rectangle(radius, length), 0.25), dirichlet="bottom|right")
    flow = model(
        pair, nu, boundary={"bottom": pr.Inflow(rate)}, traction={"top": pr.Windkessel(5)}, robust=robust
    ).solve()
    peak, slope = 2 * rate / (pi * radius**2), 8 * nu * rate / (pi * radius**4)
    errors = flow.errors((0, peak * (1 - (x / radius) ** 2)), 5 * rate + slope * (length - y))
    assert max(astuple(errors)) < 1e-9
    assert [flow.flow_rate(name) for name in ("bottom", "top", "axis")] == pytest.approx([-rate, rate, 0])
    assert flow.mean_pressure("top") == pytest.approx(5 * rate)
    assert flow.boundary_force("right") == pytest.approx([0, slope * length * pi * radius**2])
    assert flow.integrate(1) == pytest.approx(pi * radius**2 * length)
    assert flow.wall_shear_stress(flow.mesh(radius, 1)) == pytest.approx([0, slope * radius / 2], abs=1e-9)
    assert [2 * pi * flow.stream_function(flow.mesh(r, 1)) for r in (0, radius)] == pytest.approx([0, rate], abs=1e-9)
    assert flow.estimate().total < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["implicit", "lagged"])
def test_womersley_flow_in_a_periodic_pipe(scheme):
    nu, t = 0.1, ngs.Parameter(0)
    pair = taylor_hood(MakeStructured2DMesh(False, 8, 3, periodic_y=True), 3, periodic=True)
    radii, wave = np.linspace(0, 1, 41), 1j**1.5 * (2 * pi / nu) ** 0.5
    profile = (1 - jv(0, wave * radii) / jv(0, wave)) / (2j * pi)
    start = sum(
        c * x ** (2 * i) for i, c in enumerate(np.polynomial.polynomial.polyfit(radii**2, profile.real, 10).tolist())
    )
    problem = pr.NavierStokes(pair, nu, force=(0, cos(2 * pi * t)))
    step = last(problem.steps(0.005, 0.25, time=t, initial=(0, start), scheme=scheme))
    found = step.velocity(step.mesh(radii, np.full(41, 0.4)))[:, 1]
    assert found == pytest.approx((1j * profile).real, abs=1e-3 * np.abs(profile).max())


def test_a_mean_velocity_finds_the_pressure_gradient_of_a_pipe():
    pair = taylor_hood(MakeStructured2DMesh(False, 3, 3, periodic_y=True), periodic=True)
    flow = pr.Stokes(pair, 0.5, mean_velocity=2).solve()
    assert (flow.driving_force, flow.flow_rate("top")) == pytest.approx((8 * 0.5 * 2, 2 * pi))


@pytest.mark.parametrize("robust", [True, False])
def test_the_drag_of_a_sphere_in_a_tube(robust):
    """Haberman and Sayre's factor over Stokes's drag is 1.680 for a sphere with a fifth of the tube's radius."""
    ball = occ.Circle((0, 0), 0.2).Face()
    ball.edges.name, ball.edges.maxh = "ball", 0.05
    pair = taylor_hood(meshed(named_rectangle(1, 8, -4) - ball, 0.3, 3), 3)
    flow = pr.Stokes(pair, boundary={"ball": (0, -1)}, robust=robust).solve()
    assert flow.boundary_force("ball") == pytest.approx([0, 1.680 * 6 * pi * 0.2], rel=5e-4)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_torque_and_the_shear_between_two_spheres(symmetric):
    flow = pr.Stokes(taylor_hood(spheres(0.15), 3), 2, swirl={"inner": x}, symmetric_gradient=symmetric).solve()
    torque = 8 * pi * 2 / (0.5**-3 - 1)
    assert [flow.boundary_torque(name) for name in ("inner", "outer")] == pytest.approx([-torque, torque], rel=1e-4)
    assert flow.wall_shear_stress(flow.mesh(1, 0)) == pytest.approx([0, 0, 3 * torque / (8 * pi)], abs=0.01)
    assert flow.integrate(2 * flow.shear_rate**2) == pytest.approx(torque, rel=1e-4)  # the power that is lost


@pytest.mark.slow
def test_the_torque_on_a_turning_lid_is_that_in_3d():
    def lid(square_radius):
        """It has no kink at the rim, which would leave both torques with an error of first order."""
        return (1 - square_radius) ** 2

    can = occ.Cylinder((0, 0, 0), occ.Y, r=1, h=1, top="top", mantle="wall", bottom="wall")
    can.faces.Max(occ.Y).maxh = 0.15
    mesh = ngs.Mesh(occ.OCCGeometry(can).GenerateMesh(maxh=0.3)).Curve(3)
    turning = {"top": lid(x * x + z * z) * CF((z, 0, -x))}
    solid = pr.NavierStokes(pr.TaylorHood(mesh, 3), 0.02, boundary=turning).solve(tol=1e-7)
    flat = pr.NavierStokes(
        taylor_hood(meshed(named_rectangle(1, 1), 0.1), 3), 0.02, swirl={"top": lid(x * x) * x}
    ).solve()
    # The torques on lid and wall should cancel. How each method shares out the rim's is its main error.
    flat_lid, flat_wall = (flat.boundary_torque(name) for name in ("top", "right|bottom"))
    solid_lid, solid_wall = (solid.boundary_torque(name)[1] for name in ("top", "wall"))
    assert flat_lid == pytest.approx(solid_lid, abs=abs(solid_lid + solid_wall) / 2)
    assert flat_lid - flat_wall == pytest.approx(solid_lid - solid_wall, rel=5e-3)
    radial, axial, around = solid.velocity(mesh(0.5, 0.7, 0))
    assert CF((flat.velocity, flat.swirl))(flat.mesh(0.5, 0.7)) == pytest.approx([radial, axial, -around], abs=2e-4)
    assert np.hypot(radial, axial) > 0.002  # ten times what was allowed for


@pytest.mark.slow
def test_a_bubble_has_hadamards_drag():
    radius = ngs.sqrt(x * x + y * y)
    u = CF((0, 1)) - 0.25 * (CF((0, 1)) / radius + y * CF((x, y)) / radius**3)
    pairs = (taylor_hood(spheres(maxh), 3, slip="inner") for maxh in (0.2, 0.05))
    flows = [pr.Stokes(pair, boundary=u, symmetric_gradient=True).solve() for pair in pairs]
    coarse, fine = (abs(flow.boundary_force("inner")[1] / (4 * pi * 0.5) - 1) for flow in flows)
    assert fine < min(1e-4, coarse / 16)
    assert flows[1].errors(u).velocity_l2 < 1e-5


def test_slip_walls_leave_the_fluid_free_along_the_axis_and_around_it():
    pair = taylor_hood(MakeStructured2DMesh(False, 4, 3, periodic_y=True), periodic=True, slip="right")
    flow = pr.Stokes(pair, force=(0, 4 - 8 * x * x)).solve()
    assert flow.errors((0, 1 / 3 - x * x + x**4 / 2)).velocity_l2 < 2e-3
    turning = pr.NavierStokes(pair, swirl={}, symmetric_gradient=True)
    with pytest.raises(ValueError, match="may turn as a rigid body"):
        turning.solve()
    step = last(turning.steps(0.1, 2, initial=(0, 0, 3 * x**3)))
    assert step.errors((0, 0, 2 * x)).velocity_l2 < 1e-3  # with the same angular momentum


def test_a_viscosity_sees_the_swirl_in_its_shear_rate():
    """Couette flow of a power law between the radii 1 and 2."""
    n, pair = 0.5, pair_of("TaylorHood-3", 6, inner=1.0, slip="top|bottom")
    problem = pr.NavierStokes(pair, lambda flow: flow.shear_rate ** (n - 1), swirl={"left": 1}, symmetric_gradient=True)
    flow, swirl = problem.solve(), x * (x ** (-2 / n) - 2 ** (-2 / n)) / (1 - 2 ** (-2 / n))
    assert flow.errors((0, 0, swirl)).velocity_l2 < 1e-3
    assert flow.boundary_torque("left") == pytest.approx(-2 * pi * (2 / n / (1 - 2 ** (-2 / n))) ** n, rel=1e-4)
    assert flow.info.iterations < 12


def test_a_force_and_a_drag_may_act_on_or_read_the_swirl():
    flow = exact_flow()
    force = flow.force(1, reaction=30)
    data = {"boundary": flow.in_mesh, "swirl": flow.swirl, "reaction": 30}
    assert pr.Stokes(pair_of("TaylorHood-3", 6), 1, force, **data).solve().errors(flow.velocity).velocity_l2 < 1e-4
    pair = pair_of("TaylorHood-2", 4)
    given = pr.Stokes(pair, 1, (0, x * x), flux="BDM", divergence_order=2, swirl=x).solve()
    read = pr.Stokes(pair, 1, lambda f: (0, f.swirl**2), swirl=x).solve()
    assert read.errors(given.velocity).velocity_h1 < 1e-10 * speed(given) + 1e-12


@pytest.mark.parametrize("order", [0, 2])
def test_a_dye_is_conserved_in_the_body(order):
    dye = pr.Scalar(0.01, initial=exp(-8 * x * x) * y, order=order)
    problem = pr.NavierStokes(pair_of("TaylorHood-2", 6), 0.02, (0, 5 * x * x), scalars={"dye": dye})
    steps = list(problem.steps(0.02, 0.3, scheme="lagged"))
    amounts = [step.integrate(step.scalars["dye"]) for step in steps]
    assert amounts == pytest.approx([steps[0].integrate(dye.initial)] * len(steps), rel=1e-4)
    assert np.ptp(amounts) < 1e-12 and speed(steps[-1]) > 0.05


@pytest.mark.parametrize("order", [0, 2])
def test_heat_is_conducted_between_two_cylinders(order):
    pair = taylor_hood(square(12, quads=True, mapping=lambda a, b: (1 + a, b)))
    flow = pr.Stokes(pair, scalars={"temperature": pr.Scalar(1, {"left": 1, "right": 0}, order=order)}).solve()
    assert flow.temperature(flow.mesh(1.375, 0.4)) == pytest.approx(1 - np.log2(1.375), rel=2e-3)
    if order:
        assert flow.nusselt("left") == pytest.approx(1 / np.log(2), rel=1e-5)


@pytest.mark.parametrize("mesh", [partial(square, 4), partial(square, 3, quads=True), spheres])
def test_the_conserving_form_keeps_the_energy_with_a_swirl(mesh):
    problem = pr.NavierStokes(taylor_hood(mesh()), swirl=0, convection="conserving", stabilization=None)
    equations = problem.equations()
    free = equations.system().free[: equations.fields.size]
    state = equations.projection({"u": CF((sin(5 * y), cos(4 * x))), "azimuthal": sin(7 * x)}, "auto")[: len(free)]
    lifted = equations.fields.lift.apply(state)
    moments = equations.nonlinear.value(lifted)
    assert abs(moments @ lifted) < 1e-12 * np.abs(moments) @ np.abs(lifted)
    by_ngsolve = sum(Nonlinear.value(term, equations.fields, None) for term in equations.of(Nonlinear))
    assert moments == pytest.approx(by_ngsolve, abs=1e-12 * np.abs(moments).max())


@pytest.mark.parametrize("name", ["TaylorHood-2", "BernardiRaugel"])
def test_a_users_own_form_is_robust_under_the_radius(name):
    pair = pair_of(name, 4)
    R, ((u, p), (v, q)) = pr.Reconstruction(pair), pair.TnT()
    viscous = ngs.InnerProduct(ngs.grad(u), ngs.grad(v)) * x + u[0] * v[0] / x
    a = pr.BilinearForm(pair)
    a += (viscous - (x * ngs.div(u) + u[0]) * q - (x * ngs.div(v) + v[0]) * p - 1e-12 * p * q) * dx(bonus_intorder=1)
    inverse, speeds = a.Assemble().mat.Inverse(pair.FreeDofs()), []
    for test in (v, R(v)):
        f = pr.LinearForm(pair)
        f += CF((sin(x) * exp(y), -cos(x) * exp(y))) * test * x * dx
        velocity = pair.gridfunction(inverse * f.Assemble().vec).components[0]
        speeds.append(ngs.Integrate(ngs.Norm(velocity), pair.mesh))
    assert speeds[1] < 1e-11 < 1e-7 < speeds[0]
    plug = ngs.GridFunction(pair.velocity_space)
    plug.Set((0, 1))
    for flux in (pr.Reconstruction(pair, "BDM")(plug), pr.reconstruct(pair, plug, "BDM")):
        assert flux(pair.mesh(0.1, 0.3)) == pytest.approx([0, 1], abs=1e-10)


@pytest.mark.parametrize("model", [pr.Stokes, pr.NavierStokes])
def test_the_iterative_solver_agrees(model):
    problem = model(pair_of("TaylorHood-2", 10), 0.05, boundary={"top": (x * (1 - x), 0)}, swirl={"top": x * (1 - x)})
    direct, iterative = problem.solve("direct"), problem.solve("iterative")
    assert iterative.errors(direct.velocity).velocity_h1 < 1e-9


def test_a_study_estimates_the_error():
    flow = exact_flow(swirl=False)
    factory = partial(pr.TaylorHood, dirichlet="right|bottom", axisymmetric=True)
    study = pr.convergence_study(factory, flow, square(4), levels=3, nu=1e-4, methods="robust", estimate=True)
    assert study.orders("robust", "velocity_h1")[-1] == pytest.approx(2, abs=0.1)
    assert all(0.8 < run.estimate / run.velocity_h1 < 3 for run in study.runs)


@pytest.mark.parametrize("name", ["TaylorHood-2", "TaylorHood-3", "QkPdisc"])
def test_the_estimate_sees_the_swirl(name):
    flow = pr.Manufactured((0, 0, x * cos(3 * x * x + 2 * y)), axisymmetric=True)
    solution = pr.Stokes(pair_of(name, 10), 1, flow.force(1), swirl=flow.swirl).solve()
    assert 1 < solution.estimate().total / solution.errors(flow.velocity).velocity_h1 < 3


def combined(name, shape, walls, scheme, fluid, *, length=1.0, gradient=0.0, solver="direct"):
    """The velocity at some points, in a cylinder of this size."""

    def mapping(a, b):
        return length * (np.interp(a, (0, 0.5, 1), (0, 0.98, 1)) if shape == "layer" else a), length * b

    family, arguments, quads = PAIRS[name]
    mesh = square(4, quads=quads, mapping=mapping, periodic_y=walls == "periodic")
    r, h = x / length, y / length
    if shape == "curved":
        shift = ngs.GridFunction(ngs.VectorH1(mesh, order=2))
        shift.Set((0.4 * x * h * (1 - h), 0), dual=True)
        mesh.SetDeformation(shift)
    sides = {"open": {"dirichlet": "bottom|right"}, "slip": {"slip": "top|right"}, "periodic": {"periodic": True}}[
        walls
    ]
    wave = sin(2 * pi * h)
    pressure = gradient * (1 - h) ** (walls == "open") * wave * cos(r)
    data = {"nu": 0.1 * length, "swirl": {"right" if walls == "periodic" else "bottom": r}, "symmetric_gradient": True}
    data["force"] = CF((0, r * r / length)) + CF((pressure.Diff(x), pressure.Diff(y)))
    if walls == "open":
        data |= {"boundary": {"bottom": pr.Inflow(length**2)}, "backflow": "top"}
    if fluid == "thinning":
        data["nu"] = lambda flow: 0.2 * length * (1 + (length * flow.shear_rate) ** 2) ** -0.2
    if fluid == "salt":
        data["nu"] = lambda flow: 0.1 * length * exp(flow.scalars["salt"])
        data["scalars"] = {"salt": pr.Scalar(0.1 * length, {"right": 0.5 * wave})}
    problem = pr.NavierStokes(family(mesh, **arguments, **sides, axisymmetric=True), **data)
    if scheme == "steady":
        flow = problem.solve(solver)
    else:
        flow = last(problem.steps(0.004 * length, 0.02 * length, scheme=scheme, solver=solver))
    assert abs(flow.flow_rate(".*")) < 1e-7 * length**2
    return CF((flow.velocity, flow.swirl))(mesh(length * np.array([0, 0.3, 0.9]), length * np.array([0.3, 0.6, 0.8])))


CHOICES = (
    list(PAIRS),
    ("plain", "layer", "curved"),
    ("open", "slip", "periodic"),
    ("steady", "implicit", "imex", "lagged"),
)
COMBINATIONS = (
    np.random.default_rng(0).permutation(list(product(*CHOICES, ("plain", "thinning", "salt"))))[:40].tolist()
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(scheme=.lagged|The mesh has cells stretched|.*loses convergence order)")
@pytest.mark.parametrize("case", COMBINATIONS, ids="-".join)
def test_features_work_together_at_any_scale_and_ignore_a_gradient(case):
    expected = combined(*case)
    assert combined(*case, gradient=100) == pytest.approx(expected, abs=1e-6)
    assert combined(*case, length=1e-5, solver="iterative") == pytest.approx(
        expected, abs=1e-4 if "lagged" in case else 1e-6
    )


def stirred():
    return pr.NavierStokes(pair_of("TaylorHood-2", 3), 0.05, swirl={"top": x * (1 - x)})


def test_a_run_is_saved_and_resumed(tmp_path):
    unbroken, step = (last(stirred().steps(0.1, end, scheme="imex")) for end in (0.5, 0.3))
    pr.save(step, tmp_path / "step.npz")
    loaded = pr.load(tmp_path / "step.npz")
    assert loaded.problem.pair.axisymmetric and loaded.scalars == {}
    assert loaded.boundary_torque("top") == pytest.approx(step.boundary_torque("top"), rel=1e-12)
    resumed = last(stirred().steps(0.1, 0.5, initial=loaded, scheme="imex"))
    for field in ("swirl", "velocity"):
        assert np.array(getattr(resumed, field).vec) == pytest.approx(np.array(getattr(unbroken, field).vec), abs=1e-12)


def test_the_file_of_version_6_opens_with_its_swirl():
    """It holds a rigid rotation with nu = 2 in the unit cylinder, at t = 0.2. Never write it anew."""
    step = pr.load(Path(__file__).with_name("data") / "step_version_6.npz")
    assert step.errors((0, 0, x), x * x / 2).pressure_l2 < 1e-10 and step.integrate(1) == pytest.approx(pi)
    (later,) = pr.NavierStokes(step.problem.pair, 2, swirl=x).steps(0.1, 0.3, initial=step)
    assert later.errors((0, 0, x)).velocity_h1 < 1e-10


@pytest.mark.parametrize("name", ["TaylorHood-2", "QkPdisc"])
def test_a_flow_is_written_and_drawn_revolved(tmp_path, name):
    flow = pr.Stokes(pair_of(name, 3), boundary=(x, -2 * y), swirl=3 * x).solve()
    pr.write_vtk(flow, tmp_path / "body.vtu", revolve=270)
    body = meshio.read(tmp_path / "body.vtu")
    (a, b, c), corners = body.points.T, body.points[body.cells_dict["tetra"]]
    assert body.point_data["velocity"] == pytest.approx(np.column_stack([a + 3 * c, -2 * b, c - 3 * a]), abs=1e-9)
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(0.75 * pi, rel=0.004)

    pr.write_vtk(flow, tmp_path / "wall.vtu", boundary="right|top", revolve=360)
    wall = meshio.read(tmp_path / "wall.vtu")
    corners = wall.points[wall.cells_dict["triangle"]]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    assert areas.sum() == pytest.approx(3 * pi, rel=0.004)

    scene = flow.draw("swirl", revolve=270, show=False)
    assert scene.GetData()["funcmax"] == pytest.approx(3)
    assert np.ptp(scene.obj.space.mesh.ngmesh.Coordinates(), axis=0) == pytest.approx([2, 1, 2])


def test_the_axis_may_share_its_name_with_the_walls():
    face = occ.Rectangle(1, 1).Face()
    face.edges.name = "wall"
    flow = pr.Stokes(
        taylor_hood(meshed(face, 0.4), dirichlet="wall"), boundary={"wall": (x, -2 * y)}, swirl={"wall": x}
    )
    assert flow.solve().errors((x, -2 * y, x)).velocity_h1 < 1e-10
    heated = pr.Boussinesq(flow.pair, buoyancy=(0, 0), temperature={"wall": 0}, heat_source=1).solve()
    assert heated.nusselt("wall") == pytest.approx(-1 / 4)  # the volume over the area


@pytest.mark.parametrize("offset", [-1e-7, 1e-7])
def test_an_axis_that_rounding_has_moved_is_found(offset):
    flow = pr.NavierStokes(pair_of("TaylorHood-2", 3, offset), boundary=(0, 1 - x * x), swirl=x).solve()
    assert flow.velocity(flow.mesh(2e-7, 0.5)) == pytest.approx([0, 1], abs=1e-5)
    assert flow.shear_rate(flow.mesh(offset, 0.5)) < 1e-4


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", ["imex", "lagged"])
def test_the_chosen_steps_follow_a_fast_rotation(scheme):
    problem = pr.NavierStokes(pair_of("TaylorHood-2", 4), 1e-3, swirl=20 * x)
    start = (0, 1e-3 * (1 - 2 * x * x) * sin(pi * y), 20 * x)
    step = last(problem.steps(0.1, 0.3, cfl=0.5, initial=start, scheme=scheme))
    assert step.errors((0, 0, 20 * x)).velocity_l2 < 1e-3
    assert step.cfl == pytest.approx(8 * 20 * step.dt, rel=1e-3)


def test_a_slip_wall_that_would_brake_the_swirl_gets_a_warning():
    with pytest.warns(UserWarning, match="brakes even a rigid rotation"):
        pr.Stokes(pair_of("TaylorHood-2", 2, slip="right"), swirl=x)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pr.Stokes(pair_of("TaylorHood-2", 2, slip="top"), swirl=x)


def test_fields_with_three_components_are_shown_compared_and_written(tmp_path):
    flow = stirred().solve()
    assert flow.shown(flow.wall_shear_stress)[0].dim == 3
    assert flow.errors((flow.velocity, flow.swirl)).velocity_h1 < 1e-14 < flow.errors((flow.velocity, 0)).velocity_h1
    steps = (last(stirred().steps(0.1, 0.1, initial=start)) for start in (flow, (flow.velocity, flow.swirl)))
    assert np.subtract(*(np.array(step.swirl.vec) for step in steps)) == pytest.approx(0, abs=1e-13)
    for revolve in (None, 90):
        pr.write_vtk(flow, tmp_path / "lid.vtu", boundary="top", revolve=revolve)
        lid = meshio.read(tmp_path / "lid.vtu")
        at = np.argmin(np.linalg.norm(lid.points - (0.5, 1, 0), axis=1))
        assert lid.point_data["wall_shear_stress"][at, 2] > 0  # the lid moves along -z there, and is braked


def one_boundary():
    mesh = square(2).ngmesh
    mesh.Elements1D().NumPy()["index"] = 1
    return ngs.Mesh(mesh)


REFUSED = {
    "Use one of": lambda: pr.CrouzeixRaviart(square(2), axisymmetric=True),
    "needs a 2D mesh": lambda: taylor_hood(pr.example_mesh("cube")),
    "reaches x = -0.5": lambda: taylor_hood(square(2, inner=-0.5)),
    "in parts only": lambda: taylor_hood(one_boundary()),
    "only along its axis": lambda: taylor_hood(MakeStructured2DMesh(False, 3, 3, periodic_x=True), periodic=True),
    "needs a pair with axisymmetric": lambda: pr.Stokes(pr.TaylorHood(square(2)), swirl=x),
    "'left' is the axis": lambda: pr.Stokes(taylor_hood(square(2)), boundary={"left": (0, 1)}),
    "inside the fluid. Name another": lambda: pr.Stokes(
        taylor_hood(square(2)), scalars={"a": pr.Scalar(1, {"left": 1})}
    ),
    "no Dirichlet boundary": lambda: pr.Stokes(taylor_hood(square(2), dirichlet="right"), swirl={"top": x}),
    "Let the walls turn": lambda: pr.Stokes(taylor_hood(square(2)), coriolis=1),
    "Use GradientJump": lambda: pr.NavierStokes(taylor_hood(square(2)), stabilization=pr.LocalProjection()),
    "must be a scalar": lambda: pr.Stokes(taylor_hood(square(2)), swirl=0, reaction=((1, 0), (0, 2))),
    "azimuthal velocity as swirl=": lambda: pr.Stokes(taylor_hood(square(2)), boundary={"top": (0, 0, x)}),
    "is the axis": lambda: stirred().solve().boundary_force("left"),
    "has no swirl": lambda: pr.Stokes(taylor_hood(square(2)), lambda flow: 1 + flow.swirl),
    "Leave about= out": lambda: stirred().solve().boundary_torque("top", (0, 0)),
    "angle in degrees": lambda: stirred().solve().draw(revolve=True),
    "revolve= is for": lambda: pr.Stokes(pr.TaylorHood(square(2))).solve().draw(revolve=90),
    "Give it to both": lambda: pr.convergence_study(pr.TaylorHood, exact_flow(), square(2)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_is_refused(cause):
    with pytest.raises(ValueError, match=cause):
        REFUSED[cause]()
