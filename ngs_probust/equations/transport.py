"""What an iterative solver wants to know of a flow that carries itself, or is carried by a wind."""

from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..forms.splitting import Integrals
from ..pairs import Pair
from ..solvers.block import MatrixBlock
from ..solvers.system import TransportHints
from ..topology.facets.measures import ds_on
from .fields import Fields, Symbols
from .hats import Hats
from .terms.backflow import open_boundaries
from .terms.base import Linear, Term, exact_rule
from .terms.convection import Convection
from .terms.flow_diffusion import FlowViscosity
from .terms.scalar import Buoyancy, Transport
from .terms.viscosity import Viscosity
from .terms.wind import Wind


class _Upwinded(Linear):
    """Diffusion along the wind, as much as Gauss-Seidel needs; and N for the frozen wind `share` times u.

    The convection is in its skew form, so that the symmetric part of the matrix is definite for any wind.
    """

    symmetric, componentwise = False, True

    def __init__(self, terms: list[Term], velocity: ngs.CoefficientFunction, share: float) -> None:
        self._terms, self._share = terms, share
        self._own_wind = share * velocity
        self._given = next((term.wind for term in terms if isinstance(term, Wind)), None)
        is_convected = any(isinstance(term, Convection) for term in terms)
        self.wind = self._own_wind if is_convected else self._given  # that of the velocity

    def _carried(self, f: Fields, u: Any, v: Any, wind: Any, diffusivity: Any, order: int) -> Integrals:
        dim = f.cells.dim
        # The cells that the wind crosses in a unit time.
        rate = ngs.Norm(ngs.Inv(ngs.specialcf.JacobianMatrix(dim, dim)) * wind)
        delay = 1 / (2 * order * rate + 1e-100) - diffusivity / (wind * wind + 1e-100)
        along_u, along_v = ngs.grad(u) * wind, ngs.grad(v) * wind
        integrand = ngs.IfPos(delay, delay, 0) * along_u * along_v
        dx = f.cells.dx(lambda cell: exact_rule(cell, 2 * max(f.pair.degree, order)))
        outlets = open_boundaries(f.pair)
        if wind is self._given:  # L has that convection
            return integrand.Compile() * dx
        integrals = (integrand + (along_u * v - along_v * u) / 2).Compile() * dx
        if outlets.any():
            integrals += ngs.Norm(wind * f.normal) / 2 * u * v * ds_on(f.pair.mesh, outlets)
        return integrals

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        parts = []
        for term in self._terms:
            if isinstance(term, (Viscosity, FlowViscosity)) and self.wind is not None:
                parts.append(self._carried(f, u.u, v.u, self.wind, term.nu, f.pair.order))
            elif isinstance(term, Transport):
                own, diffusivity = term.scalar, 0 if term.diffusivity is None else term.diffusivity
                parts.append(self._carried(f, u[own], v[own], self._own_wind, diffusivity, own.order))
            elif isinstance(term, Buoyancy):
                parts.append(-self._share * u[term.temperature] * (term.buoyancy * v.u) * ngs.dx)
        return sum(parts, ngs.CF(0) * ngs.dx)


def _without_wind(pair: Pair) -> tuple[sp.csr_array, sp.csr_array, np.ndarray]:
    """For the hat functions: the map to the pressure's unknowns, the Laplacian and the integrals."""
    hats, outlets = pair.kept(Hats), open_boundaries(pair)
    laplacian = ngs.grad(hats.p) * ngs.grad(hats.q) * ngs.dx
    if outlets.any():
        laplacian += 10 / ngs.specialcf.mesh_size * hats.p * hats.q * ds_on(pair.mesh, outlets)
    return pair.pressure_table.from_vertices(), hats.matrix(laplacian), hats.vector(hats.q * ngs.dx)


def transport_hints(f: Fields, terms: list[Term], linear: MatrixBlock, share: float) -> TransportHints:
    """For the classical fields `f` at `f.now`. `linear` holds all of `terms` but those by which the flow carries."""
    pair = f.pair
    outside = f.cells.outer_boundaries
    hats = f.pair.kept(Hats)
    upwinded = _Upwinded(terms, f.now.u, share)
    block = MatrixBlock.total([(1.0, linear), (1.0, upwinded.block(f))])
    wind = ngs.GridFunction(pair.velocity_space) if upwinded.wind is None else upwinded.wind
    convection = (ngs.grad(hats.p) * wind) * hats.q * ngs.dx
    if outside.any():
        convection += ngs.IfPos(wind * f.normal, 0, -wind * f.normal) * hats.p * hats.q * ds_on(pair.mesh, outside)
    to_pressure, laplacian, masses = pair.kept(_without_wind)
    return TransportHints(block, to_pressure, laplacian, hats.matrix(convection), masses, f.cells.shared_vertices)
