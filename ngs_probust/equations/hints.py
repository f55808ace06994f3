"""What the solvers want to know of a problem's spaces for multilevel methods."""

from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from ..algebra.sparse import by_rows
from ..pairs import Pair
from ..solvers.system import LevelHints
from ..topology.dofs import DofTable
from .fields import Fields


def _coarse_motions(f: Fields, components: int) -> np.ndarray:
    """The vertex values of the rigid motions of so many velocity components, and of each scalar's constant."""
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
    if components and f.pair.slip.any():
        values = f.pair.slip_walls.vertex_frames().T @ values
    return block_diag(values, *(np.ones((mesh.nv, 1)) for _ in f.scalars))


def _velocities_on_cells(pair: Pair, components: int) -> np.ndarray:
    table = pair.component_table
    unknowns = np.hstack([np.where(table.index < 0, -1, table.index + c * table.ndof) for c in range(components)])
    if pair.velocity_embedding is None:
        return unknowns
    touched = by_rows(np.ones(1), unknowns, pair.velocity_space.ndof) @ abs(pair.velocity_embedding)
    lengths = np.diff(touched.indptr)
    unknowns = np.full((pair.cells.count, lengths.max(initial=0)), -1)
    unknowns[np.arange(unknowns.shape[1]) < lengths[:, None]] = touched.indices
    return unknowns


def level_hints(f: Fields, copies: int) -> LevelHints:
    """For one of so many copies of the matrix. The coarse space is the continuous (multi)linear fields."""
    pair = f.pair
    components = pair.mesh.dim // copies if f.has_flow else 0
    on_cells = [_velocities_on_cells(pair, components)] if f.has_flow else []
    degree = max([pair.degree * f.has_flow, *(scalar.order for scalar in f.scalars)])
    hats = []
    for scalar in f.scalars:
        index = DofTable(scalar.space, f.cells, scalar.order).index
        on_cells.append(np.where(index < 0, -1, index + f.parts[scalar.key].start))
        # NGSolve numbers the hat functions first. Finite volumes have none.
        hats.append(min(scalar.order, 1) * sp.eye_array(scalar.space.ndof, pair.mesh.nv))

    def prolongation() -> sp.csr_array:
        own = [pair.vertex_prolongation()[: f.velocities // copies, : components * pair.mesh.nv]] if f.has_flow else []
        return sp.csr_array(sp.block_diag([*own, *hats])) if hats else own[0]

    return LevelHints(
        prolongation=prolongation,
        coarse_sharing=f.cells.shared_vertices.repeated(components + len(hats)),
        cell_unknowns=np.hstack(on_cells),
        high_order=degree > 2,
        coarse_components=components + len(hats),
        coarse_motions=partial(_coarse_motions, f, components),
        constant_pressure=lambda: pair.pressure_table.from_vertices() @ np.ones(pair.mesh.nv),
    )
