"""Each boundary has the flow rate of its data, and the values change only near a rim."""

from unittest import mock

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, rebuilt
from netgen import occ
from ngsolve import CF, sin, x, y, z

import ngs_probust as pr

# By dimension: the boundaries at x = 0 and x = 1, and the others.
DUCT = {2: ("left", "right", "top|bottom"), 3: ("back", "front", "left|right|top|bottom")}


def along(speed, dim):
    return (speed, 0, 0)[:dim]


def outflow(solution, name):
    mesh = solution.mesh
    ds = ngs.ds(name, skeleton=True, bonus_intorder=12)
    form = ngs.LinearForm(solution.flux.space.TestFunction() * ngs.specialcf.normal(mesh.dim) * ds).Assemble()
    return ngs.InnerProduct(form.vec, solution.flux.vec)


def given(problem):
    """The boundary values that a problem solves with."""
    values = problem.equations().boundary_values()
    return problem.pair.fields(np.pad(values, (0, problem.pair.pressure_space.ndof)))[0]


@for_pairs(lambda row: row.dim == 2 or (row.order < 3 and not row.options))
def test_a_plug_and_a_parabola_have_their_rates(row):
    (inlet, outlet, walls), dim = DUCT[row.dim], row.dim
    pair = row.on(jittered(row.cell, 4 if dim == 2 else 2))
    parabola = 6 * y * (1 - y) * (1 if dim == 2 else 6 * z * (1 - z))
    solution = pr.Stokes(pair, boundary={inlet: along(1, dim), outlet: along(parabola, dim)}).solve()
    assert [outflow(solution, name) for name in (inlet, outlet, walls)] == pytest.approx([-1, 1, 0], abs=1e-12)
    assert ngs.Integrate(ngs.div(solution.flux) ** 2, pair.mesh) < 1e-20


@pytest.mark.parametrize(
    ("family", "order", "cell", "cells"),
    [
        *((pr.TaylorHood, order, "trig", 1) for order in (2, 3, 4)),
        (pr.TaylorHood, 2, "tet", 1),
        (pr.TaylorHood, 2, "hex", 1),
        (pr.BernardiRaugel, 1, "tet", 1),
        (pr.Mini, 1, "trig", 2),
        (pr.Mini, 1, "tet", 2),
    ],
)
def test_a_plug_changes_only_beside_the_walls(family, order, cell, cells):
    mesh, n = box(cell, 5), 5
    (inlet, _, walls), dim = DUCT[mesh.dim], mesh.dim
    pair = family(mesh, order, dirichlet=f"{inlet}|{walls}")
    velocity = given(pr.Stokes(pair, boundary={inlet: along(1, dim)}, robust=False))
    assert ngs.Integrate(velocity[0] * ngs.ds(inlet, bonus_intorder=4), mesh) == pytest.approx(1, abs=1e-13)
    assert ngs.Integrate(velocity * velocity * ngs.ds(walls), mesh) < 1e-28
    core = np.random.default_rng(0).uniform(cells / n, 1 - cells / n, (dim - 1, 50))
    assert velocity(mesh(np.zeros(50), *core)) == pytest.approx(np.tile(along(1, dim), (50, 1)), abs=1e-12)


def test_a_profile_that_the_pair_holds_is_kept():
    problem = pr.Stokes(pr.TaylorHood(box("trig", 10)), boundary={"left": (1, 0), "right": (6 * y * (1 - y), 0)})
    velocity, mesh = given(problem), problem.pair.mesh
    assert ngs.Integrate((velocity[0] - 6 * y * (1 - y)) ** 2 * ngs.ds("right"), mesh) < 1e-26
    assert velocity(mesh(0, 0.5))[0] == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.Mini])
def test_the_way_that_the_data_are_written_does_not_change_the_rates(family):
    mesh, slanted = box("trig", 4), CF((1, 0.5))
    for boundary in (
        {"top|bottom": (0, 0), "left|right": slanted},
        {"left|right": slanted, "top|bottom": (0, 0)},
        {".*": slanted, "top|bottom": (0, 0)},
        mesh.BoundaryCF({"left|right": slanted}, default=(0, 0)),
    ):
        solution = pr.Stokes(family(mesh), boundary=boundary).solve()
        rates = [outflow(solution, name) for name in ("left", "right", "top", "bottom")]
        assert rates == pytest.approx([-1, 1, 0, 0], abs=1e-12)


def test_one_continuous_field_all_around_is_interpolated():
    mesh = box("trig", 4)
    velocity = given(pr.Stokes(pr.Mini(mesh), boundary=(y * y, x * x)))
    assert velocity(mesh(0, 0.5)) == pytest.approx((0.25, 0), abs=1e-14)


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.Mini, pr.CrouzeixRaviart, pr.BernardiRaugel])
def test_a_curved_inlet_has_its_rate(family):
    shape = occ.Circle((0, 0), 1).Face() * occ.MoveTo(-2, -0.6).Rectangle(2, 1.2).Face()
    shape.edges.name, shape.edges.Min(occ.X).name, shape.edges.Max(occ.X).name = "wall", "inlet", "outlet"
    mesh = ngs.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=0.3)).Curve(3)
    solution = pr.Stokes(family(mesh, dirichlet="inlet|wall"), boundary={"inlet": (1 + y * y, 0)}).solve()
    assert outflow(solution, "outlet") == pytest.approx(1.2 + 2 * 0.6**3 / 3, abs=1e-12)


def test_the_corner_cells_of_a_box_leave_the_rate_alone():
    shape = occ.Box((0, 0, 0), (1, 1, 1))
    shape.faces.name, shape.faces.Min(occ.X).name, shape.faces.Max(occ.X).name = "wall", "inlet", "outlet"
    pair = pr.TaylorHood(ngs.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=0.4)), dirichlet="inlet|wall")
    problem = pr.Stokes(pair, boundary={"inlet": (1 + y * y, 0, 0)})
    assert problem.equations().kernel.basis.shape[1] > 0
    assert outflow(problem.solve(), "outlet") == pytest.approx(4 / 3, abs=1e-12)


def test_an_inlet_that_is_all_rim_gets_a_warning():
    with pytest.warns(UserWarning, match="'left' has no unknowns off its rim"):
        pr.Stokes(pr.Mini(box("trig", 1), dirichlet="left|top|bottom"), boundary={"left": (1, 0)}).solve()


def test_the_values_follow_the_data_and_are_interpolated_only_for_a_new_shape():
    speed, shift = ngs.Parameter(0), ngs.Parameter(0)
    pair = pr.TaylorHood(box("trig", 3), dirichlet="left|top|bottom")
    boundary = {"top": (1, 0), "left": (speed * sin(y + shift), 0)}
    problem = pr.Stokes(pair, boundary=boundary, robust=False)
    for now, calls in (((0, 0), 2), ((1, 0), 1), ((1, 0), 0), ((-0.3, 0), 0), ((0, 0), 0), ((2, 1e-9), 1)):
        speed.Set(now[0]), shift.Set(now[1])
        with mock.patch.object(pair, "boundary_values", wraps=pair.boundary_values) as interpolate:
            values = problem.equations().boundary_values()
        fresh = pr.Stokes(pair, boundary=boundary, robust=False).equations().boundary_values()
        assert interpolate.call_count == calls and values == pytest.approx(fresh, abs=1e-13)


def test_unbalanced_data_are_refused_each_time():
    speed = ngs.Parameter(1)
    problem = pr.Stokes(pr.TaylorHood(box("trig", 2)), boundary={"left": (speed, 0), "right": (1, 0)})
    problem.solve()
    speed.Set(2)
    for _ in range(2):
        with pytest.raises(ValueError, match="net inflow of 1"):
            problem.solve()


@pytest.mark.parametrize("cell", ["trig", "tet", "hex"])
def test_balanced_data_with_a_jump_inside_a_facet_are_accepted_and_others_are_not(cell):
    pair = pr.TaylorHood(box(cell, 5 if cell == "trig" else 3))
    dim, (inlet, outlet, _) = pair.mesh.dim, DUCT[pair.mesh.dim]
    # A strip or a disc of a known size.
    inside, size = (
        (0.23**2 - (y - 0.46) ** 2, 0.46) if dim == 2 else (0.09 - (y - 0.46) ** 2 - (z - 0.5) ** 2, 0.09 * np.pi)
    )

    def problem(rate):
        return pr.Stokes(pair, boundary={inlet: along(ngs.IfPos(inside, 1, 0), dim), outlet: along(rate, dim)})

    assert problem(size).solve().flow_rate(inlet) == pytest.approx(-size, rel=1e-6 if dim == 2 else 1e-3)
    with pytest.raises(ValueError, match="net outflow"):
        problem(1.02 * size).solve()


@pytest.mark.parametrize(("family", "cell"), [(pr.TaylorHood, "tet+prism"), (pr.BernardiRaugel, "tet")])
def test_the_values_on_an_inlet_turn_with_the_mesh(family, cell):
    speeds = []
    for angle in (0, np.pi / 6):
        turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
        mesh = rebuilt(box(cell, 4), lambda points, turn=turn: points @ turn.T)
        problem = pr.Stokes(family(mesh, dirichlet="back|" + DUCT[3][2]), boundary={"back": tuple(turn[:, 0])})
        points = {kind: ngs.IntegrationRule(kind, 2) for kind in (ngs.TRIG, ngs.QUAD)}
        speeds.append(ngs.Norm(given(problem))(mesh.MapToAllElements(points, mesh.Boundaries("back"))))
    assert speeds[1] == pytest.approx(speeds[0], abs=1e-12)


@pytest.mark.parametrize("robust", [True, False])
def test_the_rates_of_a_nonconforming_flow_add_up_on_a_curved_mesh(robust):
    pair = pr.CrouzeixRaviart(pr.example_mesh("channel").Curve(2), dirichlet="inlet|wall|cylinder")
    solution = pr.Stokes(pair, boundary={"inlet": (1, 0)}, robust=robust).solve()
    rates = [solution.flow_rate(name) for name in ("inlet", "outlet", "cylinder")]
    assert rates == pytest.approx([-0.41, 0.41, 0], abs=1e-10)


@pytest.mark.parametrize("offset", [(1.63e5, 1.27e5), (1.04e5, -1.02e5)])
def test_a_closed_domain_far_from_the_origin_has_the_same_flow(offset):
    def solved(a, b):
        mesh = box("quad", 7, lambda s, t: (a + s + 0.1 * t * (1 - t) * (1 + s), b + t))
        return (
            pr.Stokes(pr.TaylorHood(mesh), nu=0.05, boundary={"top": (1, 0)}).solve().velocity.vec.FV().NumPy().copy()
        )

    assert solved(*offset) == pytest.approx(solved(0, 0), abs=1e-7)


def test_an_inflow_may_be_singular_at_the_wall():
    pair = pr.CrouzeixRaviart(box("trig", 4), dirichlet="left|top|bottom")
    solution = pr.Stokes(pair, boundary={"left": (1 / ngs.sqrt(y * (1 - y)), 0)}).solve()
    assert solution.flow_rate("right") == pytest.approx(np.pi, rel=1e-5)


@pytest.mark.quick("0.4")
@pytest.mark.parametrize("maxh", [0.105, 0.4])
def test_a_lid_may_reach_only_some_of_the_corner_cells(maxh):
    # Netgen's corner cells have walls on three sides, and leave their data no net flux.
    pair = pr.TaylorHood(ngs.Mesh(ngs.unit_cube.GenerateMesh(maxh=maxh)))
    problem = pr.Stokes(pair, boundary={"top": (16 * x * (1 - x) * y * (1 - y), 0, 0)})
    equations = problem.equations()
    assert np.abs(equations.kernel.basis.T @ (equations.divergence @ equations.boundary_values())).max() < 1e-15
    assert norm(ngs.div(problem.solve().flux), pair.mesh, 2) < 1e-10
