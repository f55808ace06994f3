"""Taylor-Hood: P_k / P_(k-1) on simplices and Q_k / Q_(k-1) on boxes, both continuous."""

import ngsolve as ngs

from ..elements.cells import BOXES, SIMPLICES
from ..support.checks import whole_number
from .base import Pair


class TaylorHood(Pair):
    """The Taylor-Hood pair of order k >= 2.

    On simplices `bubbles=1` adds the cell bubble times P_(k-2) to the velocity (P_k^+), and `bubbles=2` the
    cell bubble times P_(k-1) (P_k^++).
    """

    orders = dict.fromkeys(SIMPLICES + BOXES, (2, None))
    distributes = True

    def __init__(
        self, mesh: ngs.Mesh, order: int = 2, dirichlet: str | ngs.Region | None = ".*", *, bubbles: int = 0
    ) -> None:
        super().__init__(mesh, order, dirichlet)
        self.cells.ranks.require_same(bubbles=bubbles)
        self.bubbles = whole_number("bubbles", bubbles, 0)
        if bubbles > (2 if self.cells.cell.is_simplex else 0):
            raise ValueError("bubbles is 0, 1 or 2 on simplices, and 0 on boxes, where QkPdisc can be enriched.")
        degree = self.order + mesh.dim - 2 + bubbles if bubbles else self.order
        self._declare(self._continuous(self.order, orderinner=degree), degree, self.order - 1, continuous=True)
