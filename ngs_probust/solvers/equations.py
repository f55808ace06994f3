"""What the solvers see of a problem."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .block import MatrixBlock
from .system import SaddlePoint, SchurHints, TransportHints


class Equations(Protocol):
    """M x' + L x + N(x) = b, where M and N act on the state alone.

    N takes a lifted state, and N and b are lifted: `system.drop` turns their sum into a right side.
    """

    is_linear: bool
    dim: int

    @property
    def mass(self) -> MatrixBlock: ...

    def system(self, *, in_time: bool = False) -> SaddlePoint:
        """L, for the coefficients as they are now. `in_time` asks for a lift that serves M too."""

    def schur_hints(self, inertia: float) -> SchurHints:
        """Those of L + inertia M."""

    def coefficients(self) -> list[np.ndarray]:
        """Values that change when L does."""

    def boundary_values(self) -> np.ndarray:
        """The state that has the Dirichlet data as they are now, and is zero elsewhere."""

    def load(self) -> np.ndarray: ...

    def data(self) -> list[np.ndarray]:
        """What N depends on besides the state, as it is now."""

    def value(self, lifted: np.ndarray, data: list[np.ndarray] | None = None) -> np.ndarray: ...

    def wind_hints(self, linear: MatrixBlock) -> Callable[[], TransportHints] | None:
        """For a matrix that holds L, if L has convection."""

    def transport_hints(self, linear: MatrixBlock, lifted: np.ndarray, share: float) -> TransportHints:
        """Those of `linear` plus `share` times the derivative of N."""

    def derivative(self, lifted: np.ndarray, *, picard: bool) -> MatrixBlock:
        """With `picard`, the transporting field is frozen. Valid until the next call."""
