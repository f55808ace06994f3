"""The tables of Matthies and Tobiska, "Local projection type stabilisation applied to inf-sup stable ..."."""

import warnings
from collections.abc import Iterator
from functools import partial
from math import log2, sqrt

import ngsolve as ngs
from ngsolve.meshes import MakeStructured2DMesh

from ...equations.stabilization.local_projection import LocalProjection
from ...pairs import Mini, Pair, QkPdisc, TaylorHood
from ...problems.models import Oseen
from ...results.solution import Solution
from ..examples import waves
from .compare import Entry, Table

# By table: the pair, its order, and the level of the errors. Level l has 2^l x 2^l squares.
_PAIRS = {7: (TaylorHood, 3, 6), 8: (QkPdisc, 3, 6), 9: (Mini, 1, 7)}
# D^1, D^2, the powers of h in tau and gamma, the error and the order. For S^b: D^3 and the power in mu.
_PUBLISHED = {
    7: """
        P2 0  0 0 7.911e-08 2.98
        P1 0  2 0 7.694e-08 2.99
        P0 0  4 0 7.690e-08 3.00
        0  0  6 0 7.673e-08 2.98
        P2 P0 0 0 3.890e-07 2.08
    """,
    8: """
        0  0  6 0 9.202e-08 3.00
        P0 P0 4 0 9.202e-08 3.00
        P1 P1 2 0 9.252e-08 3.00
        P2 P2 0 0 8.696e-08 3.00
        P2 0 1.028e-07 3.00
    """,
    9: """
        P0 0  1 1 2.929e-04 1.51
        P0 P0 1 1 1.610e-04 1.51
    """,
}


def _solve(pair: Pair, choice: LocalProjection, robust: bool, reaction: float) -> tuple[float, Solution]:
    flow, nu = waves(2), 1e-8
    force = flow.force(nu, wind=flow.velocity, reaction=reaction)
    problem = Oseen(pair, nu, force, flow.velocity, robust, wind=flow.velocity, reaction=reaction, stabilization=choice)
    solution = problem.solve()
    return solution.local_projection_error(flow.velocity, flow.pressure), solution


def error(pair: Pair, stabilization: LocalProjection, *, robust: bool = False, reaction: float = 1.0) -> float:
    """The error in the local projection norm for the paper's example, whose wind is its own velocity."""
    return _solve(pair, stabilization, robust, reaction)[0]


def _missed_by_seven_points(solution: Solution) -> float:
    """The part of the pressure's squared error that Radon's rule of degree 5 misses on triangles."""
    points, weights = [(1 / 3, 1 / 3)], [9 / 80]
    for root in (-sqrt(15), sqrt(15)):
        a = (6 + root) / 21
        points, weights = points + [(a, a), (a, 1 - 2 * a), (1 - 2 * a, a)], weights + [(155 + root) / 2400] * 3
    difference = solution.pressure_error(waves(2).pressure)
    dx = ngs.dx(intrules={ngs.TRIG: ngs.IntegrationRule(points, weights)})
    return solution.integrate(difference * difference) - ngs.Integrate(difference * difference * dx, solution.mesh)


def _choice(words: list[str]) -> tuple[str, LocalProjection]:
    def term(power: str) -> str:
        return {"0": "1", "1": "h"}.get(power, f"h^{power}")

    if len(words) == 2:
        space, mu = words
        return f"D3 {space}, mu {term(mu)}", LocalProjection("gradient", space=space, mu=lambda h: h ** int(mu))
    space, divergence, tau, gamma = words
    choice = LocalProjection(
        space=space, divergence_space=divergence, tau=lambda h: h ** int(tau), gamma=lambda h: h ** int(gamma), alpha=0
    )
    return f"D1 {space}, D2 {divergence}, tau {term(tau)}, gamma {term(gamma)}", choice


def entries(table: int, full: bool, *, coarser: int = 0) -> Iterator[Entry]:
    """The rows of a table, computed `coarser` levels below the paper's."""
    family, order, level = _PAIRS[table]
    level -= coarser
    meshes = (
        MakeStructured2DMesh(quads=family is QkPdisc, nx=n, ny=n, flip_triangles=True)
        for n in (2 ** (level - 1), 2**level)
    )
    pairs = [family(mesh, order) for mesh in meshes]
    rows = _PUBLISHED[table].strip().splitlines()
    for *words, published_error, published_order in map(str.split, rows if full else rows[-1:]):
        name, choice = _choice(words)
        with warnings.catch_warnings():
            # The last rows of tables 7 and 9 leave the theory on purpose.
            warnings.filterwarnings("ignore", message=".*outside the theory")
            coarse = error(pairs[0], choice)
            (fine, solution) = _solve(pairs[1], choice, False, 1.0)
        yield Entry(name, "error", published_error, fine)
        if table == 7:
            yield Entry(name, "error, 7 points", published_error, sqrt(fine**2 - _missed_by_seven_points(solution)))
        yield Entry(name, "order", published_order, log2(coarse / fine))


def _table(number: int) -> Table:
    family, order, level = _PAIRS[number]
    subject = f"{family.__name__} of order {order}, local projection norm on {2**level} x {2**level} squares"
    note = ""
    if number == 7:
        note = "7 points: the pressure's error is integrated with a rule of degree 5, which is not exact."
    return Table(f"Matthies and Tobiska, table {number}: {subject}", partial(entries, number), note)


TABLES = {f"mt-{number}": _table(number) for number in _PUBLISHED}
