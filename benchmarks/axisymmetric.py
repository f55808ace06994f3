"""The time of an axisymmetric solve and step, over that of the planar flow on the same mesh."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ngsolve as ngs
from ngsolve import x
from real_fluid_costs import in_turns
from report import Report

import ngs_probust as pr

CASES = [(pr.TaylorHood, 2, 0.025), (pr.TaylorHood, 3, 0.04), (pr.Mini, 1, 0.025), (pr.BubblePdisc, 2, 0.03)]
# The pair's and the problem's further arguments. The planar flow has a slip wall where the others have their axis.
Kind = tuple[dict[str, Any], dict[str, Any]]
KINDS: list[Kind] = [
    ({"slip": "left"}, {}),
    ({"axisymmetric": True}, {}),
    ({"axisymmetric": True}, {"swirl": {"top": x * (1 - x)}}),
]


def stated(model: type, make_pair: Callable, kind: Kind) -> Any:
    return model(make_pair(**kind[0]), 0.01, (0, x), {"top": (4 * x * (1 - x), 0)}, **kind[1])


def solve(model: type, make_pair: Callable, kind: Kind) -> None:
    stated(model, make_pair, kind).solve()


def main() -> None:
    with Report(__file__) as report, ngs.TaskManager():
        report.table("Pair", "Unknowns", "Work", "Planar (s)", "Axisymmetric", "With swirl")
        for family, order, maxh in CASES:
            make_pair = partial(family, ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=maxh)), order)
            runs = [stated(pr.NavierStokes, make_pair, kind).steps(1e-3, 1, scheme="lagged") for kind in KINDS]
            stepping = [partial(next, run) for run in runs]
            in_turns(stepping, 60)  # in these R multiplies itself out
            times = {
                "Stokes": in_turns([partial(solve, pr.Stokes, make_pair, kind) for kind in KINDS], 3),
                "Navier–Stokes": in_turns([partial(solve, pr.NavierStokes, make_pair, kind) for kind in KINDS], 1),
                "Lagged step": in_turns(stepping, 40),
            }
            unknowns = make_pair(axisymmetric=True).ndof
            for work, (planar, *others) in times.items():
                report.row(f"`{family.__name__}` {order}", unknowns, work, planar, *(t / planar for t in others))


if __name__ == "__main__":
    main()
