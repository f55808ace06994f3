"""LinearForm, with NGSolve's spelling and habits."""

import ngsolve as ngs
import numpy as np

from ..pairs.base import unknowns_of
from ..parallel.matrix import form_vector
from .assembly import FORCE_BONUS, Assembly, Side
from .base import Form, Source, home_of
from .splitting import Integrals, grouped


class LinearForm(Form):
    """A linear form whose test functions may be reconstructed. `vec` lives on the pair's unknowns.

    `bonus_intorder` raises the quadrature of the terms with R whose measure has no bonus or rule of its own.
    """

    def __init__(self, source: Source, *, bonus_intorder: int | None = None) -> None:
        self.space = home_of(source, trial=False)
        super().__init__(self.space, None, bonus_intorder)
        self._assembly = Assembly(self._cells, bilinear=False)
        self._vec = form_vector(np.zeros(self._test.operator.shape[1]), unknowns_of(self.space), None)
        if isinstance(source, ngs.comp.SumOfIntegrals):
            self.Add(source)

    def _take(self, integral: Integrals, sides: list[Side]) -> None:
        for group in grouped(integral, self._has_flux) if self._has_flux(integral) else [integral]:
            bonus = self._has_flux(group) * (FORCE_BONUS if self._bonus is None else self._bonus)
            self._assembly.add(group, sides, flux_bonus=bonus, plain_bonus=bonus)

    def Assemble(self) -> "LinearForm":
        self._prepare()
        form_vector(self._assembly.vector(len(self._vec)), self.space, self._vec)
        return self

    @property
    def vec(self) -> ngs.BaseVector:
        """Zero until `Assemble()`, which always fills this same vector."""
        return self._vec

    def __call__(self, gf: ngs.GridFunction) -> float:
        return ngs.InnerProduct(self._vec, gf.vec)
