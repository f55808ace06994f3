"""Which entries of an array other ranks hold too. Sums over them are NGSolve's `Cumulate`."""

from functools import cached_property

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..algebra.operators import Identity, Operator, Sparse
from ..algebra.sparse import bit_mask, view
from ..compat.objects import components, is_torn
from .limits import refuse
from .ranks import Ranks, Spread

CUMULATED, DISTRIBUTED = ngs.la.PARALLEL_STATUS.CUMULATED, ngs.la.PARALLEL_STATUS.DISTRIBUTED


def cumulated(vector: ngs.BaseVector) -> np.ndarray:
    """The values of an NGSolve vector. It is left as it is, since it may be a part of another."""
    if vector.GetParallelStatus() != DISTRIBUTED:
        return view(vector)
    copy = vector.CreateVector()
    copy.data = vector
    copy.Cumulate()
    return view(copy).copy()


class Sharing(Operator, Spread):
    """As an operator, the symmetric map from distributed to cumulated entries.

    `places` are the shared entries, and `holders[neighbour]` marks those of them that this neighbour has. Two
    ranks list their common entries in the same order.
    """

    def __init__(
        self, mesh: ngs.Mesh, size: int, places: np.ndarray | None = None, holders: dict[int, np.ndarray] | None = None
    ) -> None:
        self.mesh = mesh
        self.ranks = Ranks(mesh)
        self.size = size
        self.shape = (size, size)
        self.places = np.zeros(0, dtype=int) if places is None else places
        self.holders = {rank: held for rank, held in sorted((holders or {}).items()) if held.any()}
        self._buffers: dict[int, ngs.BaseVector] = {}

    @classmethod
    def _of_lists(cls, mesh: ngs.Mesh, lists: dict[int, np.ndarray], keys: np.ndarray) -> "Sharing":
        places = np.unique(np.concatenate([np.zeros(0, dtype=int), *lists.values()]))
        places = places[np.argsort(keys[places])]
        return cls(mesh, len(keys), places, {rank: np.isin(places, common) for rank, common in lists.items()})

    @classmethod
    def of(cls, space: ngs.FESpace) -> "Sharing":
        """The sharing of a space's unknowns."""
        if not Ranks(space.mesh).distributed:
            return cls(space.mesh, space.ndof)
        if is_torn(space):
            return cls._mended(space)
        dofs = space.ParallelDofs()
        lists = {rank: np.fromiter(dofs.Proc2Dof(rank), int) for rank in dofs.ExchangeProcs()}
        return cls._of_lists(space.mesh, lists, np.arange(space.ndof))

    @classmethod
    def _mended(cls, space: ngs.FESpace) -> "Sharing":
        if space.type == "nonconforming":
            # Both spaces have one unknown for each facet in the same order, but this one keeps the refined facets.
            used = np.nonzero(bit_mask(space.GetDofs(space.mesh.Materials(".*"))))[0]
            facets = cls.of(ngs.FacetFESpace(space.mesh, order=0))
            return cls(space.mesh, space.ndof, used[facets.places], facets.holders)
        if not components(space):
            refuse(space.mesh, "wrapped nonconforming")
        parts = list(map(cls.of, components(space)))
        return cls.stacked(parts, [part.size for part in parts])

    @classmethod
    def stacked(cls, parts: list["Sharing"], sizes: list[int]) -> "Sharing":
        """The sharing of arrays of these sizes, one after the other."""
        lists: dict[int, np.ndarray] = {}
        for part, start in zip(parts, np.cumsum([0, *sizes]), strict=False):
            for rank, common in part.lists.items():
                lists[rank] = np.concatenate([lists.get(rank, common[:0]), start + common])
        return cls._of_lists(parts[0].mesh, lists, np.arange(sum(sizes)))

    def matching(self, vertices: np.ndarray, numbers: np.ndarray, keys: np.ndarray) -> "Sharing":
        """From the sharing of the vertices, that of the cells' facets or nodes. Equal `keys` name the same one."""
        if not self.ranks.distributed:
            return Sharing(self.mesh, len(keys))
        near = {rank: np.unique(numbers[np.isin(vertices, common).any(axis=1)]) for rank, common in self.lists.items()}
        theirs = self.ranks.exchange({rank: keys[own] for rank, own in near.items()})
        lists = {rank: own[np.isin(keys[own], theirs[rank])] for rank, own in near.items()}
        return self._of_lists(self.mesh, lists, keys)

    def restricted(self, kept: np.ndarray) -> "Sharing":
        """The sharing of `array[kept]`, for a mask that the ranks agree on."""
        stays = kept[self.places]
        holders = {rank: held[stays] for rank, held in self.holders.items()}
        return Sharing(self.mesh, int(kept.sum()), (np.cumsum(kept) - 1)[self.places[stays]], holders)

    def renumbered(self) -> tuple[np.ndarray, "Sharing"]:
        """New numbers for the entries, with which `places` rise, and the sharing in those numbers."""
        numbers, rising = np.arange(self.size), np.sort(self.places)
        numbers[self.places] = rising
        return numbers, Sharing(self.mesh, self.size, rising, self.holders)

    def repeated(self, times: int) -> "Sharing":
        """The sharing of several such arrays, one after the other."""
        places = (self.places + self.size * np.arange(times)[:, None]).ravel()
        holders = {rank: np.tile(held, times) for rank, held in self.holders.items()}
        return Sharing(self.mesh, self.size * times, places, holders)

    def spread(self, each: int, size: int) -> "Sharing":
        """The sharing of an array of `size` that starts with `each` entries for each of these."""
        places = (self.places[:, None] * each + np.arange(each)).ravel()
        return Sharing(self.mesh, size, places, {rank: np.repeat(held, each) for rank, held in self.holders.items()})

    @cached_property
    def interface(self) -> "Sharing":
        """The sharing of `array[places]`."""
        return Sharing(self.mesh, len(self.places), np.arange(len(self.places)), self.holders)

    @cached_property
    def lists(self) -> dict[int, np.ndarray]:
        """For each neighbour, the entries in common."""
        return {rank: self.places[held] for rank, held in self.holders.items()}

    @cached_property
    def counted(self) -> np.ndarray:
        """A mask that marks each entry on exactly one rank, the lowest that has it."""
        mask = np.ones(self.size, dtype=bool)
        for rank, common in self.lists.items():
            mask[common] &= rank > self.ranks.rank
        return mask

    def swap(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """Each neighbour's values of the entries in common."""
        return self.ranks.exchange({rank: values[common] for rank, common in self.lists.items()})

    def with_neighbours(self, entries: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """A table whose rows each belong to an entry, followed by the rows that other ranks have for shared entries."""
        messages = {}
        for rank, common in self.lists.items():
            places = np.full(self.size, -1)
            places[common] = np.arange(len(common))
            sent = places[entries] >= 0
            messages[rank] = [places[entries[sent]], *(column[sent] for column in columns)]
        tables = [[self.lists[rank][places], *rest] for rank, (places, *rest) in self.ranks.exchange(messages).items()]
        return [np.concatenate(parts) for parts in zip([entries, *columns], *tables, strict=True)]

    def agreed(self, values: np.ndarray) -> np.ndarray:
        """For each entry, the values of just one of the ranks that hold it."""
        return self.sum((values.T * self.counted).T) if self.ranks.distributed else values

    @cached_property
    def parallel_dofs(self) -> ngs.la.ParallelDofs:
        """The same for NGSolve, which needs `places` to be in rising order; None on an ordinary mesh."""
        if not self.ranks.distributed:
            return None
        # NGSolve takes this table as nested sequences only. The loop covers the interface, not the cells.
        rows: list[tuple[int, ...]] = [()] * self.size
        for rank, common in self.lists.items():
            for place in common.tolist():
                rows[place] += (rank,)
        return ngs.la.ParallelDofs(rows, self.mesh.comm)

    def _buffer(self, width: int) -> ngs.BaseVector:
        if width not in self._buffers:
            dofs = self.interface.spread(width, width * len(self.places)).parallel_dofs
            self._buffers[width] = ngs.la.CreateParallelVector(dofs, DISTRIBUTED)
        return self._buffers[width]

    def sum(self, values: np.ndarray) -> np.ndarray:
        """The sum over the ranks that hold each entry; the entries run along the first axis."""
        if not self.ranks.distributed:
            return values
        total = np.array(values, dtype=float)
        buffer = self._buffer(int(np.prod(values.shape[1:])))
        view(buffer)[:] = total[self.places].ravel()
        buffer.SetParallelStatus(DISTRIBUTED)
        buffer.Cumulate()
        total[self.places] = view(buffer).reshape(len(self.places), *values.shape[1:])
        return total

    def dot(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The products of cumulated rows with cumulated values."""
        return self.ranks.sum(rows @ (self.counted * values)) if self.ranks.distributed else rows @ values

    def any(self, mask: np.ndarray) -> np.ndarray:
        return self.sum(mask) > 0 if self.ranks.distributed else mask

    def least(self, values: np.ndarray) -> np.ndarray:
        """The minimum over the ranks that hold each entry."""
        result = values.copy()
        for rank, theirs in self.swap(values).items():
            np.minimum.at(result, self.lists[rank], theirs)
        return result

    def sum_columns(self, matrix: sp.csr_array) -> sp.csr_array:
        """`sum` for each row of a sparse matrix with few rows."""
        if not self.ranks.distributed:
            return matrix
        own = matrix[:, self.places].toarray().T
        others = sp.coo_array((self.interface.sum(own) - own).T)
        return matrix + sp.csr_array((others.data, (others.row, self.places[others.col])), shape=matrix.shape)

    def joined(self, labels: np.ndarray, count: int) -> tuple[np.ndarray, int]:
        """Merge each rank's `count` groups wherever they share an entry: their new numbers, and how many remain.

        `labels` is the group of each entry, or -1 for an entry that joins nothing.
        """
        if not self.ranks.distributed:
            return np.arange(count), count
        start, total = self.ranks.offsets(count)
        named = np.where(labels < 0, -1, labels + start)
        pairs = [np.column_stack([named[self.lists[rank]], theirs]) for rank, theirs in self.swap(named).items()]
        own = np.unique(np.concatenate([np.zeros((0, 2), dtype=int), *pairs]), axis=0)
        links = np.concatenate(self.ranks.gather(own[(own >= 0).all(axis=1)]))
        graph = sp.coo_array((np.ones(len(links)), tuple(links.T)), shape=(total, total))
        remaining, numbers = connected_components(graph, directed=False)
        return numbers[start : start + count], remaining

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.sum(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.sum(y)

    @property
    def summing(self) -> Operator:
        """`sum` as an operator, which on an ordinary mesh drops out of products."""
        return Identity(self.size) if self.is_whole else self

    def between(self, left: sp.csr_array, right: sp.csr_array) -> Operator:
        """The product left @ sum @ right."""
        if not self.ranks.distributed:
            return Sparse(sp.csr_array(left @ right))
        return Sparse(left) @ self @ Sparse(right)

    def sparse(self) -> sp.csr_array:
        refuse(self.mesh, "multiplying out")
        return sp.eye_array(self.size, format="csr")
