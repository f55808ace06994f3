"""The unknowns of all vertex patches, numbered patch by patch.

A patch has the moments on its inner facets, a multiplier for the divergence of each cell but the first, and the Koszul
multipliers. Patches of equal size stand together, so that they can be solved in batches.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True)
class PatchNumbering:
    """The corners, patch by patch, and the places of their unknowns."""

    corners: np.ndarray
    index: np.ndarray  # (corner, local unknown), in the corners' own order; `total` marks an unknown that is zero
    sizes: np.ndarray  # the number of unknowns of each patch
    counts: np.ndarray  # the number of its corners

    @property
    def total(self) -> int:
        return int(self.sizes.sum())


def inner_facets(patches: np.ndarray, facets: np.ndarray, name: Callable[[int], str]) -> tuple[np.ndarray, np.ndarray]:
    """The two places in the flattened `facets` of each facet that lies inside a patch, patch by patch.

    `patches` has the patch of each corner, and `facets` its d facets. `name` describes a patch that falls apart.
    """
    count, dim = facets.shape
    keys = (patches[:, None] * (facets.max(initial=0) + 1) + facets).ravel()
    order = np.argsort(keys)
    twins = np.nonzero(keys[order[1:]] == keys[order[:-1]])[0]
    first, second = order[twins], order[twins + 1]

    links = sp.coo_array((np.ones(len(first)), (first // dim, second // dim)), shape=(count, count))
    pieces, labels = connected_components(links, directed=False)
    if pieces > np.count_nonzero(np.bincount(patches)):
        one_corner_of_each = np.unique(labels, return_index=True)[1]
        broken = np.argmax(np.bincount(patches[one_corner_of_each]))
        raise ValueError(
            f"The cells around {name(int(broken))} touch only in that vertex or along an edge, so no flux can "
            "pass between them. Separate the parts there, or join them by a facet."
        )
    return first, second


def _starts(lengths: np.ndarray) -> np.ndarray:
    """Where sections of these lengths start, if they follow each other."""
    return np.cumsum(lengths) - lengths


def number_patches(
    patches: np.ndarray,
    facets: np.ndarray,
    moments: np.ndarray,
    width: int,
    constraints: int,
    name: Callable[[int], str],
) -> PatchNumbering:
    """`moments` counts those of each of the `facets`. A corner has `width` places for each facet."""
    count, dim = facets.shape
    first, second = inner_facets(patches, facets, name)
    owners, lengths = patches[first // dim], moments.ravel()[first]
    counts = np.bincount(patches)
    fluxes = np.bincount(owners, lengths, minlength=len(counts)).astype(int)
    sizes = np.where(counts > 0, fluxes + counts - 1 + constraints, 0)

    by_size = np.lexsort((counts, sizes))
    place_of_patch = np.argsort(by_size)
    starts = _starts(sizes[by_size])[place_of_patch]
    zero = sizes.sum()

    # Both corners of an inner facet share its moments. The other facets have no flux.
    within_patch = _starts(lengths) - _starts(fluxes)[owners]
    shared = (starts[owners] + within_patch)[:, None] + np.arange(width)
    on_facets = np.full((count * dim, width), zero, dtype=np.int32)
    on_facets[first] = on_facets[second] = np.where(np.arange(width) < lengths[:, None], shared, zero)

    # The divergences of a patch add up to zero, so its first cell needs no multiplier.
    corners = np.argsort(place_of_patch[patches], kind="stable")
    turn = np.empty(count, dtype=int)
    turn[corners] = np.arange(count) - np.repeat(_starts(counts[by_size]), counts[by_size])
    divergence = np.where(turn > 0, (starts + fluxes)[patches] + turn - 1, zero)
    koszul = (starts + sizes - constraints)[patches, None] + np.arange(constraints)

    index = np.hstack([on_facets.reshape(count, dim * width), divergence[:, None], koszul], dtype=np.int32)
    return PatchNumbering(corners, index, sizes[by_size], counts[by_size])
