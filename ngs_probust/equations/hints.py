"""What the solvers want to know of a problem's spaces for multilevel methods."""

from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from ..algebra.sparse import by_rows
from ..solvers.system import LevelHints
from ..topology.dofs import DofTable
from .fields import Fields


def _coarse_motions(f: Fields, components: int) -> np.ndarray:
    """The vertex values of the rigid motions of so many velocity components, and of a constant temperature."""
    mesh = f.pair.mesh
    points = mesh.ngmesh.Coordinates()[: mesh.nv] if mesh.nv else np.zeros((0, mesh.dim))
    centre = f.cells.total(points.sum(axis=0)) / f.cells.total(mesh.nv)
    arms = (points - centre) / f.cells.largest(abs(points - centre))
    motions = [np.kron(np.eye(components), np.ones((mesh.nv, 1)))]
    for first, second in combinations(range(components), 2):
        rotation = np.zeros((components, mesh.nv))
        rotation[first] = -arms[:, second]
        rotation[second] = arms[:, first]
        motions.append(rotation.ravel())
    values = np.column_stack(motions)
    if f.pair.slip.any():
        values = f.pair.slip_walls.vertex_frames().T @ values
    return block_diag(values, np.ones((mesh.nv, 1))) if f.has_temperature else values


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

    return LevelHints(
        prolongation=prolongation,
        coarse_sharing=f.cells.shared_vertices.repeated(components + len(hats)),
        cell_unknowns=unknowns,
        high_order=degree > 2,
        coarse_components=components + len(hats),
        coarse_motions=partial(_coarse_motions, f, components),
        constant_pressure=lambda: pair.pressure_table.from_vertices() @ np.ones(pair.mesh.nv),
    )
