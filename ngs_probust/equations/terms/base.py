"""The three kinds of term in M x' + L x + N(x) = b, and how each is assembled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ...algebra.operators import Operator
from ...elements.cells import Cell, quadrature
from ...forms.splitting import Integrals
from ...solvers.block import MatrixBlock
from ...topology.cells import ELEMENT_TYPES
from ..fields import Fields, Symbols
from ..laws import Law
from ..scalars import ScalarField
from ..watch import OnChange


class Term:
    # Whether its matrix holds R(v), and whether it holds R(u).
    has_Rv = has_Ru = False
    # Whether it acts on the boundary from outside, and so is no part of the fluid's force on a wall.
    is_traction = False
    # The scalar to whose equation it belongs, or None for the flow. And the names of the scalars that it depends on.
    scalar: ScalarField | None = None
    reads: frozenset[str] = frozenset()
    # The function of the flow that it holds.
    law: Law | None = None
    # Whether it pulls its field towards a value, and so makes a steady one unique without a fixed boundary.
    is_damping = False
    # Raises the quadrature.
    bonus = 0

    def strong(self, solution: Any) -> Any:
        """Its density on the right side of the momentum equation. None for viscosity, and what is no force."""

    def stiffness(self, solution: Any, length: Any) -> Any:
        """The viscosity that it is worth for a disturbance of that length, or None."""


class Load(Term):
    """A part of b. It is assembled again only when its data have changed."""

    def integrals(self, f: Fields, v: Symbols) -> Integrals:
        raise NotImplementedError

    def assembler(self, f: Fields) -> Callable[[], np.ndarray]:
        """What gives its vector on the lifted state."""
        integrals = self.integrals(f, f.test)
        form = f.assembly(integrals, self.bonus, bilinear=False)
        return OnChange(f.cells, [integrals[i].coef for i in range(len(integrals))], partial(form.vector, f.width))


class Linear(Term):
    """A part of L or M. Its classical form stands in for the robust one wherever a matrix is factored."""

    symmetric = True  # and positive semidefinite
    componentwise = False  # whether its classical integrals also make sense for one component of the velocity
    coefficients: tuple[ngs.CoefficientFunction, ...] = ()  # those that may change

    def check(self) -> None:
        """Refuse the coefficients as they are now if they are wrong."""

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        raise NotImplementedError

    def matrix(self, f: Fields) -> sp.csr_array:
        return f.sparse(self.integrals(f, f.trial, f.test), self.bonus)

    def block(self, f: Fields) -> MatrixBlock:
        copies = f.pair.mesh.dim if self.componentwise and f.pair.is_componentwise and not f.scalars else 1
        matrix = self.matrix(f.component if copies > 1 else f.classical)
        if f.reconstruction is None or not self.has_Rv:
            return MatrixBlock.of(matrix, copies, symmetric=self.symmetric)
        lifted = f.assembly(self.integrals(f, f.trial, f.test), self.bonus).matrix()[0]
        return MatrixBlock(None, lifted, lambda: matrix, copies, self.symmetric)


class Nonlinear(Term):
    """A part of N: `integrals` is affine in the transporting flow `w` and in the transported flow `u`.

    So its derivative is the sum of the two forms in which one of them is the trial function.
    """

    # Whether no time scheme may extrapolate it, and whether continuation may take a share of it.
    is_stiff, has_share = False, True

    def is_factored(self, f: Fields) -> bool:
        """Whether its classical derivative is in the matrix that is factored. If not, the iteration makes up for it."""
        return True

    def scale(self, f: Fields, first_shear_rate: float | None) -> sp.csr_array | None:
        """A semidefinite matrix that is worth as much as the term at `f.now`, if the norm or a first guess needs one.

        For a first guess the flow is not known yet, and has a given, uniform shear rate.
        """
        return None

    def integrals(self, f: Fields, w: Symbols, u: Symbols, v: Symbols) -> Integrals:
        raise NotImplementedError

    def frozen(self, f: Fields) -> Integrals:
        """The matrix of a Picard step."""
        return self.integrals(f, f.now, f.trial, f.test)

    def excess_pressure(self, w: Symbols) -> Any:
        """What this term adds to the pressure that is solved for, or None."""

    def data(self) -> np.ndarray:
        """Numbers that change in time, and that a scheme must extrapolate along with the flow."""
        return np.zeros(0)

    def value(self, f: Fields, data: np.ndarray) -> np.ndarray:
        return f.form(self, lambda: self.integrals(f, f.now, f.now, f.test), bilinear=False).vector(f.width)

    def derivative(self, f: Fields, *, picard: bool) -> Operator | None:
        def integrals() -> Integrals:
            if picard or not f.has_flow:
                return self.frozen(f)
            return self.integrals(f, f.now, f.trial, f.test) + self.integrals(f, f.trial, f.now, f.test)

        return f.operator((self, picard), integrals)


def exact_rule(cell: Cell, order: int) -> tuple[np.ndarray, np.ndarray]:
    if cell.is_simplex and order <= 5:  # NGSolve's have fewer points, and are exact to rounding up to here
        rule = ngs.IntegrationRule(ELEMENT_TYPES[cell], order)
        return np.array(rule.points), np.array(rule.weights)
    return quadrature(cell, order)


def fixed_rule(f: Fields, degree: int, cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """A rule for R(v) times a polynomial of `degree`. With one rule, a derivative is exact on curved cells too."""
    side, weight = f.side("Ru"), f.pair.body.degree
    order = side.degree + degree + (0 if side.is_flux else weight)  # a flux holds the weight already
    return exact_rule(cell, max(order, 2 + weight))  # the rule of order 2 has points on the edges, and so on an axis


def fixed_dx(f: Fields, degree: int) -> ngs.comp.DifferentialSymbol:
    return f.cells.dx(partial(fixed_rule, f, degree))
