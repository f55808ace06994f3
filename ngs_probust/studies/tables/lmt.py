"""The tables of Linke, Matthies and Tobiska, "Robust arbitrary order mixed finite element methods ..."."""

from collections.abc import Iterator
from functools import partial

import ngsolve as ngs
from ngsolve.meshes import MakeStructured2DMesh

from ...algebra.factor import factor
from ...algebra.sparse import to_scipy, view
from ...pairs import Nonconforming, QkPdisc
from ...problems.models import Stokes
from ...results.norms import jacobian
from ...results.solution import Solution
from ..examples import no_flow, vortex_with_bump
from ..manufactured import Manufactured
from .compare import Entry, Table
from .lmt_values import ERRORS

_QUANTITIES = ("velocity L2", "velocity H1", "pressure L2", "pressure - projection")


def _distance_to_projection(solution: Solution, flow: Manufactured) -> float:
    projection = ngs.GridFunction(solution.pressure.space)
    p, q = projection.space.TnT()
    mass = ngs.BilinearForm(p * q * ngs.dx).Assemble()
    load = ngs.LinearForm(flow.pressure * q * ngs.dx(bonus_intorder=6)).Assemble()
    view(projection.vec)[:] = factor(to_scipy(mass.mat), projection.space.mesh.dim, symmetric=True)(view(load.vec))
    return solution.integrate((projection - solution.pressure) ** 2) ** 0.5


def _entries(table: int, full: bool) -> Iterator[Entry]:
    family = QkPdisc if table % 2 else Nonconforming
    flow = no_flow() if table <= 2 else vortex_with_bump()
    order = 4 if 3 <= table <= 6 else 3
    rows = [line.split() for line in ERRORS[table].strip().splitlines()]
    for key, *published in rows if full else rows[::4] if table >= 7 else rows[:3]:
        nx, ny = (17, 23) if table >= 7 else map(int, key.split("x"))
        nu = float(key) if table >= 7 else 1e-5 if table >= 5 else 1.0
        pair = family(MakeStructured2DMesh(quads=True, nx=nx, ny=ny), order)
        half = len(published) // 2
        for method, values in (("classical", published[:half]), ("robust", published[half:])):
            solution = Stokes(pair, nu=nu, force=flow.force(nu), robust=method == "robust").solve()
            errors = solution.errors(flow.velocity, flow.pressure)
            computed = [errors.velocity_l2, errors.velocity_h1, errors.pressure_l2]
            if table <= 2:
                computed.append(_distance_to_projection(solution, flow))
            if table == 7:
                differences = flow.velocity - solution.velocity, jacobian(flow.velocity) - ngs.grad(solution.velocity)
                computed[:2] = (ngs.Integrate(ngs.InnerProduct(d, d), pair.mesh, order=7) ** 0.5 for d in differences)
            for quantity, text, value in zip(_QUANTITIES, values, computed, strict=False):
                yield Entry(f"{'nu = ' * (table >= 7)}{key} {method}", quantity, text, value)


def _table(number: int) -> Table:
    pair = "QkPdisc" if number % 2 else "Nonconforming"
    subject = ("order 3, no flow", "order 4, nu = 1", "order 4, nu = 1e-5", "order 3, 17 x 23 cells")[(number - 1) // 2]
    note = ""
    if number == 7:
        note = "The velocity's errors are integrated with 4 x 4 Gauss points, as in the paper."
    return Table(f"Linke, Matthies and Tobiska, table {number}: {pair}, {subject}", partial(_entries, number), note)


TABLES = {f"lmt-{number}": _table(number) for number in ERRORS}
