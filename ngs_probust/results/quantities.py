"""What engineers read off a flow: flow rates, means, the vorticity and the stream function.

NGSolve evaluates a gradient or a discontinuous function on a boundary element to zero, or to whatever is in memory.
So everything here goes through BoundaryFromVolumeCF, inside which the normal is that of the cell and points outwards.
"""

from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..algebra.factor import factor
from ..algebra.sparse import bit_mask, to_scipy, view
from ..compat.heap import with_enough_heap
from ..elements.cells import quadrature
from ..equations.data import is_defined_in_cells, rehearse
from ..pairs import Pair
from ..topology.cells import Cells
from ..topology.regions import boundary_mask
from .wall_points import WallPoints, kept_on


def integrate(pair: Pair, integrand: ngs.CoefficientFunction, **options: Any) -> Any:
    """As `Solution.integrate`."""
    cells, integrand = pair.cells, ngs.CF(integrand).Compile()
    cells.check_unchanged()
    kind = options["definedon"].VB() if "definedon" in options else options.get("VOL_or_BND")
    if kind is None:
        rehearse(integrand, cells, ngs.VOL, np.arange(cells.count))
    elif kind == ngs.BND and is_defined_in_cells(integrand, cells):
        integrand = ngs.BoundaryFromVolumeCF(integrand)
    order = pair.order + pair.degree + 10
    return with_enough_heap(lambda: pair.body.integrate(integrand, order=order, **options))


def named_boundary(cells: Cells, name: str | ngs.Region, *, outer: bool = False) -> np.ndarray:
    """The mask of `name`. With `outer` it must have fluid on one side only. A periodic boundary counts as such."""
    mask = boundary_mask(cells.mesh, name)
    if not (mask & cells.boundaries_with(np.ones(len(cells.boundary.regions)))).any():
        raise ValueError(f"{name!r} holds no part of the boundary. Give a name of mesh.GetBoundaries().")
    if outer:
        inner = mask & cells.boundaries_with(~cells.exterior[cells.boundary.facets] & ~cells.on_seams(cells.seams))
        if inner.any():
            raise ValueError(
                f"The boundary {cells.mesh.GetBoundaries()[np.argmax(inner)]!r} lies inside the fluid, so no direction "
                "is outwards. For the flow through it along a vector d, take "
                "Integrate(solution.flux * n * IfPos(n * d, 1, -1) * ds(name), mesh) with n = specialcf.normal(dim), "
                "and times 2 pi if the flow is axisymmetric."
            )
    return mask


def _outflows(pair: Pair, boundaries: np.ndarray) -> sp.csr_array:
    """One row, with the rate of each of the velocity's basis functions."""
    cells = pair.cells
    points = WallPoints(pair, cells.facets_on(boundaries), pair.degree + cells.geometry.adjugate_degree)
    return sp.csr_array((points.velocities.T @ (points.weights[:, None] * points.normals)).T.reshape(1, -1))


def outflow(pair: Pair, velocity: ngs.GridFunction, boundaries: np.ndarray) -> float:
    """The integral of u . n over outer boundaries."""
    pair.cells.check_unchanged()
    return float(pair.cells.total(kept_on(_outflows, pair, boundaries) @ view(velocity.vec))[0])


def vorticity(velocity: ngs.GridFunction) -> ngs.CoefficientFunction:
    slope = ngs.grad(velocity)
    planes = [(1, 0)] if velocity.dim == 2 else [(2, 1), (0, 2), (1, 0)]
    parts = [slope[i, j] - slope[j, i] for i, j in planes]
    return ngs.BoundaryFromVolumeCF(parts[0] if len(parts) == 1 else ngs.CF(tuple(parts)))


def _lowest_vertices(cells: Cells, axes: tuple[int, int]) -> np.ndarray:
    """Of each connected part of the mesh, the lowest vertex, and the leftmost of those, in these axes."""
    points, incidence = cells.geometry.points[:, axes], cells.vertex_incidence
    used = np.unique(np.concatenate([block.vertices.ravel() for block in cells.blocks]))
    rounded = np.round(points[used] / np.ptp(points[used]), 10)
    rising = used[np.lexsort(rounded.T)]
    parts = connected_components(incidence.T @ incidence, directed=False)[1][cells.masters]
    return rising[np.unique(parts[rising], return_index=True)[1]]


def stream_function(pair: Pair, flux: ngs.GridFunction) -> ngs.GridFunction:
    """The psi whose curl is the flux. The curls of its space hold every such flux, so it is exact."""
    cells, (first, second) = pair.cells, pair.body.stream_axes
    mesh, order = cells.mesh, flux.space.globalorder + 1
    space = ngs.H1(mesh, order=order)  # not periodic: psi rises by the flow rate from one seam to the other
    psi, phi = space.TnT()
    by_axis = {first: -flux[second], second: flux[first]}
    slope = ngs.CF((by_axis[0], by_axis[1]))
    dx = cells.dx(lambda cell: quadrature(cell, 2 * order))  # with one rule on both sides, curved cells are exact too
    free = bit_mask(space.FreeDofs())
    free[_lowest_vertices(cells, (first, second))] = False
    stiffness = ngs.BilinearForm(ngs.grad(psi) * ngs.grad(phi) * dx)
    load = ngs.LinearForm(slope * ngs.grad(phi) * dx)
    with_enough_heap(lambda: (stiffness.Assemble(), load.Assemble()))
    result = ngs.GridFunction(space)
    view(result.vec)[free] = factor(to_scipy(stiffness.mat)[free][:, free], 2, symmetric=True)(view(load.vec)[free])

    misfit = ngs.grad(result) - slope
    squares = ngs.CF((misfit * misfit, slope * slope, ngs.div(flux) ** 2))
    missed, size, sources = np.sqrt(ngs.Integrate(squares, mesh, order=2 * order))
    if missed > 1e-6 * size + 10 * np.ptp(cells.geometry.points, axis=0).max() * sources:
        raise ValueError(
            "This flow has no stream function, because fluid enters or leaves through a hole of the domain. "
            "plot() draws its streamlines all the same."
        )
    return result
