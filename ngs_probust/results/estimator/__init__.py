"""An estimate of the velocity's H1 error that does not see the pressure.

It measures what keeps the computed velocity from solving the equations among the divergence-free fields: its
divergence and the momentum residual in each cell (`interior`), and its jumps between cells (`facets`).
"""

from dataclasses import dataclass, field
from functools import cached_property

import ngsolve as ngs
import numpy as np

from ...algebra.sparse import view
from ...support.blas import serial_blas
from ..flow import Flow
from .balance import Balance
from .facets import Facets
from .interior import interior_squares
from .swirl import swirl_squares


@dataclass(frozen=True, eq=False)
class Estimate:
    """`cells` has one number for each cell, in the mesh's order. Their squares add up to that of `total`."""

    total: float
    cells: np.ndarray = field(repr=False)
    mesh: ngs.Mesh = field(repr=False)

    def __float__(self) -> float:
        return self.total

    @cached_property
    def function(self) -> ngs.GridFunction:
        """`cells` as a function that is constant on each cell, to draw."""
        function = ngs.GridFunction(ngs.L2(self.mesh, order=0), name="estimate")
        view(function.vec)[:] = self.cells
        return function


@serial_blas
def estimated(flow: Flow) -> Estimate:
    cells = flow.problem.pair.cells
    cells.check_unchanged()
    balance = Balance(flow)
    squares = interior_squares(balance) + Facets(balance).squares()
    if flow.has_swirl:
        squares += swirl_squares(balance, flow.swirl)
    squares *= cells.sample(flow.problem.pair.body.weight, lambda cell: cell.centre[None])[:, 0]
    if not np.isfinite(squares).all():
        raise ValueError("The estimate is not finite. Check the force and the boundary data for NaN and infinity.")
    return Estimate(float(np.sqrt(squares.sum())), np.sqrt(squares), cells.mesh)
