"""The balanced form of a symmetric saddle point system whose matrices are sums over the ranks."""

import numpy as np
import scipy.sparse as sp

from ...parallel.sharing import Sharing
from ..system import Balanced, SaddlePoint, inverse_root


class DistributedBalanced(Balanced):
    """The scales and the kernel are cumulated. `velocities` is the sharing of `block`, `pressures` of the rest."""

    def __init__(self, system: SaddlePoint, unknowns: Sharing) -> None:
        self._ranks, numbers = unknowns.ranks, np.arange(unknowns.size)
        self._all_velocities = unknowns.restricted(numbers < system.velocity.shape[0])
        self._all_pressures = unknowns.restricted(numbers >= len(system.free_velocity))
        self.velocities = self._all_velocities.restricted(system.free_velocity[: system.velocity.shape[0]])
        self.pressures = self._all_pressures.restricted(system.free_pressure)
        super().__init__(system)

    def _block_scale(self) -> np.ndarray:
        return inverse_root(self._all_velocities.sum(self.system.velocity.diagonal()))

    def _pressure_scale(self, diagonal: np.ndarray) -> np.ndarray:
        return inverse_root(self._all_pressures.sum(diagonal))

    def _kernel_gram(self) -> np.ndarray:
        counted = sp.diags_array(self.pressures.counted.astype(float))
        return self._ranks.sum((self._kernel.T @ counted @ self._kernel).toarray())

    def without_kernel(self, pressure: np.ndarray) -> np.ndarray:
        """For a cumulated pressure."""
        products = self._ranks.sum(self._kernel.T @ (self.pressures.counted * pressure))
        return pressure - self._kernel @ (self._gram_inverse @ products)
