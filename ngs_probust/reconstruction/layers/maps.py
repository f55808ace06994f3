"""The linear maps that the layers are put together from. They are dense along a line, and sparse otherwise."""

import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.operators import Operator, Product
from ...algebra.sparse import by_rows
from ...support.memory import require_memory


class BandSolver(Operator):
    """The inverse of a definite matrix. Each unknown belongs to one of the `patches`, which are not coupled."""

    def __init__(self, matrix: sp.csr_array, patches: np.ndarray) -> None:
        self.shape, self._patches = matrix.shape, patches
        self._solve = factor(matrix, 1, symmetric=True, many_solves=True)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._solve(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._solve(y)

    def sparse(self) -> sp.csr_array:
        return self.times(sp.eye_array(self.shape[1], format="csr"))

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        """One solve serves a column of every patch: the first that reaches it, then the second, and so on."""
        entries, width = sp.coo_array(matrix), matrix.shape[1]
        keys, pair = np.unique(self._patches[entries.row] * width + entries.col, return_inverse=True)
        patches, columns = np.divmod(keys, width)
        turns = np.arange(len(keys)) - np.searchsorted(patches, patches)
        count = turns.max(initial=0) + 1
        require_memory(
            200.0 * self.shape[0] * count,
            "Multiplying out the reconstruction on stretched cells",
            "Apply it as an operator, as an iterative solver does.",
        )
        values = np.zeros((count, self.shape[0]))
        table = np.full((self._patches.max(initial=0) + 1, count), -1)
        values[turns[pair], entries.row], table[patches, turns] = entries.data, columns
        return by_rows(np.transpose([self._solve(side) for side in values]), table[self._patches], width)


class Refined(Operator):
    """A projection, applied twice: the second pass takes away the jumps that rounding has left."""

    def __init__(self, projection: Operator) -> None:
        self._projection, self.shape = projection, projection.shape

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._projection.apply(self._projection.apply(x))

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._projection.apply_transpose(self._projection.apply_transpose(y))

    def sparse(self) -> sp.csr_array:
        return self.times(sp.eye_array(self.shape[1], format="csr"))

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        return self._projection.times(self._projection.times(matrix))


class Adjusted(Operator):
    """v -> r + change (of_velocity v - of_flux r) with r = flux v, which applies each of the four once."""

    def __init__(self, flux: Operator, change: Operator, of_velocity: Operator, of_flux: Operator) -> None:
        self._flux, self._change, self._of_velocity, self._of_flux = flux, change, of_velocity, of_flux
        self.shape = flux.shape

    def apply(self, x: np.ndarray) -> np.ndarray:
        flux = self._flux.apply(x)
        return flux + self._change.apply(self._of_velocity.apply(x) - self._of_flux.apply(flux))

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        load = self._change.apply_transpose(y)
        rest = y - self._of_flux.apply_transpose(load)
        return self._flux.apply_transpose(rest) + self._of_velocity.apply_transpose(load)

    def sparse(self) -> sp.csr_array:
        return self.times(sp.eye_array(self.shape[1], format="csr"))

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        flux = self._flux.times(matrix)
        return flux + self._change.times(self._of_velocity.times(matrix) - self._of_flux.times(flux))


class FromTheRight(Product):
    """A product that is multiplied out factor by factor, since products of its inner factors are far fuller."""

    def sparse(self) -> sp.csr_array:
        return self.left.times(self.right.sparse())
