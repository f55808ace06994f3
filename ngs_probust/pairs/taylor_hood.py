"""Taylor-Hood: a continuous velocity of degree k and a continuous pressure of degree k - 1."""

import ngsolve as ngs

from ..elements.cells import BOXES, PRISM, SIMPLICES
from ..parallel.entry import entry
from ..support.checks import whole_number
from .base import Pair


class TaylorHood(Pair):
    """The Taylor-Hood pair of order k >= 2, on simplices, boxes and prisms, and on meshes that mix them.

    On simplices `bubbles=1` adds the cell bubble times P_(k-2) to the velocity (P_k^+), and `bubbles=2` the
    cell bubble times P_(k-1) (P_k^++).
    """

    orders = dict.fromkeys((*SIMPLICES, *BOXES, PRISM), (2, None))
    revolves = True
    mixes = True

    @entry
    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int = 2,
        dirichlet: str | ngs.Region | None = ".*",
        *,
        bubbles: int = 0,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(mesh, order, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
        self.bubbles = whole_number("bubbles", bubbles, 0)
        if bubbles > (2 if self.cells.is_simplicial else 0):
            raise ValueError(
                "bubbles is 0, 1 or 2 on simplices, and 0 on other cells. On boxes, QkPdisc can be enriched."
            )
        degree = self.order + mesh.dim - 2 + bubbles if bubbles else self.order
        self._declare(self._continuous(self.order, orderinner=degree), degree, self.order - 1, continuous=True)
