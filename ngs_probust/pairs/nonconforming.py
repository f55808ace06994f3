"""The nonconforming pairs of Linke, Matthies and Tobiska: P_k^nc on triangles and Q_k^nc on boxes."""

import ngsolve as ngs

from ..elements import nonconforming
from ..elements.cells import HEXAHEDRON, QUADRILATERAL, TRIANGLE
from .moment_pair import MomentPair


class Nonconforming(MomentPair):
    """A nonconforming pair of order k with a discontinuous P_(k-1) pressure.

    Facet moments are continuous up to degree k - 1 on triangles, and up to degree k on boxes. On triangles,
    `order=3, variant="bubbles"` is the cubic element of Crouzeix and Raviart.
    """

    orders = {TRIANGLE: (1, None), QUADRILATERAL: (1, None), HEXAHEDRON: (1, None)}

    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int,
        dirichlet: str | ngs.Region | None = ".*",
        *,
        variant: str | None = None,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(mesh, order, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
        cell = self.cells.cell
        if variant is None:
            k = self.order
            element = nonconforming.triangle(k) if cell is TRIANGLE else nonconforming.box(cell, k, k)
        elif (variant, cell, self.order) == ("bubbles", TRIANGLE, 3):
            element = nonconforming.cubic_with_bubbles()
        else:
            raise ValueError('The only variant is "bubbles", of order 3 on triangles. Otherwise leave it out.')
        self._declare_element(element)
