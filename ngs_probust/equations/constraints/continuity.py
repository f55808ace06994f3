"""The matrix B of the continuity equation."""

import ngsolve as ngs
import scipy.sparse as sp

from ...parallel.limits import refuse
from ...reconstruction import Reconstruction
from ...topology.facets.measures import ds_on
from ..fields import Fields


def divergence(f: Fields) -> sp.csr_array:
    """The matrix of -(div u, q), on the velocity's unknowns.

    Across a curved facet the flux of a nonconforming velocity is not single-valued. There both methods
    need div R(u), which is the same everywhere else, or a constant pressure would push the fluid.
    On a curved slip wall u . n vanishes in the nodes only. R drops that flux, so it is taken out here too.
    """
    pair, geometry = f.pair, f.cells.geometry
    bent = pair.facet_degree is not None and not geometry.is_affine and (pair.mesh.dim == 3 or geometry.degree > 1)
    if bent:
        refuse(pair.mesh, "curved nonconforming")
    f = Fields(pair, (f.reconstruction or Reconstruction(pair)) if bent else None)
    integrals = geometry.signed(-pair.body.divergence(f.trial.Ru) * f.test.p) * ngs.dx
    if pair.slip.any():
        exact = pair.degree + geometry.adjugate_degree
        ds = ds_on(pair.mesh, pair.slip, exact)
        integrals += geometry.signed(f.trial.u * f.normal * f.test.p) * ds
    return (f.assembly(integrals, 0).matrix()[0] @ f.lift).sparse()
