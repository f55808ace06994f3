"""The exchange that the patches need: each corner goes to the one rank that solves its vertex's patch."""

from collections.abc import Callable
from copy import copy

import ngsolve as ngs
import numpy as np

from ..algebra.operators import Identity, Operator
from .ranks import Ranks
from .sharing import Sharing


def _owners(sharing: Sharing, keys: np.ndarray) -> np.ndarray:
    """For each vertex, one of the ranks that hold it. Its key chooses, which spreads the work evenly."""
    rank = sharing.ranks.rank
    candidates = dict(sorted({**sharing.holders, rank: np.ones(len(sharing.places), dtype=bool)}.items()))
    seen = np.cumsum(list(candidates.values()), axis=0)
    turn = (keys[sharing.places] % seen[-1].astype(np.uint64)).astype(int)
    owners = np.full(sharing.size, rank)
    owners[sharing.places] = np.array(list(candidates))[np.argmax(seen > turn, axis=0)]
    return owners


class Handover(Operator):
    """From `size` entries for each of the rank's own corners to the same for the corners of the patches it owns.

    The latter are the corners that it keeps, then those of each neighbour. The transpose sends them back.
    """

    def __init__(self, sharing: Sharing, keys: np.ndarray, vertices: np.ndarray, size: int) -> None:
        """`sharing` and `keys` are those of the mesh's vertices, and `vertices` has the vertex of each corner."""
        self._ranks = sharing.ranks
        self._size = size
        self._count = len(vertices)
        owners = _owners(sharing, keys)[vertices]
        self._kept = np.nonzero(owners == self._ranks.rank)[0]
        self._sent = {rank: np.nonzero(owners == rank)[0] for rank in sharing.lists}
        places = self._ranks.exchange(
            {rank: np.searchsorted(sharing.lists[rank], vertices[sent]) for rank, sent in self._sent.items()}
        )
        patches = [vertices[self._kept], *(sharing.lists[rank][place] for rank, place in places.items())]
        self.patches = np.concatenate(patches)
        self._cuts = np.cumsum([len(part) for part in patches])[:-1]
        self.shape = (len(self.patches) * size, self._count * size)

    def resized(self, size: int) -> "Handover":
        other = copy(self)
        other._size = size
        other.shape = (len(self.patches) * size, self._count * size)
        return other

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Hand over an array with one row for each corner."""
        received = self._ranks.exchange({rank: values[sent] for rank, sent in self._sent.items()})
        return np.concatenate([values[self._kept], *received.values()])

    def numbers(self, numbers: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The same for numbers that hold on one rank only. Those with equal `keys` come out equal."""
        names = self.rows(keys[numbers])
        return np.unique(names, return_inverse=True)[1].reshape(names.shape)

    def matrices(self, own: Callable[[np.ndarray], np.ndarray], width: int) -> Callable[[np.ndarray], np.ndarray]:
        """Hand over a function from corners to their matrices. Those of the neighbours are sent now, and stored."""
        empty = np.zeros((0, self._size, width))
        received = self._ranks.exchange({rank: own(sent) if len(sent) else empty for rank, sent in self._sent.items()})
        foreign, kept = np.concatenate([empty, *received.values()]), self._kept

        def matrices(corners: np.ndarray) -> np.ndarray:
            result = np.empty((len(corners), *empty.shape[1:]))
            is_own = corners < len(kept)
            result[is_own], result[~is_own] = own(kept[corners[is_own]]), foreign[corners[~is_own] - len(kept)]
            return result

        return matrices

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.rows(x.reshape(-1, self._size)).ravel()

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        kept, *foreign = np.split(y.reshape(-1, self._size), self._cuts)
        x = np.empty((self._count, self._size))
        x[self._kept] = kept
        for rank, values in self._ranks.exchange(dict(zip(self._sent, foreign, strict=True))).items():
            x[self._sent[rank]] = values
        return x.ravel()


class _AllKept(Identity):
    """The handover on an ordinary mesh."""

    def __init__(self, patches: np.ndarray, size: int) -> None:
        super().__init__(len(patches) * size)
        self.patches = patches

    def resized(self, size: int) -> "_AllKept":
        return _AllKept(self.patches, size)

    def rows(self, values: np.ndarray) -> np.ndarray:
        return values

    def numbers(self, numbers: np.ndarray, keys: np.ndarray) -> np.ndarray:
        return numbers

    def matrices(self, own: Callable[[np.ndarray], np.ndarray], width: int) -> Callable[[np.ndarray], np.ndarray]:
        return own


def to_owners(sharing: Sharing, keys: np.ndarray, vertices: np.ndarray, size: int) -> Handover | _AllKept:
    """The handover of the corners of vertex patches."""
    return _AllKept(vertices, size) if sharing.is_whole else Handover(sharing, keys, vertices, size)


def to_owners_by_number(mesh: ngs.Mesh, patches: np.ndarray, size: int) -> Handover | _AllKept:
    """The handover of the pieces of patches that have the same numbers on all ranks."""
    ranks = Ranks(mesh)
    if not ranks.distributed:
        return _AllKept(patches, size)
    own, local = np.unique(patches, return_inverse=True)
    holders = {rank: np.isin(own, theirs) for rank, theirs in enumerate(ranks.gather(own)) if rank != ranks.rank}
    return Handover(Sharing(mesh, len(own), np.arange(len(own)), holders), own.astype(np.uint64), local, size)
