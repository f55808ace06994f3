"""What the solvers see of a problem."""

from typing import Protocol

import numpy as np

from .block import Block
from .system import SaddlePoint


class Equations(Protocol):
    """M x' + L x + N(x) = b, where M and N act on the state alone.

    N takes a lifted state, and N and b are lifted: `system.drop` turns their sum into a right side.
    """

    is_linear: bool

    @property
    def mass(self) -> Block: ...

    def system(self, inertia: float = 0.0) -> SaddlePoint:
        """L + inertia M, for the coefficients as they are now."""

    def coefficients(self) -> list[np.ndarray]:
        """Values that change when L does."""

    def boundary_values(self) -> np.ndarray:
        """The state that has the Dirichlet data as they are now, and is zero elsewhere."""

    def load(self) -> np.ndarray: ...

    def value(self, lifted: np.ndarray) -> np.ndarray: ...

    def derivative(self, lifted: np.ndarray, *, picard: bool) -> Block:
        """With `picard`, the transporting field is frozen. Valid until the next call."""
