"""The components of a user's space, seen through NGSolve's Compress and Periodic."""

from dataclasses import dataclass
from functools import cached_property

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Identity, Operator, Sparse
from ..algebra.sparse import bit_mask, selection
from ..compat.objects import canonical, components
from ..topology.seams import joined_by


@dataclass(frozen=True, eq=False)
class Part:
    """`space` is `given` without its wrappers. Its unknown j is the unknown `index[j]` of the whole, or left out if -1.

    `periodic` lists the identifications that `given` joins.
    """

    given: ngs.FESpace
    space: ngs.FESpace
    index: np.ndarray
    periodic: tuple[int, ...]

    @classmethod
    def of(cls, given: ngs.FESpace, index: np.ndarray | None = None) -> "Part":
        space = canonical(given)
        index = np.arange(given.ndof) if index is None else index
        periodic: tuple[int, ...] = ()
        while isinstance(space, (ngs.Compress, ngs.Periodic)):
            if isinstance(space, ngs.Periodic):
                periodic = periodic or _identifications(space)
                space = canonical(space.base_space)
                continue
            kept, space = _kept(space), canonical(space.GetBaseSpace())
            spread = np.full(space.ndof, -1)
            spread[kept] = index
            index = spread
        return cls(given, space, index, periodic)

    def _joined(self, space: ngs.FESpace) -> ngs.FESpace:
        return ngs.Periodic(space, use_idnrs=list(self.periodic)) if self.periodic else space

    @cached_property
    def host(self) -> ngs.FESpace:
        """The space with the unknowns of `space` and the shape functions of `given`."""
        return self._joined(self.space)

    @cached_property
    def parts(self) -> list["Part"]:
        spaces = components(self.space)
        cuts = np.cumsum([0, *(space.ndof for space in spaces)])
        return [Part.of(self._joined(space), self.index[cuts[i] : cuts[i + 1]]) for i, space in enumerate(spaces)]

    @property
    def leaves(self) -> list["Part"]:
        return [leaf for part in self.parts for leaf in part.leaves] or [self]


def _identifications(space: ngs.Periodic) -> tuple[int, ...]:
    def integrals(periodic: ngs.Periodic) -> np.ndarray:
        tests = periodic.TestFunction()
        first = ngs.CF(tuple(tests) if isinstance(tests, list) else tests)
        return ngs.LinearForm(first * ngs.CF((1,) * first.dim) * ngs.dx).Assemble().vec.FV().NumPy().copy()

    joined = joined_by(space)
    # A phase shows only in what the space assembles.
    if joined and not space.base_space.is_complex:
        found, plain = integrals(space), integrals(ngs.Periodic(space.base_space, use_idnrs=list(joined)))
        if np.abs(found - plain).max() > 1e-10 * np.abs(plain).max():
            raise ValueError("Periodic spaces with a phase are not supported. Leave phase= out.")
    return joined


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
