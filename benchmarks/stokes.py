"""The whole robust Stokes solve against the fastest classical script, on two threads.

Usage: python benchmarks/stokes.py [letters of the cases]
"""

import sys

import numpy as np
from common import CASES, NU, Case, classical_script, isolated, timed
from report import Report

import ngs_probust as pr
from ngs_probust.studies.examples import vortex


def measure(case: Case) -> np.ndarray:
    """The seconds of the baseline and of three robust solves. They take turns, and each has the better of two runs."""
    mesh, force = case.mesh(), vortex(case.dim).force(NU)

    def problem(**options: int) -> pr.Stokes:
        return pr.Stokes(pr.TaylorHood(mesh, case.order), nu=NU, force=force, **options)

    tasks = (
        lambda: classical_script(mesh, case.order, force),
        lambda: problem().solve(),
        lambda: problem().solve(tol=1e-6),
        lambda: problem(bonus_intorder=2).solve(tol=1e-6),
    )
    return np.min([[timed(task)[0] for task in tasks] for _ in range(2)], axis=0)


def main() -> None:
    with Report(__file__) as report:
        report.table("Case", "Baseline (s)", "Robust (s)", "Ratio", "With `tol=1e-6`", "And `bonus_intorder=2`")
        for case in CASES:
            if len(sys.argv) == 1 or case.name in sys.argv[1]:
                classical, *robust = isolated(measure, case, threads=2)
                report.row(case.name, classical, robust[0], *(seconds / classical for seconds in robust))


if __name__ == "__main__":
    main()
