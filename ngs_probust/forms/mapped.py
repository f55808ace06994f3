"""The terms of a bilinear form that no single NGSolve form can hold: those with R, linear or not.

For their value, each trial function is replaced by a GridFunction with the state, which leaves a linear form.
Its derivative by those GridFunctions is a bilinear one.
"""

from dataclasses import dataclass
from functools import cached_property

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..compat.expressions import NONLINEAR, Expression, Proxy, RebuildError, degrees, replaced, rewritten, total
from ..compat.printouts import couples_cells, operator_of
from ..topology.cells import Cells
from .assembly import Assembly, Side
from .measures import measure_of
from .splitting import Integrals, spaces_in, split


@dataclass(frozen=True, eq=False)
class _Term:
    integral: Integrals
    sides: list[Side]
    degrees: frozenset[int]
    bonus: int
    trial_degree: int | None

    def add_to(self, assembly: Assembly, integrals: Integrals, bonus: int | None = None) -> None:
        bonus = self.bonus if bonus is None else bonus
        assembly.add(integrals, self.sides, flux_bonus=bonus, plain_bonus=bonus, trial_degree=self.trial_degree)


class MappedTerms:
    def __init__(self, cells: Cells) -> None:
        self._cells, self._linear = cells, Assembly(cells, bilinear=True)
        self._terms: list[tuple[_Term, int]] = []
        self._states: dict[Side, ngs.GridFunction] = {}

    def add(self, integral: Integrals, sides: list[Side], bonus: int, force_bonus: int) -> None:
        """`force_bonus` serves for the value of a term that has a part without a trial function."""
        trials = [side.degree for side in sides if any(side.space is s for s in spaces_in(integral, trial=True))]
        term = _Term(integral, sides, degrees(integral[0].coef), bonus, max(trials, default=None))
        if term.degrees == {1}:
            term.add_to(self._linear, integral)
        self._terms.append((term, force_bonus if 0 in term.degrees else bonus))
        for name in ("_values", "_derivative"):
            vars(self).pop(name, None)

    @property
    def has_matrix(self) -> bool:
        return any(term.degrees - {0} for term, _ in self._terms)

    @property
    def may_be_nonlinear(self) -> bool:
        return any(NONLINEAR in term.degrees for term, _ in self._terms)

    def _set_state(self, x: np.ndarray) -> None:
        for side, function in self._states.items():
            view(function.vec)[:] = side.operator.apply(x)

    def _with_states(self, term: _Term) -> tuple[Integrals, dict[Proxy, Expression]]:
        """The integral on the elements that it is evaluated from, and what each of its trial proxies stands for."""
        integral = self._linear.placed(term.integral, term.sides, term.bonus)
        measure = measure_of(integral[0].symbol, self._cells)
        if couples_cells(integral[0].coef) or (measure.skeleton and not measure.on_boundary):
            raise RebuildError("It couples neighbouring cells")
        states = {}
        for proxy in integral.GetProxies(True):
            side = next(side for side in term.sides if side.space is proxy.space)
            if side not in self._states:
                self._states[side] = ngs.GridFunction(side.space)
            on_elements = measure.on_boundary and not measure.skeleton
            states[proxy] = (_trace if on_elements else Proxy.ReplaceFunction)(proxy, self._states[side])
        return integral, states

    @cached_property
    def _values(self) -> tuple[Assembly, Assembly]:
        """The terms as a linear form, and the matrix of those that cannot be written so."""
        values, rest = Assembly(self._cells, bilinear=False), Assembly(self._cells, bilinear=True)
        for term, bonus in self._terms:
            try:
                integral, states = self._with_states(term)
                value = replaced(integral[0].coef, states)
            except RebuildError as error:
                if term.degrees != {1}:
                    raise _unsupported(error) from error
                term.add_to(rest, term.integral)
            else:
                term.add_to(values, value * integral[0].symbol, bonus)
        return values, rest

    @cached_property
    def _derivative(self) -> Assembly:
        assembly = Assembly(self._cells, bilinear=True)
        for term, _ in self._terms:
            if term.degrees - {0} and term.degrees != {1}:
                try:
                    integral, states = self._with_states(term)
                    parts = [_differentiated(part, states) for part in split(integral, trial=False)]
                except (RebuildError, netgen.meshing.NgException) as error:
                    raise _unsupported(error) from error
                term.add_to(assembly, sum(parts))
        return assembly

    def value(self, x: np.ndarray, size: int) -> np.ndarray:
        values, rest = self._values
        self._set_state(x)
        return values.vector(size) + (rest.matrix()[0].apply(x) if rest.forms else 0)

    def linearized(self, x: np.ndarray) -> list[Assembly]:
        """What is to be assembled for the derivative at `x`."""
        if self._derivative.forms:
            self._set_state(x)
        return [self._linear, self._derivative]


def _unsupported(error: Exception) -> ValueError:
    return ValueError(
        f"This term with R is not linear in the trial function, and NGSolve cannot evaluate or differentiate it here "
        f"({error}). Keep trial functions out of Other(), MaterialCF, BoundaryCF, CacheCF and Interpolate, or put a "
        "GridFunction in for all factors but one."
    )


def _trace(proxy: Proxy, function: ngs.GridFunction) -> Expression:
    """The proxy's value on boundary elements, where `ReplaceFunction` would take the trace of a trace."""
    operator = operator_of(proxy)
    try:
        component = function[proxy]
    except netgen.meshing.NgException as error:
        raise RebuildError("A product that is wrapped as a whole has no components; wrap its parts instead") from error
    if operator.startswith("grad"):
        return ngs.grad(component).Trace()
    if "Id" not in operator:
        raise RebuildError("On a boundary, only values and gradients are supported")
    return component.Trace()


def _differentiated(integral: Integrals, states: dict[Proxy, Expression]) -> Integrals:
    def change(node: Expression) -> Expression:
        # Not every coefficient has a derivative, but that of a frozen one is zero.
        return states.get(node, node) if isinstance(node, ngs.comp.ProxyFunction) else node.Freeze()

    value = rewritten(integral[0].coef, change) * integral[0].symbol
    return total([value.Diff(state, proxy)[0].coef for proxy, state in states.items()]) * integral[0].symbol
