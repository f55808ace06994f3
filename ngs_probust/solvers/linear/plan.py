"""The plan for a linear system: at most three methods, in the order in which they are tried.

There is one rule for going on to the next. A method is left if it cannot be set up, if the residual stops falling, or
if its passes have taken so many iterations beyond their `allowance` that its `patience` is used up.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf

import numpy as np

from ...algebra import thresholds
from ...algebra.factor import uses_pardiso, uses_superlu
from ...support.memory import machine_memory, require_memory

SOLVERS = ("auto", "direct", "iterative")
GMRES, MINRES, SCHUR, LDL, LU = "GMRES", "MINRES", "Cholesky with CG", "LDL^T", "LU"
PROJECTED = "projected GMRES"
ITERATIVE = (PROJECTED, GMRES, MINRES)


class Use(Enum):
    ONCE = auto()
    OFTEN = auto()
    STAND_IN = auto()  # often, and mostly with the stand-in in the place of the matrix


@dataclass(frozen=True)
class Traits:
    """What the plan needs to know of a system. Its sparse stand-in is the matrix without the patch corrections."""

    unknowns: int
    dim: int
    symmetric: bool
    is_its_stand_in: bool
    # The rest is known only of the system of a problem, whose blocks have names.
    has_blocks: bool = False
    is_distributed: bool = False
    has_convection: bool = False
    has_pressure_block: bool = False
    has_cellwise_pressure: bool = False
    is_high_order: bool = False
    copies: int = 1  # of one matrix that make up the velocity's block
    copy_unknowns: int = 0
    has_inertia: bool = False


@dataclass(frozen=True)
class Stage:
    """A method. Factors are those of the stand-in, unless the matrix is `multiplied` out."""

    method: str
    multiplied: bool = False
    allowance: float = inf
    patience: float = 0
    per_digit: bool = False  # whether those two count the iterations for each digit that a pass is to gain
    unpivoted: bool = False  # of LU

    @property
    def name(self) -> str:
        return self.method + " without pivoting" * self.unpivoted + ", multiplied out" * self.multiplied


def factor_bytes(unknowns: int, dim: int, *, symmetric: bool) -> float:
    """A low estimate of the size of a factorisation, from the growth of fill under nested dissection."""
    entries = 3 * unknowns * np.log2(unknowns + 1) if dim == 2 else 15 * unknowns ** (4 / 3)
    return 8 * entries * (1 if symmetric else 3)


def require_room(unknowns: int, dim: int, *, symmetric: bool) -> None:
    task = f"Factoring {unknowns:,} unknowns"
    require_memory(factor_bytes(unknowns, dim, symmetric=symmetric), task, 'Use solver="iterative" or a coarser mesh.')


def factored_size(system: Traits, stage: Stage) -> int:
    """The unknowns of a classical system whose factors are as large as those of a stage."""
    has_long_rows = stage.multiplied and not system.has_cellwise_pressure
    return system.unknowns * (thresholds.MULTIPLIED_ROWS if has_long_rows else 1)


def _memory_share(system: Traits, stage: Stage) -> float:
    return factor_bytes(factored_size(system, stage), system.dim, symmetric=system.symmetric) / machine_memory()


def _suits_schur(system: Traits, use: Use) -> bool:
    if not (system.has_blocks and system.symmetric and system.is_its_stand_in) or system.has_pressure_block:
        return False
    if use != Use.ONCE or system.unknowns <= thresholds.SCHUR_FROM:
        return False
    # In 2D a cellwise pressure adds next to no fill to LDL^T, and Pardiso's is faster anyway.
    return system.dim == 3 or not (system.copies == 1 or system.has_cellwise_pressure or uses_pardiso(system.unknowns))


def _factorisations(system: Traits, *, multiplied: bool) -> list[Stage]:
    """Pivoting around the pressure's zeros undoes the ordering, so it comes last."""
    pivoted = Stage(LU, multiplied)
    if system.symmetric:
        return [Stage(LDL, multiplied), pivoted]
    # In 3D the factors without pivoting are slower to make. Only those that precondition earn that back.
    pays = system.dim == 2 or not (multiplied or system.is_its_stand_in)
    if pays and system.has_blocks and uses_superlu(system.unknowns, system.dim, symmetric=False):
        return [replace(pivoted, unpivoted=True), pivoted]
    return [pivoted]


def _direct(system: Traits, use: Use) -> list[Stage]:
    factors = _factorisations(system, multiplied=False)
    if system.is_its_stand_in:
        schur = [Stage(SCHUR, allowance=thresholds.CG_ALLOWANCE[system.dim])] if _suits_schur(system, use) else []
        return [*schur, *factors]

    quick, multiplied = factors[0], _factorisations(system, multiplied=True)
    is_small = not system.has_blocks and system.unknowns <= thresholds.SMALL_IN_3D
    is_cheap = system.dim == 2 or system.has_cellwise_pressure or is_small
    if is_cheap and use != Use.STAND_IN and _memory_share(system, multiplied[0]) < thresholds.MEMORY_FOR_FIRST_CHOICE:
        if system.symmetric and use == Use.OFTEN and not system.has_blocks:
            return multiplied  # the matrix of a user's own time step, which serves hundreds of solves
        patience = thresholds.STAND_IN_PATIENCE
        if multiplied[0].unpivoted:
            patience = min(patience, round(thresholds.UNPIVOTED_PATIENCE * system.unknowns**0.5))
        return [replace(quick, allowance=thresholds.STAND_IN_ALLOWANCE, patience=patience), *multiplied]
    # Newton's method and the time schemes have better ways out than a matrix with very long rows.
    is_last_resort = is_cheap or use == Use.ONCE or not system.has_blocks
    return [quick, *multiplied] if is_last_resort else [quick]


def _iterative(system: Traits) -> list[Stage]:
    gmres = Stage(GMRES, allowance=thresholds.RESTART)
    if system.symmetric and system.is_its_stand_in:
        return [gmres, Stage(MINRES)]
    # Convection on very coarse cells defeats GMRES. Otherwise it gets there in the end.
    return [gmres if system.has_convection else Stage(GMRES)]


def _general(system: Traits, choice: str, use: Use) -> list[Stage]:
    """The methods that do not count on inertia."""
    if choice == "iterative" or system.is_distributed:
        return _iterative(system)
    direct = _direct(system, use)
    if choice == "direct" or not system.has_blocks:
        return direct

    share = _memory_share(system, Stage(LU))
    if share > thresholds.MEMORY_FOR_LAST_CHOICE:
        return _iterative(system)
    if system.symmetric:
        is_large = system.copy_unknowns > thresholds.GMRES_FROM
    else:
        is_large = system.has_convection and system.unknowns > thresholds.GMRES_WITH_CONVECTION_FROM
    if share > thresholds.MEMORY_FOR_FIRST_CHOICE or (system.dim == 3 and is_large):
        return (_iterative(system) + direct)[:3]
    is_middling = system.dim == 3 and system.copy_unknowns > thresholds.GMRES_TRIED_FROM
    if is_middling and direct[0].method == SCHUR and not system.is_high_order:
        return [Stage(GMRES, allowance=thresholds.TRIED_ALLOWANCE), *direct[:2]]
    return direct


def plan(system: Traits, choice: str, use: Use) -> list[Stage]:
    """`choice` is the user's `solver=`."""
    general = _general(system, choice, use)
    can_project = system.has_inertia and not (system.is_distributed or system.has_pressure_block)
    is_large = system.dim == 3 and system.unknowns > thresholds.PROJECTED_FROM
    if can_project and (choice == "iterative" or (choice == "auto" and is_large)):
        limits = thresholds.PROJECTED_ALLOWANCE, thresholds.PROJECTED_PATIENCE
        return [Stage(PROJECTED, False, *limits, per_digit=True), *general[:2]]
    return general
