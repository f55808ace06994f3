"""The reconstruction on stretched cells.

A vertex patch undoes a divergence across a thin cell by a flux along it, which grows with the aspect ratio and meets
the large viscous force of a boundary layer. Here the flux is carried across the layer instead, in two steps: the
patches of each line of short edges are solved as one, and then the moments that neither the divergence nor the order
depends on are chosen anew in each column of cells.
"""

from .advice import default_flux, layers_for, warn_of_losses
from .columns import straightened
from .lines import line_correction, off_lines

__all__ = [
    "default_flux",
    "layers_for",
    "line_correction",
    "off_lines",
    "straightened",
    "warn_of_losses",
]
