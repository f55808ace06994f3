"""The benchmark cases, the script that a user has today, and measurement in a fresh process."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ngsolve as ngs

NU = 1e-3


@dataclass(frozen=True)
class Case:
    name: str
    dim: int
    maxh: float
    order: int

    def mesh(self, fraction: float = 1.0) -> ngs.Mesh:
        """A mesh with about this fraction of the case's cells."""
        geometry = ngs.unit_square if self.dim == 2 else ngs.unit_cube
        return ngs.Mesh(geometry.GenerateMesh(maxh=self.maxh / fraction ** (1 / self.dim)))


CASES = (Case("A", 2, 0.008, 2), Case("B", 2, 0.02, 4), Case("C", 3, 0.08, 2))


def timed(task: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = task()
    return time.perf_counter() - start, result


def fastest(task: Callable[[], Any], runs: int = 3) -> float:
    return min(timed(task)[0] for _ in range(runs))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _child(connection: Any, threads: int | None, function: Callable, arguments: tuple) -> None:
    if threads:
        ngs.SetNumThreads(threads)
    with ngs.TaskManager():
        connection.send(function(*arguments))


def isolated(function: Callable, *arguments: Any, threads: int | None = None) -> Any:
    """Run a function under TaskManager in a new process."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, threads, function, arguments))
    process.start()
    theirs.close()
    try:
        return ours.recv()
    finally:
        process.join()


def stokes_form(space: ngs.FESpace, shift: float = 1e-10) -> Any:
    """The small pressure term fixes the constant, and lets a factorisation do without pivoting."""
    (u, p), (v, q) = space.TnT()
    return (NU * ngs.InnerProduct(ngs.grad(u), ngs.grad(v)) - ngs.div(u) * q - ngs.div(v) * p - shift * p * q) * ngs.dx


def taylor_hood_space(mesh: ngs.Mesh, order: int) -> ngs.FESpace:
    return ngs.VectorH1(mesh, order=order, dirichlet=".*") * ngs.H1(mesh, order=order - 1)


def classical_script(mesh: ngs.Mesh, order: int, force: ngs.CoefficientFunction) -> ngs.GridFunction:
    """The baseline: classical Taylor-Hood in plain NGSolve, with its sparse LDL^T and two steps of refinement.

    Static condensation pays as soon as the cells have inner velocity unknowns.
    """
    space, condense = taylor_hood_space(mesh, order), order > mesh.dim
    load = force.Compile() * space.TestFunction()[0] * ngs.dx
    a = ngs.BilinearForm(stokes_form(space), symmetric=True, condense=condense).Assemble()
    inverse = a.mat.Inverse(space.FreeDofs(condense), inverse="sparsecholesky")
    f, result = ngs.LinearForm(load).Assemble().vec, ngs.GridFunction(space)
    if condense:
        f.data += (a.harmonic_extension_trans * f).Evaluate()
    result.vec.data = inverse * f
    for _ in range(2):
        result.vec.data += inverse * (f - a.mat * result.vec).Evaluate()
    if condense:
        result.vec.data += (a.harmonic_extension * result.vec + a.inner_solve * f).Evaluate()
    return result
