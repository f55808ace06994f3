"""The exchange that the patches need: each corner goes to the one rank that solves its vertex's patch."""

from collections.abc import Callable
from copy import copy

import numpy as np

from ..algebra.operators import Operator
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
        self._ranks, self._size, self._count = sharing.ranks, size, len(vertices)
        owners = _owners(sharing, keys)[vertices]
        self._kept = np.nonzero(owners == self._ranks.rank)[0]
        self._sent = {rank: np.nonzero(owners == rank)[0] for rank in sharing.lists}
        places = self._ranks.exchange(
            {rank: np.searchsorted(sharing.lists[rank], vertices[sent]) for rank, sent in self._sent.items()}
        )
        patches = [vertices[self._kept], *(sharing.lists[rank][place] for rank, place in places.items())]
        self.patches, self._cuts = np.concatenate(patches), np.cumsum([len(part) for part in patches])[:-1]
        self.shape = (len(self.patches) * size, self._count * size)

    def resized(self, size: int) -> "Handover":
        other = copy(self)
        other._size, other.shape = size, (len(self.patches) * size, self._count * size)
        return other

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Hand over an array with one row for each corner."""
        received = self._ranks.exchange({rank: values[sent] for rank, sent in self._sent.items()})
        return np.concatenate([values[self._kept], *received.values()])

    def matrices(self, own: Callable[[np.ndarray], np.ndarray], width: int) -> Callable[[np.ndarray], np.ndarray]:
        """Hand over a function from corners to their matrices. Those of the neighbours are sent now, and stored."""
        empty = np.zeros((0, self._size, width))
        received = self._ranks.exchange({rank: own(sent) if len(sent) else empty for rank, sent in self._sent.items()})
        foreign, kept = np.concatenate([empty, *received.values()]), self._kept

        def matrices(corners: np.ndarray) -> np.ndarray:
            result, is_own = np.empty((len(corners), *empty.shape[1:])), corners < len(kept)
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
