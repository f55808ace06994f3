"""The ways to reduce a residual of the balanced system. Each is set up once and serves many right sides."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ...algebra.factor import LDL, LU, fastest_factor, uses_pardiso
from ...algebra.krylov import Map, Solved, cg, gmres, minres
from ...algebra.operators import Operator
from ...support.errors import SolverError
from ...support.memory import require_memory
from ..system import Balanced, SaddlePoint
from .condensation import condensed_factor, interior_unknowns
from .preconditioners import TwoLevel, definite_inverse, schur_inverse

RESTART = 250  # of the iterative method's GMRES
# The gain of an inner solve. Once one needs so many steps, starting each anew costs more than it saves.
_INNER, _INNER_STEPS = 0.1, 12


class Method(Protocol):
    name: str
    balanced: Balanced

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator | None) -> Solved:
        """A correction that shrinks the residual by about `tol`, and the iterations that it took.

        With `exact`, that operator stands for A, and what has been set up only preconditions.
        """


def factor_bytes(unknowns: int, dim: int, method: str) -> float:
    """A low estimate of the size of a factorisation, from the growth of fill under nested dissection."""
    entries = 3 * unknowns * np.log2(unknowns + 1) if dim == 2 else 15 * unknowns ** (4 / 3)
    return 8 * entries * (3 if method == LU else 1)


def require_room(unknowns: int, dim: int, method: str) -> None:
    task = f"Factoring {unknowns:,} unknowns"
    require_memory(factor_bytes(unknowns, dim, method), task, 'Use solver="iterative" or a coarser mesh.')


class Factorization:
    """The factors of the whole matrix, slightly regularised, as a preconditioner.

    With a negative pressure block a symmetric system is quasi-definite, and LDL^T needs no pivoting.
    """

    def __init__(self, system: SaddlePoint, method: str, *, multiply_out: bool = False) -> None:
        balanced = Balanced(system)
        self.name, self.balanced, self._is_proven = "LDL^T" if method == LDL else "LU", balanced, False
        self._is_doubted = False
        cellwise = (multiply_out or method == LU) and system.has_cellwise_pressure
        # The patch corrections make each row about ten times as long.
        require_room(len(balanced.scale) * (10 if multiply_out and not cellwise else 1), system.dim, method)
        self._factored = system.operator if multiply_out else None
        velocity = self._factored and balanced.on_velocities(self._factored).sparse()
        if method == LU and cellwise and not balanced.symmetric:
            # LU would pivot around these tiny diagonal entries and fill in. Eliminating them first adds no entry.
            pressures = np.arange(balanced.split, len(balanced.scale))[:, None]
            self._solve = condensed_factor(balanced.matrix(1e-8, velocity), pressures, method)
            return
        matrix = balanced.matrix(1e-8 if method == LDL else 1e-11, velocity)
        # Only a definite block can be eliminated without pivoting, and below a quarter of the unknowns it does not pay.
        interior = interior_unknowns(balanced) if balanced.symmetric and (velocity is None or cellwise) else np.zeros(0)
        pays = interior.size >= len(balanced.scale) / 4 and not uses_pardiso(len(balanced.scale))
        self._solve = condensed_factor(matrix, interior, method) if pays else fastest_factor(matrix, method, system.dim)

    def doubt(self) -> None:
        """Iterate from now on. Thin cells have pressures that the velocity sees less than the regularisation does."""
        self._is_doubted = True

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator | None) -> Solved:
        if exact is self._factored and not self._is_doubted:
            correction = self._solve(residual)
            # Factors that have solved their own system once are not checked again: the caller takes the true residual.
            if not self._is_proven:
                left = residual - self.balanced.operator(exact)(correction)
                self._is_proven = bool(np.linalg.norm(left) <= 1e-3 * np.linalg.norm(residual))
            if self._is_proven:
                return correction, 1
        return gmres(self.balanced.operator(exact), self._solve, residual, max(tol, 1e-7), 80)


class SchurComplement:
    """One Cholesky factor for all velocity components, and conjugate gradients for the pressure."""

    name = "Cholesky with CG"

    def __init__(self, system: SaddlePoint) -> None:
        balanced = Balanced(system)
        require_room(balanced.block.shape[0], balanced.system.dim, LDL)
        self.balanced, self._pre = balanced, schur_inverse(balanced)
        self._solve = definite_inverse(balanced.block, balanced.system.dim, balanced.copies)

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator | None) -> Solved:
        balanced = self.balanced
        divergence, (force, source) = balanced.divergence, np.split(residual, [balanced.split])
        rhs = balanced.without_kernel(divergence @ self._solve(force) - source)
        # What CG leaves is the new residual, so its tolerance is set against the old one.
        tol = max(tol * np.linalg.norm(residual) / max(np.linalg.norm(rhs), 1e-300) / 2, 1e-14)
        # Beyond this many steps a factorisation of the whole matrix is cheaper.
        limit = 100 if balanced.system.dim == 2 else 400
        pressure, steps = cg(lambda p: divergence @ self._solve(divergence.T @ p), self._pre, rhs, min(tol, 0.1), limit)
        if steps >= limit:
            raise SolverError("Conjugate gradients on the pressure are too slow, as in a long and thin domain.")
        return np.concatenate([self._solve(force - divergence.T @ pressure), pressure]), steps


class BlockKrylov:
    """GMRES with a block triangular preconditioner.

    MINRES with a block diagonal one takes three times the steps, but never has to start anew. So it takes over where a
    symmetric system is too hard for the memory of GMRES.
    """

    def __init__(self, system: SaddlePoint, patience: int | None = None) -> None:
        """With `patience`, it gives up after so many steps in a pass."""
        self._patience = patience
        transport = system.transport_hints and system.transport_hints()
        balanced = Balanced(replace(system, block=transport.block) if transport else system)
        self.balanced, self._velocity, self._schur = balanced, TwoLevel(balanced), schur_inverse(balanced, transport)
        self.name = "GMRES"

    def _diagonal(self, residual: np.ndarray) -> np.ndarray:
        split = self.balanced.split
        return np.concatenate([self._velocity(residual[:split]), self._schur(residual[split:])])

    def _triangular(self, residual: np.ndarray) -> np.ndarray:
        split, gradient = self.balanced.split, self.balanced.threaded[2]
        pressure = -self._schur(residual[split:])
        push = self.balanced.sharing.sum(np.concatenate([gradient.apply(pressure), pressure]))[:split]
        return np.concatenate([self._velocity(residual[:split] - push), pressure])

    def _nested(self, operator: Map, residual: np.ndarray, tol: float) -> Solved:
        """Rough solves with a symmetric stand-in precondition the operator, whose R costs ten of their steps."""
        stand_in, dot, counts = self.balanced.operator(None, threaded=True), self.balanced.sharing.dot, list[int]()

        def roughly(rhs: np.ndarray) -> np.ndarray:
            if _INNER_STEPS in counts:
                counts.append(1)
                return self._triangular(rhs)
            solution, count = gmres(stand_in, self._triangular, rhs, _INNER, _INNER_STEPS, dot)
            counts.append(count)
            return solution

        return gmres(operator, roughly, residual, tol, RESTART, dot, flexible=True)[0], sum(counts)

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator | None) -> Solved:
        operator, sharing = self.balanced.operator(exact, threaded=True), self.balanced.sharing
        is_symmetric = self.balanced.symmetric and exact is None
        if is_symmetric and self.name == "MINRES":
            return minres(operator, self._diagonal, residual, max(tol / 4, 1e-11), 2000, sharing.parallel_dofs)
        if self.balanced.symmetric and exact is not None:
            return self._nested(operator, residual, max(tol, 1e-10))
        limit = self._patience or RESTART
        correction, count = gmres(operator, self._triangular, residual, max(tol, 1e-10), limit, sharing.dot)
        if count == self._patience:
            raise SolverError("The iterative method is too slow, as on stretched cells or in a long and thin domain.")
        if is_symmetric and count >= RESTART:
            self.name = "MINRES"
        return correction, count
