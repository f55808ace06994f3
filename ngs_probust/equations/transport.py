"""What an iterative solver wants to know of a flow that carries itself, or is carried by a wind."""

from typing import Any

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.operators import Identity
from ..algebra.sparse import selection
from ..elements.polynomials import vertex_functions
from ..forms.assembly import Side
from ..forms.splitting import Integrals
from ..solvers.block import Block
from ..solvers.system import TransportHints
from ..topology.cells import joined
from ..topology.regions import boundary_region
from .fields import Fields, Symbols
from .terms.backflow import open_boundaries
from .terms.base import Linear, Term, exact_rule
from .terms.heat import Conduction, HeatTransport
from .terms.viscosity import Viscosity


def _ds(f: Fields, boundaries: np.ndarray) -> ngs.comp.DifferentialSymbol:
    return ngs.ds(skeleton=True, definedon=boundary_region(f.pair.mesh, boundaries))


class _Upwinded(Linear):
    """Diffusion along the wind, as much as Gauss-Seidel needs; and with a `share`, N for a frozen wind.

    The convection is in its skew form, whose part on each rank has a definite symmetric part.
    """

    symmetric, componentwise = False, True

    def __init__(self, terms: list[Term], wind: ngs.CoefficientFunction, share: float | None) -> None:
        self._terms, self._share, self._wind = terms, share, wind

    def _carried(self, f: Fields, u: Any, v: Any, diffusivity: ngs.CoefficientFunction, order: int) -> Integrals:
        wind, dim = self._wind, f.cells.dim
        rate = ngs.Norm(
            ngs.Inv(ngs.specialcf.JacobianMatrix(dim, dim)) * wind
        )  # the cells that it crosses in a unit time
        delay = 1 / (2 * order * rate + 1e-100) - diffusivity / (wind * wind + 1e-100)
        along_u, along_v = ngs.grad(u) * wind, ngs.grad(v) * wind
        integrand = ngs.IfPos(delay, delay, 0) * along_u * along_v
        dx, outlets = f.cells.dx(lambda cell: exact_rule(cell, 2 * f.pair.degree)), open_boundaries(f.pair)
        if self._share is None:
            return integrand.Compile() * dx
        integrals = (integrand + (along_u * v - along_v * u) / 2).Compile() * dx
        return integrals + ngs.Norm(wind * f.normal) / 2 * u * v * _ds(f, outlets) if outlets.any() else integrals

    def integrals(self, f: Fields, u: Symbols, v: Symbols) -> Integrals:
        parts = []
        for term in self._terms:
            if isinstance(term, Viscosity):
                parts.append(self._carried(f, u.u, v.u, term.nu, f.pair.order))
            elif isinstance(term, Conduction):
                parts.append(self._carried(f, u.T, v.T, term.kappa, f.side("T").degree))
            elif isinstance(term, HeatTransport):
                parts.append(-(self._share or 0.0) * u.T * (term.buoyancy * v.u) * ngs.dx)
        return sum(parts)


def transport_hints(
    f: Fields, terms: list[Term], linear: Block, wind: ngs.CoefficientFunction, share: float | None
) -> TransportHints:
    """For the classical fields `f`. `linear` is L, which holds the convection already unless there is a `share`."""
    pair, cells, outlets = f.pair, f.cells, open_boundaries(f.pair)
    block = Block.total([(1.0, linear), (1.0, _Upwinded(terms, wind, share).block(f))])

    space = pair.periodic_space(ngs.H1(pair.mesh, order=1))
    (p, q), side, count = space.TnT(), Side(space, Identity(space.ndof), 1), pair.mesh.nv
    laplacian, convection = ngs.grad(p) * ngs.grad(q) * ngs.dx, (ngs.grad(p) * wind) * q * ngs.dx
    if outlets.any():
        laplacian += 10 / ngs.specialcf.mesh_size * p * q * _ds(f, outlets)
    if cells.outer_boundaries.any():
        convection += ngs.IfPos(wind * f.normal, 0, -wind * f.normal) * p * q * _ds(f, cells.outer_boundaries)
    corners = selection(joined(part.masters for part in cells.blocks), count)
    return TransportHints(
        block,
        sp.csr_array(pair.pressure_table.expand(vertex_functions).sparse() @ corners),
        f.sparse(laplacian, 0, side)[:count, :count],
        f.sparse(convection, 0, side)[:count, :count],
        f.vector(q * ngs.dx, 0, side, size=space.ndof)[:count],
        cells.shared_vertices,
    )
