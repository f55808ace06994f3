"""GMRES among the divergence-free fields, for a system in which inertia outweighs the rest.

In a basis that makes A nearly the identity, the projection onto these fields is P = I - B^T inv(B B^T) B. Only B B^T is
factored, which has the pressure's size. GMRES then solves P A u = P f. Each iterate is divergence-free, and P takes a
gradient force out before the iteration sees it. So neither depends on the tolerance.
"""

import numpy as np
import scipy.sparse as sp

from ...algebra import thresholds
from ...algebra.factor import factor
from ...algebra.krylov import Solved, gmres
from ...algebra.operators import Diagonal, Operator, Sparse, threaded
from ...algebra.sparse import by_rows, repeated
from ...support.errors import SolverError
from ...support.memory import batches
from ..balanced import Balanced
from ..system import SaddlePoint
from .plan import require_room

# This makes B B^T, whose diagonal is about 1, regular in a closed domain. A projection leaves that share of a gradient,
# times the condition number.
_SHIFT = 1e-13


def _nested_supports(cell_unknowns: np.ndarray, size: int) -> sp.csr_array:
    """For each function, a row with those whose cells lie among its own. Of two with equal cells, the first wins."""
    on_cells = by_rows(np.ones(1), cell_unknowns, size)
    counts = on_cells.sum(axis=0)
    common = (on_cells.T @ on_cells).tocoo()
    is_inside = common.data == counts[common.col]
    kept = is_inside & ((counts[common.row] > counts[common.col]) | (common.row <= common.col))
    return sp.csr_array((common.data[kept], (common.row[kept], common.col[kept])), shape=(size, size))


def nearly_orthonormal(matrix: sp.csr_array, cell_unknowns: np.ndarray) -> sp.csr_array:
    """The rows of G, for which G A G^T is near the identity: a sparse approximate inverse of A's Cholesky factor.

    Each function is made orthogonal to those inside its support, as that of a vertex to those of its edges. So no
    support grows, and G A G^T has no more entries than A.
    """
    basis = _nested_supports(cell_unknowns, matrix.shape[0])
    lengths = np.diff(basis.indptr)
    for length in np.unique(lengths):
        for rows in batches(np.nonzero(lengths == length)[0], int(length) ** 2):
            places = basis.indptr[rows, None] + np.arange(length)
            members = basis.indices[places]
            first, second = np.broadcast_arrays(members[:, :, None], members[:, None, :])
            local = matrix[first.ravel(), second.ravel()].reshape(first.shape)
            is_own = members == rows[:, None]
            combined = np.linalg.solve(local + local.swapaxes(1, 2), 2.0 * is_own[:, :, None])[:, :, 0]
            if not (combined[is_own] > 0).all():
                raise SolverError("The inertia does not outweigh the other terms.")
            basis.data[places] = combined / np.sqrt(combined[is_own])[:, None]
    return basis


class ProjectedGmres:
    def __init__(self, system: SaddlePoint) -> None:
        frame = self.frame = Balanced(system)
        require_room(frame.divergence.shape[0], system.dim, symmetric=True)
        basis = nearly_orthonormal(frame.block, frame.cell_unknowns)
        self._basis = repeated(basis, frame.copies)
        self._block: Operator = Diagonal([threaded(basis @ frame.block @ basis.T)] * frame.copies)
        if system.block.addition is not None:
            self._block += Sparse(self._basis) @ frame.on_velocities(system.block.addition) @ Sparse(self._basis.T)
        divergence = frame.divergence @ self._basis.T
        gradient = sp.csr_array(divergence.T)
        laplacian = divergence @ gradient + _SHIFT * sp.eye_array(divergence.shape[0])
        self._divergence, self._gradient = threaded(divergence), threaded(gradient)
        self._inverse = factor(laplacian, system.dim, symmetric=True)

    def _pressure_in(self, force: np.ndarray) -> np.ndarray:
        return self._inverse(self._divergence.apply(force))

    def _projected_product(self, velocity: np.ndarray) -> np.ndarray:
        force = self._block.apply(velocity)
        return force - self._gradient.apply(self._pressure_in(force))

    def _without_gradient(self, force: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left of a force, and the pressure that was in it. If that was nearly all, once is not enough."""
        pressure = np.zeros(self._divergence.shape[0])
        for _ in range(3):
            size, part = np.linalg.norm(force), self._pressure_in(force)
            force = force - self._gradient.apply(part)
            pressure += part
            if np.linalg.norm(force) >= 1e-3 * size:
                break
        return force, pressure

    def _solve(self, residual: np.ndarray, tol: float, limit: int) -> Solved:
        """With the stand-in. `tol` is relative to what is left of the force without its gradient."""
        force, source = np.split(residual, [self.frame.split])
        mending = self._gradient.apply(self._inverse(source))
        force, pressure = self._without_gradient(self._basis @ force - self._block.apply(mending))
        velocity, count = gmres(self._projected_product, lambda x: x, force, tol, limit)
        pressure -= self._pressure_in(self._block.apply(velocity))
        return np.concatenate([self._basis.T @ (mending + velocity), pressure]), count

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator, limit: float) -> Solved:
        tol, steps = max(tol, 1e-7), int(min(limit, thresholds.RESTART))
        system = self.frame.system
        if exact is system.stand_in and system.block.unassembled is None:
            return self._solve(residual, tol, steps)

        # A product with R costs ten steps with the stand-in, so rough solves with that precondition it.
        counts = []

        def roughly(rhs: np.ndarray) -> np.ndarray:
            solution, count = self._solve(rhs, thresholds.INNER_GAIN, steps)
            counts.append(count)
            return solution

        # The first of them takes the gradient out, which would loosen the tolerance of the others.
        product, first = self.frame.product(exact), roughly(residual)
        outer = max(steps // max(counts[0], 1), 1)
        rest = gmres(product, roughly, residual - product(first), tol, outer, flexible=True)[0]
        return first + rest, sum(counts)
