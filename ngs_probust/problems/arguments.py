"""From the arguments that take several kinds of value to their terms."""

from typing import Any

import ngsolve as ngs
import numpy as np

from ..equations.constraints.inflow import Inflow
from ..equations.data import Pieces, boundary_pieces, is_defined_in_cells, without_overlap
from ..equations.laws import Field, Law, field_or_law
from ..equations.scalars import SWIRL, ScalarField, Swirl, named_scalars, refuse_a_swirl
from ..equations.terms.base import Term
from ..equations.terms.finite_volumes import FiniteVolumes
from ..equations.terms.flow_diffusion import FlowDiffusion
from ..equations.terms.flow_loads import FlowSource, FlowTraction
from ..equations.terms.lumped import Outlet, Windkessel
from ..equations.terms.scalar import Diffusion, Supply, Transport
from ..equations.terms.traction import Traction
from ..pairs import Pair
from ..support.coefficients import vector_field


def dirichlet_pieces(pair: Pair, boundary: Any) -> Pieces:
    def read(name: str, value: Any, face: np.ndarray) -> Field:
        if isinstance(value, Windkessel):
            raise TypeError("A Windkessel is a value of traction=, on a boundary that is left out of dirichlet=.")
        refuse_a_swirl(name, value, pair)
        return value.field(pair, face) if isinstance(value, Inflow) else vector_field(name, value, pair.mesh.dim)

    return boundary_pieces("boundary", boundary, pair, pair.dirichlet, "Dirichlet", read)


class Tractions:
    """The argument `traction=`. `given` marks its boundaries, and `vessels` those with a Windkessel.

    `fields` has the plain fields that the cells can evaluate.
    """

    def __init__(self, pair: Pair, traction: Any, scalars: list[ScalarField], bonus: int) -> None:
        def read(name: str, value: Any, _: np.ndarray) -> Field | Law | Windkessel:
            if isinstance(value, Inflow):
                raise TypeError("An Inflow is a value of boundary=, on a boundary that is named in dirichlet=.")
            return value if isinstance(value, Windkessel) else field_or_law(name, value, pair, scalars, vector=True)

        # A slip wall takes a traction, of which only the shear counts, if it is named.
        loaded = pair.cells.outer_boundaries & ~pair.dirichlet & (isinstance(traction, dict) | ~pair.slip)
        self.given, self.vessels = np.zeros_like(loaded), np.zeros_like(loaded)
        self.terms: list[Term] = []
        fields: Pieces = []
        for mask, value in without_overlap(boundary_pieces("traction", traction, pair, loaded, "open", read)):
            self.given |= mask
            self.vessels |= mask & isinstance(value, Windkessel)
            if isinstance(value, Law):
                self.terms.append(FlowTraction(mask, value, bonus))
            elif not isinstance(value, Windkessel):
                fields.append((mask, value))
            elif value.resistance or value.proximal:
                self.terms.append(Outlet(pair, mask, value))
            else:
                fields.append((mask, -ngs.CF(value.pressure) * ngs.specialcf.normal(pair.mesh.dim)))
        self.fields = [piece for piece in fields if is_defined_in_cells(piece[1], pair.cells)]
        if fields:
            self.terms.append(Traction(fields, bonus))


def scalar_fields(pair: Pair, scalars: Any, swirl: Any) -> list[ScalarField]:
    """The arguments `scalars=` and `swirl=`. The swirl comes last."""
    named = named_scalars(scalars)
    if pair.axisymmetric and SWIRL in named:
        raise ValueError('In an axisymmetric flow a scalar cannot be named "swirl". Rename it.')
    if swirl is not None:
        if not pair.axisymmetric:
            raise ValueError("swirl is the velocity around an axis, so it needs a pair with axisymmetric=True.")
        named = named | {SWIRL: Swirl(None, swirl)}
    return [ScalarField(pair, name, given) for name, given in named.items()]


def scalar_terms(
    pair: Pair, scalar: ScalarField, diffusivity: Field | Law, scalars: list[ScalarField], bonus: int
) -> list[Term]:
    """Those of the equation of `scalar`, which is one of the `scalars`."""
    terms: list[Term]
    if scalar.order == 0:
        terms = [FiniteVolumes(pair, scalar, diffusivity)]
    elif isinstance(diffusivity, Law):
        terms = [FlowDiffusion(pair, scalar, diffusivity), Transport(scalar, None)]
    else:
        terms = [Diffusion(scalar, diffusivity, pair.cells), Transport(scalar, diffusivity)]
    source = scalar.given.source
    if source is not None:
        source = field_or_law(scalar.argument("source"), source, pair, scalars, vector=False)
    if isinstance(source, Law):
        terms.append(FlowSource(scalar, source, bonus))
        source = None
    if source is not None or scalar.fluxes:
        terms.append(Supply(scalar, source, bonus))
    return terms


def acting_scalars(terms: list[Term], scalars: list[ScalarField]) -> list[ScalarField]:
    """Those that act on the flow, by themselves or through others."""
    names = {scalar.name for scalar in scalars if scalar.is_swirl}
    for _ in scalars:
        names = names.union(*(term.reads for term in terms if term.scalar is None or term.scalar.name in names))
    return [scalar for scalar in scalars if scalar.name in names]
