"""Buoyancy, Coriolis force and surface tension: large forces that are gradients, and flows where they are not."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, last, norm
from netgen import occ
from ngsolve import CF, cos, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies.manufactured import Manufactured, gradient

SIDES = {"left": 1, "right": 0}


def few(row):
    return not row.options and row.order <= (2 if row.dim == 2 or row.family is pr.TaylorHood else 1)


def drop_mesh(dim):
    if dim == 2:
        outer, drop = occ.Rectangle(1, 1).Face(), occ.Circle((0.45, 0.5), 0.25).Face()
    else:
        outer, drop = occ.Box((0, 0, 0), (1, 1, 1)), occ.Sphere((0.45, 0.5, 0.5), 0.3)
    (outer.edges if dim == 2 else outer.faces).name = "wall"
    (drop.faces if dim == 2 else drop.solids).name = "drop"
    geometry = occ.OCCGeometry(occ.Glue([outer - drop, drop]), dim=dim)
    mesh = ngs.Mesh(geometry.GenerateMesh(maxh=0.2 if dim == 2 else 0.6, curvaturesafety=1))
    mesh.Curve(2 if dim == 2 else 1)
    return mesh


@for_pairs(few)
def test_a_stably_stratified_fluid_rests_at_rayleigh_number_1e8(row):
    pair, height = row.on(jittered(row.cell, 4 if row.dim == 2 else 2)), y if row.dim == 2 else z
    data = {"nu": 0.71, "buoyancy": 0.71e8 * gradient(height, row.dim), "temperature": {"top": 1, "bottom": 0}}
    solution = pr.Boussinesq(pair, **data).solve()
    assert norm(solution.velocity, pair.mesh, 6) < 1e-16 * 1e8
    assert norm(solution.temperature - height, pair.mesh, 6) < 1e-9
    assert solution.nusselt("top") == pytest.approx(1, abs=1e-9)
    assert all(entry.share == 1 for entry in solution.info.history[1:])  # rounding is not taken for a failure


@pytest.mark.parametrize("scheme", ["implicit", "imex", "lagged"])
def test_the_stratified_fluid_stays_at_rest_in_time_unlike_the_classical_one(scheme):
    pair = pr.TaylorHood(jittered("trig", 6))
    data = {"nu": 0.71, "buoyancy": (0, 0.71e8), "temperature": {"top": 1, "bottom": 0}}
    robust, classical = (
        last(pr.Boussinesq(pair, robust=robust, **data).steps(1e-5, 2e-4, initial_temperature=y, scheme=scheme))
        for robust in (True, False)
    )
    assert norm(robust.velocity, pair.mesh) < 1e-9
    assert norm(classical.velocity, pair.mesh) > 1


@pytest.mark.quick("10000.0-2.243")
@pytest.mark.parametrize(("rayleigh", "published"), [(1e3, 1.118), (1e4, 2.243), (1e5, 4.519), (1e6, 8.800)])
def test_the_heated_cavity_has_the_published_nusselt_number(rayleigh, published):
    mesh = box("quad", 10, lambda *point: [(1 - np.cos(np.pi * t)) / 2 for t in point])
    solution = pr.Boussinesq(pr.QkPdisc(mesh, 3), nu=0.71, buoyancy=(0, 0.71 * rayleigh), temperature=SIDES).solve()
    assert solution.nusselt("left") == pytest.approx(published, rel=5e-3)
    assert solution.nusselt("right") == pytest.approx(-solution.nusselt("left"), rel=1e-10)
    assert solution.velocity(mesh(0.05, 0.5))[1] > 0


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_the_flux_carries_heat_without_loss_on_a_coarse_mesh(solver):
    pair = pr.TaylorHood(jittered("trig", 4))
    robust, classical = (
        pr.Boussinesq(pair, buoyancy=(0, 1e3), temperature=SIDES, robust=robust).solve(solver)
        for robust in (True, False)
    )
    assert abs(robust.nusselt("left") + robust.nusselt("right")) < 1e-11
    assert abs(classical.nusselt("left") + classical.nusselt("right")) > 1e-4


def heated_problem(t, kappa):
    """An exact solution of the spaces' degrees, with every kind of heat data."""
    u, heat = CF((cos(t) * y * y, sin(t + 1) * x)), cos(2 * t) * (x * x + y) + x * y
    slope, buoyancy = gradient(heat, 2), CF((1, 2 + x))
    source = heat.Diff(t) + u * slope - (kappa * slope[0]).Diff(x) - (kappa * slope[1]).Diff(y)
    problem = pr.Boussinesq(
        pr.TaylorHood(jittered("trig", 2)),
        nu=0.2,
        force=Manufactured(u, x).force(0.2, wind=u) + u.Diff(t) - heat * buoyancy,
        boundary=u,
        buoyancy=buoyancy,
        kappa=kappa,
        temperature={"left|bottom": heat},
        heat_flux={"right": kappa * slope[0], "top": kappa * slope[1]},
        heat_source=source,
    )
    return problem, u, heat


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", ["implicit", "imex", "lagged"])
def test_temperature_and_nusselt_number_are_of_second_order_in_time(scheme):
    t, errors = ngs.Parameter(0), []
    problem, u, heat = heated_problem(t, 0.3 + t * x)
    for dt in (0.01, 0.005):
        step = last(problem.steps(dt, 0.4, time=t, initial=u, initial_temperature=heat, scheme=scheme))
        nusselt = step.nusselt("left", length=3, difference=2)  # dT/dn = -y there
        errors.append([step.errors(u).velocity_l2, norm(step.temperature - heat, step.mesh), abs(nusselt + 0.75)])
    assert (np.log2(np.divide(*errors)) > 1.8).all()


@pytest.mark.slow
def test_a_heated_flow_tends_to_its_steady_state_and_restarts_from_it():
    method = {"convection": "conserving", "stabilization": pr.GradientJump(), "flux": "BDM"}
    problem = pr.Boussinesq(pr.TaylorHood(box("trig", 4)), buoyancy=(0, 2e3), temperature=SIDES, **method)
    steady = problem.solve()
    for steps in (problem.steps(0.1, 2), problem.steps(1e-3, 3e-3, initial=steady, scheme="imex")):
        assert last(steps).nusselt("left") == pytest.approx(steady.nusselt("left"), rel=1e-6)
    assert problem.solve(initial=steady).info.iterations <= 2


@pytest.mark.quick("CrouzeixRaviart-2", "TaylorHood-2")
@pytest.mark.parametrize(
    ("family", "dim"),
    [(f, 2) for f in (pr.TaylorHood, pr.Mini, pr.BubblePdisc, pr.CrouzeixRaviart, pr.Nonconforming, pr.BernardiRaugel)]
    + [(pr.TaylorHood, 3), (pr.CrouzeixRaviart, 3)],
)
def test_a_drop_of_constant_curvature_rests(family, dim):
    options = {"order": 2} if family is pr.Nonconforming else {}
    pair, data = family(drop_mesh(dim), dirichlet="wall", **options), {"nu": 0.1, "surface_tension": {"drop": 4.0}}
    problem = pr.NavierStokes(pair, **data)
    for solution in (pr.Stokes(pair, **data).solve(), problem.solve(), last(problem.steps(0.1, 0.2))):
        assert norm(solution.velocity, pair.mesh, 6) < 1e-12
    if not pair.continuous_pressure:
        inside, outside = (solution.pressure(pair.mesh(*[place] * dim)) for place in (0.5, 0.05))
        assert inside - outside == pytest.approx(4)
    if family is pr.TaylorHood:
        assert norm(pr.Stokes(pair, robust=False, **data).solve().velocity, pair.mesh, 6) > 1e-2


def test_a_varying_surface_tension_is_a_volume_force_in_the_drop():
    # -K n on the interface differs from the force grad K in the drop by the gradient of K cut off outside it.
    pair = pr.TaylorHood(drop_mesh(2), dirichlet="wall")
    surface = pr.Stokes(pair, surface_tension={"drop": x * y}).solve()
    volume = pr.Stokes(pair, force=-pair.mesh.MaterialCF({"drop": CF((y, x))}, default=CF((0, 0)))).solve()
    assert norm(surface.velocity - volume.velocity, pair.mesh) < 1e-9 * norm(volume.velocity, pair.mesh)


@pytest.mark.quick("QkPdisc-quad-2", "TaylorHood-trig-2")
@for_pairs(lambda row: few(row) and row.dim == 2)
def test_a_constant_coriolis_parameter_does_not_change_a_plane_flow(row):
    pair, data = row.on(jittered(row.cell, 4)), {"nu": 0.05, "force": (y * y, -x)}
    for run in (
        lambda **more: pr.Stokes(pair, **data, **more).solve(),
        lambda **more: pr.NavierStokes(pair, **data, **more).solve(),
        lambda **more: last(pr.NavierStokes(pair, **data, **more).steps(0.1, 0.3, scheme="imex", tol=1e-14)),
    ):
        still = run()
        assert norm(run(coriolis=1e3).velocity - still.velocity, pair.mesh) < 1e-11 * norm(still.velocity, pair.mesh)
    if row.family is not pr.ScottVogelius:
        change = run(coriolis=1e3, robust=False).velocity - run(robust=False).velocity
        assert norm(change, pair.mesh) > 1e-2 * norm(still.velocity, pair.mesh)


def test_only_the_robust_drag_in_a_channel_ignores_its_rotation():
    """The figures of the README's example."""
    pair, stream = pr.TaylorHood(pr.example_mesh("channel")), {"inlet|outlet": (7 * y * (0.41 - y), 0)}

    def drag(**options):
        return round(
            pr.NavierStokes(pair, nu=1e-3, boundary=stream, **options).solve().boundary_force("cylinder")[0], 4
        )

    assert drag() == drag(robust=False) == drag(coriolis=500) == 0.0109
    assert drag(coriolis=500, robust=False) != pytest.approx(0.0109, rel=0.05)


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_the_coriolis_term_is_the_cross_product(cell):
    pair = pr.TaylorHood(box(cell, 2))
    if cell == "trig":
        flow, rate = Manufactured((y * y, x), x - 0.5), 5 + 20 * y
        turned = rate * CF((-x, y * y))
    else:
        flow, rate = Manufactured((y * y, z, x), x - 0.5), (1, 2, 30)
        turned = CF((2 * x - 30 * z, 30 * y * y - x, z - 2 * y * y))
    solution = pr.Stokes(pair, force=flow.force(1.0) + turned, boundary=flow.velocity, coriolis=rate).solve()
    assert solution.errors(flow.velocity).velocity_h1 < 1e-11


def heated(**options):
    return pr.Boussinesq(pr.TaylorHood(box("trig", 2)), **{"buoyancy": (0, 1), "temperature": SIDES} | options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: heated(buoyancy=9.81), ValueError, "2 components"),
        (lambda: heated(kappa=x - 0.5), ValueError, "kappa must be positive"),
        (lambda: heated(temperature={"hot": 1}), ValueError, "no boundary 'hot'"),
        (lambda: heated(heat_flux={"left": 1}), ValueError, "only one"),
        (lambda: heated(temperature_order=0), ValueError, "at least 1"),
        (lambda: heated(temperature=None).solve(), ValueError, "not unique"),
        (lambda: heated().solve().nusselt("top"), ValueError, "named in temperature"),
        (lambda: heated().steps(0.1, 1, initial_temperature=(1, 2)), ValueError, "scalar"),
        (lambda: heated(coriolis=(0, 0, 1)), ValueError, "scalar"),
        (lambda: heated(surface_tension=1.0), TypeError, "dict"),
        (lambda: heated(surface_tension={"drop": 1.0}), ValueError, "no material 'drop'"),
        (lambda: heated(surface_tension={box("trig", 1).GetMaterials()[0]: 1.0}), ValueError, "borders on no other"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_literal_zeros_are_data_like_any_other():
    solution = heated(buoyancy=(0, 0), coriolis=0, heat_source=0, heat_flux=0, force=(0, 0)).solve(initial=(0, 0))
    assert solution.nusselt("left") == pytest.approx(1)
    assert solution.velocity.vec.Norm() == 0


@pytest.mark.quick("initial")
@pytest.mark.parametrize("start", ["initial", "initial_temperature"])
def test_a_start_that_is_given_up_gets_a_warning(start):
    pair = pr.TaylorHood(box("quad", 3), slip=".*")
    problem = pr.Boussinesq(pair, nu=1, buoyancy=(0, 1e7), temperature={"bottom": 1, "top": 0})
    value = {"initial": 1e4 * CF((sin(9 * y), cos(7 * x))), "initial_temperature": 30 * sin(9 * x * y)}[start]
    with pytest.warns(UserWarning, match="starts from rest instead.*pure conduction"):
        assert problem.solve(**{start: value}).nusselt("bottom") == pytest.approx(1)
