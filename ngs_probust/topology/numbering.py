"""Numbers for the facets and nodes that cells share, found from the vertices that span them."""

import numpy as np


def vertex_keys(vertices: np.ndarray) -> np.ndarray:
    """A scrambled 64-bit key for each vertex number (the splitmix64 finaliser).

    A weighted sum of these names a facet or a node. Two of a million such sums agree by chance with a
    probability below 1e-7.
    """
    keys = (vertices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def number(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct key, in the order in which they first occur, and the key of each number."""
    distinct, inverse = np.unique(keys.ravel(), return_inverse=True)
    first = np.full(len(distinct), keys.size)
    np.minimum.at(first, inverse, np.arange(keys.size))
    is_first = np.zeros(keys.size, dtype=bool)
    is_first[first] = True
    return (np.cumsum(is_first) - 1)[first][inverse].reshape(keys.shape), keys.ravel()[is_first]


def places_of(keys: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A place of each key in `known`; -1 if it has none."""
    if len(known) == 0:
        return np.full(keys.shape, -1)
    order = np.argsort(known)
    places = order[np.minimum(np.searchsorted(known[order], keys), len(known) - 1)]
    return np.where(known[places] == keys, places, -1)


def classes(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of an array of permutations, and the class of each row."""
    length = rows.shape[-1]
    flat = rows.reshape(-1, length)
    _, first, inverse = np.unique(flat @ length ** np.arange(length), return_index=True, return_inverse=True)
    return flat[first], inverse.reshape(rows.shape[:-1])


def count_distinct(keys: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(np.sort(keys)))) + (len(keys) > 0)


def sorted_columns(rows: np.ndarray) -> list[np.ndarray]:
    """The columns, after each row was sorted. For a few columns, exchanging them is much faster than `np.sort`."""
    columns = list(rows.T)
    for last in range(1, len(columns)):
        for at in range(last, 0, -1):
            columns[at - 1 : at + 1] = np.minimum(*columns[at - 1 : at + 1]), np.maximum(*columns[at - 1 : at + 1])
    return columns


def row_keys(columns: list[np.ndarray]) -> np.ndarray:
    """One number below 2^62 for each row of whole numbers from 0 on. Only equal rows have the same."""
    keys = np.zeros(len(columns[0]), int)
    for column in columns:
        if (int(keys.max(initial=0)) + 1) * (int(column.max(initial=0)) + 1) >= 2**62:
            keys = _ranks(keys)
            column = column if column.max() < 2**31 else _ranks(column)
        keys *= int(column.max(initial=0)) + 1
        keys += column
    return keys


def row_classes(columns: list[np.ndarray]) -> np.ndarray:
    """Number the rows from 0, equal rows alike."""
    return _ranks(row_keys(columns))


def _ranks(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1]
