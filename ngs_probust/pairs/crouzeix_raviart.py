"""Crouzeix-Raviart: P_1 with continuous facet means, and a constant pressure on each cell."""

from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import selection, view
from ..elements.cells import SIMPLICES
from ..topology.dofs import DofTable
from ..topology.regions import boundary_region
from .base import Pair


def _with_jacobian(function: Any) -> Any:
    """Make `Grad` the Jacobian, as for every other velocity. NGSolve transposes it for this space."""
    jacobian, operator = ngs.grad(function), type(function).Operator
    function.Operator = lambda name, *args: jacobian if name == "Grad" else operator(function, name, *args)
    return function


def _by_facets(table: DofTable) -> sp.csr_array:
    """The matrix from a value on each facet to the unknowns of NGSolve's space."""
    cell, facets = table.cells.cell, np.full(table.ndof, -1)
    for group, shapes in table.groups:
        own = np.argmax(shapes(cell.vertices[cell.facets].mean(axis=1))[:, 0], axis=0)
        facets[table.index[group]] = table.cells.facets[group][:, own]
    return selection(facets, table.cells.facet_count)


class CrouzeixRaviart(Pair):
    """The Crouzeix-Raviart pair on triangles and tetrahedra."""

    orders = dict.fromkeys(SIMPLICES, (1, 1))
    facet_degree = 0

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
        component = ngs.FESpace("nonconforming", mesh, dirichlet=self.dirichlet_region)
        if self.periodic:  # NGSolve's Periodic joins nothing in this space
            self.component_embedding = _by_facets(DofTable(component, self.cells, 1))
        self._declare(ngs.VectorValued(component), 1, 0, continuous=False)

    def TrialFunction(self) -> list:
        u, p = self.space.TrialFunction()
        return [_with_jacobian(u), p]

    def TestFunction(self) -> list:
        v, q = self.space.TestFunction()
        return [_with_jacobian(v), q]

    def fields(self, values: np.ndarray) -> tuple[ngs.GridFunction, ngs.GridFunction]:
        velocity, pressure = super().fields(values)
        return _with_jacobian(velocity), pressure

    def boundary_values(self, field: ngs.CoefficientFunction, boundaries: np.ndarray) -> np.ndarray:
        # On a boundary element this space is the constants, so the projection is the facet mean.
        function = ngs.GridFunction(self.velocity_space)
        function.Set(field, definedon=boundary_region(self.mesh, boundaries), bonus_intorder=12)
        # Of a wall between two ranks, only one has the boundary element.
        return self.velocity_restriction.apply(self.shared_velocities.sum(view(function.vec).copy()))
