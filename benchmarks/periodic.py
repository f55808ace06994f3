"""The decaying Arnold-Beltrami-Childress flow in a periodic box, with the robust and the classical method.

Its convection term is the gradient of |u|^2 / 2, so the flow keeps its shape and decays like exp(-nu t).
"""

import ngsolve as ngs
import numpy as np
from ngsolve import cos, sin, x, y, z
from ngsolve.meshes import MakeStructured3DMesh
from report import Report

import ngs_probust as pr

START = ngs.CF((sin(z) + cos(y), sin(x) + cos(z), sin(y) + cos(x)))
END, STEP = 1.0, 0.05
VISCOSITIES = (1.0, 1e-2)


def error(pair: pr.TaylorHood, nu: float, *, robust: bool) -> float:
    """The relative H1 error at the end."""
    *_, last = pr.NavierStokes(pair, nu, robust=robust).steps(STEP, END, initial=START, scheme="lagged")
    decay = np.exp(-nu * END)
    return last.errors(decay * START).velocity_h1 / (decay * np.sqrt(3 * (2 * np.pi) ** 3))


def main() -> None:
    with Report(__file__) as report, ngs.TaskManager():
        columns = [f"{method}, `nu = {nu:g}`" for nu in VISCOSITIES for method in ("Robust", "Classical")]
        report.table("Cells", "Cells a side", *columns)
        for hexes, n in (False, 4), (False, 6), (True, 6):
            sides = {f"periodic_{axis}": True for axis in "xyz"}
            mesh = MakeStructured3DMesh(hexes, n, mapping=lambda *point: tuple(2 * np.pi * np.array(point)), **sides)
            pair = pr.TaylorHood(mesh, periodic=True)
            errors = [error(pair, nu, robust=robust) for nu in VISCOSITIES for robust in (True, False)]
            report.row(pair.cells.plural, n, *errors)


if __name__ == "__main__":
    main()
