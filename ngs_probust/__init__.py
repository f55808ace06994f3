"""Pressure-robust flow elements for NGSolve."""

from .support import startup  # noqa: F401  (first, to keep Ctrl-C quiet while the command loads the rest)

# isort: split
from .equations.constraints.inflow import Inflow
from .equations.scalars import Scalar
from .equations.stabilization.gradient_jump import GradientJump
from .equations.stabilization.local_projection import LocalProjection
from .equations.terms.lumped import Windkessel
from .forms import BilinearForm, LinearForm
from .io import VTKSeries, example_mesh, load, read_mesh, save, write_vtk
from .moved import keep_old_paths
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
from .problems.models import Boussinesq, NavierStokes, Oseen, Stokes
from .reconstruction import Reconstruction, reconstruct
from .results.average import TimeAverage
from .results.film import Film
from .results.recorder import Recorder
from .studies.manufactured import Manufactured
from .studies.sweeps import adaptive_study, convergence_study, viscosity_study
from .support.errors import BlowUpError, ConvergenceError, SolverError
from .topology.slitting import slit

keep_old_paths()

__all__ = [
    "BernardiRaugel",
    "BilinearForm",
    "BlowUpError",
    "Boussinesq",
    "BubblePdisc",
    "ConvergenceError",
    "CrouzeixRaviart",
    "Film",
    "GradientJump",
    "Inflow",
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
    "Recorder",
    "Scalar",
    "ScottVogelius",
    "SolverError",
    "Stokes",
    "TaylorHood",
    "TimeAverage",
    "VTKSeries",
    "Windkessel",
    "adaptive_study",
    "barycentric_split",
    "convergence_study",
    "example_mesh",
    "load",
    "read_mesh",
    "reconstruct",
    "save",
    "slit",
    "viscosity_study",
    "write_vtk",
]
