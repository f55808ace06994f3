"""One field of Dirichlet data: its interpolant and its flow through each facet, found anew only when it changes."""

from dataclasses import dataclass

import ngsolve as ngs
import numpy as np

from ...compat.objects import mesh_points
from ...compat.printouts import compiled
from ...elements.cells import Cell
from ...pairs import Pair
from ...topology.facets.sides import BoundaryPart, boundary_parts
from ...topology.geometry import adjugate
from ..watch import OnChange
from .subdivision import Rule, rule_of, subdivided

# Two facets whose data differ by this share of the largest value, just beside a common vertex, have a jump.
_JUMP = 1e-2
# A facet's flow is known well enough within this share of the largest value times the facet's area.
_RESOLVED = 1e-8


def _normals(pair: Pair, places: np.ndarray) -> np.ndarray:
    """The normals at points of boundary elements, as long as the area element. They may point inwards."""
    mesh = pair.mesh
    tangents = ngs.specialcf.JacobianMatrix(mesh.dim, mesh.dim - 1)(places).reshape(-1, mesh.dim, mesh.dim - 1)
    return adjugate(np.concatenate([tangents[..., :1], tangents], axis=2))[:, 0] * pair.body.weights_at(places)


@dataclass(frozen=True, eq=False)
class _Elements:
    """Boundary elements of one type, with the `points` of the `rule` in each."""

    cell: Cell
    rule: Rule
    numbers: np.ndarray
    points: np.ndarray
    signs: np.ndarray  # which turn their normals outwards; zero inside the domain
    normals: np.ndarray  # (element, point, axis), with those signs
    facets: np.ndarray
    vertices: np.ndarray

    @classmethod
    def of(cls, pair: Pair, part: BoundaryPart, own: np.ndarray, areas: np.ndarray) -> "_Elements":
        rule = rule_of(part.facet, 2 * pair.order + 16)
        places = mesh_points(pair.mesh, ngs.BND, part.numbers, rule.points)
        normals = _normals(pair, places).reshape(len(part.numbers), -1, pair.mesh.dim)
        is_own = own[pair.cells.boundary.regions[part.numbers]]
        signs = np.sign((rule.weights @ normals * areas[part.facets]).sum(axis=1)) * is_own
        normals = normals * signs[:, None, None]
        return cls(part.facet, rule, part.numbers, places, signs, normals, part.facets, part.vertices)


class Piece:
    """`values` are those of `unknowns`. The rows of `flows` are, for each facet of the mesh, the field's outflow, that
    of its magnitude, the integral of the field's magnitude, and how far the outflow may be off. They count on the
    boundaries `own`, which no later piece has. `areas` are the outer area vectors of the facets.
    """

    def __init__(
        self, pair: Pair, mask: np.ndarray, field: ngs.CoefficientFunction, own: np.ndarray, areas: np.ndarray
    ) -> None:
        self._pair = pair
        self._mask = mask
        self._field = field
        self._compiled = compiled(field)
        self._cells = pair.cells
        self._follow = OnChange(pair.cells, [field], self._sample)
        self._version = 0  # counts the changes
        self.unknowns = np.nonzero(pair.velocity_on(mask))[0]
        self._elements = [_Elements.of(pair, part, own, areas) for part in boundary_parts(pair.cells, mask)]
        # The samples that were last interpolated, what came of them, and the multiple of them that the field is now.
        self._samples, self._values, self._flows = np.zeros(0), np.zeros(0), np.zeros(0)
        self._square, self._factor, self.is_continuous = 0.0, np.nan, True

    @property
    def values(self) -> np.ndarray:
        return self._factor * self._values

    @property
    def flows(self) -> np.ndarray:
        return np.vstack([self._factor * self._flows[0], abs(self._factor) * self._flows[1:]])

    def update(self) -> bool:
        """Follow the field, and tell whether it has changed. A multiple of an earlier field costs only its samples."""
        before = self._version
        self._follow()
        return self._version != before

    def _sample(self) -> None:
        with self._cells.together():  # before Set, which cannot fail together
            parts = [self._compiled(elements.points) for elements in self._elements]
            samples = np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])
            peak = np.abs(samples).max(initial=0)
            _require_finite(peak)
        if not np.isnan(self._factor):
            # Each sum runs in the same order as that of the square, so an unchanged field has the factor 1.
            factor = self._cells.total(np.einsum("i,i", samples, self._samples)) / (self._square or 1)
            if self._cells.everywhere(np.abs(samples - factor * self._samples) <= 1e-14 * peak):
                self._version += factor != self._factor
                self._factor = factor
                return
        values = self._pair.boundary_values(self._field, self._mask)[self.unknowns]
        with self._cells.together():
            _require_finite(values)
        self._samples = samples
        self._square = self._cells.total(np.einsum("i,i", samples, samples))
        self._values, self._factor = values, 1.0
        self._measure(parts, self._cells.largest(peak))
        self._version += 1

    def _outflows(self, elements: _Elements, across: np.ndarray, peak: float) -> tuple[np.ndarray, np.ndarray]:
        """Each element's outflow and the doubt about it, from the samples of field . normal."""
        mesh, rule = self._pair.mesh, elements.rule
        flows, doubts = across @ rule.weights, rule.doubts(across)
        tolerance = _RESOLVED * peak * np.linalg.norm(rule.weights @ elements.normals, axis=1).max()
        rough = np.nonzero(doubts > tolerance)[0]

        def density(which: np.ndarray, points: np.ndarray) -> np.ndarray:
            places = mesh_points(mesh, ngs.BND, elements.numbers[rough[which]], points)
            values = (self._compiled(places) * _normals(self._pair, places)).sum(axis=1)
            return values.reshape(len(which), -1) * elements.signs[rough[which], None]

        if len(rough):
            flows[rough], doubts[rough] = subdivided(elements.cell, len(rough), density, tolerance)
        return flows, doubts

    def _measure(self, parts: list[np.ndarray], peak: float) -> None:
        cells, dim = self._pair.cells, self._pair.mesh.dim
        self._flows, corners = np.zeros((4, cells.facet_count)), []
        for elements, part in zip(self._elements, parts, strict=True):
            samples = part.reshape(elements.normals.shape)
            weights = elements.rule.weights
            across = np.einsum("epa,epa->ep", samples, elements.normals)
            sizes = np.linalg.norm(samples, axis=2) * np.linalg.norm(elements.normals, axis=2)
            flows, doubts = self._outflows(elements, across, peak)
            self._flows[:, elements.facets] = flows, np.abs(across) @ weights, sizes @ weights, doubts
            corners.append((elements.vertices, samples[:, elements.rule.is_corner]))
        sums = np.zeros((cells.mesh.nv, dim + 1))
        for vertices, samples in corners:
            np.add.at(sums[:, :dim], vertices, samples)
            np.add.at(sums[:, dim], vertices, 1)
        sums = cells.shared_vertices.sum(sums)
        jumps = (np.abs(samples - sums[vertices, :dim] / sums[vertices, dim:]).max() for vertices, samples in corners)
        self.is_continuous = not self._cells.anywhere(max(jumps, default=0) > _JUMP * peak)


def _require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise ValueError("The boundary data hold NaN or infinity. Give finite values.")
