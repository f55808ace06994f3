"""The components of a user's space, seen through NGSolve's Compress."""

from dataclasses import dataclass
from functools import cached_property

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Identity, Operator, Sparse
from ..algebra.sparse import bit_mask, selection
from .base import canonical


@dataclass(frozen=True, eq=False)
class Part:
    """`space` is `given` without Compress. Its unknown j is the unknown `index[j]` of the whole, or left out if -1."""

    given: ngs.FESpace
    space: ngs.FESpace
    index: np.ndarray

    @classmethod
    def of(cls, given: ngs.FESpace, index: np.ndarray | None = None) -> "Part":
        space, index = canonical(given), np.arange(given.ndof) if index is None else index
        while isinstance(space, ngs.Compress):
            kept, space = _kept(space), canonical(space.GetBaseSpace())
            spread = np.full(space.ndof, -1)
            spread[kept] = index
            index = spread
        return cls(given, space, index)

    @cached_property
    def parts(self) -> list["Part"]:
        spaces = self.space.components if isinstance(self.space, ngs.comp.ProductSpace) else ()
        cuts = np.cumsum([0, *(space.ndof for space in spaces)])
        return [Part.of(space, self.index[cuts[i] : cuts[i + 1]]) for i, space in enumerate(spaces)]

    @property
    def leaves(self) -> list["Part"]:
        return [leaf for part in self.parts for leaf in part.leaves] or [self]


def _kept(space: ngs.Compress) -> np.ndarray:
    base, active = space.GetBaseSpace(), space.GetActiveDofs()
    if base.ndof == space.ndof:
        return np.ones(base.ndof, dtype=bool)
    if active is None:
        kept = np.fromiter(map(int, base.couplingtype), int) & int(ngs.COUPLING_TYPE.VISIBLE_DOF) > 0
    else:
        kept = bit_mask(active)
    if (len(kept), kept.sum()) != (base.ndof, space.ndof):
        raise ValueError("The active unknowns of a Compress space changed after it was built. Build it anew.")
    return kept


def gathering(index: np.ndarray, size: int) -> Operator:
    """The map x -> x[index], with zero for -1."""
    return Identity(size) if np.array_equal(index, np.arange(size)) else Sparse(selection(index, size))
