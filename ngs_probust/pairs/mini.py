"""The mini element: continuous P_k plus the cell bubble times P_(k-1), with a continuous P_k pressure."""

import ngsolve as ngs

from ..elements.cells import SIMPLICES
from .base import Pair


class Mini(Pair):
    """The mini pair P_k^++ / P_k of order k >= 1 on triangles and tetrahedra."""

    orders = dict.fromkeys(SIMPLICES, (1, None))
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
        degree = self.order + mesh.dim
        self.default_flux = "RT"
        self._declare(self._continuous(self.order, orderinner=degree), degree, self.order, continuous=True)
