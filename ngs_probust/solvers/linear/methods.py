"""The methods of the plan. Each is set up for one system, and reduces the residuals of that one and of similar ones."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from ...algebra import thresholds
from ...algebra.factor import factor, for_copies
from ...algebra.krylov import Map, Solved, cg, gmres, minres
from ...algebra.operators import Operator
from ..balanced import Balanced
from ..system import SaddlePoint
from .plain import PlainSystem
from .plan import GMRES, LDL, MINRES, PROJECTED, SCHUR, Stage, factored_size, require_room
from .preconditioners import TwoLevel, schur_inverse
from .projected import ProjectedGmres

System: TypeAlias = SaddlePoint | PlainSystem


class Frame(Protocol):
    """The variables in which a method works."""

    def residual_of(self, residual: np.ndarray) -> np.ndarray: ...

    def change_of(self, step: np.ndarray) -> np.ndarray: ...

    def product(self, exact: Operator) -> Map:
        """The system in these variables, with `exact` as its matrix or as its velocity's block."""


class Method(Protocol):
    @property
    def frame(self) -> Frame: ...

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator, limit: float) -> Solved:
        """A step that shrinks the residual of `exact` by about `tol` within `limit` iterations, and their number."""


class Factorization:
    """Factors, which solve for the operator that was `factored` and precondition GMRES for any other."""

    def __init__(self, frame: Frame, solve: Map, factored: Operator | None) -> None:
        self.frame, self.solve = frame, solve
        self._factored = factored

    @property
    def is_exact(self) -> bool:
        return self._factored is not None

    def always_iterate(self) -> None:
        """Thin cells have pressures that the velocity sees less than the regularisation of the factors does."""
        self._factored = None

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator, limit: float) -> Solved:
        if exact is self._factored:
            return self.solve(residual), 1
        steps = int(min(limit, thresholds.FACTORS_RESTART))
        # The rounding error of regularised factors is so large that they count as a varying preconditioner.
        return gmres(self.frame.product(exact), self.solve, residual, max(tol, 1e-11), steps, flexible=True)


def _without_pressures(matrix: sp.csr_array, split: int, invert: Callable[[sp.sparray], Map]) -> Map:
    """The inverse of a matrix whose block after `split` is diagonal, by the factors of what is left without it."""
    gradient = matrix[:split, split:]
    divergence = matrix[split:, :split]
    diagonal = matrix.diagonal()[split:]
    solve = invert(matrix[:split, :split] - gradient @ sp.diags_array(1 / diagonal) @ divergence)

    def apply(rhs: np.ndarray) -> np.ndarray:
        force, source = np.split(rhs, [split])
        velocity = solve(force - gradient @ (source / diagonal))
        return np.concatenate([velocity, (source - divergence @ velocity) / diagonal])

    return apply


def _saddle_factors(system: SaddlePoint, stage: Stage) -> Factorization:
    """With a small negative pressure block a symmetric system is quasi-definite, and LDL^T needs no pivoting."""
    balanced = Balanced(system)
    factored = system.operator if stage.multiplied else system.stand_in
    velocity = balanced.on_velocities(factored).sparse() if stage.multiplied else None
    invert = partial(factor, dim=system.dim, symmetric=stage.method == LDL)
    if stage.method == LDL:
        solve = invert(balanced.matrix(1e-8, velocity))
    elif stage.unpivoted:
        solve = invert(balanced.matrix(1e-8, velocity), many_solves=True)
    elif system.traits.has_cellwise_pressure and not balanced.symmetric:
        # LU would pivot around the pressures' tiny diagonal entries and fill in. Eliminating them adds no entry.
        solve = _without_pressures(balanced.matrix(1e-8, velocity), balanced.split, invert)
    else:
        solve = invert(balanced.matrix(1e-11, velocity))
    is_exact = stage.multiplied or balanced.holds(factored)
    return Factorization(balanced, solve, factored if is_exact else None)


class SchurComplement:
    """One Cholesky factor for all velocity components, and conjugate gradients for the pressure."""

    def __init__(self, system: SaddlePoint) -> None:
        require_room(system.traits.copy_unknowns, system.dim, symmetric=True)
        self.frame = Balanced(system)
        self._mass = schur_inverse(self.frame)
        one_copy = factor(self.frame.block, system.dim, symmetric=True, many_solves=True)
        self._solve = for_copies(one_copy, self.frame.copies)

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator, limit: float) -> Solved:
        divergence = self.frame.divergence
        force, source = np.split(residual, [self.frame.split])
        rhs = self.frame.without_kernel(divergence @ self._solve(force) - source)
        # What CG leaves is the new residual, so its tolerance is set against the old one.
        tol = float(np.clip(tol * np.linalg.norm(residual) / max(np.linalg.norm(rhs), 1e-300) / 2, 1e-14, 0.1))

        def complement(pressure: np.ndarray) -> np.ndarray:
            return divergence @ self._solve(divergence.T @ pressure)

        pressure, steps = cg(complement, self._mass, rhs, tol, int(min(limit, thresholds.LONGEST_PASS)))
        return np.concatenate([self._solve(force - divergence.T @ pressure), pressure]), steps


class _BlockKrylov:
    """An approximate inverse for the velocity, and one for the pressure's Schur complement."""

    def __init__(self, system: SaddlePoint) -> None:
        transport = system.transport_hints() if system.transport_hints else None
        self.frame = Balanced(replace(system, block=transport.block) if transport else system)
        self._velocity = TwoLevel(self.frame)
        self._schur = schur_inverse(self.frame, transport)


class BlockGmres(_BlockKrylov):
    """GMRES with a block triangular preconditioner."""

    def _triangular(self, residual: np.ndarray) -> np.ndarray:
        split, gradient = self.frame.split, self.frame.threaded[2]
        pressure = -self._schur(residual[split:])
        push = self.frame.sharing.sum(np.concatenate([gradient.apply(pressure), pressure]))[:split]
        return np.concatenate([self._velocity(residual[:split] - push), pressure])

    def _nested(self, product: Map, residual: np.ndarray, tol: float) -> Solved:
        """Rough solves with a symmetric stand-in precondition the operator, whose R costs ten of their steps."""
        stand_in = self.frame.product(None, threaded=True)
        dot = self.frame.sharing.dot
        counts: list[int] = []

        def roughly(rhs: np.ndarray) -> np.ndarray:
            if thresholds.INNER_STEPS in counts:
                counts.append(1)
                return self._triangular(rhs)
            solution, count = gmres(stand_in, self._triangular, rhs, thresholds.INNER_GAIN, thresholds.INNER_STEPS, dot)
            counts.append(count)
            return solution

        return gmres(product, roughly, residual, tol, thresholds.RESTART, dot, flexible=True)[0], sum(counts)

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator, limit: float) -> Solved:
        product, tol = self.frame.product(exact, threaded=True), max(tol, 1e-10)
        if self.frame.symmetric and not self.frame.holds(exact):
            return self._nested(product, residual, tol)
        steps = int(min(limit, thresholds.RESTART))
        return gmres(product, self._triangular, residual, tol, steps, self.frame.sharing.dot)


class BlockMinres(_BlockKrylov):
    """MINRES with a block diagonal preconditioner. It takes three times the steps of GMRES, but never starts anew."""

    def _diagonal(self, residual: np.ndarray) -> np.ndarray:
        velocity, pressure = np.split(residual, [self.frame.split])
        return np.concatenate([self._velocity(velocity), self._schur(pressure)])

    def reduce(self, residual: np.ndarray, tol: float, exact: Operator, limit: float) -> Solved:
        product = self.frame.product(exact, threaded=True)
        steps = int(min(limit, thresholds.LONGEST_PASS))
        return minres(product, self._diagonal, residual, max(tol / 4, 1e-11), steps, self.frame.sharing.parallel_dofs)


def set_up(system: System, stage: Stage) -> Method:
    if isinstance(system, SaddlePoint) and stage.method in _BY_BLOCKS:
        return _BY_BLOCKS[stage.method](system)
    require_room(factored_size(system.traits, stage), system.traits.dim, symmetric=stage.method == LDL)
    if isinstance(system, SaddlePoint):
        return _saddle_factors(system, stage)
    return Factorization(system, *system.factors(stage))


_BY_BLOCKS: dict[str, Callable[[SaddlePoint], Method]] = {
    PROJECTED: ProjectedGmres,
    GMRES: BlockGmres,
    MINRES: BlockMinres,
    SCHUR: SchurComplement,
}
