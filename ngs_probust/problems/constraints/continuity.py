"""The matrix B of the continuity equation."""

import ngsolve as ngs
import scipy.sparse as sp

from ...parallel.ranks import require_serial
from ...reconstruction import Reconstruction
from ..fields import Fields


def divergence(f: Fields) -> sp.csr_array:
    """The matrix of -(div u, q), on the velocity's unknowns.

    Across a curved facet the flux of a nonconforming velocity is not single-valued. There both methods
    need div R(u), which is the same everywhere else, or a constant pressure would push the fluid.
    """
    pair, geometry = f.pair, f.cells.geometry
    bent = pair.facet_degree is not None and not geometry.is_affine and (pair.mesh.dim == 3 or geometry.degree > 1)
    if bent:
        require_serial(pair.mesh, "A flow with a nonconforming velocity on curved cells")
    f = Fields(pair, (f.reconstruction or Reconstruction(pair)) if bent else None)
    return (f.assembly(geometry.signed(-ngs.div(f.trial.Ru) * f.test.p) * ngs.dx, 0).matrix()[0] @ f.lift).sparse()
