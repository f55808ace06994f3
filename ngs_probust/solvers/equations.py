"""What the solvers see of a problem."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .block import MatrixBlock
from .linear.info import Outcome
from .system import SaddlePoint, SchurHints, TransportHints

# It solves with a matrix in the place of L. The marked unknowns of the state keep their values.
LinearSolve = Callable[[MatrixBlock, np.ndarray], Outcome]


class Nonlinearity(Protocol):
    """N, or a part of it. It takes a lifted state, and its value is lifted. It is false if it has no terms.

    Continuation multiplies N by a `share`, except for the terms without which the system may be singular.
    """

    has_share: bool  # whether any term has one
    has_whole_terms: bool  # whether any has none
    has_viscosity: bool  # whether that follows the flow

    def contrast(self) -> Callable[[float], None] | None:
        """If the viscosity depends on scalars, what sets the share of their variation that it sees, from 0 to 1."""

    def data(self) -> list[np.ndarray]:
        """What N depends on besides the state, as it is now."""

    def value(self, lifted: np.ndarray, data: list[np.ndarray] | None = None, *, share: float = 1.0) -> np.ndarray:
        """It raises OutOfRangeError for a state at which a coefficient makes no sense."""

    def derivative(self, lifted: np.ndarray, *, picard: bool, share: float = 1.0) -> MatrixBlock:
        """With `picard`, the transporting field and the diffusivities are frozen. Valid until the next call."""

    def transport_hints(self, linear: MatrixBlock, lifted: np.ndarray, share: float) -> TransportHints:
        """Those of `linear` plus the derivative."""

    def with_scales(self, linear: MatrixBlock, lifted: np.ndarray) -> MatrixBlock:
        """`linear` plus what N is worth at this state. Without that, the diagonal may be too small or zero."""

    def first_guess(self, linear: MatrixBlock, lifted: np.ndarray, solve: LinearSolve) -> Outcome:
        """A start from afar: what `solve` makes of `linear`, with typical values for the coefficients that it lacks."""


class Equations(Protocol):
    """M x' + L x + N(x) = b, where M and N act on the state alone. b is lifted: `system.drop` makes it a right side."""

    dim: int

    @property
    def nonlinear(self) -> Nonlinearity: ...

    @property
    def stiff(self) -> Nonlinearity:
        """The part of N that no time scheme may extrapolate."""

    @property
    def mild(self) -> Nonlinearity:
        """The rest of N."""

    @property
    def mass(self) -> MatrixBlock: ...

    @property
    def bounded(self) -> np.ndarray | None:
        """The mask of the state's unknowns that must keep their bounds, if there are any. M is diagonal for them."""

    def system(self, *, in_time: bool = False) -> SaddlePoint:
        """L, for the coefficients as they are now. `in_time` asks for a lift that serves M too."""

    def schur_hints(self, inertia: float) -> SchurHints:
        """Those of L + inertia M."""

    def coefficients(self) -> list[np.ndarray]:
        """Values that change when L does."""

    def boundary_values(self) -> np.ndarray:
        """The state that has the Dirichlet data as they are now, and is zero elsewhere."""

    def load(self) -> np.ndarray: ...

    def lumped_load(self) -> np.ndarray:
        """The right side of the system's border."""

    def wind_hints(self, linear: MatrixBlock) -> Callable[[], TransportHints] | None:
        """For a matrix that holds L, if L has convection."""
