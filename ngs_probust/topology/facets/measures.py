"""The measures for integrals over boundaries, and over all facets."""

import ngsolve as ngs
import numpy as np

from ..regions import boundary_region


def ds_on(
    mesh: ngs.Mesh, boundaries: np.ndarray, bonus_intorder: int = 0, *, from_cells: bool = True
) -> ngs.comp.DifferentialSymbol:
    """The measure on the marked boundaries.

    Seen from the cells, gradients and discontinuous fields are right, and the normal points outwards. A BoundaryCF can
    be evaluated on the boundary elements only.
    """
    return ngs.ds(definedon=boundary_region(mesh, boundaries), skeleton=from_cells, bonus_intorder=bonus_intorder)


def skin(bonus_intorder: int = 0, **options: object) -> ngs.comp.DifferentialSymbol:
    """The measure on the boundary of each cell. It meets an inner facet twice. The options are those of dx."""
    return ngs.dx(element_boundary=True, bonus_intorder=bonus_intorder, **options)
