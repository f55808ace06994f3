"""Steady scalars that the equations leave open. A solver would return arbitrary values for them, or huge ones."""

import ngsolve as ngs
import numpy as np

from ..equations.data import sample
from ..equations.terms.backflow import entrances
from ..equations.terms.flow_loads import FlowSource
from ..results.solution import Solution


def require_unique_scalars(solution: Solution) -> None:
    """A scalar is held by a boundary value that diffuses in or is carried in. The others must be held by sources."""
    pair, loose = solution.problem.pair, []
    for name, scalar in solution.scalar_fields.items():
        if scalar.is_swirl:
            continue
        diffuses = pair.cells.anywhere(sample("a diffusivity", solution.diffusivity(name), pair.cells))
        if not (scalar.fixed.any() and (diffuses or entrances(pair, solution.velocity, scalar.fixed))):
            loose.append(scalar)
    if not loose:
        return
    # How the whole source of each changes if one rises by a constant.
    slopes = np.zeros((len(loose), len(loose)))
    for term in solution.equations.all_terms:
        if isinstance(term, FlowSource) and term.scalar in loose:
            law = solution.evaluated[term.law]
            changes = ngs.CF(tuple(law.slope(solution.transported[other.name], other.one) for other in loose))
            slopes[loose.index(term.scalar)] = solution.integrate(changes)
    for axis in (0, 1):  # so that the units do not matter
        slopes /= np.maximum(np.abs(slopes).max(axis=axis, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(slopes, 1e-9) < len(loose):
        names = " and ".join(repr(scalar.name) for scalar in loose)
        raise ValueError(
            f"The steady state of {names} is not unique, if there is one. No boundary value diffuses in or is carried "
            "in, and no source fixes the amount. Give a boundary value and a diffusivity, or use steps()."
        )
