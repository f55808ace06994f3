"""How fast a flow crosses its cells: |u| / h, where h is the cell's longest chord along u.

So a thin cell in a wall layer counts with its length, as long as the fluid moves along it. With the velocity
w = inv(J) u on a reference simplex, that rate is half the sum of |w_1|, ..., |w_d| and |w_1 + ... + w_d|. On a product
of simplices it is the largest of their rates.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..algebra.sparse import grid_function
from ..elements.cells import Cell
from ..equations.scalars import ScalarField
from ..pairs import Pair

# A fluid that turns oscillates at twice its angular velocity. With this factor and a CFL number of 0.5, extrapolation
# amplifies that by less than 2% in a turn.
_TURNING = 8


@dataclass(frozen=True, eq=False)
class _Group:
    """Cells with the same shape functions."""

    cell: Cell
    numbers: np.ndarray
    index: np.ndarray  # (unknown, cell)
    sign: np.ndarray
    shapes: np.ndarray  # (point, unknown)
    inverses: np.ndarray  # (reference axis, axis, cell)

    def values(self, components: np.ndarray) -> np.ndarray:
        """The velocity (axis, point, cell)."""
        return self.shapes @ (components.take(self.index, axis=1) * self.sign)

    def rates(self, components: np.ndarray) -> np.ndarray:
        along = np.einsum("rac,apc->rpc", self.inverses, self.values(components))
        factors = (along[axes[0] : axes[-1] + 1] for axes in self.cell.factors)
        return np.max([np.abs(w).sum(axis=0) + np.abs(w.sum(axis=0)) for w in factors], axis=(0, 1)) / 2


class Crossing:
    """It samples at the nodes and the centre of each cell. A `velocity` is the vector of a GridFunction."""

    def __init__(self, pair: Pair) -> None:
        self._cells = pair.cells
        self._groups: list[_Group] = []
        for part in pair.component_table.parts:
            cell = part.block.cell
            points = np.vstack([cell.nodes(pair.order), cell.centre])
            for members, shapes in part.groups:
                numbers = part.block.numbers[members]
                inverses = np.linalg.inv(pair.cells.geometry.jacobians(numbers, cell.centre[None])[:, 0])
                index = part.index[members].T.copy()
                sign = part.sign[members].T * (index >= 0)
                table = shapes(points)[:, 0]
                self._groups.append(_Group(cell, numbers, index, sign, table, inverses.transpose(1, 2, 0).copy()))

    def _components(self, velocity: np.ndarray) -> np.ndarray:
        return velocity.reshape(self._cells.dim, len(velocity) // self._cells.dim)

    def rates(self, velocity: np.ndarray) -> np.ndarray:
        """The largest |u| / h in each cell."""
        rates = np.zeros(self._cells.count)
        for group in self._groups:
            rates[group.numbers] = group.rates(self._components(velocity))
        return rates

    def speeds(self, velocity: np.ndarray) -> np.ndarray:
        """The largest |u| in each cell."""
        speeds = np.zeros(self._cells.count)
        for group in self._groups:
            speeds[group.numbers] = np.linalg.norm(group.values(self._components(velocity)), axis=0).max(axis=0)
        return speeds


def highest_order(pair: Pair, scalars: Iterable[ScalarField]) -> int:
    return max([pair.order, *(scalar.order for scalar in scalars)])


def cfl_rate(pair: Pair, scalars: Iterable[ScalarField], velocity: np.ndarray, swirl: np.ndarray | None) -> float:
    """The largest k^2 |u| / h, or a multiple of the swirl's angular velocity. Times dt it is the CFL number."""
    scalars = list(scalars)
    rate = highest_order(pair, scalars) ** 2 * float(pair.cells.largest(pair.kept(Crossing).rates(velocity)))
    return max(rate, turning_rate(pair, scalars, swirl))


def turning_rate(pair: Pair, scalars: list[ScalarField], swirl: np.ndarray | None) -> float:
    """`swirl` has the unknowns of the swirl among the scalars, if there is one."""
    if swirl is None:
        return 0.0
    (space,) = (scalar.space for scalar in scalars if scalar.is_swirl)
    turning = pair.body.over_radius(grid_function(space, swirl))
    return _TURNING * float(np.abs(pair.cells.sample(turning, lambda cell: cell.centre[None])).max())
