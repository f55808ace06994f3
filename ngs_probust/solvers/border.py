"""A few lumped unknowns y that border a system, such as the pressure of a Windkessel.

They add the force F^T y to the equations of the state x, and have the equations F x - G y - C y' = g. So they are like
the nodes of a circuit: F x is the current that the flow feeds in, G has the conductances and C the capacities.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag


@dataclass(frozen=True, eq=False)
class Border:
    """F, G and the diagonal of C. Each rank has all of y and of its equations, and its own part of F."""

    functionals: sp.csr_array
    conductances: np.ndarray
    capacities: np.ndarray

    @classmethod
    def stacked(cls, parts: Sequence["Border"], state_size: int) -> "Border":
        return cls(
            sp.vstack([sp.csr_array((0, state_size)), *(part.functionals for part in parts)], format="csr"),
            block_diag(np.zeros((0, 0)), *(part.conductances for part in parts)),
            np.concatenate([np.zeros(0), *(part.capacities for part in parts)]),
        )

    @property
    def size(self) -> int:
        return len(self.capacities)

    def with_inertia(self, inertia: float) -> "Border":
        """That of a time step, in which y' is `inertia` times y, less what the past gives."""
        return replace(self, conductances=self.conductances + inertia * np.diag(self.capacities))
