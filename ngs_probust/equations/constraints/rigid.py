"""The rigid motions that slip walls leave free, and the term that takes them out of a steady flow.

The term is weight (P u, P v), where P projects onto those motions in L2. If the forces have no net share along them,
P u = 0 solves the equations, and the term changes nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import add, mul

import ngsolve as ngs
import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...algebra.operators import Diagonal, Operator
from ...algebra.sparse import grid_function, view
from ...elements.cells import quadrature
from ...elements.polynomials import vertex_functions
from ...pairs import Pair
from ...parallel.sharing import Sharing
from ...solvers.block import MatrixBlock
from ...topology.cells import Cells
from ...topology.geometry import position
from ...topology.parts import connected_parts
from ..fields import Fields
from ..terms.base import Linear
from ..terms.viscosity import Viscosity

# A net force or torque below this share of the viscous forces is taken for a discretisation error.
_NEGLIGIBLE = 0.03
_STIFFER = 100


@dataclass(frozen=True)
class _Motions:
    """The fields `slopes` x + `shifts`."""

    slopes: np.ndarray
    shifts: np.ndarray

    @classmethod
    def rigid(cls, pair: Pair, vertices: np.ndarray, *, rotations: bool) -> "_Motions":
        """A basis that is of size 1 on the marked vertices."""
        cells = pair.cells
        points = cells.geometry.points[vertices & cells.shared_vertices.counted]
        axes = np.eye(cells.dim)[pair.body.moves]
        centre = cells.total(points.sum(axis=0)) / cells.total(len(points))
        radius = cells.largest(np.linalg.norm(points - centre, axis=1))
        turns = [(np.outer(a, b) - np.outer(b, a)) / radius for a, b in combinations(axes, 2) if rotations]
        still = [np.zeros((cells.dim, cells.dim))] * len(axes)
        return cls(np.array(still + turns), np.array([*axes, *(-turn @ centre for turn in turns)]))

    def at(self, points: np.ndarray) -> np.ndarray:
        """(point, axis, motion)."""
        return np.einsum("mab,pb->pam", self.slopes, points) + self.shifts.T

    def field(self, weights: np.ndarray) -> ngs.CoefficientFunction:
        slope = np.tensordot(weights, self.slopes, 1)
        shift = weights @ self.shifts
        return ngs.CF(tuple(slope.ravel()), dims=slope.shape) * position(len(shift)) + ngs.CF(tuple(shift))


def _normal_tolerances(pair: Pair) -> np.ndarray:
    """For each point of the walls, how far its normal may be off, judged by the kinks of its boundary."""
    points, boundary = pair.slip_walls.points, pair.cells.boundary
    regions = np.zeros(pair.cells.facet_count, dtype=int)
    regions[boundary.facets] = boundary.regions
    kinks = np.zeros(len(pair.slip))
    np.maximum.at(kinks, regions[points.facets], np.linalg.norm(points.normals - pair.slip_walls.normals, axis=1))
    kinks = pair.cells.largest(kinks[None], axis=0)
    return np.maximum(np.clip(3 * kinks, 1e-7, 0.02), 0.6 * kinks)[regions[points.facets]]


def free_motions(pair: Pair, *, rotations: bool) -> list[ngs.CoefficientFunction]:
    """Those of each connected part of the domain that has no Dirichlet boundary."""
    cells, walls, places = pair.cells, pair.slip_walls, pair.cells.geometry.points
    parts, count = connected_parts(cells.vertex_incidence, cells.shared_vertices)
    labels = np.full(len(places), -1)
    labels[cells.vertex_incidence.indices] = np.repeat(parts, np.diff(cells.vertex_incidence.indptr))
    labels = labels[cells.masters]
    tolerances = _normal_tolerances(pair)
    is_held = cells.total(np.bincount(parts, cells.facet_incidence @ pair.dirichlet_facets, count)) > 0
    found = []
    for part in np.nonzero(~is_held)[0]:
        motions = _Motions.rigid(pair, labels == part, rotations=rotations)
        own = (walls.points.vertices >= 0) & (labels[walls.points.vertices] == part)
        across = np.einsum("pam,pa->pm", motions.at(walls.points.places[own]), walls.normals[own])
        copies = np.nonzero((labels == part) & (cells.masters != np.arange(len(places))))[0]
        jumps = motions.at(places[copies]) - motions.at(places[cells.masters[copies]])
        size = len(motions.shifts)
        misfits = np.vstack([across / tolerances[own, None], 1e6 * jumps.reshape(-1, size), np.zeros((size, size))])
        # The triangular factors have the same singular vectors as all the rows, and are small.
        candidates = np.linalg.svd(np.vstack(cells.ranks.gather(np.linalg.qr(misfits, mode="r"))))[2]
        inside = grid_function(ngs.L2(pair.mesh, order=0), parts == part)
        found += [inside * motions.field(w) for w in candidates if cells.largest(np.abs(misfits @ w)) <= 1]
    return found


def _unbraked(
    mesh: ngs.Mesh, motions: list[ngs.CoefficientFunction], rate: ngs.CoefficientFunction
) -> list[ngs.CoefficientFunction]:
    losses = np.array([[ngs.Integrate((rate * a) * b, mesh) for a in motions] for b in motions])
    sizes, bases = np.linalg.eigh(losses + losses.T)
    free = bases[:, sizes <= 1e-10 * ngs.Integrate(ngs.Norm(rate), mesh)].T.tolist()
    return [reduce(add, map(mul, weights, motions)) for weights in free]


def _pivots(values: np.ndarray) -> np.ndarray:
    """For (motion, unknown), the unknowns that tell the motions apart best, one for each."""
    return scipy.linalg.qr(values, mode="r", pivoting=True)[1][: len(values)] if values.size else np.zeros(0, dtype=int)


def _springs(values: np.ndarray, sharing: Sharing) -> np.ndarray:
    """Those of the unknowns at hand that are pivots for the whole mesh."""
    values = values * sharing.counted
    own = _pivots(values)
    start = sharing.ranks.offsets(len(own))[0]
    best = _pivots(np.hstack(sharing.ranks.gather(values[:, own])))
    return own[np.isin(start + np.arange(len(own)), best)]


def _mean(cells: Cells, values: np.ndarray) -> float:
    return cells.total(values.sum()) / cells.total(values.size)


class _LowRank(Operator):
    """`columns` times its transpose. That is dense, so where it is multiplied out, `stand_in` is taken."""

    def __init__(self, columns: np.ndarray, stand_in: sp.csr_array, total: Callable[[np.ndarray], np.ndarray]) -> None:
        self._columns = columns
        self._stand_in = stand_in
        self._total = total
        self.shape = (len(columns),) * 2

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._columns @ self._total(x @ self._columns)

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self.apply(y)

    def sparse(self) -> sp.csr_array:
        return self._stand_in


class Anchor(Linear):
    """For the matrix that is factored, a spring on one unknown for each motion stands in."""

    def __init__(self, f: Fields, viscosity: Viscosity, motions: list[ngs.CoefficientFunction]) -> None:
        pair, self._pair, self._nu, self.coefficients = f.pair, f.pair, viscosity.nu, viscosity.coefficients
        from_corners = Diagonal([pair.component_table.expand(vertex_functions)] * pair.mesh.dim)
        corners = (f.cells.sample(motion, lambda cell: cell.vertices).T.ravel() for motion in motions)
        values = [(pair.velocity_restriction @ from_corners).apply(own) * pair.free_velocity for own in corners]
        self._springs = _springs(np.array(values), pair.shared_velocities)
        moments = np.array([f.vector(motion * f.test.u * ngs.dx, 2)[: f.velocities] for motion in motions])
        gram = np.array([[pair.body.integrate(a * b, order=2) for a in motions] for b in motions])
        # The moments against an orthonormal basis of the motions.
        self._moments = np.linalg.solve(np.linalg.cholesky(gram), moments)
        self._cell_size = _mean(f.cells, np.abs(f.cells.geometry.determinants)) ** (1 / pair.mesh.dim)
        self._mean_weight = _mean(f.cells, f.cells.sample(pair.body.weight, lambda cell: cell.centre[None]))

    @classmethod
    def if_needed(cls, f: Fields, viscosity: Viscosity, drags: list[ngs.CoefficientFunction]) -> list["Anchor"]:
        """`drags` are the rates of reactions. A matrix among them may brake some motions only."""
        motions = free_motions(f.pair, rotations=not viscosity.componentwise) if f.pair.slip.any() else []
        if motions and drags:
            motions = _unbraked(f.pair.mesh, motions, sum(drags[1:], drags[0]))
        return [cls(f.classical, viscosity, motions)] if motions else []

    def _weight(self) -> float:
        """Somewhat more than the viscosity on the scale of a cell. Far more would add to the rounding errors."""
        samples = self._pair.cells.sample(self._nu, lambda cell: quadrature(cell, 1)[0])
        return _STIFFER * np.exp(_mean(self._pair.cells, np.log(samples))) / self._cell_size**2

    def block(self, f: Fields) -> MatrixBlock:
        weight, springs = self._weight(), np.zeros(f.width)
        springs[self._springs] = weight / _STIFFER * self._cell_size**f.cells.dim * self._mean_weight
        columns = np.sqrt(weight) * np.pad(self._moments.T, ((0, f.width - f.velocities), (0, 0)))
        matrix = sp.csr_array(sp.diags_array(springs))
        exact = _LowRank(columns, matrix, f.cells.total)
        return MatrixBlock(None, exact, lambda: matrix[: f.size, : f.size], symmetric=True)

    def require_balance(self, velocity: ngs.GridFunction, pressure: ngs.GridFunction) -> None:
        """Refuse a flow that only this term holds still."""
        pair, stress = self._pair, self._nu * ngs.grad(velocity)
        cells, points = pair.cells, pair.cells.geometry.points
        shares = cells.total(self._moments @ pair.velocity_restriction.apply(view(velocity.vec)))
        force = self._weight() * np.linalg.norm(shares)
        squares = ngs.CF((ngs.InnerProduct(stress, stress), pressure * pressure))
        viscous, level = np.sqrt(pair.body.integrate(squares, order=2 * pair.order))
        length = (cells.largest(points, axis=0, initial=-np.inf) - cells.smallest(points, axis=0)).max() / (2 * np.pi)
        if force * length > _NEGLIGIBLE * viscous + 1e-11 * level:
            raise ValueError(
                "The slip walls leave the fluid free to move as a rigid body, and a net force or torque drives it, so "
                "there is no steady flow. Balance the forces, name a wall in dirichlet=, or use steps()."
            )
