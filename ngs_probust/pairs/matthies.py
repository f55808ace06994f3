"""Matthies's nonconforming pairs on boxes, whose facet moments are continuous up to degree r - 1."""

import ngsolve as ngs

from ..elements.cells import BOXES
from ..elements.nonconforming import matthies
from ..support.checks import whole_number
from .moment_pair import MomentPair


class Matthies(MomentPair):
    """The pair V_r / P_(r-1)^disc of order r >= 1: families 1 to 3 on quadrilaterals, family 1 on hexahedra."""

    orders = dict.fromkeys(BOXES, (1, None))

    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int,
        family: int = 1,
        dirichlet: str | ngs.Region | None = ".*",
        *,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(mesh, order, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
        self.family = whole_number("family", family, 1)
        if family > (3 if mesh.dim == 2 else 1):
            raise ValueError(f"family is 1, 2 or 3 on quadrilaterals and 1 on hexahedra, not {family}.")
        self._declare_element(matthies(self.cells.cell, self.order, self.family))


class RannacherTurek(Matthies):
    """The rotated multilinear pair with facet means as unknowns: Matthies's pair of order 1."""

    orders = dict.fromkeys(BOXES, (1, 1))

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
        super().__init__(mesh, order, 1, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
