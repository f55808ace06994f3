"""Sparse matrices from cell blocks, and their conversion between scipy and NGSolve."""

from typing import Any

import ngsolve as ngs
import numpy as np
import pyngcore
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def view(vector: ngs.BaseVector) -> np.ndarray:
    """The entries of an NGSolve vector, not copied."""
    return vector.FV().NumPy()


def to_vector(values: np.ndarray) -> ngs.BaseVector:
    vector = ngs.BaseVector(len(values))
    view(vector)[:] = values
    return vector


def grid_function(space: ngs.FESpace, values: np.ndarray) -> ngs.GridFunction:
    function = ngs.GridFunction(space)
    view(function.vec)[:] = values
    return function


def to_scipy(matrix: ngs.BaseMatrix) -> sp.csr_array:
    """A copy of an NGSolve sparse matrix."""
    if matrix.nze == 0:
        return sp.csr_array(matrix.shape)
    values, columns, starts = matrix.CSR()
    index_type = np.int32 if matrix.nze < 2**31 else np.int64
    arrays = np.array(values.NumPy()), np.array(columns, index_type), np.array(starts, index_type)
    return sp.csr_array(arrays, shape=matrix.shape)


def from_entries(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple) -> ngs.BaseMatrix:
    """An NGSolve sparse matrix; repeated entries add up."""
    # NGSolve reads any sequence but its own array types item by item, which is ten times slower.
    arrays = pyngcore.Array_I_S(len(rows)), pyngcore.Array_I_S(len(rows)), pyngcore.Array_D_S(len(rows))
    if len(rows):
        for array, source in zip(arrays, (rows, columns, values), strict=True):
            array.NumPy()[:] = source
    return ngs.la.SparseMatrixd.CreateFromCOO(*arrays, int(shape[0]), int(shape[1]))


def to_ngsolve(matrix: sp.sparray) -> ngs.BaseMatrix:
    entries = matrix.tocoo()
    return from_entries(entries.row, entries.col, entries.data, matrix.shape)


def bit_array(mask: np.ndarray) -> ngs.BitArray:
    return ngs.BitArray(mask.tolist())


def bit_mask(bits: ngs.BitArray) -> np.ndarray:
    if len(bits) == 0:
        return np.zeros(0, dtype=bool)
    ones = to_vector(np.ones(len(bits)))
    ngs.Projector(bits, True).Project(ones)
    return view(ones) > 0


def by_rows(values: np.ndarray, columns: np.ndarray, width: int) -> sp.csr_array:
    """The matrix whose rows are the last axis of `values`. Zeros and negative columns are left out."""
    values, columns = np.broadcast_arrays(values, columns)
    height, length = int(np.prod(values.shape[:-1])), values.shape[-1]
    index_type: Any = np.int32 if max(values.size, width) < 2**31 else np.int64
    columns = columns.astype(index_type, order="C").ravel()
    values = np.array(values, dtype=float, order="C").ravel()
    values[columns < 0] = 0
    starts = np.arange(height + 1, dtype=index_type) * length
    matrix = sp.csr_array((values, np.maximum(columns, 0, out=columns), starts), shape=(height, width))
    matrix.eliminate_zeros()
    return matrix


def selection(index: np.ndarray, width: int, weights: np.ndarray | float = 1.0) -> sp.csr_array:
    """The matrix of x -> weights * x[index], flattened. A negative index gives zero."""
    return by_rows(np.asarray(weights)[..., None], index[..., None], width)


def block_diagonal(blocks: np.ndarray) -> sp.csr_array:
    count, _, width = blocks.shape
    return by_rows(blocks, np.arange(count * width).reshape(count, 1, width), count * width)


def block_inverse(matrix: sp.sparray) -> sp.csr_array:
    """The inverse of a matrix that falls into small blocks, in any order. Empty rows count as the identity's."""
    entries = sp.coo_array(matrix, copy=True)
    entries.eliminate_zeros()  # NGSolve stores them for all unknowns of a cell, which would join the blocks
    count, labels = connected_components(entries, directed=False)
    sizes, places = np.bincount(labels), np.empty_like(labels)
    places[np.argsort(labels, kind="stable")] = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    blocks = np.tile(np.eye(sizes.max()), (count, 1, 1))
    members = np.full((count, sizes.max()), -1)
    blocks[labels[entries.row], places[entries.row], places[entries.col]] = entries.data
    members[labels, places] = np.arange(len(labels))
    return by_rows(np.linalg.inv(blocks)[labels, places], members[labels], len(labels))


def repeated(matrix: sp.csr_array, copies: int) -> sp.csr_array:
    """So many copies of a matrix along the diagonal."""
    return matrix if copies == 1 else sp.csr_array(sp.block_diag([matrix] * copies, format="csr"))


def first_places(index: np.ndarray, count: int) -> np.ndarray:
    """Where each number below `count` first stands in the flattened `index`; -1 if it is absent."""
    flat = index.ravel()
    places = np.full(count + 1, flat.size)
    np.minimum.at(places, flat, np.arange(flat.size))
    return np.where(places < flat.size, places, -1)[:count]
