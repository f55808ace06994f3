"""The decaying Arnold-Beltrami-Childress flow in a periodic box, with the robust and the classical method.

Its convection term is the gradient of |u|^2 / 2, so the flow keeps its shape and decays like exp(-nu t).
"""

import ngsolve as ngs
import numpy as np
from common import print_header, print_row
from ngsolve import cos, sin, x, y, z
from ngsolve.meshes import MakeStructured3DMesh

import ngs_probust as pr

START = ngs.CF((sin(z) + cos(y), sin(x) + cos(z), sin(y) + cos(x)))
END, STEP = 1.0, 0.05


def error(pair: pr.TaylorHood, nu: float, *, robust: bool) -> str:
    """The relative H1 error at the end."""
    *_, last = pr.NavierStokes(pair, nu, robust=robust).steps(STEP, END, initial=START, scheme="lagged")
    decay = np.exp(-nu * END)
    return f"{last.errors(decay * START).velocity_h1 / (decay * np.sqrt(3 * (2 * np.pi) ** 3)):.2e}"


def main() -> None:
    print_header("Cells", "Cells a side", "nu", "Robust", "Classical")
    for hexes, n in (False, 4), (False, 6), (True, 6):
        sides = {f"periodic_{axis}": True for axis in "xyz"}
        mesh = MakeStructured3DMesh(hexes, n, mapping=lambda *point: tuple(2 * np.pi * np.array(point)), **sides)
        pair = pr.TaylorHood(mesh, periodic=True)
        for nu in (1.0, 1e-2):
            print_row(pair.cells.plural, n, nu, *(error(pair, nu, robust=robust) for robust in (True, False)))


if __name__ == "__main__":
    with ngs.TaskManager():
        main()
