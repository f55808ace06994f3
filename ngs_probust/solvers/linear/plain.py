"""The system of a user's own matrix. It is like [[A, B^T], [B, -C]], but nobody has named its blocks."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...algebra.factor import factor
from ...algebra.krylov import Map
from ...algebra.operators import Operator, Sparse
from ...algebra.thresholds import NEARLY_EQUAL_ROWS
from .plan import LDL, Stage, Traits

_REGULARIZATION = 1e-9  # of the stand-in, relative to the Schur complement


def _constraints(matrix: sp.csr_array) -> np.ndarray:
    """The unknowns of C, such as pressures: their diagonal is tiny against their couplings."""
    diagonal, entries = np.abs(matrix.diagonal()), matrix.tocoo()
    own, other = diagonal[entries.row], diagonal[entries.col]
    weak = diagonal == 0
    weak[entries.row[(own < other) & (entries.data**2 > 100 * own * other)]] = True
    return weak


def _inverse_diagonal(matrix: sp.csr_array, weak: np.ndarray) -> np.ndarray:
    return np.divide(1, matrix.diagonal(), out=np.zeros(len(weak)), where=~weak)


def _symmetric_inverse(matrix: sp.csr_array, weak: np.ndarray, dim: int) -> Map:
    """The inverse without pivoting, nearly to rounding.

    The change of unknowns u -> u - diag(A)^-1 B^T p / w, with w above the spectral radius of diag(A)^-1 A, makes the
    second diagonal block definite. Then every order of elimination is stable.
    """
    weights = _inverse_diagonal(matrix, weak)
    radius = (abs(matrix) @ ~weak * np.abs(weights)).max(initial=1)
    change = sp.eye_array(len(weak)) - sp.diags_array(weights / radius) @ matrix @ sp.diags_array(weak * 1.0)
    change, back = sp.csr_array(change), sp.csr_array(change.T)
    solve = factor(back @ (matrix @ change), dim, symmetric=True)
    return lambda rhs: change @ solve(back @ rhs)


def _is_near(operator: Operator, matrix: sp.csr_array) -> bool:
    if operator.shape != matrix.shape:
        return False
    x = np.random.default_rng(0).uniform(-1, 1, matrix.shape[1])
    return bool((np.abs(operator.apply(x) - matrix @ x) <= NEARLY_EQUAL_ROWS * (abs(matrix) @ np.abs(x))).all())


class PlainSystem:
    """`nearby` is the `operator` without its patch corrections, if it has any. `code` is as in `factor`.

    A method works on it in the user's own variables, so it is its own frame.
    """

    def __init__(
        self, operator: Operator, nearby: Operator | None, dim: int, code: str | None, earlier: "PlainSystem | None"
    ) -> None:
        self._given, self._nearby, self._code = operator, nearby, code
        # Assembling the stand-in takes as long as factoring it. For the sizes of its entries, a similar one serves.
        self.is_like_earlier = nearby is not None and earlier is not None and _is_near(nearby, earlier.outline)
        self.outline: sp.csr_array = earlier.outline if earlier and self.is_like_earlier else self._matrix
        self.magnitudes = abs(self.outline)
        self.kernel: np.ndarray | None = None  # a unit vector that the matrix takes to zero, once that is known
        self._weak = _constraints(self.outline)
        self.has_pressure_term = bool(self.outline.diagonal()[self._weak].any())
        self.operator = Sparse(self._matrix) if nearby is None else operator
        self.stand_in = nearby or self.operator
        self.traits = Traits(operator.shape[0], dim, self.symmetry is not None and code is None, nearby is None)

    @cached_property
    def _matrix(self) -> sp.csr_array:
        return (self._nearby or self._given).sparse()

    @cached_property
    def symmetry(self) -> float | None:
        """The factor for the constraints' rows that makes the operator symmetric, if there is one."""
        weak, operator = self._weak, self.operator
        x, y = np.random.default_rng(0).random((2, len(weak)))
        above = (y * ~weak) @ operator.apply(x * weak)
        below = (x * weak) @ operator.apply(y * ~weak)
        scale = float(above / below) if above and below else 1.0
        scales = np.where(weak, scale, 1.0)
        asymmetry = scales * operator.apply(x) - operator.apply_transpose(scales * x)
        return scale if (np.abs(asymmetry) <= 1e-10 * np.abs(scales) * (self.magnitudes @ x)).all() else None

    def factors(self, stage: Stage) -> tuple[Map, Operator | None]:
        """The inverse that a stage asks for, and the operator that it is exact for."""
        dim, weak = self.traits.dim, self._weak
        is_exact = stage.multiplied or self.traits.is_its_stand_in
        if stage.multiplied:
            self.operator = Sparse(self.operator.sparse())  # which is also quicker to apply
        matrix = self.operator.sparse() if is_exact else self._matrix
        schur = matrix.multiply(matrix.T) @ _inverse_diagonal(matrix, weak) * weak
        if not is_exact:  # then it is regular in a closed domain too, and needs no pivoting
            matrix = matrix - sp.diags_array(_REGULARIZATION * schur)
        elif self.kernel is not None and not self.has_pressure_term:
            # This holds one pressure at zero, and changes no solvable problem.
            is_held = np.arange(len(weak)) == np.argmax(np.abs(self.kernel))
            matrix = matrix - sp.diags_array(schur * is_held)
        factored = self.operator if is_exact else None
        if stage.method != LDL:
            return factor(matrix, dim, symmetric=False, many_solves=not is_exact, code=self._code), factored
        scales = np.where(weak, self.symmetry or 1.0, 1.0)
        solve = _symmetric_inverse(sp.diags_array(scales) @ matrix, weak, dim)
        return lambda rhs: solve(scales * rhs), factored

    def residual_of(self, residual: np.ndarray) -> np.ndarray:
        return residual

    def change_of(self, step: np.ndarray) -> np.ndarray:
        return step

    def product(self, exact: Operator) -> Map:
        return exact.apply
