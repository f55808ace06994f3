"""Pressure-robust flow elements for NGSolve."""

from .forms import BilinearForm, LinearForm
from .io import read_mesh, write_vtk
from .pairs import (
    BernardiRaugel,
    BubblePdisc,
    CrouzeixRaviart,
    Matthies,
    Mini,
    Nonconforming,
    QkPdisc,
    RannacherTurek,
    ScottVogelius,
    TaylorHood,
    barycentric_split,
)
from .problems.boussinesq import Boussinesq
from .problems.local_projection import LocalProjection
from .problems.navier_stokes import NavierStokes
from .problems.oseen import Oseen
from .problems.results import BlowUpError, ConvergenceError
from .problems.stokes import Stokes
from .reconstruction import Reconstruction, reconstruct
from .studies.manufactured import Manufactured
from .studies.sweeps import convergence_study, viscosity_study
from .support.errors import SolverError

__all__ = [
    "BernardiRaugel",
    "BilinearForm",
    "BlowUpError",
    "Boussinesq",
    "BubblePdisc",
    "ConvergenceError",
    "CrouzeixRaviart",
    "LinearForm",
    "LocalProjection",
    "Manufactured",
    "Matthies",
    "Mini",
    "NavierStokes",
    "Nonconforming",
    "Oseen",
    "QkPdisc",
    "RannacherTurek",
    "Reconstruction",
    "ScottVogelius",
    "SolverError",
    "Stokes",
    "TaylorHood",
    "barycentric_split",
    "convergence_study",
    "read_mesh",
    "reconstruct",
    "viscosity_study",
    "write_vtk",
]
