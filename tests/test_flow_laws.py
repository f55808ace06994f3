"""Coefficients that are functions of the flow, and a reaction on every problem."""

import math

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import BY_NAME, box, for_pairs, jittered, last, norm
from ngsolve import CF, IfPos, Norm, cos, exp, log, pi, sin, sqrt, x, y, z
from ngsolve.meshes import MakeStructured2DMesh

import ngs_probust as pr
from ngs_probust.reconstruction.weights import cell_weights, drift
from ngs_probust.studies.manufactured import gradient

SCHEMES = ("implicit", "imex", "lagged")
PHYSICAL = {"symmetric_gradient": True}


def channel(rows=16, order=2, **walls):
    """Periodic along x, with walls at y = -1 and 1."""
    mesh = MakeStructured2DMesh(quads=False, nx=3, ny=rows, periodic_x=True, mapping=lambda a, b: (a, 2 * b - 1))
    return pr.TaylorHood(mesh, order, periodic=True, **walls)


def distance(field, exact, mesh):
    return norm(field - CF(exact), mesh) / norm(CF(exact), mesh)


def ends_quadratically(solution):
    """Newton's method goes from 1e-5 to 1e-11 within four steps. Picard's would take dozens."""
    return sum(1e-11 < entry.residual < 1e-5 for entry in solution.info.history if entry.kind != "linear") <= 3


def carreau(flow):
    return 0.01 + 0.1 * (1 + flow.shear_rate**2) ** -0.3


@pytest.mark.quick("1.0-0.3", "1.0-2.5")
@pytest.mark.parametrize("n", [0.3, 0.5, 1.5, 2.5])
@pytest.mark.parametrize("push", [1.0, 1e-3, 1e3])
def test_a_power_law_channel_has_its_formula(n, push):
    solution = pr.Stokes(channel(), lambda flow: flow.shear_rate ** (n - 1), (push, 0), **PHYSICAL).solve()
    exact = push ** (1 / n) * n / (n + 1) * (1 - Norm(y) ** (1 + 1 / n))
    assert distance(solution.velocity, (exact, 0), solution.mesh) < 3e-4
    assert ends_quadratically(solution) and solution.info.iterations <= 11
    # The wall carries the push, whatever the fluid.
    assert solution.boundary_force("top")[0] == pytest.approx(push, rel=1e-3)
    wall = solution.mesh.Boundaries("top")
    assert solution.integrate(solution.wall_shear_stress[0], definedon=wall) == pytest.approx(push, rel=1e-3)


@pytest.mark.quick("0.0001")
@pytest.mark.parametrize("least_rate", [1e-4, 1e-6])
def test_a_bingham_channel_has_its_plug(least_rate):
    def nu(flow):
        return 1 + 0.5 / sqrt(flow.shear_rate**2 + least_rate**2)

    solution = pr.NavierStokes(channel(), nu, (1, 0), **PHYSICAL).solve()
    exact = 1 / 8 - IfPos(Norm(y) - 0.5, (Norm(y) - 0.5) ** 2 / 2, 0)
    assert distance(solution.velocity, (exact, 0), solution.mesh) < 1e-3
    assert ends_quadratically(solution)


def test_a_function_that_is_constant_gives_the_plain_flow():
    pair, data = pr.TaylorHood(jittered("trig+quad", 3)), {"force": (y * y, 0), **PHYSICAL}
    plain = pr.NavierStokes(pair, 0.1, **data).solve()
    for nu in (lambda flow: 0.1, lambda flow: 0.1 + 1e-30 * flow.shear_rate):
        assert distance(pr.NavierStokes(pair, nu, **data).solve().velocity, plain.velocity, pair.mesh) < 1e-3
    assert "nu a function" in repr(pr.NavierStokes(pair, nu, **data))


def everything(pair, order=None, **options):
    """A problem in which each coefficient depends on all that it can."""

    def mixed(flow):
        return 2 + sin(flow.shear_rate + flow.velocity[0] + flow.temperature * flow.scalars["salt"])

    return pr.Boussinesq(
        pair,
        mixed,
        lambda flow: -mixed(flow) * Norm(flow.velocity) * flow.velocity,
        traction={"right": lambda flow: -mixed(flow) * flow.velocity},
        buoyancy=(0, 1, 0)[: pair.mesh.dim],
        kappa=mixed,
        heat_source=mixed,
        scalars={"salt": pr.Scalar(mixed, {"left": y}, source=mixed, order=order)},
        bonus_intorder=pair.order + 2,
        **PHYSICAL,
        **options,
    )


@pytest.mark.quick("trig-0")
@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("cell", ["trig", "trig+quad", "tet"])
def test_the_jacobian_is_the_derivative(cell, order):
    equations = everything(pr.TaylorHood(jittered(cell, 2), dirichlet="left|top"), order).equations()
    f, term = equations.fields, equations.nonlinear
    state, direction = 0.02 * np.random.default_rng(0).normal(size=(2, f.size))
    values = [f.lift.apply_transpose(term.value(f.lift.apply(state + step * direction))) for step in (1e-6, -1e-6)]
    difference = (values[0] - values[1]) / 2e-6
    block = term.derivative(f.lift.apply(state), picard=False)
    product = block.plain.apply(direction) + f.lift.apply_transpose(block.lifted.apply(f.lift.apply(direction)))
    # The derivatives of the loads have a smaller rule than their values.
    assert np.linalg.norm(product - difference) < 1e-4 * np.linalg.norm(difference)


@for_pairs(lambda row: row.order < 3 and not row.options, quick=[BY_NAME["TaylorHood-trig-2"]])
def test_a_gradient_force_does_not_change_a_flow_with_laws(row):
    pair, up = row.on(jittered(row.cell, 3 if row.dim == 2 else 2, amount=0.1)), CF((0, 1, 0)[: row.dim])

    def solved(size):
        def force(flow):
            return up * x - 3 * Norm(flow.velocity) * flow.velocity + size * gradient(x**3 + y * y * z + y, row.dim)

        if pair.facet_degree == 0:
            with pytest.warns(UserWarning, match="a pair of a higher order"):
                return pr.Stokes(pair, carreau, force).solve()
        return pr.Stokes(pair, carreau, force, **PHYSICAL).solve()

    assert distance(solved(1e4).velocity, solved(0).velocity, pair.mesh) < 1e-7


def forchheimer(flow):
    return CF((30, 0)) - 1e4 * Norm(flow.velocity) * flow.velocity


def test_forchheimer_drag_balances_the_push():
    """Between slip walls the drag alone holds the fluid."""
    solution = pr.Stokes(channel(4, slip="top|bottom"), 1e-3, forchheimer, reaction=200).solve()
    speed = (math.sqrt(200**2 + 4 * 1e4 * 30) - 200) / 2e4
    assert distance(solution.velocity, (speed, 0), solution.mesh) < 1e-11
    assert solution.estimate().total < 1e-9


def test_it_does_so_where_the_viscosity_alone_would_allow_a_million_times_the_speed():
    solution = pr.Stokes(channel(), 1e-4, forchheimer).solve()
    assert solution.velocity(solution.mesh(0.5, 0))[0] == pytest.approx(math.sqrt(30 / 1e4), rel=1e-3)


@pytest.mark.parametrize("length", [0.01, 10.0])
def test_navier_slip_has_its_formula(length):
    friction = {"top|bottom": lambda flow: -0.5 / length * flow.velocity}
    solution = pr.Stokes(channel(4, slip="top|bottom"), 0.5, (1, 0), traction=friction).solve()
    assert distance(solution.velocity, (1 - y * y + 2 * length, 0), solution.mesh) < 1e-11
    assert solution.boundary_force("top") == pytest.approx((1, 0), abs=1e-9)
    assert solution.estimate().total < 1e-8


def test_viscous_heating_of_couette_flow():
    heat = {"buoyancy": (0, 0), "temperature": 0, "heat_source": lambda flow: 2 * flow.shear_rate**2}
    solution = pr.Boussinesq(channel(4), 2, boundary=(3 * y, 0), kappa=0.5, **heat).solve()
    assert distance(solution.temperature, 18 * (1 - y * y), solution.mesh) < 1e-11
    assert solution.nusselt("top") == pytest.approx(-36)
    assert solution.shear_rate(solution.mesh(0.3, 0.2)) == pytest.approx(3)


def test_a_conductivity_in_kelvin_is_never_asked_at_zero():
    """With kappa = 1 / T, the logarithm of the temperature is linear."""
    heat = {"buoyancy": (0, 0), "temperature": {"bottom": 300, "top": 600}, "kappa": lambda flow: 1 / flow.temperature}
    solution = pr.Boussinesq(channel(8), **heat).solve()
    assert distance(solution.temperature, 300 * exp(log(2) * (y + 1) / 2), solution.mesh) < 1e-5
    assert solution.nusselt("top") == pytest.approx(300 * math.log(2), rel=1e-6)
    problem = pr.Boussinesq(channel(8), **heat)
    assert problem.solve(initial=(0, 0)).nusselt("top") == pytest.approx(solution.nusselt("top"))
    with pytest.raises(ValueError, match="kappa.*Without initial_temperature=, the temperature starts from 0"):
        next(problem.steps(0.1, 1))


def test_a_function_that_reads_a_loop_variable_gives_no_mixture():
    found = []
    for n in (0.5, 1.5):
        problem = pr.Stokes(channel(4), lambda flow: (1 + flow.shear_rate) ** (n - 1), (3, 0), **PHYSICAL)  # noqa: B023
        solution = problem.solve()
        found.append((problem, solution, solution.estimate().total))
    problem, solution, estimate = found[0]
    assert solution.estimate().total == estimate
    with pytest.raises(ValueError, match="function nu has changed"):
        problem.solve()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_blankenbachs_case_2a_in_one_solve():
    mesh = MakeStructured2DMesh(nx=12, ny=12, mapping=lambda *point: [(1 - math.cos(pi * s)) / 2 for s in point])
    walls = {"buoyancy": (0, 1e12), "temperature": {"bottom": 1, "top": 0}}
    pair = pr.TaylorHood(mesh, 3, slip=".*")
    problem = pr.Boussinesq(pair, lambda flow: 1e8 * 1000.0**-flow.temperature, **walls, **PHYSICAL)
    solution = problem.solve(initial_temperature=1 - y + 0.1 * cos(pi * x) * sin(pi * y))
    assert solution.nusselt("bottom") == pytest.approx(10.066, rel=1e-3)
    assert norm(solution.velocity, mesh) == pytest.approx(480.43, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The viscosity jumps")
def test_the_weights_of_r_follow_the_viscosity():
    pair = pr.TaylorHood(box("trig", 6))
    dye = {"c": pr.Scalar(100.0, {"bottom": 0, "top": 1})}
    problem = pr.Stokes(pair, lambda flow: exp(-12 * flow.scalars["c"]), (y * (1 - y), 0), scalars=dye, **PHYSICAL)
    solution = problem.solve()
    assert drift(pair.cells, solution.weights, cell_weights(pair.cells, solution.viscosity.nu)) < 2
    assert solution.weights.min() < 1e-4
    given = pr.Stokes(pair, solution.viscosity.nu, (y * (1 - y), 0), flux="BDM", **PHYSICAL).solve()
    assert solution.estimate().total == pytest.approx(given.estimate().total, rel=0.05)
    assert solution.boundary_force("left") == pytest.approx(given.boundary_force("left"), rel=0.02)


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_is_of_second_order_with_laws(scheme):
    """The shear flow u = a y (1, 0) has the uniform shear rate a."""
    time = ngs.Parameter(0)
    rate, slope = 2 + sin(3 * time), 3 * cos(3 * time)
    u, pair = CF((rate * y, 0)), channel(3)
    problem = pr.NavierStokes(
        pair, carreau, lambda flow: CF((slope * y, 0)) + rate * u - flow.shear_rate * flow.velocity, u, **PHYSICAL
    )
    errors = [
        last(problem.steps(dt, 0.4, time=time, initial=u, scheme=scheme)).errors(u).velocity_l2 for dt in (0.04, 0.02)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.quick("lagged-thinning", "lagged-drag", "lagged-friction")
@pytest.mark.parametrize("kind", ["thinning", "thickening", "drag", "friction"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_stiff_laws_take_long_steps_from_rest(scheme, kind):
    data = {
        "thinning": {"nu": lambda flow: 5 * flow.shear_rate**-0.5, "force": (30, 0)},
        "thickening": {"nu": lambda flow: 5 * flow.shear_rate**1.5, "force": (30, 0)},
        "drag": {"force": forchheimer},
        "friction": {"nu": 10, "force": (1, 0), "traction": {"top|bottom": lambda flow: -1e5 * flow.velocity}},
    }[kind]
    # With this pair and form, a steady solve and a run have the same equations.
    pair = pr.BubblePdisc(channel(4).mesh, 2, periodic=True, slip="top|bottom" * (kind == "friction"))
    problem = pr.NavierStokes(pair, convection="conserving", **data, **PHYSICAL)
    step = last(problem.steps(1.0, 14.0, scheme=scheme))
    assert distance(step.velocity, problem.solve().velocity, step.mesh) < 1e-4


@pytest.mark.quick("trig")
@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_the_iterative_solver_finds_the_same_flow(cell):
    pair = pr.TaylorHood(jittered(cell, 4 if cell == "trig" else 3))
    lid = {"top": (4 * x * (1 - x), 0, 0)[: pair.mesh.dim]}
    for model in pr.Stokes, pr.NavierStokes:
        direct, iterative = (model(pair, carreau, None, lid, **PHYSICAL).solve(s) for s in ("direct", "iterative"))
        assert iterative.info.method == "GMRES"
        assert distance(iterative.velocity, direct.velocity, pair.mesh) < 1e-8


@pytest.mark.parametrize("model", [pr.Stokes, pr.NavierStokes])
def test_a_matrix_reaction_brakes_each_direction_by_itself(model):
    pair = pr.TaylorHood(box("trig", 3, periodic="xy"), periodic=True)
    drag = np.array([[3.0, 1.0], [-0.5, 2.0]])
    for given in (drag, drag.tolist(), CF(tuple(drag.ravel()), dims=(2, 2))):
        solution = model(pair, force=(1, 2), reaction=given).solve()
        assert distance(solution.velocity, tuple(np.linalg.solve(drag, [1, 2])), pair.mesh) < 1e-12


def test_slip_walls_leave_free_only_what_a_matrix_reaction_does_not_brake():
    pair, size = channel(4, slip="top|bottom"), ngs.Parameter(0)
    problem = pr.Stokes(pair, force=(y, 0), reaction=((size * (1 + y), 0), (0, 0)))
    assert problem.solve().flow_rate("right") == pytest.approx(0, abs=1e-9)
    size.Set(1)
    scalar = pr.Stokes(pair, force=(y, 0), reaction=1 + y).solve().flow_rate("right")
    assert problem.solve().flow_rate("right") == pytest.approx(scalar, rel=1e-3) and abs(scalar) > 0.01


def test_a_study_takes_a_matrix_reaction():
    exact, options = pr.Manufactured((y * y, x * x), x), {"reaction": ((2, 1), (1, 3)), "flux": "BDM", "levels": 2}
    study = pr.convergence_study(pr.TaylorHood, exact, box("trig", 2), **options)
    assert max(study.errors("robust", "velocity_h1") + study.errors("classical", "velocity_h1")) < 1e-9


def test_a_linear_drag_is_the_same_as_a_function_and_as_a_reaction():
    pair, push = pr.TaylorHood(jittered("trig", 4)), CF((y * y, -x))
    reaction = pr.Stokes(pair, 1e-6, push, flux="BDM", reaction=((50, 0), (0, 50))).solve()
    function = pr.Stokes(pair, 1e-6, lambda flow: push - 50 * flow.velocity).solve()
    assert distance(function.velocity, reaction.velocity, pair.mesh) < 1e-9


def test_a_varying_viscosity_without_the_symmetric_gradient_is_warned_of(recwarn):
    pair = pr.TaylorHood(box("trig", 2))
    pr.Stokes(pair, ngs.Parameter(2))
    pr.Stokes(pair, 1 + x, **PHYSICAL)
    assert not recwarn
    for nu in (1 + x, carreau):
        with pytest.warns(UserWarning, match="not the physical stress"):
            pr.Stokes(pair, nu)


PLACE = r" in cell \d+ at \(0\.[4-9]"
BAD = {
    "shape": ({"nu": lambda flow: flow.velocity}, ValueError, "function nu returns must be a scalar"),
    "no vector": ({"force": lambda flow: flow.shear_rate}, ValueError, "function force returns must be a vector"),
    "none": ({"force": lambda flow: None}, TypeError, "function force returns"),
    "math": ({"nu": lambda flow: math.exp(flow.shear_rate)}, TypeError, "function nu fails.*NGSolve's exp"),
    "arguments": ({"nu": lambda: 1}, TypeError, "function nu fails.*one argument"),
    "member": ({"nu": lambda flow: flow.pressure}, TypeError, "function nu fails.*pressure"),
    "temperature": ({"nu": lambda flow: flow.temperature}, ValueError, "nu asks for.*no temperature"),
    "scalar": ({"nu": lambda flow: flow.scalars["salt"]}, ValueError, "nu asks for.*no scalar 'salt'"),
    "negative": ({"nu": lambda flow: 0.6 - x + 0 * flow.shear_rate}, ValueError, "nu must be positive.*" + PLACE),
    "later": ({"nu": lambda flow: 1 - 3 * x * flow.velocity[0]}, ValueError, "nu must be positive.*" + PLACE),
    "nan": ({"nu": lambda flow: sqrt(0.6 - x) + flow.shear_rate}, ValueError, "nu holds NaN.*" + PLACE),
    "nan force": ({"force": lambda flow: log(0.6 - x) * flow.velocity}, ValueError, "force.*NaN.*" + PLACE),
    "nan traction": (
        {"traction": {"right": lambda flow: log(0.6 - y) * flow.velocity}},
        ValueError,
        r"traction\['right'\].*NaN.* at \(1, 0\.[6-9]",
    ),
    "steps": ({"nu": lambda flow: 2 + ngs.floor(flow.shear_rate)}, ValueError, "cannot differentiate the function nu"),
    "reaction": ({"reaction": ((1, 3), (0, 1))}, ValueError, "least eigenvalue of reaction must be at least 0"),
    "rows": ({"reaction": (1, 2)}, ValueError, "scalar or a 2 x 2 matrix"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_function_is_named(name):
    data, kind, message = BAD[name]
    pair = pr.TaylorHood(box("trig", 3), dirichlet="left|top|bottom")
    with pytest.raises(kind, match=message):
        pr.Stokes(pair, boundary={"top": (4 * x * (1 - x) + x, 0)}, **data, **PHYSICAL).solve()


def test_a_viscosity_that_turns_negative_in_a_run_is_named():
    aging = {"age": pr.Scalar(0, source=x)}
    problem = pr.Stokes(pr.TaylorHood(box("trig", 2)), lambda flow: 1 - flow.scalars["age"], scalars=aging, **PHYSICAL)
    times = []
    with pytest.raises(ValueError, match="nu must be positive.*" + PLACE):
        times.extend(step.time for step in problem.steps(0.25, 2))
    assert times[-1] == 1
