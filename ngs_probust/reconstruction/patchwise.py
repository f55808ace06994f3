"""One reconstruction through NGSolve's PatchwiseSolve, with no patch matrix stored.

The patch problems are hybridised: the flux is broken, and facet multipliers make it continuous inside the patch
and zero on its boundary. PatchwiseSolve multiplies the right side by each hat function; with the Lagrange nodes
as quadrature points, that is the bubble projector.
"""

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Sparse
from ..algebra.sparse import view
from ..compat.heap import with_enough_heap
from ..elements.cells import QUADRILATERAL, TETRAHEDRON, TRIANGLE
from ..elements.polynomials import koszul, koszul_count, lagrange
from ..pairs import Pair
from ..pairs.recognised import as_pair
from ..parallel.entry import entry
from ..support.blas import serial_blas
from ..support.errors import SolverError
from ..topology.dofs import DofTable
from ..topology.geometry import position
from .arguments import velocity_coefficients
from .construction import Interpolation
from .corners import mass_rule
from .defect import Defect
from .layers import layers_for
from .operator import Reconstruction
from .patches import require_connected_patches
from .target import Target, choose_targets


@serial_blas
@entry
def reconstruct(
    pair_or_space: Pair | ngs.FESpace,
    velocity: ngs.GridFunction | tuple,
    flux: str | None = None,
    divergence_order: int | None = None,
) -> ngs.CoefficientFunction:
    """The same field as `Reconstruction(pair_or_space, flux, divergence_order)(velocity)`, with nothing kept."""
    pair = as_pair(pair_or_space)
    targets = choose_targets(pair, flux, divergence_order)
    coefficients = velocity_coefficients(pair, velocity)
    is_layered = layers_for(pair, targets.flux) is not None
    if is_layered or (targets.correction is not None and not _suits_patchwise_solve(pair)):
        return Reconstruction(pair, flux, divergence_order, max_stored_bytes=0)(velocity)
    first = Interpolation(pair, targets, np.ones(pair.cells.count))
    elements = targets.interpolation.elements
    moments = first.moments.apply(coefficients)
    if targets.correction is not None:
        require_connected_patches(pair.cells)
        defect = Defect.of(pair, elements, targets.divergence_order)
        sigma = _patch_sum(pair, targets.correction, defect, moments)
        table = targets.correction.table(sigma.space, pair.cells)
        to_moments = table.cellwise(elements[pair.cells.cell].moments) @ Sparse(table.gather)
        moments = moments - to_moments.apply(view(sigma.vec))
    if not np.isfinite(moments).all():
        raise SolverError("PatchwiseSolve broke down on this mesh. Use Reconstruction, which scales each patch.")
    return pair.body.over_radius(first.function(first.expand.apply(moments)))


def _nodal(pair: Pair, order: int, values: np.ndarray) -> tuple[ngs.CoefficientFunction, ngs.comp.DifferentialSymbol]:
    """A field and a measure such that `field * psi * measure` is sum_j values_j psi(x_j) on each cell."""
    cell = pair.cells.cell
    function = ngs.GridFunction(ngs.L2(pair.mesh, order=order))
    view(function.vec)[:] = DofTable(function.space, pair.cells, order).expand(lagrange(cell, order)).apply(values)
    nodes = cell.nodes(order)
    return function / _volume(cell.dim), pair.cells.dx(lambda _: (nodes, np.ones(len(nodes))))


def _volume(dim: int) -> ngs.CoefficientFunction:
    return ngs.Norm(ngs.Det(ngs.specialcf.JacobianMatrix(dim)))


def _suits_patchwise_solve(pair: Pair) -> bool:
    """NGSolve has no hat functions on hexahedra and prisms, and its patches end at a periodic seam.

    Nor does it tell the patch matrix which vertex it is for, so the Koszul fields are centred on the whole mesh.
    That changes the result on curved cells, and costs too many digits where cells are tiny against the mesh.
    """
    geometry, degree = pair.cells.geometry, pair.pressure_order - 1
    extent = np.ptp(pair.mesh.ngmesh.Coordinates(), axis=0)
    smallest = np.linalg.norm(geometry.jacobian / extent[:, None], axis=(1, 2)).min()
    has_hats = pair.cells.types in ((TRIANGLE,), (QUADRILATERAL,), (TETRAHEDRON,))
    if not has_hats or pair.periodic or len(geometry.folded):
        return False
    return degree == 0 or (geometry.degree == 1 and smallest**degree > 1e-6)


def _koszul_fields(pair: Pair) -> list[ngs.CoefficientFunction]:
    points, dim = pair.mesh.ngmesh.Coordinates(), pair.mesh.dim
    extent = np.ptp(points, axis=0)
    centre = points.min(axis=0) + extent / 2
    scaled = [(position(dim)[a] - centre[a]) / extent[a] for a in range(dim)]
    return [ngs.CF(tuple(f[a] / extent[a] for a in range(dim))) for f in koszul(scaled, pair.pressure_order - 1)]


def _patch_sum(pair: Pair, target: Target, defect: Defect, moments: np.ndarray) -> ngs.GridFunction:
    mesh, dim, geometry = pair.mesh, pair.mesh.dim, pair.cells.geometry
    spaces = [
        target.space(mesh, discontinuous=True),
        ngs.L2(mesh, order=defect.order),
        ngs.FacetFESpace(mesh, order=target.order),
        ngs.NumberSpace(mesh),
        *[ngs.NumberSpace(mesh) for _ in range(koszul_count(dim, pair.pressure_order - 1))],
        *([] if defect.high is None else [ngs.L2(mesh, order=pair.pressure_order)]),
    ]
    space = ngs.FESpace(spaces)
    (sigma, phi, trace, mean, *trials), (tau, psi, test_trace, test_mean, *tests) = space.TnT()
    normal, skin = ngs.specialcf.normal(dim), ngs.dx(element_boundary=True)
    dx = pair.cells.dx(lambda _: mass_rule(pair.cells, target.element, affine=bool(geometry.affine.all())))

    # The weight makes all blocks of the patch matrices about 1 in size.
    weight = float(np.median(np.abs(geometry.determinants))) ** (1 - 2 / dim)
    matrix = (weight * sigma * tau + ngs.div(sigma) * psi + ngs.div(tau) * phi) * dx
    matrix -= (sigma * normal * test_trace + tau * normal * trace) * skin
    matrix += (phi * test_mean + psi * mean) / _volume(dim) * dx
    for field, trial, test in zip(_koszul_fields(pair), trials, tests, strict=False):
        matrix += (sigma * field * test + tau * field * trial) * dx

    values, at_low_nodes = _nodal(pair, pair.pressure_order, defect.low.apply(moments))
    load = values * psi * at_low_nodes
    if defect.high is not None:
        # An extra unknown collects the load's moments against the pressure's nodal basis, and takes them off psi.
        values, at_nodes = _nodal(pair, defect.order, defect.high.apply(moments))
        load += values * (psi + tests[-1]) * at_nodes
        matrix += trials[-1] * (psi + tests[-1]) / _volume(dim) * at_low_nodes
    result = ngs.GridFunction(space)
    with_enough_heap(lambda: ngs.comp.PatchwiseSolve(matrix, load, result))
    correction = ngs.GridFunction(spaces[0])
    correction.vec.data = result.components[0].vec
    return correction
