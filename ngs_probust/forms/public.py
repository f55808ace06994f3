"""LinearForm and BilinearForm, with NGSolve's spelling and habits."""

from typing import Any, TypeVar

import ngsolve as ngs

from ..algebra.matrix import OperatorMatrix
from ..algebra.operators import Identity
from ..algebra.sparse import to_ngsolve
from ..pairs import Pair
from ..pairs.base import canonical, pair_of
from ..pairs.recognised import as_pair
from ..parallel.matrix import form_matrix, form_vector, needs_wrapping
from ..reconstruction.operator import reconstruction_of
from ..support.checks import whole_number
from ..topology.cells import Cells
from .assembly import FORCE_BONUS, Assembly, Side
from .splitting import Integrals, is_nonlinear, singles, spaces_in

Self = TypeVar("Self", bound="_Form")


def _home(space: ngs.FESpace) -> ngs.FESpace:
    reconstruction = reconstruction_of(space)
    return space if reconstruction is None else reconstruction.pair.space


def _plain_side(space: ngs.FESpace) -> tuple[Side, Cells]:
    """Any real space will do for a form without R; a pair's true degree is used where there is one."""
    pair = pair_of(space)
    if pair is None:
        if space.is_complex:
            raise ValueError("Complex spaces are not supported. Treat the real and imaginary parts separately.")
        try:
            pair = as_pair(space)
        except ValueError:
            cells = Cells(space.mesh)
            return Side(space, Identity(space.ndof), cells.element_order(space)), cells
    return Side.plain(pair, space, pair.host_map), pair.cells


class _Form:
    _bilinear: bool

    def __init__(self, source: Pair | ngs.FESpace | Integrals, bonus_intorder: int | None) -> None:
        self._bonus = None if bonus_intorder is None else whole_number("bonus_intorder", bonus_intorder, 0)
        if isinstance(source, ngs.comp.SumOfIntegrals):
            self._check_kind(source)
            self.space = _home(spaces_in(source, trial=False)[0])
        elif isinstance(source, (Pair, ngs.FESpace)):
            self.space = source.space if isinstance(source, Pair) else canonical(source)
        else:
            raise TypeError(
                f"A form is built from a space, a pair or integrals, not from {type(source).__name__}. "
                "An integrand needs a measure, as in force * R(v) * dx."
            )
        self._pair = pair_of(self.space)  # the form keeps it alive
        side, cells = _plain_side(self.space)
        self._sides, self._size = {id(self.space): side}, side.operator.shape[1]
        self._assembly = Assembly(cells, bilinear=self._bilinear)
        if isinstance(source, ngs.comp.SumOfIntegrals):
            self.Add(source)

    def _check_kind(self, integrals: Integrals) -> None:
        if not spaces_in(integrals, trial=False) or bool(spaces_in(integrals, trial=True)) != self._bilinear:
            wanted = "a trial and a test function" if self._bilinear else "a test function and no trial function"
            raise ValueError(f"The integrand of a {type(self).__name__} must have {wanted}.")

    def _admit(self, integrals: Integrals) -> None:
        """Check the integrals, and take up the spaces of their proxies."""
        if not isinstance(integrals, ngs.comp.SumOfIntegrals):
            raise TypeError(f"Only integrals can be added, such as force * R(v) * dx, not {type(integrals).__name__}.")
        for integral in singles(integrals):
            if integral[0].coef.dim != 1 or integral[0].coef.is_complex:
                raise ValueError("An integrand must be a real scalar. Check the shape of the force or coefficient.")
            if spaces_in(integral, trial=False) or spaces_in(integral, trial=True):
                self._check_kind(integral)
        if self._bilinear and is_nonlinear(integrals):
            raise ValueError("The integrand is not linear in the trial function. Put a GridFunction in for one factor.")
        for space in spaces_in(integrals, trial=False) + spaces_in(integrals, trial=True):
            if id(space) not in self._sides:
                self._sides[id(space)] = self._flux_side(space)

    def Add(self: Self, integrals: Integrals) -> Self:
        cells = self._assembly.cells
        cells.check_unchanged()
        with cells.ranks.together():
            self._admit(integrals)
        cells.ranks.require_same(integrals=len(integrals), spaces=len(self._sides), bonus_intorder=self._bonus)
        sides = list(self._sides.values())
        # In a bilinear form, the default leaves room for a wind of the velocity's order.
        default = max(side.degree for side in sides) + 2 if self._bilinear else FORCE_BONUS
        self._assembly.add(integrals, sides, flux_bonus=default if self._bonus is None else self._bonus)
        return self

    def _flux_side(self, space: ngs.FESpace) -> Side:
        reconstruction = reconstruction_of(space)
        if reconstruction is None or reconstruction.pair.space is not self.space:
            raise ValueError(
                "The integrand has a proxy of a foreign space. Use the trial and test functions of the form's own "
                "space, and a Reconstruction that was built on it."
            )
        return Side.flux(reconstruction, reconstruction.from_unknowns)

    def __iadd__(self: Self, integrals: Integrals) -> Self:
        return self.Add(integrals)


class LinearForm(_Form):
    """A linear form whose test functions may be reconstructed. `vec` lives on the pair's unknowns.

    `bonus_intorder` raises the quadrature of the terms with R whose measure has no bonus or rule of its own.
    """

    _bilinear = False

    def __init__(self, source: Pair | ngs.FESpace | Integrals, *, bonus_intorder: int | None = None) -> None:
        super().__init__(source, bonus_intorder)
        self._vec: ngs.BaseVector | None = None

    def Assemble(self) -> "LinearForm":
        self._vec = form_vector(self._assembly.vector(self._size), self.space, self._vec)
        return self

    @property
    def vec(self) -> ngs.BaseVector:
        if self._vec is None:
            raise ValueError("The form has no vector yet. Call Assemble() first.")
        return self._vec


class BilinearForm(_Form):
    """A bilinear form whose trial and test functions may be reconstructed. `mat` acts on the pair's unknowns.

    Without R, `mat` is an NGSolve sparse matrix. With R it can be applied, transposed and inverted.
    `symmetric` and `check_unused` are accepted for the sake of existing scripts and change nothing.
    """

    _bilinear = True

    def __init__(
        self,
        source: Pair | ngs.FESpace | Integrals,
        *,
        bonus_intorder: int | None = None,
        symmetric: bool = False,
        check_unused: bool = False,
    ) -> None:
        super().__init__(source, bonus_intorder)
        self._mat: Any = None

    def Assemble(self) -> "BilinearForm":
        forms = self._assembly.forms
        if not forms:
            raise ValueError("The form is empty. Add an integral with += first.")
        operator, nearby = self._assembly.matrix()
        if any(side.is_flux for key in forms for side in key) or needs_wrapping(self.space):
            if isinstance(self._mat, OperatorMatrix):
                self._mat.replace(operator, nearby)
            else:
                self._mat = form_matrix(operator, nearby, self.space, self._assembly.cells.check_unchanged)
        elif isinstance(self._sides[id(self.space)].operator, Identity):
            self._mat = next(iter(forms.values())).mat
        else:
            self._mat = to_ngsolve(operator.sparse())
        return self

    @property
    def mat(self) -> ngs.BaseMatrix:
        if self._mat is None:
            raise ValueError("The form has no matrix yet. Call Assemble() first.")
        return self._mat

    def Apply(self, x: ngs.BaseVector, y: ngs.BaseVector) -> None:
        """y = A x, with the coefficients as they are now."""
        y.data = self.Assemble().mat * x
