"""Bernardi-Raugel: continuous P_1 plus a normal bubble on each facet, and a constant pressure on each cell."""

import ngsolve as ngs

from ..elements.cells import SIMPLICES
from .base import Pair
from .normal_bubbles import normal_bubble_embedding


class BernardiRaugel(Pair):
    """The Bernardi-Raugel pair on triangles and tetrahedra."""

    orders = dict.fromkeys(SIMPLICES, (1, 1))
    revolves = True

    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int = 1,
        dirichlet: str | ngs.Region | None = ".*",
        *,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(mesh, order, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
        velocity = self._continuous(2) if mesh.dim == 2 else self._continuous(1, orderface=3)
        self.velocity_embedding = normal_bubble_embedding(velocity, self.cells, mesh.dim)
        self._declare(velocity, mesh.dim, 0, continuous=False)
