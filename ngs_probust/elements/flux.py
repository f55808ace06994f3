"""The H(div) elements that velocities are interpolated into. Each is named by its divergence's degree m."""

from functools import cache, partial
from math import comb

import numpy as np

from .cells import Cell
from .moments import MomentElement
from .polynomials import Polynomials, complete, koszul, legendre, modes, natural


@cache
def raviart_thomas(cell: Cell, m: int) -> MomentElement:
    """RT_m. Its divergence is P_m on a simplex, Q_m on a box and P_m x P_m on a prism.

    The components along each factor of the cell are in that factor's RT_m, and of degree m in the others.
    """
    exponents = cell.exponents(m + 1, tensor=True)
    degrees = cell.degrees(exponents)
    fields, tests = [], []
    for axes, own in zip(cell.factors, np.eye(len(cell.factors), dtype=int), strict=True):
        raised, plain, lowered = ((degrees <= m + extra * own).all(axis=1) for extra in (1, 0, -1))
        fields += [modes(cell, exponents[raised if len(axes) == 1 else plain]).along(axis) for axis in axes]
        tests += [modes(cell, exponents[lowered]).along(axis) for axis in axes]
        if len(axes) > 1:
            fields.append(modes(cell, exponents[plain & ~lowered]).times(partial(_radial, cell, axes), 1))
    on_facets = tuple(natural(facet, m) for facet, _ in cell.facet_groups)
    return MomentElement(sum(fields[1:], fields[0]), on_facets, sum(tests[1:], tests[0]))


def _radial(cell: Cell, axes: tuple[int, ...], points: np.ndarray) -> np.ndarray:
    return (points - cell.centre) * np.isin(np.arange(cell.dim), axes)


@cache
def brezzi_douglas_marini(cell: Cell, m: int) -> MomentElement:
    """BDM_(m+1), on a box the serendipity space. Its divergence is P_m."""
    space = complete(cell, m + 1).vectors()
    tests = complete(cell, m - 1).vectors()
    if not cell.is_simplex:
        space += _serendipity_curls(cell, m + 1)
    elif m > 0:
        rotations = Polynomials(cell, m, lambda x: np.transpose(koszul(list((x - cell.centre).T), m)))
        is_new = np.diag(rotations.inner(rotations)) > (1 + 1e-10) * (tests.inner(rotations) ** 2).sum(axis=0)
        tests = (tests + rotations[is_new]).orthonormal()
    return MomentElement(space, (complete(cell.facet, m + 1),), tests)


def _serendipity_curls(cell: Cell, k: int) -> Polynomials:
    """The divergence-free fields w (-x_1, ..., (k + d - 1) x_a, ..., -x_d), up to terms in P_k.

    Here w is a monomial of degree k without x_a. Legendre polynomials with the same leading terms stand in
    for the monomials, which are nearly in P_k.
    """
    unit = np.eye(cell.dim, dtype=int)
    exponents = cell.exponents(k)
    fields = [(w, axis) for w in exponents[exponents.sum(axis=1) == k] for axis in np.nonzero(w == 0)[0]]
    raised = np.array([w + unit for w, _ in fields])  # (field, component, variable)
    factors = np.array([(k + cell.dim) * unit[axis] - 1 for _, axis in fields])
    factors = factors / np.vectorize(lambda n: comb(2 * n, n))(raised).prod(axis=2)
    factors /= np.abs(factors).max(axis=1, keepdims=True)
    parts = [legendre(cell, raised[:, c]) @ np.diag(factors[:, c]) for c in range(cell.dim)]
    return Polynomials(cell, k + 1, lambda x: np.concatenate([part(x) for part in parts], axis=1))
