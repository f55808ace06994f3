"""The four methods, what each makes of a row, and the verdict."""

import time
import warnings
from dataclasses import dataclass
from math import inf, isfinite

import ngsolve as ngs

import ngs_probust as pr
from ngs_probust.equations.fields import Fields, Symbols
from ngs_probust.equations.terms.base import Linear
from ngs_probust.forms.splitting import Integrals
from ngs_probust.problems.problem import FlowProblem

from .flows import Case
from .rows import EXCEPTIONS, Row

METHODS = ("defaults", "classical", "stabilised", "grad-div")
LIMIT = 1.5
# Smaller errors count as exact.
_ROUND_OFF = 1e-9
# How much worse than its listed ratio an exception may be.
_SLACK = 1.1


class GradDiv(Linear):
    def __init__(self, weight: ngs.CoefficientFunction | float) -> None:
        self._weight = weight

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        return self._weight * ngs.Trace(u.gradient) * ngs.Trace(v.gradient) * ngs.dx


def _problem(case: Case, method: str) -> FlowProblem:
    """The last two methods have the stabilisation of the defaults, which only Navier-Stokes flows have."""
    problem = case.problem(robust=method == "defaults")
    if method in ("stabilised", "grad-div") and isinstance(problem, pr.NavierStokes):
        problem = case.problem(robust=False, stabilization=pr.GradientJump())
    if method == "grad-div":
        problem.terms.append(GradDiv(problem.nu if isinstance(problem, pr.Stokes) else 0.1 * case.scale))
    return problem


@dataclass(frozen=True)
class Score:
    """The error is infinite if the solve failed. The seconds are the processor's, with the set-up of the problem."""

    error: float
    seconds: float


def scored(row: Row, method: str) -> Score:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        case = row.build(row.family, row.size)  # anew, since a pair keeps what one method has found out about it
        start = time.process_time()
        try:
            solution = case.solve(_problem(case, method))
        except pr.SolverError:
            return Score(inf, time.process_time() - start)
        seconds = time.process_time() - start
        return Score(case.error(solution), seconds)


def ratio(defaults: Score, rival: Score) -> float:
    """The error of the defaults over the rival's. It is 0 where the rival fails."""
    return max(defaults.error, _ROUND_OFF) / max(rival.error, _ROUND_OFF) if isfinite(rival.error) else 0.0


def complaint(row: Row, defaults: Score, classical: Score) -> str | None:
    """Why a row does not pass, or None."""
    found, listed = ratio(defaults, classical), EXCEPTIONS.get(row.name)
    if found == inf:
        return f"{row.name}: the defaults fail where the classical method converges."
    if not found <= (LIMIT if listed is None else _SLACK * listed):
        return f"{row.name}: the defaults have {found:.2f} times the classical error."
    if listed is not None and found < listed / _SLACK:
        return f"{row.name} is listed with the ratio {listed}, but has {found:.2f}. Correct the list."
    return None
