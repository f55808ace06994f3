"""What the solvers want to know of a problem's spaces for multilevel methods."""

import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import by_rows
from ..solvers.system import LevelHints
from ..topology.dofs import DofTable
from .fields import Fields


def level_hints(f: Fields, copies: int) -> LevelHints:
    """For one of so many copies of the matrix. The coarse space is the continuous (multi)linear fields."""
    pair, table, components = f.pair, f.pair.component_table, f.pair.mesh.dim // copies
    unknowns = np.hstack([np.where(table.index < 0, -1, table.index + c * table.ndof) for c in range(components)])
    if pair.velocity_embedding is not None:
        touched = by_rows(np.ones(1), unknowns, pair.velocity_space.ndof) @ abs(pair.velocity_embedding)
        lengths = np.diff(touched.indptr)
        unknowns = np.full((f.cells.count, lengths.max(initial=0)), -1)
        unknowns[np.arange(unknowns.shape[1]) < lengths[:, None]] = touched.indices
    degree, hats = pair.degree, []
    if f.has_temperature:
        heat = f.side("T")
        index = DofTable(heat.space, f.cells, heat.degree).index
        unknowns = np.hstack([unknowns, np.where(index < 0, -1, index + f.velocities)])
        # NGSolve numbers the hat functions first.
        degree = max(degree, heat.degree)
        hats = [sp.eye_array(heat.space.ndof, pair.mesh.nv)]

    def prolongation() -> sp.csr_array:
        own = pair.vertex_prolongation()[: f.velocities // copies, : components * pair.mesh.nv]
        return sp.csr_array(sp.block_diag([own, *hats])) if hats else own

    return LevelHints(prolongation, f.cells.shared_vertices.repeated(components + len(hats)), unknowns, degree > 2)
