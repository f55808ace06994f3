"""Lists of polynomials on a reference cell, and the orthonormal bases that all of them are built from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from .cells import Cell, quadrature


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Scalar or vector polynomials. Called on points they give an array (point, component, function).

    `degree` bounds the degree in each factor of the cell: the total one on a simplex, that in each variable on a box.
    """

    cell: Cell
    degree: int
    evaluate: Callable[[np.ndarray], np.ndarray]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.evaluate(points)

    @cached_property
    def _count(self) -> int:
        return self(self.cell.centre[None]).shape[2]

    def __len__(self) -> int:
        return self._count

    def __add__(self, other: "Polynomials") -> "Polynomials":
        """Both lists, one after the other."""
        degree = max(self.degree, other.degree)
        return Polynomials(self.cell, degree, lambda x: np.concatenate([self(x), other(x)], axis=2))

    def __matmul__(self, coefficients: np.ndarray) -> "Polynomials":
        """The linear combinations that the columns of `coefficients` describe."""
        return Polynomials(self.cell, self.degree, lambda x: self(x) @ coefficients)

    def __getitem__(self, which: slice | np.ndarray) -> "Polynomials":
        return Polynomials(self.cell, self.degree, lambda x: self(x)[:, :, which])

    def times(self, factor: Callable[[np.ndarray], np.ndarray], degree: int) -> "Polynomials":
        """The products with a polynomial of `degree`, whose values are (point,) or (point, component)."""
        return Polynomials(self.cell, self.degree + degree, lambda x: self(x) * factor(x).reshape(len(x), -1, 1))

    def along(self, axis: int) -> "Polynomials":
        """The scalars as vector fields that point along one axis."""
        direction = np.eye(self.cell.dim)[axis]
        return self.times(lambda x: np.tile(direction, (len(x), 1)), 0)

    def vectors(self) -> "Polynomials":
        """The scalars in every component."""
        return sum((self.along(axis) for axis in range(1, self.cell.dim)), self.along(0))

    def divergence(self) -> "Polynomials":
        # The complex step differentiates a real polynomial without cancellation.
        step = 2.0**-100
        shifts = 1j * step * np.eye(self.cell.dim)
        return Polynomials(
            self.cell,
            self.degree,
            lambda x: np.sum([self(x + s)[:, [a]].imag for a, s in enumerate(shifts)], axis=0) / step,
        )

    def samples(self, degree: int) -> np.ndarray:
        """Columns whose dot products are the L2 products, among polynomials of at most `degree`."""
        points, weights = quadrature(self.cell, 2 * degree)
        values = self(points) * np.sqrt(weights)[:, None, None]
        return values.reshape(len(points) * values.shape[1], values.shape[2])

    def inner(self, other: "Polynomials") -> np.ndarray:
        """The L2 products, (own function, other function)."""
        degree = (self.degree + other.degree + 1) // 2
        return self.samples(degree).T @ other.samples(degree)

    def coefficients_of(self, other: "Polynomials") -> np.ndarray:
        """The L2 projections of `other` onto this basis, one in each column."""
        degree = max(self.degree, other.degree)
        basis, targets = self.samples(degree), other.samples(degree)
        orthonormal, triangle = np.linalg.qr(basis)
        coefficients = np.linalg.solve(triangle, orthonormal.T @ targets)
        # One refinement step: rounding here would come back, divided by the viscosity, in the velocity.
        coefficients += np.linalg.solve(triangle, orthonormal.T @ (targets - basis @ coefficients))
        shares = np.abs(coefficients) * np.linalg.norm(basis, axis=0)[:, None]
        return np.where(shares > 1e-12 * np.linalg.norm(targets, axis=0), coefficients, 0.0)

    def orthonormal(self) -> "Polynomials":
        """The Gram-Schmidt basis of these functions, which must be independent."""
        return self @ np.linalg.inv(np.linalg.qr(self.samples(self.degree))[1])


def without_noise(matrix: np.ndarray) -> np.ndarray:
    """Set to zero what rounding has left of the structural zeros of a reference matrix."""
    return np.where(np.abs(matrix) > 1e-13 * np.abs(matrix).max(initial=0), matrix, 0.0)


def _jacobi(degree: int, alpha: int, x: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """scale^n P_n^(alpha, 0)(x / scale) for n up to `degree`, without dividing by `scale`."""
    values = [np.ones_like(x), ((alpha + 2) * x + alpha * scale) / 2]
    for n in range(2, degree + 1):
        c = 2 * n + alpha
        rise = (c - 1) * (c * (c - 2) * x + alpha**2 * scale) * values[-1]
        fall = 2 * (n + alpha - 1) * (n - 1) * c * scale**2 * values[-2]
        values.append((rise - fall) / (2 * n * (n + alpha) * (c - 2)))
    return np.stack(values, axis=1)


def legendre(cell: Cell, exponents: np.ndarray) -> Polynomials:
    """The products L_t of Legendre polynomials on a box, with L_n(1) = 1, for each multi-index t."""
    degree = int(exponents.max(initial=0))

    def evaluate(points: np.ndarray) -> np.ndarray:
        factors = [_jacobi(degree, 0, 2 * points[:, a] - 1, 1.0)[:, exponents[:, a]] for a in range(cell.dim)]
        return np.prod(factors, axis=0)[:, None]

    return Polynomials(cell, degree, evaluate)


def modes(cell: Cell, exponents: np.ndarray) -> Polynomials:
    """The orthonormal polynomials with the given multi-indices: Dubiner's on each factor of the cell."""
    return _modes(cell, tuple(map(tuple, exponents.tolist())))


def remembered(evaluate: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """Keep the values on small sets of points. Every set-up asks for the same few rules again and again."""

    @lru_cache(maxsize=32)
    def at(data: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        return evaluate(np.frombuffer(data, dtype).reshape(shape))

    return lambda x: at(x.tobytes(), x.dtype, x.shape).copy() if 0 < x.size <= 1000 else evaluate(x)


@lru_cache(maxsize=64)
def _modes(cell: Cell, indices: tuple[tuple[int, ...], ...]) -> Polynomials:
    exponents = np.array(indices, dtype=int).reshape(len(indices), cell.dim)
    degree = int(cell.degrees(exponents).max(initial=0))
    parts = [exponents[:, axes] for axes in cell.factors]
    alphas = np.hstack([2 * (np.cumsum(part, axis=1) - part) + np.arange(part.shape[1]) for part in parts])
    norms = np.sqrt(2 * exponents + alphas + 1).prod(axis=1)

    def evaluate(points: np.ndarray) -> np.ndarray:
        values = np.tile(norms, (len(points), 1)).astype(points.dtype)
        for axis, last in ((axis, axes[-1]) for axes in cell.factors for axis in axes):
            scale = 1 - points[:, axis + 1 : last + 1].sum(axis=1)
            for alpha in np.unique(alphas[:, axis]):
                which = alphas[:, axis] == alpha
                table = _jacobi(degree, alpha, 2 * points[:, axis] - scale, scale)
                values[:, which] *= table[:, exponents[which, axis]]
        return values[:, None]

    return Polynomials(cell, degree, remembered(evaluate))


@cache
def complete(cell: Cell, degree: int) -> Polynomials:
    """An orthonormal basis of P_degree, by rising degree. It is empty for a negative degree."""
    return modes(cell, cell.exponents(degree))


def leading(cell: Cell, degree: int) -> Polynomials:
    """The orthonormal polynomials that P_degree has and P_(degree - 1) has not."""
    exponents = cell.exponents(degree)
    return modes(cell, exponents[exponents.sum(axis=1) == degree])


@cache
def natural(cell: Cell, degree: int) -> Polynomials:
    """An orthonormal basis up to `degree`: P_degree on a simplex, Q_degree on a box. The constant comes first."""
    return modes(cell, cell.exponents(degree, tensor=True))


@cache
def lagrange(cell: Cell, degree: int) -> Polynomials:
    """The nodal basis that belongs to `cell.nodes(degree)`."""
    basis = natural(cell, degree)
    return basis @ np.linalg.inv(basis(cell.nodes(degree))[:, 0])


@cache
def vertex_functions(cell: Cell) -> Polynomials:
    return Polynomials(cell, 1, lambda x: cell.hats(x)[:, None])


def koszul_count(dim: int, degree: int) -> int:
    """The number of fields that `koszul` returns."""
    n = max(degree, 0)
    return n * (n + 1) // 2 if dim == 2 else n * (n + 1) * (2 * n + 7) // 6


def koszul(position: list, degree: int) -> list[list]:
    """A basis of the polynomial fields of at most `degree` that are orthogonal to `position`.

    This is the image of the Koszul map. The coordinates may be arrays or coefficient functions;
    each field is a list of components.
    """
    zero = 0 * position[0]
    if len(position) == 2:
        x, y = position
        rotations = [[-y, x]]
    else:
        x, y, z = position
        rotations = [[-y, x, zero], [z, zero, -x], [zero, -z, y]]
    fields = []
    for exponents in np.ndindex(*[max(degree, 0)] * len(position)):
        if sum(exponents) >= degree:
            continue
        factor = zero + 1
        for axis in np.repeat(np.arange(len(position)), exponents):
            factor = factor * position[axis]
        # The three rotations, weighted by z, y and x, add up to zero, so z times the first is left out.
        repeats = len(position) == 3 and exponents[2] > 0
        fields += [[factor * entry for entry in rotation] for rotation in rotations[repeats:]]
    return fields
