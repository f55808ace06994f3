"""What the estimator needs of a reference cell: normals, derivatives of sampled fields, divergence-free bubbles."""

from functools import cache

import numpy as np
import scipy.linalg

from ...elements.cells import Cell, quadrature
from ...elements.moments import normals
from ...elements.polynomials import Polynomials, natural


@cache
def facet_normals(cell: Cell) -> np.ndarray:
    """The outward normals (facet, axis), each of length 1 / the cell's height over that facet."""
    directions = np.array([normals(cell.vertices[corners]) for _, corners in cell.each_facet])
    offsets = np.array([cell.vertices[corners[0]] - cell.centre for _, corners in cell.each_facet])
    signs = np.sign((directions * offsets).sum(axis=1))
    return directions * (signs / np.ptp(directions @ cell.vertices.T, axis=1))[:, None]


def differentiation(cell: Cell, degree: int, given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """From a polynomial's values at the `given` points to its derivatives at the `wanted`, (wanted, axis, given)."""
    basis = natural(cell, degree)
    slopes = np.concatenate([basis.along(axis).divergence()(wanted) for axis in range(cell.dim)], axis=1)
    return slopes @ np.linalg.pinv(basis(given)[:, 0])


def inner_nodes(cell: Cell, degree: int) -> np.ndarray:
    """The Lagrange nodes, drawn towards the centre. Unlike Gauss points they have all of a triangle's symmetries."""
    return cell.centre + (cell.nodes(degree) - cell.centre) * degree / (degree + 1)


@cache
def bubbles(cell: Cell, degree: int) -> Polynomials:
    """An orthonormal basis of the divergence-free fields without flux through the facets. Gradients miss them all."""
    fields = natural(cell, degree).vectors()
    conditions = [fields.divergence().samples(degree) / degree**2]
    for normal, (facet, corners) in zip(facet_normals(cell), cell.each_facet, strict=True):
        points, weights = quadrature(facet, 2 * degree)
        conditions.append(np.sqrt(weights)[:, None] * (normal @ fields(facet.hats(points) @ cell.vertices[corners])))
    return fields @ scipy.linalg.null_space(np.concatenate(conditions), rcond=1e-9)
