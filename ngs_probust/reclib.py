"""The calls of the C++ module by Lederer, Linke, Merdon and Schoeberl, on top of `Reconstruction`."""

import ngsolve as ngs

from .algebra.operators import Operator
from .algebra.sparse import view
from .compat.objects import canonical
from .parallel.entry import entry
from .reconstruction import Reconstruction

__all__ = ["ReconstructionVertex", "ReconstructionVertex3D"]


class ReconstructionVertex:
    """The patch correction sigma, for which v - sigma is the reconstruction of v."""

    def __init__(self) -> None:
        self._reconstruction: Reconstruction | None = None

    @entry
    def Setup(self, X: ngs.FESpace, Xr: ngs.FESpace, ar: object = None, H: object = None, mini: bool = False) -> None:
        """`Xr` starts with HDiv(order=k). `ar`, `H` and `mini` are not needed: the spaces tell all."""
        is_product = isinstance(Xr, ngs.FESpace) and isinstance(canonical(Xr), ngs.comp.ProductSpace)
        flux_space = Xr.components[0] if is_product else None
        if (
            flux_space is None
            or flux_space.type != "hdivho"
            or not isinstance(X, ngs.FESpace)
            or flux_space.mesh is not X.mesh
        ):
            raise ValueError("Xr must be the product [HDiv(k), L2(k - 1), number] on the mesh of X.")
        reconstruction = Reconstruction(X, "BDM", flux_space.globalorder - 1)
        pair = reconstruction.pair
        if reconstruction.correction is None or not pair.cells.is_simplicial:
            raise ValueError("reclib is for Taylor-Hood and mini elements on simplices. Use Reconstruction otherwise.")
        if flux_space.globalorder < pair.degree or flux_space.ndof != reconstruction.flux_space.ndof:
            raise ValueError(
                f"The first component of Xr must hold the velocities: use HDiv(mesh, order={pair.degree})."
            )
        if not pair.cells.geometry.affine.all():
            raise ValueError("On curved cells v - sigma is not divergence-free. Use Reconstruction and R(v).")
        self._reconstruction, self._size = reconstruction, Xr.ndof

    def _correction(self, on_x: ngs.BaseVector, on_xr: ngs.BaseVector) -> Operator:
        reconstruction = self._reconstruction
        if reconstruction is None or reconstruction.correction is None:
            raise ValueError("Call Setup first.")
        reconstruction.pair.cells.check_unchanged()
        if (len(on_x), len(on_xr)) != (reconstruction.pair.ndof, self._size):
            raise ValueError("The arguments must live on the spaces X and Xr that were given to Setup.")
        return reconstruction.correction @ reconstruction.from_unknowns

    def Calc(self, gf: ngs.GridFunction, sigma: ngs.GridFunction, ar: object = None, H: object = None) -> None:
        """Write the correction of `gf` on X into the first component of `sigma` on Xr."""
        correction = self._correction(gf.vec, sigma.vec)
        view(sigma.vec)[: correction.shape[0]] = correction.apply(view(gf.vec))

    def CalcTrans(self, fr: ngs.LinearForm, fdelta: ngs.LinearForm, ar: object = None, H: object = None) -> None:
        """Overwrite the linear form `fdelta` on X with the transpose applied to the linear form `fr` on Xr."""
        try:
            target = fdelta.vec
        except TypeError:  # a form that was never assembled has no vector
            target = fdelta.Assemble().vec
        correction = self._correction(target, fr.vec)
        view(target)[:] = correction.apply_transpose(view(fr.vec)[: correction.shape[0]])


class ReconstructionVertex3D(ReconstructionVertex):
    """The same operator, under the name that 3D scripts use."""
