"""Boundaries as engineers give them: a rate, a Windkessel, a pressure, a mean velocity. And the torque on a wall."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import BY_NAME, box, for_pairs, jittered, last, norm, rebuilt
from netgen import occ
from ngsolve import CF, cos, sin, x, y, z
from scipy.integrate import solve_ivp
from scipy.special import jv

import ngs_probust as pr

SCHEMES = ("implicit", "imex", "lagged")
WALLS = "left|top|bottom"


def pipe(maxh, order=2, radius=1.0, length=1.0, axis=occ.Z):
    shape = occ.Cylinder((0, 0, 0), axis, r=radius, h=length, mantle="wall", bottom="in", top="out")
    return ngs.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=maxh)).Curve(order)


@for_pairs(lambda row: row.dim == 2, quick=[BY_NAME["TaylorHood-trig-2"], BY_NAME["CrouzeixRaviart-trig-1"]])
def test_an_inflow_on_a_slanted_face_is_the_parabola(row):
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    pair = row.on(rebuilt(box(row.cell, 4), lambda points: points @ turn), dirichlet=WALLS)
    across = 0.8 * y - 0.6 * x
    solution, expected = (
        pr.Stokes(pair, boundary={"left": given}).solve()
        for given in (pr.Inflow(2), 12 * across * (1 - across) * CF((0.8, 0.6)))
    )
    assert solution.flow_rate("left") == pytest.approx(-2, rel=1e-12)
    assert norm(solution.velocity - expected.velocity, pair.mesh) < 1e-12


def test_an_inflow_has_no_slope_beside_a_slip_wall():
    for slip, profile in ("top", 1.5 * y * (2 - y)), ("top|bottom", 1):
        pair = pr.TaylorHood(box("trig", 2), dirichlet="left" if "bottom" in slip else "left|bottom", slip=slip)
        solution = pr.Stokes(pair, boundary={"left": pr.Inflow(1)}).solve()
        assert solution.errors((profile, 0)).velocity_h1 < 1e-12


def test_an_inflow_into_a_slanted_pipe_is_poiseuille_flow():
    axis = np.array([1, 2, 2]) / 3
    pair, along = pr.TaylorHood(pipe(0.6, axis=occ.Dir(*axis)), dirichlet="in|wall"), CF(tuple(axis))
    solution = pr.Stokes(pair, boundary={"in": pr.Inflow(np.pi / 2)}, robust=False).solve()
    exact = (1 - x * x - y * y - z * z + (CF((x, y, z)) * along) ** 2) * along
    assert solution.flow_rate("out") == pytest.approx(np.pi / 2, rel=1e-10)
    assert solution.errors(exact).velocity_l2 < 0.01


def junction():
    shape = occ.MoveTo(0, -0.5).Rectangle(3, 1).Face() + occ.MoveTo(3, -3).Rectangle(1, 6).Face()
    shape.edges.name = "wall"
    shape.edges.Min(occ.X).name, shape.edges.Max(occ.Y).name, shape.edges.Min(occ.Y).name = "in", "a", "b"
    return pr.TaylorHood(ngs.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=0.7)), dirichlet="wall|in")


@pytest.mark.quick("auto-None-1000000000.0", "auto-lagged-1000000000.0", "iterative-lagged-10000.0")
@pytest.mark.parametrize("resistance", [1e4, 1e9])
@pytest.mark.parametrize("scheme", [None, *SCHEMES])
@pytest.mark.parametrize("solver", ["auto", "iterative"])
def test_resistances_share_the_flow_however_large_they_are(solver, scheme, resistance):
    outlets = {"a": pr.Windkessel(resistance), "b": pr.Windkessel(resistance, proximal=2 * resistance)}
    problem = pr.NavierStokes(junction(), 0.04, boundary={"in": pr.Inflow(1)}, traction=outlets)
    flow = problem.solve(solver) if scheme is None else last(problem.steps(0.01, 0.12, scheme=scheme, solver=solver))
    assert flow.flow_rate("a") == pytest.approx(0.75, abs=1e-3 if resistance < 1e5 else 1e-6)
    assert flow.mean_pressure("a") == pytest.approx(0.75 * resistance, rel=1e-3)
    # The force on the outlet is that of the fluid.
    assert flow.boundary_force("a")[1] == pytest.approx(0.75 * resistance, rel=1e-3)


@pytest.mark.quick("lagged-0.5", "implicit-0")
@pytest.mark.parametrize("proximal", [0, 0.5])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_windkessel_follows_its_own_equation_at_second_order(scheme, proximal):
    """Between slip walls the flow is a plug, so the outlet has no error in space."""
    pair, time = pr.TaylorHood(box("trig", 2), dirichlet="left", slip="top|bottom"), ngs.Parameter(0)
    vessel = pr.Windkessel(2, capacitance=0.1, proximal=proximal, pressure=3 + time)
    problem = pr.NavierStokes(pair, boundary={"left": pr.Inflow(1 + sin(5 * time))}, traction={"right": vessel})
    charging = solve_ivp(lambda t, p: (1 + np.sin(5 * t) - (p - 3 - t) / 2) / 0.1, (0, 0.5), [5], rtol=1e-12, atol=0)
    exact = charging.y[0, -1] + proximal * (1 + np.sin(2.5))
    errors = [
        last(problem.steps(dt, 0.5, time=time, scheme=scheme)).mean_pressure("right") - exact for dt in (0.02, 0.01)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_a_windkessel_keeps_its_charge_when_the_step_changes():
    pair, rate = pr.TaylorHood(box("trig", 2), dirichlet="left", slip="top|bottom"), ngs.Parameter(1)
    problem = pr.Stokes(pair, boundary={"left": pr.Inflow(rate)}, traction={"right": pr.Windkessel(2, capacitance=1)})
    charged = problem.solve()
    rate.Set(0)
    step = last(problem.steps(0.01, 0.1, initial=charged, time=ngs.Parameter(0)))
    step = last(problem.steps(0.02, 0.2, initial=step, time=ngs.Parameter(0)))
    assert step.mean_pressure("right") == pytest.approx(2 * np.exp(-0.1), rel=1e-4)
    other = pr.Stokes(pair, traction={"right": pr.Windkessel(2, capacitance=1, proximal=5)})
    step = last(other.steps(0.02, 0.3, initial=step))
    assert step.mean_pressure("right") == pytest.approx(2 * np.exp(-0.15), rel=1e-4)


def test_the_far_pressure_moves_nothing():
    pair = pr.TaylorHood(jittered("trig", 3), dirichlet=WALLS)
    solution = pr.Stokes(pair, 1e-3, (1e3, 0), traction=pr.Windkessel(5, pressure=1e4)).solve()
    assert norm(solution.velocity, pair.mesh) < 1e-8
    assert solution.mean_pressure("left") == pytest.approx(9e3)


def womersley(places, time):
    """In a channel between -1 and 1 with nu = 1, under the push cos(10 t)."""
    scaled, factor = 5**0.5 * places, 1 / np.cosh(np.sqrt(10j))
    real, imaginary = ngs.cosh(scaled) * cos(scaled), ngs.sinh(scaled) * sin(scaled)
    in_phase, ahead = 1 - real * factor.real + imaginary * factor.imag, real * factor.imag + imaginary * factor.real
    return (in_phase * sin(10 * time) - ahead * cos(10 * time)) / 10


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_womersley_flow_between_two_pressures_is_of_second_order(scheme):
    mesh, time = rebuilt(box("quad", 3), lambda points: points * (1, 2) - (0, 1)), ngs.Parameter(0)
    u = CF((womersley(y, time), 0))
    problem = pr.NavierStokes(pr.TaylorHood(mesh, 5, dirichlet="top|bottom"), traction={"left": (cos(10 * time), 0)})
    errors = [
        max(step.errors(u).velocity_l2 for step in problem.steps(dt, 0.3, time=time, initial=u, scheme=scheme))
        for dt in (0.008, 0.004)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.slow
def test_womersley_flow_in_a_pipe():
    pair, time = pr.TaylorHood(pipe(0.5, 3, length=0.5), 3, dirichlet="wall"), ngs.Parameter(0)
    problem = pr.Stokes(pair, traction={"in": (0, 0, 0.5 * cos(10 * time))})
    step = last(problem.steps(0.01, 1.5, time=time, scheme="lagged"))
    on_axis = ((1 - 1 / jv(0, np.sqrt(-10j))) / 10j * np.exp(15j)).real
    assert step.velocity(pair.mesh(0, 0, 0.25))[2] == pytest.approx(on_axis, rel=5e-3)


def blood_in_a_pipe(cells_a_radius, **options):
    """The problem, its Poiseuille flow with the largest speed 0.15, and the pipe's centre."""
    radius, length, nu = 2e-3, 6e-3, 3.3e-6
    pair = pr.TaylorHood(pipe(radius / cells_a_radius, radius=radius, length=length), dirichlet="wall")
    problem = pr.NavierStokes(pair, nu, traction={"in": (0, 0, 0.6 * nu * length / radius**2)}, **options)
    return problem, CF((0, 0, 0.15 * (1 - (x * x + y * y) / radius**2))), pair.mesh(0, 0, length / 2)


@pytest.mark.slow
@pytest.mark.parametrize("robust", [True, False])
def test_blood_that_a_pressure_drives_through_a_coarse_pipe_settles(robust):
    """With four cells across, the steady flow of the discrete equations is some percent slower than Poiseuille's."""
    problem, u, centre = blood_in_a_pipe(2, robust=robust, stabilization=pr.GradientJump())
    steady = problem.solve(initial=u, tol=1e-8).velocity(centre)[2]
    speeds = [step.velocity(centre)[2] for step in problem.steps(0.01, 0.3, initial=u, tol=1e-8)]
    assert (np.diff([0.15, *speeds, steady]) < 0).all()
    assert steady == pytest.approx(0.1446 if robust else 0.14, rel=0.01)


@pytest.mark.slow
def test_with_six_cells_across_it_stays_poiseuille_flow():
    problem, u, centre = blood_in_a_pipe(3)
    assert problem.solve(initial=u, tol=1e-8).velocity(centre)[2] == pytest.approx(0.15, rel=1e-3)
    speeds = [step.velocity(centre)[2] for step in problem.steps(0.01, 0.3, initial=u, tol=1e-8)]
    assert speeds == pytest.approx([0.15] * 30, rel=0.005)


def test_fluid_enters_along_the_normal_under_a_pressure_between_walls_at_rest():
    pair, sideways = pr.TaylorHood(box("trig", 6), dirichlet="top|bottom"), (0, 0.01 * (1 - x) * y * (1 - y))

    def across(traction, boundary=None):
        solution = pr.NavierStokes(pair, 0.01, sideways, boundary, traction=traction).solve()
        return solution.velocity(pair.mesh(0, 0.5))[1]

    free, held = across({"right": (0.08, 0)}), across({"left": (0.08, 0)})
    assert abs(held) < 0.3 * abs(free)
    assert across({"left": (0.08, 0)}, boundary=(0, 0)) == pytest.approx(free)
    assert across({"left": pr.Windkessel(0, pressure=0.08)}, boundary=(0, 0)) == pytest.approx(held)


def test_a_given_flow_still_enters_at_a_slant():
    pair = pr.TaylorHood(box("trig", 3), dirichlet="top|bottom|right")
    solution = pr.NavierStokes(pair, 0.1, boundary=(1, 1), traction={"left": (3, 0)}).solve()
    assert solution.errors((1, 1)).velocity_h1 < 1e-11


@for_pairs(lambda row: row.order < 3 and not row.options, quick=[BY_NAME["TaylorHood-trig-2"]])
def test_a_mean_velocity_is_the_flow_of_its_driving_force(row):
    pair = row.on(jittered(row.cell, 3, periodic="x", amount=0.1), periodic=True)
    mean, stirring = (2, 0, 0)[: row.dim], CF((y, sin(2 * np.pi * x), 0)[: row.dim])
    solution = pr.NavierStokes(pair, 0.5, stirring, mean_velocity=mean).solve()
    assert solution.integrate(solution.flux) == pytest.approx(mean, abs=1e-10)
    driven = pr.NavierStokes(pair, 0.5, stirring + CF(tuple(solution.driving_force))).solve()
    assert norm(driven.velocity - solution.velocity, pair.mesh) < 1e-9


def test_the_driving_force_of_a_channel():
    pair = pr.TaylorHood(box("trig", 3, periodic="x"), periodic=True)
    assert pr.Stokes(pair, 0.5, mean_velocity=(2, 0)).solve().driving_force == pytest.approx((12, 0))
    solution = pr.Stokes(pair, 0.5, mean_velocity=-2).solve("iterative")
    assert solution.driving_force == pytest.approx(-12)
    assert solution.boundary_force("top")[0] == pytest.approx(-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_run_keeps_the_mean_velocity_from_its_first_step(scheme):
    pair, time = pr.TaylorHood(box("trig", 3, periodic="x"), periodic=True), ngs.Parameter(0)
    steps = pr.NavierStokes(pair, 0.1, mean_velocity=1 + time).steps(0.01, 0.05, time=time, scheme=scheme)
    for step in steps:
        assert step.flow_rate("right") == pytest.approx(1 + step.time, rel=1e-9)


def annulus(maxh, order):
    inner, outer = (occ.Circle((1, 2), radius).Face() for radius in (1, 2))
    inner.edges.name, outer.edges.name = "inner", "outer"
    return ngs.Mesh(occ.OCCGeometry(outer - inner, dim=2).GenerateMesh(maxh=maxh)).Curve(order)


@pytest.mark.parametrize("symmetric_gradient", [False, True])
def test_the_torque_of_couette_flow(symmetric_gradient):
    pair, turning = pr.TaylorHood(annulus(0.4, 2)), {"inner": (3 * (2 - y), 3 * (x - 1))}
    solution = pr.NavierStokes(pair, 0.5, boundary=turning, symmetric_gradient=symmetric_gradient).solve()
    torque = 4 * np.pi * 0.5 * 3 * 4 / 3
    assert solution.boundary_torque("inner", about=(1, 2)) == pytest.approx(-torque, rel=1e-3)
    assert solution.boundary_torque("outer", (1, 2)) == pytest.approx(torque, rel=1e-3)


def test_the_torque_on_a_wall_in_3d_is_that_of_its_stress():
    pair = pr.TaylorHood(box("tet", 2))
    solution = pr.Stokes(pair, 2, (0, 0, -1), (z, 0, 0)).solve()
    # The floor z = 0 is dragged by 2 along x, and pressed down by 1/2.
    assert solution.boundary_force("bottom") == pytest.approx((2, 0, -0.5))
    assert solution.boundary_torque("bottom") == pytest.approx(np.cross((0.5, 0.5, 0), (2, 0, -0.5)))
    assert solution.boundary_torque("top", about=(0.5, 0.5, 1)) == pytest.approx((0, 0, 0), abs=1e-12)


def open_square(**data):
    return pr.Stokes(pr.TaylorHood(box("trig", 2), dirichlet=WALLS), **data)


def periodic_square(mean, **walls):
    return pr.Stokes(pr.TaylorHood(box("trig", 3, periodic="x"), periodic=True, **walls), mean_velocity=mean)


BAD = {
    "not flat": (lambda: open_square(boundary={"left|top": pr.Inflow(1)}), ValueError, "needs a flat face"),
    "rate in space": (lambda: open_square(boundary={"left": pr.Inflow(y)}), ValueError, "varies in space"),
    "rate": (lambda: pr.Inflow("1"), TypeError, "rate must be"),
    "inflow as traction": (lambda: open_square(traction=pr.Inflow(1)), TypeError, "value of boundary="),
    "vessel as boundary": (lambda: open_square(boundary=pr.Windkessel(1)), TypeError, "value of traction="),
    "vessel on a wall": (lambda: open_square(traction={"top": pr.Windkessel(1)}), ValueError, "no open boundary"),
    "resistance": (lambda: pr.Windkessel(-1), ValueError, "resistance must be at least 0"),
    "later in space": (lambda: open_square(boundary={"left": pr.Inflow(ngs.Parameter(0) * y)}), ValueError, "in space"),
    "nothing to push": (lambda: periodic_square(1, slip="top|bottom").solve(), ValueError, "needs a wall or a drag"),
    "capacitance": (lambda: pr.Windkessel(1, capacitance=-1), ValueError, "capacitance must be at least 0"),
    "far pressure": (lambda: open_square(traction=pr.Windkessel(1, pressure=x)), ValueError, "varies in space"),
    "not periodic": (lambda: open_square(mean_velocity=(1, 0)), ValueError, "for a periodic pair"),
    "across": (lambda: periodic_square((1, 1)), ValueError, "must point along the periods"),
    "about": (lambda: open_square().solve().boundary_torque("top", (0, 0, 0)), ValueError, "2 coordinates"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_refused(name):
    call, kind, message = BAD[name]
    with pytest.raises(kind, match=message):
        call()
