"""The scripts of docs/how-to/own-scripts.md: the robust time over the classical one with UMFPACK.

usage: own_scripts.py [MAXH [STYLE...]]. Each time is that of the whole script, with all set-up.
"""

import os
import sys

# UMFPACK is faster without BLAS threads next to NGSolve's. The variable must be set before they start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import manual_scripts
import ngsolve as ngs
from common import isolated, timed
from report import Report

STEPS, KRYLOV_STEPS = 200, 10


def measure(style: str, maxh: float) -> tuple[int, float, float]:
    mesh = ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=maxh))
    steps = KRYLOV_STEPS if "Krylov" in style else STEPS
    classical, robust = (
        timed(lambda robust=robust: manual_scripts.run(style, robust=robust, mesh=mesh, steps=steps))[0]
        for robust in (False, True)
    )
    return 2 * ngs.H1(mesh, order=2).ndof + mesh.nv, classical, robust


def main() -> None:
    maxh = float(sys.argv[1]) if sys.argv[1:] else 0.04
    with Report(__file__) as report:
        report.table("Script", "Unknowns", "Classical (s)", "Robust (s)", "Ratio")
        for style in manual_scripts.DIFFS:
            if not sys.argv[2:] or any(word in style for word in sys.argv[2:]):
                unknowns, classical, robust = isolated(measure, style, maxh)
                report.row(style, unknowns, classical, robust, robust / classical)


if __name__ == "__main__":
    main()
