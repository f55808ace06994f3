"""Continuous Q_k with a discontinuous pressure in P_(k-1), mapped from the reference box."""

import ngsolve as ngs
import numpy as np

from ..elements.cells import BOXES
from ..elements.polynomials import legendre, natural
from ..support.checks import whole_number
from ..topology.dofs import DofTable
from .base import Pair


class QkPdisc(Pair):
    """The pair Q_k / P_(k-1)^disc of order k >= 2 on quadrilaterals and hexahedra.

    `enriched=True` adds the cell bubble times x_i^(k-1) to the velocity (Q_k^+). That space also carries
    `pressure_order=k`.
    """

    orders = dict.fromkeys(BOXES, (2, None))
    revolves = True

    def __init__(
        self,
        mesh: ngs.Mesh,
        order: int = 2,
        dirichlet: str | ngs.Region | None = ".*",
        *,
        enriched: bool = False,
        pressure_order: int | None = None,
        periodic: bool = False,
        slip: str | ngs.Region | None = None,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(mesh, order, dirichlet, periodic=periodic, slip=slip, axisymmetric=axisymmetric)
        k, cell = self.order, self.cells.cell
        self.enriched = bool(enriched)
        pressure_order = k - 1 if pressure_order is None else whole_number("pressure_order", pressure_order, 0)
        if pressure_order not in (k - 1, k - 1 + self.enriched):
            raise ValueError(f"pressure_order must be {k - 1}, or {k} together with enriched=True.")
        if self.enriched:
            host = self._component(k, orderinner=k + 1)
            powers = legendre(cell, (k - 1) * np.eye(cell.dim, dtype=int))
            bubbles = powers.times(lambda x: (x * (1 - x)).prod(axis=1), 2)
            velocity = ngs.VectorValued(DofTable(host, self.cells, k + 1).restricted(natural(cell, k) + bubbles))
        else:
            velocity = self._continuous(k)
        self._declare(velocity, k + self.enriched, pressure_order, continuous=False)
