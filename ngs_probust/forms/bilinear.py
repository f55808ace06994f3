"""BilinearForm, with NGSolve's spelling and habits. Integrals without R stay in one form of NGSolve's own."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.coupled import Restricted
from ..algebra.matrix import Slot, checked
from ..algebra.operators import Identity, Operator
from ..algebra.sparse import view
from ..compat.expressions import NONLINEAR, degrees
from ..compat.objects import LinearApplication, NonLinearApplication
from ..compat.wrappers import translate_for_preconditioners
from ..pairs.base import unknowns_of
from ..parallel.matrix import needs_wrapping
from ..parallel.sharing import cumulated
from ..reconstruction.operator import reconstruction_of
from ..support.blas import serial_blas
from .assembly import FORCE_BONUS, Assembly, Side, coupled, entries_of
from .base import Form, Source, home_of
from .coupling import note_integral
from .mapped import MappedTerms
from .matrices import form_matrix
from .splitting import Integrals, all_spaces, grouped

# NGSolve's flags that only tune storage or printing, and those that belong to condensation.
_HINTS = {"symmetric_storage", "nonsym_storage", "name", "print", "printelmat"}
_CONDENSATION = {"condense", "eliminate_internal", "keep_internal", "store_inner"}
_CONDENSED = ("harmonic_extension", "harmonic_extension_trans", "inner_solve", "inner_matrix", "ComputeInternal")
_NO_MATRIX = "A form with nonassemble=True can only be applied. Leave that flag out, and assemble it."


class _Applied(Operator):
    """A form that is applied without a matrix. It need not be linear."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, int]) -> None:
        self._function, self.shape = function, shape

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._function(x)

    def sparse(self) -> sp.csr_array:
        raise ValueError(_NO_MATRIX)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.sparse().T @ y


class BilinearForm(Form):
    """A form whose trial and test functions may be reconstructed. It may be nonlinear in the trial functions.

    `mat` acts on the pair's unknowns. Without R it is an NGSolve sparse matrix; with R it can be applied, added,
    transposed and inverted. Flags such as `symmetric`, which only tune NGSolve's storage, change nothing.
    """

    def __init__(
        self,
        source: Source | None = None,
        testspace: Source | None = None,
        *,
        trialspace: Source | None = None,
        bonus_intorder: int | None = None,
        nonassemble: bool = False,
        symmetric: bool = False,
        check_unused: bool = False,
        **flags: Any,
    ) -> None:
        if unknown := sorted(set(flags) - _HINTS - _CONDENSATION):
            raise TypeError(f"pr.BilinearForm has no flag {unknown[0]!r}. Leave it out, or keep NGSolve's own form.")
        source = trialspace if source is None else source
        self.space = self.trialspace = home_of(source, trial=True)
        self.testspace = self.space if testspace is None else home_of(testspace, trial=False)
        if isinstance(source, ngs.comp.SumOfIntegrals) and not any(map(reconstruction_of, all_spaces(source))):
            self.testspace = home_of(source, trial=False)
        super().__init__(self.testspace, self.trialspace, bonus_intorder)
        _guard_preconditioners()
        self._source = self._trial or self._test
        self._shape = self._test.operator.shape[1], self._source.operator.shape[1]
        self._is_torn = any(needs_wrapping(unknowns_of(space)) for space in (self.trialspace, self.testspace))
        self._is_plain = not self._is_torn and all(isinstance(s.operator, Identity) for s in (self._test, self._source))
        self.condense = bool(flags.get("condense") or flags.get("eliminate_internal"))
        if self.condense and not (self._is_plain and self._test is self._source):
            raise ValueError("condense=True needs one NGSolve space whose unknowns are all the pair's. Leave it out.")
        self._own = Assembly(self._cells, bilinear=True, flags={k: v for k, v in flags.items() if k in _CONDENSATION})
        self._own_degrees: frozenset[int] = frozenset()
        self._mapped = MappedTerms(self._cells)
        self._nonassemble, self._slot = bool(nonassemble), Slot(self._shape)
        self._restricted: Restricted | None = None
        self._mat: Any = None
        if isinstance(source, ngs.comp.SumOfIntegrals):
            self.Add(source)

    def _take(self, integral: Integrals, sides: list[Side]) -> None:
        def kind(term: Integrals) -> tuple[bool, frozenset[int]]:
            return self._has_flux(term), degrees(term[0].coef)

        for group in grouped(integral, kind) if self._has_flux(integral) else [integral]:
            has_flux, found = kind(group)
            if has_flux and found != {0} and self.condense:
                raise ValueError(
                    "R couples neighbouring cells, so a matrix that holds it cannot be condensed. Leave out "
                    "condense=True, or keep the terms with R(u) and R(v) in a form of their own."
                )
            if not has_flux:
                note_integral(group, [self.trialspace, self.testspace])
            # NGSolve applies and linearises in full only where trial and test space are one.
            if not has_flux and found != {0} and self._test is self._source:
                self._own.add(group, sides, flux_bonus=0)
                self._own_degrees |= found
                continue
            # The default is exact for convection. In a linear term the wind is unknown, and may have two degrees more.
            bonuses = max(side.degree for side in sides) + (0 if NONLINEAR in found else 2), FORCE_BONUS
            bonuses = bonuses if self._bonus is None else (self._bonus, self._bonus)
            self._mapped.add(group, sides, *(has_flux * bonus for bonus in bonuses))

    @cached_property
    def _host(self) -> ngs.GridFunction:
        return ngs.GridFunction(self.space)

    def _on_host(self, x: np.ndarray) -> ngs.BaseVector:
        view(self._host.vec)[:] = self._source.operator.apply(x)
        return self._host.vec

    @serial_blas
    def _value(self, x: np.ndarray) -> np.ndarray:
        self._prepare()
        if self._cells.anywhere(~np.isfinite(x)):
            raise ValueError("The vector holds NaN or infinity. If it comes from a time loop, that has blown up.")
        value = self._mapped.value(x, self._shape[0])
        if form := next(iter(self._own.forms.values()), None):
            image = (state := self._on_host(x)).CreateVector()
            self._own.run(partial(form.Apply, state, image), lambda: image)
            value = value + self._test.operator.apply_transpose(view(image))
        return value

    @serial_blas
    def _linearize(self, x: np.ndarray) -> None:
        self._prepare()
        if self._own_degrees <= {1}:
            self._own.assemble()
        for form in self._own.forms.values() if self._own_degrees - {1} else ():
            self._own.run(partial(form.AssembleLinearization, self._on_host(x)), partial(entries_of, form))
        others = self._mapped.linearized(x)
        for assembly in others:
            assembly.assemble()
        forms = [item for assembly in (self._own, *others) for item in assembly.forms.items()]
        if not forms:
            raise ValueError("The form is empty. Add an integral with a trial and a test function with += first.")
        self._slot.fill(*coupled(forms))
        (test, trial), form = forms[0]
        if len(forms) > 1 or test.is_flux or trial.is_flux or self._is_torn:
            self._mat = self._wrapped
        elif self._is_plain:
            self._mat = form.mat
        else:
            self._restricted = self._restricted or Restricted(test.operator, form.mat, trial.operator)
            self._mat = self._restricted.update(form.mat)

    @cached_property
    def _wrapped(self) -> ngs.BaseMatrix:
        return form_matrix(self._slot, self.trialspace, self.testspace, self._cells, self._cells.check_unchanged)

    @cached_property
    def _application(self) -> ngs.BaseMatrix:
        return form_matrix(
            _Applied(self._value, self._shape), self.trialspace, self.testspace, self._cells, lambda: None
        )

    def _require_linear(self) -> None:
        """Most integrands are known to be linear from their shape. The others are tried."""
        if NONLINEAR not in self._own_degrees and not self._mapped.may_be_nonlinear:
            return
        first, second = np.random.default_rng(0).uniform(-1, 1, (2, self._shape[1]))
        values = [self._value(x) for x in (first, second, first + second, 0 * first)]
        defect = values[0] + values[1] - values[2] - values[3]
        size = np.abs(values).max(initial=0)
        if self._cells.anywhere(np.abs(defect).max(initial=0) > 1e-11 * size):
            raise ValueError(
                "The integrand is not linear in the trial function, so it has no matrix. Use Apply and "
                "AssembleLinearization, as solvers.Newton does, or put a GridFunction in for one factor."
            )

    def Assemble(self, reallocate: bool = False) -> "BilinearForm":
        """The matrix of an affine form is that of its linear part."""
        if not self._nonassemble:
            self._require_linear()
            self._linearize(np.zeros(self._shape[1]))
        return self

    def AssembleLinearization(self, ulin: ngs.BaseVector, reallocate: bool = False) -> None:
        """Make `mat` the derivative of the form at `ulin`."""
        if self._nonassemble:
            raise ValueError(_NO_MATRIX)
        with self._cells.together():
            checked(ulin := _vector(ulin), self._shape[0], self._shape)
        self._linearize(cumulated(ulin))

    def Apply(self, x: ngs.BaseVector, y: ngs.BaseVector | None = None) -> ngs.BaseVector | None:
        """The form at `x`, with the coefficients as they are now. It is written into `y`, or else returned."""
        if y is None:
            return self._application * _vector(x)
        self._application.Mult(_vector(x), _vector(y))
        return None

    @property
    def mat(self) -> ngs.BaseMatrix:
        if self._nonassemble:
            return self._application
        if self._mat is None:
            raise ValueError("The form has no matrix yet. Call Assemble() or AssembleLinearization() first.")
        return self._mat

    def _native(self) -> ngs.BilinearForm | None:
        """NGSolve's form, if it holds the whole matrix."""
        is_whole = self._is_plain and self._own.forms and not self._mapped.has_matrix
        return next(iter(self._own.forms.values())) if is_whole else None

    def __getattr__(self, name: str) -> Any:
        if name not in _CONDENSED:
            raise AttributeError(f"pr.BilinearForm has no attribute {name!r}.")
        if not self.condense or self._mat is None:
            raise ValueError(f"{name} exists only in a form with condense=True, after it was assembled.")
        return getattr(self._native(), name)

    def __mul__(self, gf: ngs.GridFunction) -> LinearApplication:
        """For Solve(a * gf == f)."""
        if not isinstance(gf, ngs.GridFunction):
            raise TypeError(f"A form multiplies a GridFunction, not {type(gf).__name__}. For a vector, use its mat.")
        return LinearApplication(self, gf)

    def __call__(self, gfu: ngs.GridFunction, gfv: ngs.GridFunction | None = None) -> Any:
        """The value a(u, v), or with one function the left side for Solve(a(gf) == f)."""
        return NonLinearApplication(self, gfu) if gfv is None else ngs.InnerProduct(self.Apply(gfu.vec), gfv.vec)


def _vector(x: object) -> ngs.BaseVector:
    x = x.Evaluate() if isinstance(x, ngs.la.DynamicVectorExpression) else x
    if not isinstance(x, ngs.BaseVector):
        raise TypeError(f"Expected a vector such as gf.vec, not {type(x).__name__}.")
    return x


def _for_preconditioner(argument: object) -> object:
    if not isinstance(argument, BilinearForm):
        return argument
    if (form := argument._native()) is None:
        raise TypeError(
            "NGSolve's preconditioners need the element matrices of a form, which one with R, an empty one or one "
            "on a pair that NGSolve lacks does not have. Build the preconditioner on a second form, with u and v "
            "in place of R(u) and R(v)."
        )
    return form


@cache
def _guard_preconditioners() -> None:
    translate_for_preconditioners(_for_preconditioner)
