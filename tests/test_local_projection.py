"""Local projection stabilisation: its terms, its defaults, the orders of Matthies and Tobiska, and robustness."""

import warnings
from functools import partial

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, rebuilt
from ngsolve import CF, exp, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh
from test_oseen import wavy

import ngs_probust as pr
from ngs_probust.equations.stabilization.fluctuation import Projected
from ngs_probust.equations.stabilization.local_projection import LocalProjection
from ngs_probust.equations.stabilization.pressure_jumps import PressureJumps
from ngs_probust.problems.models import Oseen
from ngs_probust.results.norms import jacobian
from ngs_probust.studies.examples import waves
from ngs_probust.studies.manufactured import Manufactured, gradient
from ngs_probust.studies.tables.mt import error

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the theory")


def squares(n, quads=False):
    return MakeStructured2DMesh(quads=quads, nx=n, ny=n, flip_triangles=True)


def error_and_order(family, order, n, choice, *, robust=False, reaction=1.0, **options):
    pairs = (family(squares(m, family is pr.QkPdisc), order, **options) for m in (n // 2, n))
    coarse, fine = (error(pair, choice, robust=robust, reaction=reaction) for pair in pairs)
    return fine, np.log2(coarse / fine)


def messages(pair, choice, robust=False):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Oseen(pair, robust=robust, wind=(1,) * pair.mesh.dim, stabilization=choice)
    assert all(warning.filename == __file__ for warning in caught)
    return " ".join(str(warning.message) for warning in caught)


def stabilizing_matrix(pair, choice):
    systems = (
        Oseen(pair, robust=False, wind=(1 + y, 2 - x, x)[: pair.mesh.dim], stabilization=c).equations().system()
        for c in (choice, None)
    )
    with_terms, without = systems
    return with_terms.operator.sparse() - without.operator.sparse(), with_terms.stabilization


@for_pairs(lambda row: row.dim == 2 or row.order < 3)
def test_a_gradient_in_the_force_does_not_change_the_stabilised_velocity(row):
    dim, amount = row.dim, ngs.Parameter(0)
    pair, wind = row.on(jittered(row.cell, 3 if dim == 2 else 2)), CF((1 + y, 2 - x, x)[:dim])
    force = CF((y * y, -x, x * y)[:dim]) + amount * gradient(sin(2 * x + y) * exp(y / 2 + z), dim)
    problem = Oseen(pair, 1e-8, force, wind=wind, reaction=1, stabilization=LocalProjection())
    before = problem.solve()
    amount.Set(1e3)
    after = problem.solve()
    assert norm(after.pressure - before.pressure, pair.mesh) > 100
    assert norm(after.velocity - before.velocity, pair.mesh) < 1e-8 * norm(before.velocity, pair.mesh)
    assert norm(ngs.div(after.flux), pair.mesh) < 1e-9


@pytest.mark.filterwarnings("ignore:Pressure jumps")
@pytest.mark.parametrize(("robust", "alpha"), [(False, 0), (True, 1)])
def test_it_does_change_the_classical_velocity_and_that_with_pressure_jumps(robust, alpha):
    pair, choice = pr.QkPdisc(box("quad", 3)), LocalProjection(alpha=alpha)
    problem = Oseen(pair, 1e-8, gradient(sin(2 * x + y), 2), robust=robust, wind=(1, 2), stabilization=choice)
    assert norm(problem.solve().velocity, pair.mesh) > 1e-5


def order_at_a_vanishing_viscosity(row, mesh):
    flow, nu = waves(2), 1e-8
    data = {"wind": flow.velocity, "reaction": 1.0}
    force, errors = flow.force(nu, **data), []
    for n in (6, 12):
        pair = row.on(mesh(n))
        solution = Oseen(pair, nu, force, flow.velocity, stabilization=LocalProjection(), **data).solve()
        errors.append(norm(solution.velocity - flow.velocity, pair.mesh))
    return np.log2(errors[0] / errors[1])


@for_pairs(lambda row: row.dim == 2 and row.order < 3)
def test_the_robust_velocity_converges_at_a_vanishing_viscosity(row):
    mesh = wavy if row.cell == "quad" else partial(jittered, "trig")
    assert order_at_a_vanishing_viscosity(row, mesh) > row.order - 0.3


@for_pairs(lambda row: row.cell == "quad" and row.order < 3)
def test_quadrilaterals_that_stay_distorted_cost_less_than_an_order(row):
    loss = 0 if row.family is pr.TaylorHood else 0.7
    assert order_at_a_vanishing_viscosity(row, partial(jittered, "quad")) > row.order - loss


@pytest.mark.parametrize("family", [partial(pr.TaylorHood, bubbles=1), pr.Mini, pr.CrouzeixRaviart])
@pytest.mark.parametrize("term", ["streamline", "gradient"])
def test_stabilised_navier_stokes_is_stabilised_oseen_with_its_own_wind(family, term):
    pair, flow, choice = family(jittered("trig", 4)), waves(2), LocalProjection(term)
    data = {"nu": 1e-2, "force": (y * y, -x), "boundary": flow.velocity, "stabilization": choice}
    solution = pr.NavierStokes(pair, **data).solve()
    history = solution.info.history
    assert history[-2].residual < history[-3].residual ** 1.5  # the Jacobian is exact
    linear = Oseen(pair, wind=solution.velocity, **data).solve()
    plain = pr.NavierStokes(pair, **data | {"stabilization": None}).solve()
    # A nonconforming flow is upwinded with its flux, and Oseen's with the wind itself.
    share = 0.1 if family is pr.CrouzeixRaviart else 1e-4
    assert linear.errors(solution.velocity).velocity_l2 < share * plain.errors(solution.velocity).velocity_l2


def test_a_nonconforming_pair_stays_stable_on_a_regular_mesh_and_warns_of_rt():
    pair = pr.Nonconforming(squares(2), 2)
    with pytest.warns(UserWarning, match='Use flux="BDM"'):
        Oseen(pair, flux="RT", wind=(1, 0), stabilization=LocalProjection())
    assert error_and_order(pr.Nonconforming, 2, 16, LocalProjection(), robust=True)[1] > 1.9


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_upwinding_is_consistent(cell):
    dim, mesh = 2 + (cell == "tet"), jittered(cell, 2)
    flow, wind = Manufactured((y + 1, 2 * x, x - y)[:dim], x * y), CF((y - 0.3, 0.6 - x, x)[:dim])
    force, pair = flow.force(1e-3, wind=wind), pr.CrouzeixRaviart(mesh)
    boundary = {".*": (5,) * dim, "left|right|top|bottom" + "|front|back" * (dim == 3): flow.velocity}
    solution = Oseen(pair, 1e-3, force, boundary, wind=wind, stabilization=LocalProjection(tau=0)).solve()
    assert solution.errors(flow.velocity).velocity_h1 < 1e-10


@pytest.mark.parametrize(
    ("choice", "velocity", "square"),
    [
        # On a cell of width w, |kappa x|^2 is w^2 / 12 on average for P0, and |kappa x y|^2 is w^4 / 144 for P1.
        (LocalProjection(space="P0", tau=3, gamma=0), (x * x, 0), 3 * 16 / 4 / 12),
        (LocalProjection(space="0", tau=lambda h: h * h, gamma=0), (x, 0), 4 / 2),
        (LocalProjection(divergence_space="P0", tau=0, gamma=5), (x * x, 0), 5 * 4 / 4 / 12),
        (LocalProjection(divergence_space="P1", tau=0, gamma=1), (x * x * y, 0), 4 / 16 / 144),
        (LocalProjection(divergence_space="Q1", tau=0, gamma=1), (x * x * y, 0), 0),
        (LocalProjection("gradient", space="P0", mu=2), (x * y, y * y), 2 * 6 / 4 / 12),
    ],
)
def test_the_norm_has_the_value_of_the_formula(choice, velocity, square):
    pair = pr.QkPdisc(rebuilt(box("quad", 2), seed=1))
    at_rest = Oseen(pair, nu=1e-30, robust=False, wind=(2, 0), stabilization=choice).solve()
    assert at_rest.local_projection_error(velocity, 0) ** 2 == pytest.approx(square, abs=1e-13)


@pytest.mark.parametrize("term", ["streamline", "gradient"])
@for_pairs(lambda row: row.family in (pr.BubblePdisc, pr.QkPdisc, pr.Mini, pr.BernardiRaugel) and row.order < 3)
def test_the_matrices_are_semidefinite_and_give_the_norm(row, term):
    mesh = jittered(row.cell, 2 if row.dim == 2 else 1)
    pair, choice = row.on(mesh), LocalProjection(term, alpha=lambda h: h)
    matrix, jumps = stabilizing_matrix(pair, choice)
    dense = matrix.toarray()
    assert np.abs(dense - dense.T).max() < 1e-12
    assert np.linalg.eigvalsh(dense)[0] > -1e-12

    unknowns = np.random.default_rng(0).uniform(-1, 1, pair.ndof)
    u, p = np.split(unknowns, [pair.velocity_range.stop])
    wind = (1 + y, 2 - x, x)[: row.dim]
    equations = Oseen(pair, robust=False, wind=wind, stabilization=choice).equations()
    velocity, pressure = pair.fields(unknowns)
    densities = (t.fluctuation.density(equations.fields, t.part(ngs.grad(velocity))) for t in equations.of(Projected))
    integral = ngs.Integrate(sum(densities), mesh, order=14)
    # On distorted boxes the integrands are rational, and the two rules differ.
    assert u @ matrix @ u == pytest.approx(integral, rel=1e-2 if row.cell == "quad" else 1e-10)
    assert (jumps is None) == pair.continuous_pressure
    if jumps is not None:
        assert p @ jumps @ p == pytest.approx(equations.of(PressureJumps)[0].square(pressure), rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("cell", ["trig", "quad", "tet", "hex"])
def test_pressure_jumps_are_weighted_with_the_facets_diameter(cell):
    dim = 2 if cell in ("trig", "quad") else 3
    mesh = rebuilt(box(cell, 2), lambda points: points * [1, 3, 4][:dim], seed=2)
    pair = (pr.BubblePdisc if cell in ("trig", "tet") else pr.QkPdisc)(mesh)
    jumps = stabilizing_matrix(pair, LocalProjection(alpha=lambda h: h))[1]
    step = ngs.GridFunction(pair.pressure_space)
    step.Set(ngs.IfPos(x - 0.5, 2, 0) + y, bonus_intorder=4)
    values = step.vec.FV().NumPy()
    assert values @ jumps @ values == pytest.approx(4 * (1.5 * 3 if dim == 2 else 2.5 * 12))


def power(exponent):
    return lambda h: h**exponent


@pytest.mark.parametrize(
    ("family", "cell", "order", "options", "row"),
    [
        (pr.TaylorHood, "trig", 3, {}, ("P1", "0", 2, 0, None)),
        (pr.TaylorHood, "trig", 4, {}, ("P2", "P0", 2, 0, None)),
        (pr.BubblePdisc, "trig", 3, {}, ("P1", "P2", 2, 0, None)),
        (pr.TaylorHood, "tet", 2, {"bubbles": 1}, ("P0", "0", 2, 0, None)),
        (pr.TaylorHood, "tet", 2, {"bubbles": 2}, ("P1", "0", 1, 0, None)),
        (pr.TaylorHood, "quad", 3, {}, ("Q1", "Q0", 2, 0, None)),
        (pr.QkPdisc, "quad", 3, {}, ("Q1", "P2", 2, 0, 1)),
        (pr.QkPdisc, "quad", 2, {"enriched": True}, ("P1", "P1", 1, 0, 1)),
        (pr.Mini, "trig", 3, {}, ("P2", "P0", 1, 1, None)),
        (pr.QkPdisc, "hex", 2, {"enriched": True, "pressure_order": 2}, ("P1", "P2", 1, 1, 0)),
    ],
)
def test_the_default_is_the_papers_row(family, cell, order, options, row):
    pair, (space, divergence, tau, gamma, alpha) = family(box(cell, 2), order, **options), row
    spelled = LocalProjection(
        space=space,
        divergence_space=divergence,
        tau=power(tau),
        gamma=power(gamma),
        alpha=0 if alpha is None else power(alpha),
    )
    assert messages(pair, spelled) == ""
    for default, expected in zip(*(stabilizing_matrix(pair, c) for c in (LocalProjection(), spelled)), strict=True):
        assert (default is None and expected is None) or abs(default - expected).max() < 1e-13


@for_pairs()
def test_the_default_warns_for_the_pairs_that_the_paper_lacks(row):
    pair, covered = row.pair(2), row.family in (pr.TaylorHood, pr.Mini, pr.BubblePdisc, pr.ScottVogelius, pr.QkPdisc)
    assert ("outside the theory" in messages(pair, LocalProjection(), robust=True)) != covered
    has_row = covered and not pair.continuous_pressure
    assert ("outside the theory" in messages(pair, LocalProjection("gradient"))) != has_row


@pytest.mark.parametrize(
    ("family", "order", "choice", "message"),
    [
        (pr.TaylorHood, 3, LocalProjection(space="P2", tau=1), ""),
        (pr.TaylorHood, 3, LocalProjection(space="0", tau=lambda h: 5 * h**7), ""),
        (pr.TaylorHood, 3, LocalProjection(space="P0"), ""),
        (pr.TaylorHood, 3, LocalProjection(tau=0), ""),
        (pr.TaylorHood, 3, LocalProjection(space="P0", tau=1), "tau should scale like h^4"),
        (pr.TaylorHood, 3, LocalProjection(divergence_space="P0"), 'divergence_space should be at most "0"'),
        (pr.TaylorHood, 3, LocalProjection(gamma=0), "gamma should scale like 1"),
        (pr.TaylorHood, 3, LocalProjection(space="P3"), "space should be"),
        (pr.Mini, 1, LocalProjection(gamma=1), "table 6, gamma should scale like h"),
        (pr.Mini, 1, LocalProjection(divergence_space="P0"), "table 6, divergence_space"),
        (pr.QkPdisc, 3, LocalProjection(space="P1", alpha=0), ""),
        (pr.QkPdisc, 3, LocalProjection(alpha=1), "table 5, alpha should scale like h"),
        (pr.QkPdisc, 3, LocalProjection(divergence_space="Q2"), 'divergence_space should be at most "P2"'),
        (pr.QkPdisc, 3, LocalProjection("gradient", mu=power(1)), "table 3, mu should scale like 1"),
    ],
)
def test_a_choice_outside_the_theory_warns(family, order, choice, message):
    found = messages(family(squares(2, family is pr.QkPdisc), order), choice)
    assert message in found
    assert bool(found) == bool(message)


def test_pressure_jumps_in_the_robust_method_warn():
    assert "no longer pressure-robust" in messages(pr.QkPdisc(box("quad", 2)), LocalProjection(alpha=1), robust=True)


@pytest.mark.parametrize(
    ("choice", "published"),
    [(LocalProjection(space="P2", alpha=0), 8.696e-08), (LocalProjection("gradient"), 1.028e-07)],
)
def test_table_8_extrapolated_from_a_coarser_level(choice, published):
    value, order = error_and_order(pr.QkPdisc, 3, 16, choice)
    assert order == pytest.approx(3, abs=0.05)
    assert value / 4**3 == pytest.approx(published, rel=0.1)


@pytest.mark.slow
def test_table_9_extrapolated_from_a_coarser_level():
    value, order = error_and_order(pr.Mini, 1, 64, LocalProjection())
    assert order == pytest.approx(1.5, abs=0.05)
    assert value / 2**1.51 == pytest.approx(2.929e-04, rel=0.01)


@pytest.mark.slow
def test_table_7_loses_an_order_if_the_divergence_is_projected():
    value, order = error_and_order(pr.TaylorHood, 3, 32, LocalProjection(space="P2"))
    assert order == pytest.approx(2.98, abs=0.05)
    assert value / 2**2.98 == pytest.approx(7.911e-08, rel=0.1)
    value, order = error_and_order(pr.TaylorHood, 3, 32, LocalProjection(space="P2", divergence_space="P0"))
    assert order < 2.4  # on its way to 2
    assert value / 2**2.08 == pytest.approx(3.890e-07, rel=0.1)


@pytest.mark.parametrize(("robust", "reaction"), [(False, 1.0), (True, 0.0)])
@pytest.mark.parametrize(
    ("family", "order", "n", "options"),
    [
        (pr.Mini, 1, 32, {}),
        pytest.param(pr.Mini, 2, 16, {}, marks=pytest.mark.xfail(strict=True, reason="see the next test")),
        (pr.Mini, 3, 8, {}),
        (pr.QkPdisc, 2, 16, {"enriched": True, "pressure_order": 2}),
    ],
)
def test_the_pairs_of_table_6_gain_half_an_order(family, order, n, options, robust, reaction):
    found = error_and_order(family, order, n, LocalProjection(), robust=robust, reaction=reaction, **options)[1]
    assert found == pytest.approx(order + 0.5, abs=0.05)


def test_mini_of_order_two_gains_half_an_order_but_for_its_divergence():
    flow, nu, parts = waves(2), 1e-8, []
    data = {"wind": flow.velocity, "reaction": 1.0}
    for n in (8, 16):
        force, pair = flow.force(nu, **data), pr.Mini(squares(n), 2)
        problem = Oseen(pair, nu, force, flow.velocity, False, stabilization=LocalProjection(), **data)
        solution, equations = problem.solve(), problem.equations()
        slope = jacobian(flow.velocity) - ngs.grad(solution.velocity)
        squared = [t.fluctuation.density(equations.fields, t.part(slope)) for t in equations.of(Projected)]
        pressure = solution.errors(flow.velocity, flow.pressure).pressure_l2
        parts.append([pressure, *(solution.integrate(density) ** 0.5 for density in squared)])
    pressure, streamline, divergence = np.log2(np.divide(*parts))
    assert [pressure, streamline] == pytest.approx([2.5, 2.5], abs=0.05)
    assert 2.2 < divergence < 2.4


@pytest.mark.parametrize(
    ("options", "exception", "message"),
    [
        ({"term": "a"}, ValueError, '"streamline"'),
        ({"mu": 1}, ValueError, 'mu belongs to term="gradient"'),
        ({"term": "gradient", "gamma": 1}, ValueError, "gamma belongs"),
        ({"space": 1}, TypeError, '"P0"'),
        ({"space": "P-1"}, ValueError, '"P0"'),
        ({"space": "Q1"}, ValueError, 'Use "P1"'),
        ({"divergence_space": "P99"}, ValueError, "at most 2"),
        ({"tau": -1}, ValueError, "tau is negative"),
        ({"tau": float("nan")}, ValueError, "NaN"),
        ({"tau": "h"}, TypeError, "lambda h"),
        ({"tau": ngs.specialcf.mesh_size}, TypeError, "lambda h"),
        ({"gamma": lambda h: -h}, ValueError, "gamma is negative"),
        ({"gamma": lambda h: h[:3]}, TypeError, "a real number for each"),
        ({"gamma": lambda h: 1j * h}, TypeError, "a real number for each"),
        ({"gamma": lambda h: min(h, 1)}, TypeError, "numpy array"),
    ],
)
def test_bad_input_is_refused(options, exception, message):
    with pytest.raises(exception, match=message):
        Oseen(pr.TaylorHood(box("trig", 2)), wind=(1, 0), stabilization=LocalProjection(**options))
