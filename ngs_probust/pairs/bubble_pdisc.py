"""Continuous P_k plus the cell bubble times P_(k-2), with a discontinuous pressure in P_(k-1)."""

import ngsolve as ngs

from ..elements.cells import SIMPLICES
from .base import Pair
from .normal_bubbles import normal_bubble_embedding


class BubblePdisc(Pair):
    """The pair P_k^+ / P_(k-1)^disc of order k >= 2. In 3D, order 2 also has a normal bubble on each face."""

    orders = dict.fromkeys(SIMPLICES, (2, None))
    revolves = True

    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int = 2,
        dirichlet: str | ngs.Region | None = ".*",
        *,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(mesh, order, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
        degree = self.order + mesh.dim - 1
        if self.order < mesh.dim:
            velocity = self._continuous(self.order, orderface=3, orderinner=degree)
            self.velocity_embedding = normal_bubble_embedding(velocity, self.cells, degree)
        else:
            velocity = self._continuous(self.order, orderinner=degree)
        self._declare(velocity, degree, self.order - 1, continuous=False)
