"""Lagged steps in 3D against a projection method in plain NGSolve, from 30,000 to a million unknowns.

Usage: python benchmarks/steps_3d.py [the most unknowns, roughly]
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import ngsolve as ngs
import numpy as np
from common import NU, isolated, peak_megabytes, timed
from ngsolve import dx, grad, x, y, z
from ngsolve.krylovspace import CGSolver
from ngsolve.meshes import MakeStructured3DMesh
from report import Report

import ngs_probust as pr


@dataclass(frozen=True)
class Case:
    """The unit cube, with about as many cells as there are in so many `boxes` along an edge."""

    boxes: int
    netgen: bool = False
    outlet: bool = False
    pulsating: bool = False  # whether the force changes in time

    @property
    def dt(self) -> float:
        return 0.05 / self.boxes

    @property
    def walls(self) -> str:
        return "left|right|top|bottom|back" if self.outlet else ".*"

    def mesh(self) -> ngs.Mesh:
        if self.netgen:
            return ngs.Mesh(ngs.unit_cube.GenerateMesh(maxh=0.95 / self.boxes))
        return MakeStructured3DMesh(hexes=False, nx=self.boxes)

    def force(self, clock: ngs.Parameter) -> ngs.CoefficientFunction:
        return ngs.CF((z * z - y, x, x * y)) * (ngs.cos(4 * clock) if self.pulsating else 1)


CASES = (
    *(Case(10), Case(16), Case(34)),
    *(Case(10, netgen=True), Case(16, netgen=True)),
    *(Case(10, outlet=True), Case(16, outlet=True), Case(32, netgen=True, outlet=True)),
    Case(16, pulsating=True),
)


def pressure_correction(case: Case, mesh: ngs.Mesh) -> Iterator[ngs.GridFunction]:
    """Incremental pressure correction with BDF2: CG for each velocity component, then one Poisson solve by factors."""
    dt, clock = case.dt, ngs.Parameter(0)
    scalars, vectors = (space(mesh, order=2, dirichlet=case.walls) for space in (ngs.H1, ngs.VectorH1))
    pressures = ngs.H1(mesh, order=1, dirichlet="front" if case.outlet else "")
    (s, t), (u, v), (p, q) = scalars.TnT(), vectors.TnT(), pressures.TnT()
    mass = ngs.BilinearForm(s * t / dt * dx).Assemble().mat
    helmholtz = ngs.BilinearForm((1.5 / dt * s * t + NU * grad(s) * grad(t)) * dx).Assemble().mat
    solve = CGSolver(helmholtz, helmholtz.CreateSmoother(scalars.FreeDofs(), GS=True), tol=1e-5, maxiter=200)
    laplacian = ngs.BilinearForm((grad(p) * grad(q) + 1e-8 * p * q) * dx, symmetric=True).Assemble().mat
    poisson = laplacian.Inverse(pressures.FreeDofs(), inverse="sparsecholesky")
    divergence = ngs.BilinearForm(ngs.div(u) * q * dx).Assemble().mat
    gradient = divergence.CreateTranspose()
    convection = ngs.BilinearForm((grad(u) * u * v).Compile() * dx, nonassemble=True).mat
    load = ngs.LinearForm(case.force(clock).Compile() * v * dx).Assemble()

    velocity = ngs.GridFunction(vectors)
    now, before, new = velocity.vec, ngs.GridFunction(vectors).vec, ngs.GridFunction(vectors).vec
    pressure, increment, last_increment = (ngs.GridFunction(pressures).vec for _ in range(3))
    pressure.data = poisson * ngs.LinearForm(case.force(clock) * grad(q) * dx).Assemble().vec
    while True:
        clock.Set(clock.Get() + dt)
        if case.pulsating:
            load.Assemble()
        new.data = 2 * now - before
        expected = (pressure + 4 / 3 * increment - 1 / 3 * last_increment).Evaluate()
        forces = (load.vec + gradient * expected - convection * new).Evaluate()
        momentum = (2 * now - 0.5 * before).Evaluate()
        for part in map(vectors.Range, range(3)):
            new[part].data += solve * (forces[part] + mass * momentum[part] - helmholtz * new[part]).Evaluate()
        before.data = now
        now.data = new
        last_increment.data = increment
        increment.data = -1.5 / dt * (poisson * (divergence * now).Evaluate())
        pressure.data += increment
        yield velocity


def _started(steps: Iterator) -> Iterator:
    next(islice(steps, 3, None))
    return steps


def script_peak(case: Case) -> float:
    _started(pressure_correction(case, case.mesh()))
    return peak_megabytes()


def race(case: Case) -> tuple[int, int, float, float, float, float, float]:
    """The unknowns and iterations; the package's peak memory; and the seconds of the script's step, and of the
    package's step, start and R. The two take turns, so that a change of the machine's speed meets both.
    """
    mesh, clock = case.mesh(), ngs.Parameter(0)
    building, problem = timed(lambda: pr.NavierStokes(pr.TaylorHood(mesh, dirichlet=case.walls), NU, case.force(clock)))
    reconstruction, _ = timed(lambda: problem.reconstruction_for(in_time=True))
    first_steps, ours = timed(lambda: _started(problem.steps(case.dt, 1, time=clock, scheme="lagged")))
    iterations, peak = next(ours).info.iterations, peak_megabytes()
    theirs = _started(pressure_correction(case, mesh))
    turns = [[timed(partial(next, steps))[0] for steps in (theirs, ours)] for _ in range(5)]
    unit, step = np.median(turns, axis=0).tolist()
    return problem.pair.ndof, iterations, peak, unit, step, building + reconstruction + first_steps, reconstruction


def main() -> None:
    largest = float(sys.argv[1]) if sys.argv[1:] else float("inf")
    with Report(__file__) as report:
        report.table(
            *("Case", "Unknowns", "Script: step (s)", "Peak (GB)"),
            *("Lagged: iterations", "Step", "Start", "Of that for `R`", "Peak (GB)"),
        )
        for case in (case for case in CASES if 25 * case.boxes**3 <= largest):
            their_peak = isolated(script_peak, case)
            unknowns, iterations, peak, unit, *seconds = isolated(race, case)
            name = ("Netgen" if case.netgen else "Boxes") + ", outlet" * case.outlet + ", pulsating" * case.pulsating
            report.row(name, unknowns, unit, their_peak / 1e3, iterations, *(s / unit for s in seconds), peak / 1e3)


if __name__ == "__main__":
    main()
