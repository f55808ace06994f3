"""Whether a pair needs the treatment of stretched cells, and the warnings where that is not enough."""

from ...elements.cells import HEXAHEDRON
from ...pairs import Pair
from ...support.errors import warn
from .detection import Layers

# From this aspect ratio on, a nonconforming pair with flux="RT" can have three times the classical error.
_THIN_FOR_RT = 15.0
# Flat caps matter from this share of the stretched cells on. Fewer are the mesher's slivers.
_MANY_CAPS = 0.2


def _detected(pair: Pair) -> Layers | None:
    return Layers.of(pair.cells)


def _found(pair: Pair) -> Layers | None:
    """The layers of the pair's mesh, which are looked for once."""
    is_cellwise = pair.cells.is_simplicial and not pair.continuous_pressure
    if is_cellwise and pair.facet_degree is None and pair.degree == pair.pressure_order + 1:
        return None  # a divergence-free velocity is its own interpolant
    return pair.kept(_detected)


def default_flux(pair: Pair) -> str:
    """Without patches, only BDM has moments to spare for stretched cells."""
    return pair.default_flux if pair.continuous_pressure or _found(pair) is None else "BDM"


def layers_for(pair: Pair, flux: str) -> Layers | None:
    """The mesh's layers, unless R has nothing to choose on them."""
    has_choice = pair.continuous_pressure or flux == "BDM"
    return _found(pair) if has_choice else None


def warn_of_losses(pair: Pair, flux: str) -> None:
    layers = _found(pair)
    if layers is None:
        return
    if layers_for(pair, flux) is None and pair.facet_degree is not None and layers.aspect > _THIN_FOR_RT:
        cause, remedy = 'with flux="RT"', "Leave flux at its default, or use BubblePdisc or TaylorHood"
    elif pair.facet_degree == 0 and pair.cells.types == (HEXAHEDRON,):
        cause, remedy = "above all on mildly stretched ones", "Use QkPdisc or TaylorHood"
    elif layers.caps > _MANY_CAPS * layers.stretched and pair.order > (1 if pair.continuous_pressure else 2):
        cause = f"since {layers.caps} of them have no short edge across the thin direction"
        remedy = "Mesh the wall with layers, or use BubblePdisc of order 2 or Mini of order 1 on simplices"
    else:
        return
    warn(
        f"The mesh has cells stretched up to 1:{layers.aspect:.0f}. In a boundary layer, robust {type(pair).__name__} "
        f"of order {pair.order} can have more than three times the classical error on them, {cause}. {remedy}."
    )
