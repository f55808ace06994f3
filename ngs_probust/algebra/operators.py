"""Linear maps that are applied factor by factor, and multiplied out only on request."""

from collections.abc import Sequence
from functools import reduce

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from .sparse import by_rows, selection, to_ngsolve, to_scipy, to_vector, view


class Operator:
    """A linear map on flat arrays. `@`, `+`, `-`, a scalar factor and `.T` give operators again."""

    shape: tuple[int, int]

    def apply(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def sparse(self) -> sp.csr_array:
        """The map as one sparse matrix."""
        raise NotImplementedError

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        """The product with a sparse matrix. If that is narrow, this needs far less memory than `sparse`."""
        return self.sparse() @ matrix

    def after(self, matrix: sp.csr_array) -> sp.csr_array:
        """The same with the matrix on the left, which should have few rows."""
        return matrix @ self.sparse()

    @property
    def T(self) -> "Operator":
        return self if isinstance(self, Identity) else Transposed(self)

    def __matmul__(self, other: "Operator") -> "Operator":
        product = Product(self, other)
        return other if isinstance(self, Identity) else self if isinstance(other, Identity) else product

    def __add__(self, other: "Operator") -> "Operator":
        return Sum([(1.0, self), (1.0, other)])

    def __sub__(self, other: "Operator") -> "Operator":
        return Sum([(1.0, self), (-1.0, other)])

    def __rmul__(self, factor: float) -> "Operator":
        return Sum([(factor, self)])


class Identity(Operator):
    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return y

    def sparse(self) -> sp.csr_array:
        return sp.eye_array(self.shape[0], format="csr")


class Section(Operator):
    """The entries from `start` to `stop` of a vector of `size`."""

    def __init__(self, size: int, start: int, stop: int) -> None:
        self._part, self.shape = slice(start, stop), (stop - start, size)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x[self._part]

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(self.shape[1])
        x[self._part] = y
        return x

    def sparse(self) -> sp.csr_array:
        return sp.eye_array(*self.shape, k=self._part.start, format="csr")


def section(size: int, start: int, stop: int) -> Operator:
    return Identity(size) if stop - start == size else Section(size, start, stop)


class Sparse(Operator):
    """A scipy matrix."""

    def __init__(self, matrix: sp.sparray) -> None:
        self.matrix, self.shape = matrix, matrix.shape
        # scipy warns when it transposes an empty diagonal matrix, as a rank without cells has them.
        self._transposed = matrix.T if matrix.shape != (0, 0) else matrix

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._transposed @ y

    def sparse(self) -> sp.csr_array:
        return sp.csr_array(self.matrix)


def sections(index: np.ndarray, size: int, count: int) -> Operator:
    """The map that picks the sections `index` from `count` sections of one `size`."""
    return Sparse(selection(index[:, None] * size + np.arange(size), count * size))


class Native(Operator):
    """An NGSolve matrix, applied with NGSolve's threads."""

    def __init__(self, matrix: ngs.BaseMatrix) -> None:
        self.matrix, self.shape = matrix, (matrix.height, matrix.width)

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = ngs.BaseVector(self.shape[0])
        self.matrix.Mult(to_vector(x), y)
        return view(y).copy()

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        x = to_vector(np.zeros(self.shape[1]))
        self.matrix.MultTransAdd(1.0, to_vector(y), x)
        return view(x).copy()

    def sparse(self) -> sp.csr_array:
        return to_scipy(self.matrix.CreateSparseMatrix())


def threaded(matrix: sp.csr_array) -> Operator:
    """A matrix that will be applied often. If it is large, NGSolve's threads outweigh its copying."""
    return Sparse(matrix) if matrix.nnz < 200_000 else Native(to_ngsolve(matrix))


class Transposed(Operator):
    def __init__(self, operator: Operator) -> None:
        self.operator, self.shape = operator, (operator.shape[1], operator.shape[0])

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.operator.apply_transpose(x)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.operator.apply(y)

    def sparse(self) -> sp.csr_array:
        return self.operator.sparse().T.tocsr()


class Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"Operators of the shapes {left.shape} and {right.shape} cannot be multiplied.")
        self.left, self.right, self.shape = left, right, (left.shape[0], right.shape[1])

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.left.apply(self.right.apply(x))

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.right.apply_transpose(self.left.apply_transpose(y))

    def sparse(self) -> sp.csr_array:
        return self.left.sparse() @ self.right.sparse()

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        return self.left.times(self.right.times(matrix))

    def after(self, matrix: sp.csr_array) -> sp.csr_array:
        return self.right.after(self.left.after(matrix))


class Sum(Operator):
    """A linear combination, given as pairs of a factor and an operator."""

    def __init__(self, terms: Sequence[tuple[float, Operator]]) -> None:
        self.terms, self.shape = terms, terms[0][1].shape

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._total([term.apply(x) for _, term in self.terms])

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._total([term.apply_transpose(y) for _, term in self.terms])

    def _total(self, parts: list[np.ndarray]) -> np.ndarray:
        weighted = (x if factor == 1 else factor * x for (factor, _), x in zip(self.terms, parts, strict=True))
        return reduce(np.add, weighted)

    def sparse(self) -> sp.csr_array:
        return reduce(lambda a, b: a + b, (factor * term.sparse() for factor, term in self.terms))

    def times(self, matrix: sp.csr_array) -> sp.csr_array:
        return reduce(lambda a, b: a + b, (factor * term.times(matrix) for factor, term in self.terms))

    def after(self, matrix: sp.csr_array) -> sp.csr_array:
        return reduce(lambda a, b: a + b, (factor * term.after(matrix) for factor, term in self.terms))


class Diagonal(Operator):
    """Operators side by side, each on its own section of the vector."""

    def __init__(self, blocks: Sequence[Operator]) -> None:
        self.blocks = blocks
        self._rows, self._columns = np.cumsum([(0, 0)] + [block.shape for block in blocks], axis=0).T
        self.shape = (int(self._rows[-1]), int(self._columns[-1]))

    def apply(self, x: np.ndarray) -> np.ndarray:
        cuts = self._columns
        return np.concatenate([b.apply(x[cuts[i] : cuts[i + 1]]) for i, b in enumerate(self.blocks)])

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        cuts = self._rows
        return np.concatenate([b.apply_transpose(y[cuts[i] : cuts[i + 1]]) for i, b in enumerate(self.blocks)])

    def sparse(self) -> sp.csr_array:
        return sp.csr_array(sp.block_diag([block.sparse() for block in self.blocks], format="csr"))

    def after(self, matrix: sp.csr_array) -> sp.csr_array:
        cuts = self._rows
        return sp.hstack([b.after(matrix[:, cuts[i] : cuts[i + 1]]) for i, b in enumerate(self.blocks)], format="csr")


class Cellwise(Operator):
    """A dense matrix that acts on each cell's section of a vector, and is shared within a group of cells."""

    def __init__(self, count: int, groups: Sequence[tuple[np.ndarray | slice, np.ndarray]]) -> None:
        self.count, self.groups = count, groups
        self._height, self._width = groups[0][1].shape if groups else (0, 0)
        self.shape = (count * self._height, count * self._width)

    @classmethod
    def uniform(cls, count: int, matrix: np.ndarray) -> "Cellwise":
        return cls(count, [(slice(None), matrix)])

    def _multiply(self, x: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        if self.count == 0:
            return np.zeros(0)
        x = x.reshape(self.count, len(matrices[0]))
        if isinstance(self.groups[0][0], slice):
            return (x @ matrices[0]).ravel()
        y = np.empty((self.count, matrices[0].shape[1]))
        for (cells, _), matrix in zip(self.groups, matrices, strict=True):
            y[cells] = x[cells] @ matrix
        return y.ravel()

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._multiply(x, [matrix.T for _, matrix in self.groups])

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._multiply(y, [matrix for _, matrix in self.groups])

    def sparse(self) -> sp.csr_array:
        if self.count == 0:
            return sp.csr_array((0, 0))
        # Only as many entries in each row as the fullest row has: reference matrices are often sparse.
        length = max(int(np.count_nonzero(matrix, axis=1).max(initial=0)) for _, matrix in self.groups)
        values = np.zeros((self.count, self._height, length))
        columns = np.zeros(values.shape, dtype=int)
        for cells, matrix in self.groups:
            filled = np.argsort(matrix == 0, axis=1, kind="stable")[:, :length]
            values[cells], columns[cells] = np.take_along_axis(matrix, filled, axis=1), filled
        return by_rows(values, columns + self._width * np.arange(self.count)[:, None, None], self.shape[1])

    def after(self, matrix: sp.csr_array) -> sp.csr_array:
        """Only the cells that the matrix reaches are multiplied out."""
        reached = np.unique(matrix.indices // max(self._height, 1))
        numbers = np.arange(self.count)
        groups = [(np.nonzero(np.isin(reached, numbers[cells]))[0], block) for cells, block in self.groups]
        rows, columns = (sections(reached, size, self.count).sparse() for size in (self._height, self._width))
        return matrix @ rows.T @ Cellwise(len(reached), groups).sparse() @ columns
