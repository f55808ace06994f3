"""One field of Dirichlet data: its interpolant and its flow through each facet, found anew only when it changes."""

import re
from dataclasses import dataclass

import ngsolve as ngs
import numpy as np

from ...elements.cells import quadrature
from ...pairs import Pair
from ...topology.geometry import adjugate, mesh_points

# The steps of a compiled field that is made of numbers alone.
_LITERAL = re.compile(r"([-+.\de]+|ZeroCF|VectorialCoefficientFunction|unary operation ' ')(, dim=\d)?")
# Two facets whose data differ by this share of the largest value, just beside a common vertex, have a jump.
_JUMP = 1e-2


def _is_literal(field: ngs.CoefficientFunction) -> bool:
    steps = re.findall(r"^Step \d+: (.*)$", str(field.Compile()), re.MULTILINE)
    return bool(steps) and all(_LITERAL.fullmatch(step.strip()) for step in steps)


@dataclass(frozen=True, eq=False)
class _Elements:
    """Boundary elements of one type. `points` are each one's quadrature points, and then one beside each vertex."""

    points: np.ndarray
    normals: np.ndarray  # (element, point, axis): outwards, times the weights; zero inside the domain
    areas: np.ndarray  # their lengths
    facets: np.ndarray
    vertices: np.ndarray


class Piece:
    """`values` are those of `unknowns`. The rows of `flows` are, for each facet of the mesh, the field's outflow, that
    of its magnitude, and the integral of the field's magnitude. They count on the boundaries `own`, which no later
    piece has. `areas` are the outer area vectors of the facets.
    """

    def __init__(
        self, pair: Pair, mask: np.ndarray, field: ngs.CoefficientFunction, own: np.ndarray, areas: np.ndarray
    ) -> None:
        self._pair, self._mask, self._field, self._compiled = pair, mask, field, field.Compile()
        self._ranks, self._is_literal = pair.cells.ranks, not pair.cells.ranks.any(not _is_literal(field))
        self.unknowns = np.nonzero(pair.velocity_on(mask))[0]
        boundary, dim = pair.cells.boundary, pair.mesh.dim
        self._elements = []
        for block in boundary.blocks:
            chosen = mask[boundary.regions[block.numbers]]
            if len(numbers := block.numbers[chosen]):
                points, weights = quadrature(block.cell, 2 * pair.order + 16)
                corners = block.cell.vertices + 1e-6 * (block.cell.centre - block.cell.vertices)
                places = mesh_points(pair.mesh, ngs.BND, numbers, np.vstack([points, corners]))
                tangents = ngs.specialcf.JacobianMatrix(dim, dim - 1)(places).reshape(len(numbers), -1, dim, dim - 1)
                frames = np.concatenate([tangents[..., :1], tangents], axis=3)[:, : len(points)]
                normals, facets = adjugate(frames)[:, :, 0] * weights[:, None], boundary.facets[numbers]
                signs = np.sign((normals.sum(axis=1) * areas[facets]).sum(axis=1)) * own[boundary.regions[numbers]]
                normals, vertices = normals * signs[:, None, None], pair.cells.masters[block.vertices[chosen]]
                self._elements.append(_Elements(places, normals, np.linalg.norm(normals, axis=2), facets, vertices))
        # The samples that were last interpolated, what came of them, and the multiple of them that the field is now.
        self._samples, self._values, self._flows = np.zeros(0), np.zeros(0), np.zeros(0)
        self._square, self._factor, self.is_continuous = 0.0, np.nan, True

    @property
    def values(self) -> np.ndarray:
        return self._factor * self._values

    @property
    def flows(self) -> np.ndarray:
        return self._flows * [[self._factor], [abs(self._factor)], [abs(self._factor)]]

    def update(self) -> bool:
        """Follow the field, and tell whether it has changed. A multiple of an earlier field costs only its samples."""
        last, is_known = self._factor, not np.isnan(self._factor)
        if self._is_literal and is_known:
            return False
        with self._ranks.together():  # before Set: if that failed on one rank, the others would wait
            parts = [self._compiled(elements.points) for elements in self._elements]
            samples = np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])
            peak = np.abs(samples).max(initial=0)
            _require_finite(peak)
        if is_known:
            # Each sum runs in the same order as that of the square, so an unchanged field has the factor 1.
            factor = self._ranks.sum(np.einsum("i,i", samples, self._samples)) / (self._square or 1)
            if not self._ranks.any(not np.abs(samples - factor * self._samples).max(initial=0) <= 1e-14 * peak):
                self._factor = factor
                return factor != last
        values = self._pair.boundary_values(self._field, self._mask)[self.unknowns]
        with self._ranks.together():
            _require_finite(values)
        self._samples, self._square = samples, self._ranks.sum(np.einsum("i,i", samples, samples))
        self._values, self._factor = values, 1.0
        self._measure(parts, self._ranks.max(peak))
        return True

    def _measure(self, parts: list[np.ndarray], peak: float) -> None:
        cells, dim = self._pair.cells, self._pair.mesh.dim
        self._flows, corners = np.zeros((3, cells.facet_count)), []
        for elements, part in zip(self._elements, parts, strict=True):
            samples, at_corners = np.split(part.reshape(len(elements.facets), -1, dim), [elements.normals.shape[1]], 1)
            across = np.einsum("epa,epa->ep", samples, elements.normals)
            sizes = np.sqrt(np.einsum("epa,epa->ep", samples, samples)) * elements.areas
            self._flows[:, elements.facets] = across.sum(axis=1), np.abs(across).sum(axis=1), sizes.sum(axis=1)
            corners.append((elements.vertices, at_corners))
        sums = np.zeros((cells.mesh.nv, dim + 1))
        for vertices, samples in corners:
            np.add.at(sums[:, :dim], vertices, samples)
            np.add.at(sums[:, dim], vertices, 1)
        sums = cells.shared_vertices.sum(sums)
        jumps = (np.abs(samples - sums[vertices, :dim] / sums[vertices, dim:]).max() for vertices, samples in corners)
        self.is_continuous = not self._ranks.any(max(jumps, default=0) > _JUMP * peak)


def _require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise ValueError("The boundary data hold NaN or infinity. Give finite values.")
