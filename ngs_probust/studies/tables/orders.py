"""The orders of convergence in the two papers whose unstructured meshes were not published.

They are Lederer, Linke, Merdon and Schoeberl, "Divergence-free reconstruction operators ...", and Brennecke,
Linke, Merdon and Schoeberl, "Optimal and pressure-independent L2 velocity error estimates ...".
"""

from collections.abc import Iterator
from dataclasses import astuple
from functools import partial
from math import log2

import ngsolve as ngs
from ngsolve.meshes import MakeStructured3DMesh

from ...pairs import CrouzeixRaviart, Mini, TaylorHood
from ...problems.models import Stokes
from ..examples import rough_flow, vortex, vortex_with_cubic
from ..manufactured import Manufactured
from .compare import Entry, Table

_NOTE = "The paper's meshes are not available, so the orders between the two finest levels are compared."
_METHODS = {"classical": {"robust": False}, "RT": {"flux": "RT"}, "BDM": {"flux": "BDM"}}


def _mesh(dim: int, level: int) -> ngs.Mesh:
    if dim == 3:
        return MakeStructured3DMesh(hexes=False, nx=3 * 2**level)
    mesh = ngs.unit_square.GenerateMesh(maxh=0.25)
    for _ in range(level):
        mesh.Refine()
    return ngs.Mesh(mesh)


def _orders(
    row: str, published: str, family: type, order: int, flow: Manufactured, nu: float, level: int, **options: object
) -> Iterator[Entry]:
    errors = []
    for mesh in (_mesh(flow.dim, level - 1), _mesh(flow.dim, level)):
        problem = Stokes(family(mesh, order), nu=nu, force=flow.force(nu), boundary=flow.velocity, **options)  # type: ignore[arg-type]
        errors.append(astuple(problem.solve().errors(flow.velocity, flow.pressure)))
    quantities = "velocity L2", "velocity H1", "pressure L2"
    for quantity, text, coarse, fine in zip(quantities, published.split(), *errors, strict=True):
        yield Entry(row, f"order in {quantity}", text, log2(coarse / fine))


def _lederer(family: type, order: int, dim: int, published: str, full: bool) -> Iterator[Entry]:
    level = 1 + full if dim == 3 else 3 + full
    yield from _orders("BDM", published, family, order, vortex(dim), 1e-3, level, flux="BDM")


def _brennecke(flow: Manufactured, nu: float, published: tuple[str, ...], full: bool) -> Iterator[Entry]:
    for (row, options), orders in zip(_METHODS.items(), published, strict=True):
        yield from _orders(row, orders, CrouzeixRaviart, 1, flow, nu, 4 + 2 * full, **options)  # type: ignore[arg-type]


def _table(title: str, entries: partial) -> Table:
    return Table(title, entries, _NOTE)


TABLES = {
    **{
        f"llms-{number}": _table(
            f"Lederer, Linke, Merdon and Schoeberl, table {number}: {family.__name__}, order {order}, {dim}D",
            partial(_lederer, family, order, dim, published),
        )
        for number, family, order, dim, published in (
            (1, TaylorHood, 2, 2, "3.005 1.999 1.999"),
            (2, TaylorHood, 3, 2, "3.998 3.012 2.986"),
            (3, TaylorHood, 4, 2, "5.008 4.013 4.007"),
            (4, Mini, 1, 2, "2.016 1.021 1.988"),
            (5, TaylorHood, 2, 3, "2.958 1.942 2.005"),
        )
    },
    # These orders follow from the last two rows of the paper's tables 1 to 3, 10 to 12 and 13 to 15.
    **{
        name: _table(f"Brennecke, Linke, Merdon and Schoeberl, {title}", partial(_brennecke, flow, nu, published))
        for name, title, flow, nu, published in (
            (
                "blms-1",
                "example 5.1",
                vortex_with_cubic(),
                1e-2,
                ("1.99 1.00 1.00", "2.00 1.00 1.00", "2.00 1.00 1.00"),
            ),
            (
                "blms-10",
                "example 5.4, s = 2",
                rough_flow(2),
                1.0,
                ("1.49 0.42 0.45", "0.98 0.47 0.67", "1.49 0.48 0.57"),
            ),
            (
                "blms-13",
                "example 5.4, s = 3",
                rough_flow(3),
                1.0,
                ("2.00 1.00 0.99", "1.94 1.00 1.01", "2.00 1.00 1.00"),
            ),
        )
    },
}
