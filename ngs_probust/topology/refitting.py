"""Take a function to a mesh with the same simplices, but another order of the vertex numbers.

Refining a distributed mesh makes such meshes, one for each number of ranks. From degree 3 on they have other basis
functions, so the coefficients are found anew from each cell's values in its Lagrange nodes.
"""

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import grid_function
from ..compat.objects import components
from ..parallel.sharing import Sharing
from .cells import Cells
from .dofs import DofTable
from .transfer import has_values, moved_rows, probed, values_at


def refitted(
    function: ngs.GridFunction, space: ngs.FESpace, cells: Cells, degree: int, numbers: np.ndarray
) -> ngs.GridFunction | None:
    """The same function in a space of `degree` on `cells`, which have these `numbers` in its mesh, or None."""
    old, nodes = function.space.mesh, cells.cell.nodes(max(degree, 1))
    values = moved_rows(values_at(function, old, np.arange(old.ne), nodes), old, cells.mesh, numbers)
    table = DofTable((components(space) or [space])[0], cells, degree)
    fit = table.cellwise(lambda shapes: np.linalg.pinv(shapes(nodes)[:, 0]))
    parts = [table.scatter @ fit.apply(component) for component in values.reshape(-1, function.dim).T]
    copy = grid_function(space, Sharing.of(space).agreed(np.concatenate(parts)))
    return copy if has_values(probed(function, old), copy, numbers=numbers) else None
