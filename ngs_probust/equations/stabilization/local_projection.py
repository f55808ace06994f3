"""Local projection stabilisation: the user's choice, and what it comes to on a pair.

S^a(u, v) = sum_T tau_T (kappa^1 (b . grad) u, kappa^1 (b . grad) v)_T + gamma_T (kappa^2 div u, kappa^2 div v)_T
S^b(u, v) = sum_T mu_T (kappa^3 grad u, kappa^3 grad v)_T
J(p, q) = sum_E alpha_E <[p], [q]>_E

kappa^i takes off the L2 projection onto the space D^i of each cell.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from math import inf
from numbers import Real
from typing import Literal, TypeAlias

import ngsolve as ngs
import numpy as np

from ...elements.cells import BOXES
from ...pairs import Pair
from ...support.errors import warn
from ...topology.cells import Cells, joined
from ..terms.base import Term
from ..terms.wind import Wind
from .fluctuation import Fluctuation, Projected, Streamline
from .pressure_jumps import PressureJumps
from .theory import Row, Space, rows_for

Parameter: TypeAlias = float | Callable[[np.ndarray], np.ndarray | float]

_OWN_OPTIONS = {"streamline": ("divergence_space", "tau", "gamma"), "gradient": ("mu",)}


@dataclass(frozen=True)
class LocalProjection:
    """The stabilisation of Matthies and Tobiska, for `stabilization=`.

    `term` is "streamline" for S^a, with `tau` and `gamma`, or "gradient" for S^b, with `mu`. `alpha` weights the
    jumps of a discontinuous pressure. Each parameter is a number, or a function of an array of the cells' (for
    `alpha` the facets') diameters, such as `lambda h: h**2`.

    `space` is the projection space of the streamline derivative or the gradient, and `divergence_space` that of
    the divergence: "P0", "P1", ..., on quadrilaterals and hexahedra also "Q1", ..., or "0" for no projection.

    What is left out comes from the row of the paper's tables that fits the pair. A choice outside them warns.
    On a nonconforming pair, which the paper does not cover, the velocity's jumps are upwinded as well.
    """

    term: str = "streamline"
    _: KW_ONLY
    space: str | None = None
    divergence_space: str | None = None
    tau: Parameter | None = None
    gamma: Parameter | None = None
    mu: Parameter | None = None
    alpha: Parameter | None = None

    def __post_init__(self) -> None:
        if self.term not in tuple(_OWN_OPTIONS):
            raise ValueError(f'term must be "streamline" (S^a) or "gradient" (S^b), not {self.term!r}.')
        for term, names in _OWN_OPTIONS.items():
            for name in names:
                if term != self.term and getattr(self, name) is not None:
                    raise ValueError(f'{name} belongs to term="{term}". Leave it out, or choose that term.')
        for name in ("space", "divergence_space"):
            if getattr(self, name) is not None:
                Space.read(name, getattr(self, name))
        for name in ("tau", "gamma", "mu", "alpha"):
            value = getattr(self, name)
            if isinstance(value, Real) and not isinstance(value, bool):
                _evaluate(name, value, np.ones(1))
            elif value is not None and (not callable(value) or isinstance(value, ngs.CoefficientFunction)):
                raise TypeError(
                    f"{name} must be a number or a function of the diameters, such as lambda h: h**2, "
                    f"not {type(value).__name__}."
                )


def _evaluate(name: str, parameter: Parameter | Real, h: np.ndarray) -> np.ndarray:
    try:
        values = np.asarray(parameter(h.copy()) if callable(parameter) else float(parameter))
        values = np.broadcast_to(values.astype(float, casting="same_kind"), h.shape)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must take a numpy array of diameters and give a real number for each, but: {error}"
        ) from error
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{name} is negative, infinite or NaN. Give finite values that are at least 0.")
    return values


def _power(name: str, parameter: Parameter, h: np.ndarray) -> float:
    """The power of h that a parameter scales with on this mesh; `inf` if it vanishes."""
    coarse, fine = _evaluate(name, parameter, h), _evaluate(name, parameter, h / 2)
    active = (coarse > 0) & (fine > 0)
    return float(np.median(np.log2(coarse[active] / fine[active]))) if active.any() else inf


def _read_space(name: str, text: str | None, default: Space, pair: Pair) -> Space:
    space = default if text is None else Space.read(name, text)
    if space.tensor and pair.cells.types[0] not in BOXES:
        raise ValueError(f'{name}="{text}" is for quadrilaterals and hexahedra. Use "P{space.degree}" on this mesh.')
    if space.degree > pair.degree:
        raise ValueError(
            f'{name}="{text}" is richer than the velocity space, and leaves nothing to stabilise. '
            f"Use a degree of at most {pair.degree}."
        )
    return space


def _diameters(cells: Cells, *, of_facets: bool) -> np.ndarray:
    """The diameter of each cell, or of each facet of each cell."""

    def widest(vertices: np.ndarray) -> np.ndarray:
        first, second = np.array(list(combinations(range(vertices.shape[-1]), 2))).T
        corners = cells.geometry.points[vertices]
        return np.linalg.norm(corners[..., first, :] - corners[..., second, :], axis=-1).max(axis=-1)

    if of_facets:
        return joined(
            widest(block.vertices[:, group]) for block in cells.blocks for _, group in block.cell.facet_groups
        )
    return cells.in_cell_order([widest(block.vertices[:, None]) for block in cells.blocks]).ravel()


def projection_terms(
    choice: LocalProjection, pair: Pair, wind: Wind | Literal["velocity"] | None, *, robust: bool
) -> list[Term]:
    """What a choice comes to on a pair."""
    cells, rows = pair.cells, rows_for(pair, choice.term)
    # A space of the user's own brings along the parameters of its row.
    wanted = str(_read_space("space", choice.space, rows[0].space, pair))
    rows.sort(key=lambda row: str(row.space) != wanted)
    space = Space.read("space", wanted)
    divergence_space = _read_space("divergence_space", choice.divergence_space, rows[0].divergence_space, pair)

    weights, powers = {}, {}
    for name, scaling in rows[0].scalings.items():
        given = getattr(choice, name)
        h = _diameters(cells, of_facets=name == "alpha")
        if given is not None:
            weights[name], powers[name] = _evaluate(name, given, h), _power(name, given, h)
        else:
            powers[name] = inf if name == "alpha" and robust else scaling.usual
            weights[name] = h**scaling.usual if powers[name] < inf else np.zeros(h.size)
    weights = {name: values for name, values in weights.items() if values.any()}

    terms: list[Term] = []
    bonus = pair.order + 2
    if "alpha" in weights and not pair.continuous_pressure:
        terms.append(PressureJumps(pair, weights["alpha"]))
        if robust:
            warn(
                "Pressure jumps let the pressure act on div u, so the velocity is no longer pressure-robust and the "
                "flux is not divergence-free. Leave alpha out, or pass robust=False."
            )
    if robust or pair.continuous_pressure:
        del powers["alpha"]
    if objection := _objection(rows, space, divergence_space, powers, pair.mesh.dim):
        warn(
            "This stabilisation is outside the theory of Matthies and Tobiska, and may lose convergence order: "
            f"{objection}."
        )
    if "mu" in weights:
        terms.append(Projected(Fluctuation(pair, space, weights["mu"]), lambda s: s, bonus=bonus, componentwise=True))
    if "tau" in weights and wind == "velocity":
        terms.append(Streamline(Fluctuation(pair, space, weights["tau"]), bonus))
    if "tau" in weights and isinstance(wind, Wind):
        along, b = Fluctuation(pair, space, weights["tau"]), wind.wind
        terms.append(Projected(along, lambda slope: slope * b, b, bonus=bonus, componentwise=True))
    if "gamma" in weights:
        terms.append(
            Projected(Fluctuation(pair, divergence_space, weights["gamma"]), ngs.Trace, bonus=0, componentwise=False)
        )
    return terms


def _objection(rows: list[Row], space: Space, divergence: Space, powers: dict[str, float], dim: int) -> str | None:
    """Why the nearest row does not cover a choice, if none does."""
    if rows[0].table is None:
        covered = (
            "the gradient term for continuous velocities of order 2 or more with a discontinuous pressure"
            if "mu" in powers
            else "continuous velocities of order 2 or more, and Mini"
        )
        return f"it covers only {covered}"
    verdicts = [(row.objections(space, divergence, powers, dim), row.table) for row in rows]
    objections, table = min(verdicts, key=lambda verdict: len(verdict[0]))
    return f"by their table {table}, {' and '.join(objections)}" if objections else None
