"""Work that is done again only when its data change, which the Parameters and GridFunctions in them tell."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import ngsolve as ngs
import numpy as np

from ..algebra.sparse import view
from ..compat.expressions import variables
from ..reconstruction.fluxes import named
from ..topology.cells import Cells

Result = TypeVar("Result")


class OnChange(Generic[Result]):
    """Calling it gives the result of `task`, which runs again only if one of the `fields` has changed."""

    def __init__(self, cells: Cells, fields: Iterable[ngs.CoefficientFunction], task: Callable[[], Result]) -> None:
        found = [variables(field) for field in fields]
        self._cells, self._task = cells, task
        self._variables = [variable for each in found for variable in each or []]
        # Data that hide a part of themselves may always have changed. So may a live flux, which is updated when used.
        fluxes = named(variable.name for variable in self._variables if isinstance(variable, ngs.GridFunction))
        self._is_blind = bool(fluxes) or any(each is None for each in found)
        self._seen: list[np.ndarray] | None = None

    def __call__(self) -> Result:
        values = [view(v.vec) if isinstance(v, ngs.GridFunction) else np.array(v.Get()) for v in self._variables]
        is_same = self._seen is not None and all(map(np.array_equal, values, self._seen))
        if self._cells.anywhere(self._is_blind or not is_same):
            self._seen = None  # in case the task fails
            self._result = self._task()
            self._seen = [array.copy() for array in values]
        return self._result
