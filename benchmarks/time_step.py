"""A robust time step against the classical IMEX step in plain NGSolve with sparsecholesky, on the same space."""

import argparse
import resource
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import islice
from typing import Any

import ngsolve as ngs
import numpy as np
from cylinder import NU, WALLS, channel, inflow
from ngsolve.meshes import MakeStructured2DMesh
from report import Report

import ngs_probust as pr

DT = 5e-4
Flow = tuple[Any, str, ngs.CoefficientFunction]  # the pair, its driven boundary, and the velocity there


def cylinder(family: type, order: int, *sizes: float) -> Flow:
    return family(channel(*sizes, order), order, dirichlet=WALLS), "inlet", inflow(1.0)


def layer(columns: int) -> Flow:
    """A channel whose first 12 rows of cells are stretched 1:37."""
    heights = np.r_[np.linspace(0, 0.008, 13), np.linspace(0.008, 1, columns - 11)[1:]]
    mesh = MakeStructured2DMesh(False, columns, columns, mapping=lambda a, b: (a, heights[round(b * columns)]))
    return pr.TaylorHood(mesh, dirichlet="left|top|bottom"), "left", ngs.CF((ngs.y * (1 - ngs.y), 0))


def cavity(maxh: float) -> Flow:
    pair = pr.TaylorHood(ngs.Mesh(ngs.unit_cube.GenerateMesh(maxh=maxh)))
    return pair, "top", ngs.CF((16 * ngs.x * (1 - ngs.x) * ngs.y * (1 - ngs.y), 0, 0))


CASES = {
    "2D-2": lambda: cylinder(pr.TaylorHood, 2, 0.03, 0.008),
    "2D-3": lambda: cylinder(pr.TaylorHood, 3, 0.05, 0.01),
    "2D-disc": lambda: cylinder(pr.BubblePdisc, 3, 0.05, 0.01),
    "2D-layer": lambda: layer(40),
    "3D": lambda: cavity(0.1),
}


def plain(pair: Any, name: str, profile: ngs.CoefficientFunction) -> Iterator[ngs.GridFunction]:
    """The same scheme as a user writes it: the convection is applied, and the matrix is factored once."""
    space, clock = pair.space, ngs.Parameter(0)
    (u, p), (v, q) = space.TnT()
    stokes = NU * ngs.InnerProduct(ngs.grad(u), ngs.grad(v)) - ngs.div(u) * q - ngs.div(v) * p - 1e-10 * p * q
    matrix = ngs.BilinearForm((1.5 / DT * u * v + stokes) * ngs.dx, symmetric=True).Assemble().mat
    mass = ngs.BilinearForm(u * v / DT * ngs.dx, check_unused=False).Assemble().mat.DeleteZeroElements(0)
    convection = ngs.BilinearForm(((ngs.grad(u) * u) * v).Compile() * ngs.dx, nonassemble=True, check_unused=False)
    factors = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    new = ngs.GridFunction(space)
    old, older, work, rhs = (new.vec.CreateVector() for _ in range(4))
    old.data = new.vec
    data, driven = ngs.sin(4 * clock) * profile, pair.mesh.Boundaries(name)
    while True:
        clock.Set(clock.Get() + DT)
        older.data = old
        old.data = new.vec
        new.components[0].Set(data, definedon=driven)
        work.data = 2 * old - older
        convection.Apply(work, rhs)
        work.data = 2 * old - 0.5 * older
        rhs.data += matrix * new.vec - mass * work
        new.vec.data -= factors * rhs
        yield new.components[0]


def robust(pair: Any, name: str, profile: ngs.CoefficientFunction, scheme: str) -> Iterator[ngs.GridFunction]:
    clock = ngs.Parameter(0)
    problem = pr.NavierStokes(pair, nu=NU, boundary={name: ngs.sin(4 * clock) * profile})
    return (step.velocity for step in problem.steps(DT, 8, time=clock, scheme=scheme))


def seconds(steps: Iterator, count: int, clock: Callable[[], float]) -> float:
    start = clock()
    deque(islice(steps, count), maxlen=0)
    return (clock() - start) / count


def resident_megabytes() -> float:
    with open("/proc/self/statm") as status:
        return int(status.read().split()[1]) * resource.getpagesize() / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--serial", action="store_true", help="one thread and CPU time, for a busy machine")
    parser.add_argument("--schemes", nargs="+", default=["lagged", "imex"])
    parser.add_argument("--memory-steps", type=int, default=0, help="follow the memory over so many more steps")
    options = parser.parse_args()
    clock = time.process_time if options.serial else time.perf_counter
    with Report(__file__) as report, nullcontext() if options.serial else ngs.TaskManager():
        columns = [f'`"{scheme}"` {part}' for scheme in options.schemes for part in ("step", "start")]
        report.table("Pair", "Unknowns", "Plain step (ms)", *columns)
        for case in options.cases:
            data = CASES[case]()
            runs = [plain(*data), *(robust(*data, scheme) for scheme in options.schemes)]
            count, warming = (10, 40) if data[0].mesh.dim == 2 else (2, 8)
            # The start holds the set-up and the first steps.
            starts = [seconds(run, warming, clock) for run in runs]
            rounds = [[seconds(run, count, clock) for run in runs] for _ in range(4)]
            steps = [min(column) for column in zip(*rounds, strict=True)]
            ratios = [times[i] / times[0] for i in range(1, len(runs)) for times in (steps, starts)]
            pair = data[0]
            cells = pair.cells.plural + " with a layer" * case.endswith("layer")
            report.row(f"`{type(pair).__name__}` {pair.order}, {cells}", pair.ndof, 1e3 * steps[0], *ratios)
        if options.memory_steps:
            before = resident_megabytes()
            seconds(runs[1], options.memory_steps, clock)
            report.table("Steps", "Memory before (MB)", "After (MB)")
            report.row(options.memory_steps, round(before), round(resident_megabytes()))


if __name__ == "__main__":
    main()
