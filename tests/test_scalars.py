"""Scalars that the flow carries."""

from functools import cache

import meshio
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import BY_NAME, box, for_pairs, jittered, last, norm, random_vector
from ngsolve import CF, IfPos, cos, exp, sin, x, y, z

import ngs_probust as pr
from ngs_probust.equations.terms.base import Nonlinear
from ngs_probust.equations.terms.scalar import Transport
from ngs_probust.studies.manufactured import gradient

SCHEMES = ("implicit", "imex", "lagged")
STIRRING = CF((y * y - z, -x, x * y))


def extremes(function):
    mesh = function.space.mesh
    values = function(mesh.MapToAllElements({c.type: ngs.IntegrationRule(c.type, 4) for c in mesh.Elements()}, ngs.VOL))
    return values.min(), values.max()


def stirred(pair, model=pr.NavierStokes, **options):
    return model(pair, 0.02, CF(tuple(5 * STIRRING[i] for i in range(pair.mesh.dim))), **options)


@cache
def past_the_cylinder():
    pair = pr.TaylorHood(pr.example_mesh("channel"), dirichlet="inlet|wall|cylinder")
    walls = {"inlet": 0, "cylinder": 1}
    dyes = {f"{k} {order}": pr.Scalar(k, walls, order=order) for k in (0, 1e-7, 1e-5, 1e-3) for order in (0, 1, 2, 3)}
    return pr.NavierStokes(pair, 1e-3, boundary={"inlet": pr.Inflow(0.082)}, scalars=dyes).solve()


@pytest.mark.slow
@pytest.mark.parametrize("diffusivity", [0, 1e-7, 1e-5, 1e-3])
def test_dye_behind_the_cylinder_stays_near_its_bounds(diffusivity):
    dyes = past_the_cylinder().scalars
    lowest, highest = extremes(dyes[f"{diffusivity} 2"])
    assert -0.15 < lowest < 0.01 and 0.9 < highest < 1.15
    lowest, highest = extremes(dyes[f"{diffusivity} 0"])
    assert -1e-12 < lowest <= highest < 1 + 1e-12
    assert highest > 0.01 or diffusivity < 1e-5  # finite volumes take up dye from a wall by diffusion only


@pytest.mark.slow
def test_the_temperature_has_the_gradient_jumps_too():
    pair = past_the_cylinder().problem.pair
    heat = {"buoyancy": (0, 0), "kappa": 1e-5, "temperature": {"inlet": 0, "cylinder": 1}}
    solution = pr.Boussinesq(pair, 1e-3, boundary={"inlet": pr.Inflow(0.082)}, **heat).solve()
    assert norm(solution.temperature - past_the_cylinder().scalars["1e-05 2"], pair.mesh) < 1e-9
    assert solution.scalars == {}


@for_pairs(lambda row: row.order < 3 and not row.options, quick=[BY_NAME["TaylorHood-trig-2"]])
def test_scalars_are_conserved_and_those_of_order_0_keep_their_bounds(row):
    pair, blob = row.on(jittered(row.cell, 4 if row.dim == 2 else 2, amount=0.1)), IfPos(x - 0.5, 1, 0)
    scalars = {"smooth": pr.Scalar(0, initial=blob), "bounded": pr.Scalar(0, initial=blob, order=0)}
    for scheme, dt in ("lagged", 0.02), ("implicit", 2.0):
        steps = list(stirred(pair, scalars=scalars).steps(dt, 5 * dt, scheme=scheme))
        for name in scalars:
            assert np.ptp([step.integrate(step.scalars[name]) for step in steps]) < 1e-11
            assert norm(steps[-1].scalars[name] - steps[0].scalars[name], pair.mesh) > 1e-4
        lowest, highest = np.transpose([extremes(step.scalars["bounded"]) for step in steps])
        assert lowest.min() > -1e-11 and highest.max() < 1 + 1e-11


@pytest.mark.parametrize("cell", ["trig+quad", "tet"])
def test_the_quick_transport_is_the_assembled_one(cell):
    pair = pr.TaylorHood(jittered(cell, 2))
    equations = stirred(pair, scalars={"dye": pr.Scalar(0, order=3)}).equations(in_time=True)
    f, (term,) = equations.passive.fields, equations.passive.of(Transport)
    equations.carry(random_vector(equations.size))
    f.set(random_vector(f.size))
    assert term.value(f, None) == pytest.approx(Nonlinear.value(term, f, None), abs=1e-12)


def test_the_classical_velocity_loses_dye():
    pair, dye = pr.TaylorHood(jittered("trig", 4)), {"dye": pr.Scalar(0, initial=x * y)}
    steps = stirred(pair, scalars=dye, robust=False).steps(0.1, 0.5)
    assert np.ptp([step.integrate(step.scalars["dye"]) for step in steps]) > 1e-6


@pytest.mark.parametrize("scheme", SCHEMES)
def test_salt_of_order_0_that_sinks_keeps_its_bounds_and_its_amount(scheme):
    salt = {"salt": pr.Scalar(1e-4, initial=IfPos(y - 0.3 - 0.4 * x, 1, 0), order=0)}
    problem = pr.Stokes(pr.TaylorHood(box("trig", 4)), 0.01, lambda flow: (0, -flow.scalars["salt"]), scalars=salt)
    steps = list(problem.steps(0.25, 2.0, scheme=scheme))
    lowest, highest = np.transpose([extremes(step.scalars["salt"]) for step in steps])
    assert lowest.min() > -1e-11 and highest.max() < 1 + 1e-11
    assert np.ptp([step.integrate(step.scalars["salt"]) for step in steps]) < 1e-9
    heights = [step.integrate(y * step.scalars["salt"]) for step in steps]
    assert heights[-1] < 0.95 * heights[0]


@pytest.mark.quick("None", "lagged")
@pytest.mark.parametrize("scheme", [None, *SCHEMES])
def test_a_stably_stratified_salt_layer_rests(scheme):
    pair = pr.TaylorHood(jittered("trig", 4))

    def speed(robust):
        salt = {"salt": pr.Scalar(1e-6, {"bottom": 1, "top": 0}, initial=0 if scheme is None else 1 - y)}
        problem = pr.NavierStokes(pair, 1e-2, lambda flow: (0, -flow.scalars["salt"]), scalars=salt, robust=robust)
        solution = problem.solve() if scheme is None else last(problem.steps(0.1, 0.5, scheme=scheme))
        return norm(solution.velocity, pair.mesh)

    assert speed(True) < 1e-13
    assert scheme is None or speed(False) > 1e-5


@pytest.mark.quick("trig-2", "quad-0")
@pytest.mark.parametrize(("cell", "order"), [("trig", 1), ("trig", 2), ("trig", 3), ("quad", 0), ("quad", 2)])
def test_a_scalar_converges_with_its_order(cell, order):
    u, c = CF((1 + x * y, -y * y / 2)), sin(2 * x + y)
    slope = gradient(c, 2)
    data = {"boundary": {"left|bottom|top": c}, "flux": {"right": 0.1 * slope[0]}, "source": u * slope + 0.5 * c}

    def error(n):
        dye = {"dye": pr.Scalar(0.1, order=order, **data)}
        solution = pr.Stokes(pr.TaylorHood(box(cell, n)), force=(0, 1), boundary=u, scalars=dye).solve()
        return norm(solution.scalars["dye"] - c, solution.mesh)

    assert np.log2(error(6) / error(12)) == pytest.approx(order + 1, abs=0.25)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_passive_scalar_is_of_second_order_in_time(scheme):
    pair, time = pr.TaylorHood(box("trig", 2)), ngs.Parameter(0)
    c = (x - sin(time)) ** 2 + y
    problem = pr.Stokes(pair, boundary=(cos(time), 0), scalars={"c": pr.Scalar(0.1, c, source=-0.2, initial=c)})
    errors = [
        norm(last(problem.steps(dt, 0.4, time=time, scheme=scheme)).scalars["c"] - c, pair.mesh) for dt in (0.04, 0.02)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("model", [pr.Stokes, pr.NavierStokes])
def test_only_scalars_that_act_on_the_flow_are_solved_with_it(model):
    pair = pr.TaylorHood(jittered("trig", 3))
    scalars = {
        "a": pr.Scalar(1, x),
        "b": pr.Scalar(1, 0, source=lambda flow: flow.scalars["a"]),
        "c": pr.Scalar(1, 0, source=lambda flow: flow.scalars["b"]),
    }
    problem = model(pair, force=lambda flow: (0, flow.scalars["b"]), scalars=scalars)
    equations = problem.equations()
    assert [s.name for s in equations.fields.scalars] == ["a", "b"]
    assert [s.name for s in equations.passive.fields.scalars] == ["c"]
    assert norm(problem.solve().scalars["c"], pair.mesh) > 1e-4
    plain, dyed = (stirred(pair, model, scalars=given).solve() for given in (None, scalars))
    assert norm(dyed.velocity - plain.velocity, pair.mesh) < 1e-13  # threads add in any order


@pytest.mark.parametrize("order", [0, 1])
def test_a_stiff_reaction_keeps_the_sum_and_finds_its_equilibrium(order):
    def rate(flow):
        return 1e5 * (flow.scalars["a"] ** 2 - flow.scalars["b"])

    scalars = {
        "a": pr.Scalar(0, source=lambda flow: -rate(flow), initial=2, order=order),
        "b": pr.Scalar(0, source=rate, order=order),
    }
    step = last(stirred(pr.TaylorHood(box("trig", 2)), scalars=scalars).steps(0.02, 0.1, scheme="lagged"))
    assert [step.integrate(step.scalars[name]) for name in "ab"] == pytest.approx([1, 1], abs=1e-6)


def test_a_decay_makes_a_steady_scalar_unique():
    pair, dye = pr.TaylorHood(box("trig", 2)), pr.Scalar(0.1, source=lambda flow: 6 - 2 * flow.scalars["dye"])
    assert extremes(stirred(pair, scalars={"dye": dye}).solve().scalars["dye"]) == pytest.approx((3, 3))


@pytest.mark.parametrize("order", [0, 2])
def test_two_fluids_without_diffusion_flow_side_by_side(order):
    pair = pr.TaylorHood(box("trig", 4), dirichlet="left", slip="top|bottom")
    share = {"share": pr.Scalar(0, {"left": y}, order=order)}
    problem = pr.Stokes(
        pair, lambda flow: 1 + flow.scalars["share"], boundary=(1, 0), scalars=share, symmetric_gradient=True
    )
    assert norm(problem.solve().scalars["share"] - y, pair.mesh) < (0.08 if order == 0 else 1e-10)


@pytest.mark.quick("trig-None", "trig-imex")
@pytest.mark.parametrize("scheme", [None, "imex", "implicit"])
@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_the_iterative_solver_finds_the_same_scalars(cell, scheme):
    pair = pr.TaylorHood(jittered(cell, 4 if cell == "trig" else 3))
    scalars = {str(order): pr.Scalar(0.01, {"left": 1, "right": y}, order=order) for order in (0, 2, 3)}
    problem = stirred(pair, scalars=scalars)
    direct, iterative = (
        problem.solve(solver) if scheme is None else last(problem.steps(0.02, 0.06, scheme=scheme, solver=solver))
        for solver in ("direct", "iterative")
    )
    assert max(norm(direct.scalars[name] - iterative.scalars[name], pair.mesh) for name in scalars) < 1e-9


@pytest.mark.parametrize("dt", [0.25, 0.5])
def test_a_scalar_that_blows_up_is_noticed_among_others(dt):
    scalars = {"calm": pr.Scalar(1, initial=1), "wild": pr.Scalar(1e-4, initial=x)}
    problem = pr.Stokes(pr.TaylorHood(box("trig", 6)), boundary={"top": (4 * x * (1 - x), 0)}, scalars=scalars)
    sizes = [1.0]
    with pytest.raises(pr.BlowUpError):
        for step in problem.steps(dt, 60 * dt, scheme="imex"):
            if (size := norm(step.scalars["wild"], step.mesh)) > 2 * sizes[-1]:
                sizes.append(size)
    assert 5 < len(sizes) <= 12  # it is stopped when it has doubled ten times


def test_a_scalar_of_order_0_serves_as_boundary_data():
    pair = pr.TaylorHood(box("trig", 2))
    cells = pr.Stokes(pair, scalars={"c": pr.Scalar(1, 3, order=0)}).solve().scalars["c"]
    for order in (0, 2):
        solution = pr.Stokes(pair, scalars={"c": pr.Scalar(1, {"left": cells}, order=order)}).solve()
        assert extremes(solution.scalars["c"]) == pytest.approx((3, 3))


def test_finite_volumes_cross_a_seam():
    pair = pr.TaylorHood(box("quad", 4, periodic="x"), periodic=True, slip="top|bottom")
    problem = pr.Stokes(pair, scalars={"dye": pr.Scalar(0, initial=IfPos(x - 0.75, 1, 0), order=0)})
    (step,) = problem.steps(0.25, 0.25, initial=(1, 0))
    # Each cell keeps half of what it gets in an Euler step at the Courant number 1.
    assert [step.scalars["dye"](pair.mesh(at, 0.4)) for at in (0.9, 0.1, 0.4)] == pytest.approx(
        [8 / 15, 4 / 15, 2 / 15]
    )


def test_a_scalar_may_be_the_temperature_of_a_stokes_flow():
    pair = pr.TaylorHood(box("trig", 4))
    walls = {"left": 1, "right": 0}
    creeping = pr.Stokes(
        pair, force=lambda flow: (0, 500 * flow.temperature), scalars={"temperature": pr.Scalar(1, walls)}
    )
    slow = pr.Boussinesq(pair, 1e10, buoyancy=(0, 5e12), temperature=walls).solve()
    assert creeping.solve().nusselt("left") == pytest.approx(slow.nusselt("left"), rel=1e-8)


def test_scalars_and_the_viscosity_are_drawn_and_written(tmp_path):
    name = 'a <b> & "$_$"'
    problem = pr.Stokes(
        pr.TaylorHood(box("trig", 2)),
        lambda flow: exp(flow.scalars[name]),
        scalars={name: pr.Scalar(1, x), "tenth": pr.Scalar(1, 0.1, order=0)},
        symmetric_gradient=True,
    )
    solution = problem.solve()
    figure = solution.plot(name)
    figure.canvas.draw()
    assert figure.axes[0].child_axes[0].get_ylabel() == name
    pr.write_vtk(solution, tmp_path / "flow.vtu")
    grid = meshio.read(tmp_path / "flow.vtu")
    assert grid.point_data[name].ravel() == pytest.approx(grid.points[:, 0])
    assert grid.point_data["viscosity"].ravel() == pytest.approx(np.exp(grid.points[:, 0]))
    assert grid.point_data["tenth"] == pytest.approx(0.1)


BAD = {
    "no dict": (pr.Scalar(1), TypeError, "must be a dict"),
    "no scalar": ({"dye": 1}, TypeError, "must be a dict"),
    "taken": ({"pressure": pr.Scalar(1)}, ValueError, "cannot be named 'pressure'"),
    "no text": ({"a\nb": pr.Scalar(1)}, ValueError, "a line of text"),
    "negative": ({"dye": pr.Scalar(-1, 0)}, ValueError, r"scalars\['dye'\].diffusivity must be at least 0"),
    "negative in cells": ({"dye": pr.Scalar(-1, 0, order=0)}, ValueError, "diffusivity must be at least 0"),
    "order": ({"dye": pr.Scalar(1, 0, order=-1)}, ValueError, r"scalars\['dye'\].order must be at least 0"),
    "both": ({"dye": pr.Scalar(1, {"left": 0}, {"left": 1})}, ValueError, "only one of them"),
    "not unique": ({"dye": pr.Scalar(1)}, ValueError, r"not unique. Name a boundary in scalars\['dye'\].boundary"),
    "nan": ({"dye": pr.Scalar(1, ngs.log(x - 2), order=0)}, ValueError, "boundary dye holds NaN"),
    "source": ({"dye": pr.Scalar(1, 0, source=lambda flow: flow.velocity)}, ValueError, r"\['dye'\].source returns"),
    "never carried in": ({"dye": pr.Scalar(0, 0, source=1, order=0)}, ValueError, "'dye' is not unique"),
    "reversible": (
        {
            "a": pr.Scalar(1, source=lambda flow: flow.scalars["b"] - flow.scalars["a"], initial=1),
            "b": pr.Scalar(1, source=lambda flow: flow.scalars["a"] - flow.scalars["b"]),
        },
        ValueError,
        "'a' and 'b' is not unique",
    ),
    "law": ({"dye": pr.Scalar(lambda flow: 1 - flow.scalars["dye"], 2)}, ValueError, "diffusivity must be at least 0"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_scalar_is_refused(name):
    scalars, kind, message = BAD[name]
    with pytest.raises(kind, match=message):
        pr.Stokes(pr.TaylorHood(box("trig", 2)), force=(y, 0), scalars=scalars).solve()
