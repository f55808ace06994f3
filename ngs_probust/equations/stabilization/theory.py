"""The choices of projection spaces and parameters for which Matthies and Tobiska prove an error estimate.

These are the rows of tables 1 to 6 of "Local projection type stabilisation applied to inf-sup stable discretisations
of the Oseen problem". A row asks a parameter to scale like a power of h, and leaves its constant open.
"""

import re
from dataclasses import dataclass, replace
from math import inf

from ...elements.cells import BOXES, Cell
from ...elements.polynomials import Polynomials, complete, natural
from ...pairs import Pair

# Lets a formula such as h / (1 + h) pass for the power that it tends to.
_SLACK = 0.25


@dataclass(frozen=True)
class Space:
    """P_degree or Q_degree on each cell, mapped from the reference cell. A negative degree gives {0}."""

    degree: int
    tensor: bool = False

    @classmethod
    def read(cls, name: str, text: object) -> "Space":
        remedy = f'{name} must be "0" for no projection, or a name such as "P0", "P2" or "Q1", not {text!r}.'
        if not isinstance(text, str):
            raise TypeError(remedy)
        if not re.fullmatch(r"0|[PQ][0-9]+", text):
            raise ValueError(remedy)
        return cls(-1) if text == "0" else cls(int(text[1:]), text[0] == "Q")

    def __str__(self) -> str:
        return "0" if self.degree < 0 else f"{'Q' if self.tensor and self.degree else 'P'}{self.degree}"

    def basis(self, cell: Cell) -> Polynomials:
        return (natural if self.tensor else complete)(cell, self.degree)

    def lies_in(self, other: "Space", dim: int) -> bool:
        return self.degree < 0 or self.degree * (dim if self.tensor and not other.tensor else 1) <= other.degree


@dataclass(frozen=True)
class Scaling:
    """h^highest <~ parameter <~ h^lowest, with h^usual as the default. The power `inf` stands for zero."""

    usual: float
    lowest: float
    highest: float

    @classmethod
    def like(cls, power: float) -> "Scaling":
        return cls(power, power, power)

    def admits(self, power: float) -> bool:
        return self.lowest - _SLACK <= power <= self.highest + _SLACK

    def __str__(self) -> str:
        def term(power: float) -> str:
            return {0: "1", 1: "h"}.get(int(power), f"h^{power:g}")

        if self.lowest == inf:
            return "be 0"
        if self.lowest == self.highest:
            return f"scale like {term(self.lowest)}"
        if self.highest == inf:
            return f"scale like {term(self.lowest)} or a higher power of h"
        return f"scale like a power between {term(self.highest)} and {term(self.lowest)}"


ZERO = Scaling.like(inf)


@dataclass(frozen=True)
class Row:
    """`space` is D^1 or D^3, and `divergence_space` the largest D^2. A row without a table is a stand-in."""

    table: int | None
    space: Space
    divergence_space: Space
    scalings: dict[str, Scaling]

    def objections(self, space: Space, divergence_space: Space, powers: dict[str, float], dim: int) -> list[str]:
        """What this row asks for and a choice lacks. Parameters that are not in `powers` are not judged."""
        found = [] if str(space) == str(self.space) else [f'space should be "{self.space}"']
        if not divergence_space.lies_in(self.divergence_space, dim):
            found.append(f'divergence_space should be at most "{self.divergence_space}"')
        wrong = [name for name, power in powers.items() if not self.scalings[name].admits(power)]
        return found + [f"{name} should {self.scalings[name]}" for name in wrong]


def _streamline_rows(pair: Pair) -> list[Row]:
    # On prisms and on mixed cells the rows for simplices hold, whose spaces are the smaller ones.
    r, dim, box = pair.order, pair.mesh.dim, pair.cells.types[0] in BOXES
    continuous, k = pair.continuous_pressure, pair.pressure_order
    # The pressure's interpolation error can be made orthogonal to this space.
    largest = Space(k - (2 if box else dim + 1), box) if continuous else Space(k)

    def row(table: int, space: Space, tau: Scaling, gamma: int, alpha: int) -> Row:
        jumps = Scaling.like(alpha) if table > 2 and not continuous else ZERO
        return Row(table, space, largest, {"tau": tau, "gamma": Scaling.like(gamma), "alpha": jumps})

    rows = []
    if k == r:
        rows.append(row(6, Space(r - 1), Scaling.like(1), 1, 0))
    # The cell bubbles must be able to test D^1: the bubble times P_(r-1), or the bubble times P_(r-2) or Q_(r-2).
    if r > 1 and pair.degree >= r + (1 if box else dim):
        rows.append(row(4 if continuous else 5, Space(r - 1), Scaling(1, 0, 2), 0, 1))
    if r > 1 and (box or (continuous and pair.degree >= r + dim - 1)):
        rows.append(row(4 if continuous else 5, Space(r - 2, box), Scaling.like(2), 0, 1))
    # s = r comes last: it does not stabilise at all where the wind is constant on a simplex.
    for s in (*range(r - 1, -1, -1), r):
        tau = Scaling(2 * (r - s), 2 * (r - s), inf)
        rows.append(row(1 if continuous else 2, Space(s - 1, box and continuous), tau, 0, 1))
    return [row for row in rows if r > 1 or row.table == 6] or rows


def rows_for(pair: Pair, term: str) -> list[Row]:
    """The rows that fit a pair, the strongest estimate first. If the paper has none, one stand-in."""
    covered = pair.facet_degree is None and (pair.order > 1 or pair.pressure_order == 1)
    if term == "gradient":
        covered = covered and not pair.continuous_pressure
        rows = [Row(3, Space(pair.order - 1), Space(-1), {"mu": Scaling.like(0), "alpha": ZERO})]
    else:
        rows = [row for row in _streamline_rows(pair) if covered or row.table in (1, 2)]
    return rows if covered else [replace(rows[0], table=None)]
