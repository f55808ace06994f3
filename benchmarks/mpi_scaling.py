"""How the iterations of a Stokes solve grow with the ranks and the size, and an estimate for 100 million unknowns.

Taylor-Hood of order 2 on Netgen's meshes of the unit cube, with PETSc and without. Each row is a launch of its own with
one thread per rank. Rank 0 holds no cells, so n workers are n + 1 ranks.
"""

import argparse
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mpi4py import MPI  # isort: skip

import netgen.meshing
import ngsolve as ngs
import numpy as np
from common import NU, peak_megabytes, timed
from report import Report

import ngs_probust as pr
from ngs_probust.parallel.ranks import Ranks
from ngs_probust.parallel.sharing import Sharing
from ngs_probust.solvers.distributed.multigrid import Multigrid
from ngs_probust.studies.examples import vortex

TARGET = 1e8
# What the estimate assumes: a network's seconds per message and bytes per second, and the levels of the multigrid.
LATENCY, BANDWIDTH, LEVELS = 5e-6, 1e9, 5
PETSC = Path(sys.prefix, "petsc")  # where the Makefile builds it
Row = dict[str, float]
# Open MPI must be allowed more ranks than cores. Waiting ranks of either library should sleep.
SHARED_CORES = {
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_threads_pthreads_yield_strategy": "nanosleep",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "1",
}


class Traffic:
    """Counts the bytes that the package itself hands to MPI, and the cycles of the multigrid."""

    def __init__(self) -> None:
        self.sent = 0
        self.cycles = 0
        self._watch(Sharing, "sum", lambda own, v: 8 * np.prod(v.shape[1:]) * sum(map(len, own.lists.values())))
        self._watch(Ranks, "exchange", lambda _, messages: sum(len(pickle.dumps(m)) for m in messages.values()))
        self._watch(Ranks, "gather", lambda _, value: len(pickle.dumps(value)))
        self._watch(Ranks, "sum", lambda _, values: 8 * np.size(values))
        cycle = Multigrid.__call__

        def counting(own: Multigrid, rhs: np.ndarray) -> np.ndarray:
            self.cycles += rhs.shape[1] if rhs.ndim == 2 else 0
            return cycle(own, rhs)

        Multigrid.__call__ = counting

    def _watch(self, owner: type, name: str, size: Callable[[Any, Any], Any]) -> None:
        method = getattr(owner, name)

        def counting(own: Any, argument: Any) -> Any:
            self.sent += int(size(own, argument))
            return method(own, argument)

        setattr(owner, name, counting)


def measure(path: str, with_petsc: bool) -> None:
    """What one rank does. Rank 0 prints the largest figures of any rank."""
    if with_petsc:
        sys.path.append(str(PETSC))
    else:
        sys.modules["petsc4py"] = None
    world, traffic, idle = MPI.COMM_WORLD, Traffic(), peak_megabytes()
    whole = pickle.loads(Path(path).read_bytes()) if world.rank == 0 else None
    mesh = ngs.Mesh(netgen.meshing.Mesh.Receive(world) if whole is None else whole.Distribute(world))
    figures = {"mesh": peak_megabytes() - idle}
    exact = vortex(3)
    problem = pr.Stokes(pr.TaylorHood(mesh), nu=NU, force=exact.force(NU))
    figures["set-up"], _ = timed(lambda: problem.reconstruction_for(in_time=False))
    world.Barrier()
    traffic.sent = 0
    figures["solve"], solution = timed(lambda: problem.solve("iterative"))
    assert (traffic.cycles > 0) == with_petsc
    figures |= {
        "bytes": traffic.sent,
        "cycles": traffic.cycles,
        "memory": peak_megabytes(),
        "unknowns": problem.pair.space.ndofglobal,
        "iterations": solution.info.iterations,
        "error": solution.errors(exact.velocity).velocity_h1,
    }
    everyone = world.gather(figures)
    if world.rank == 0:
        print(json.dumps({name: max(each[name] for each in everyone) for name in figures}))


def launch(workers: int, mesh: Path, with_petsc: bool, timeout: float) -> Row:
    ranks = workers + 1
    beside = Path(sys.executable).with_name("mpiexec")
    command = [str(beside) if beside.exists() else "mpiexec", "-n", str(ranks), sys.executable, "-m", "mpi4py"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (SHARED_CORES if ranks > (os.cpu_count() or 1) else {})
    arguments = [*command, __file__, "--rank-of", str(mesh), *(["--with-petsc"] if with_petsc else [])]
    with subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            output = process.communicate(timeout=timeout)[0]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)  # mpiexec passes this on to the ranks
    if process.returncode:
        sys.exit(f"The launch on {ranks} ranks failed.")
    return json.loads(output.splitlines()[-1])


def series(report: Report, caption: str, runs: list[tuple[int, Path]], timeout: float) -> list[Row]:
    """A table of runs, each of so many workers on a mesh. The result is the rows with PETSc."""
    report.table(
        *("Coarse solve", "Unknowns", "Workers", "Iterations", "Growth", "Set-up of R, s", "Solve, s", "Memory, MB"),
        *("Sent in an iteration, kB", "H1 error"),
        caption=caption,
    )
    for name, with_petsc in (("NGSolve", False), ("PETSc", True)):
        rows = []
        for workers, mesh in runs:
            row = launch(workers, mesh, with_petsc, timeout)
            rows.append(row)
            report.row(
                *(name, row["unknowns"], workers, row["iterations"]),
                f"{row['iterations'] / rows[0]['iterations']:.2f}",
                *(f"{row['set-up']:.1f}", f"{row['solve']:.1f}", round(row["memory"])),
                *(round(row["bytes"] / row["iterations"] / 1e3), f"{row['error']:.6e}"),
            )
    return rows


def estimate(report: Report, by_workers: list[Row], by_size: list[Row]) -> None:
    """From two workers, each with half of the largest mesh, to many that each have a cube with as many unknowns."""
    small, large = by_size[0], by_size[-1]
    each = large["unknowns"] / 2
    workers = round(TARGET / each)
    times = TARGET / large["unknowns"]
    # The growth with the size goes on as a power law, and that with the workers is counted once more.
    power = np.log(large["iterations"] / small["iterations"]) / np.log(large["unknowns"] / small["unknowns"])
    with_size = times ** max(power, 0)
    with_workers = by_workers[-1]["iterations"] / by_workers[0]["iterations"]
    iterations = large["iterations"] * with_size * with_workers
    faces = 6 * 0.5 ** (2 / 3)
    sent = large["bytes"] / large["iterations"]
    # Exchanges with 26 neighbours: 7 in an iteration, 2 around a cycle, and 4 on each level. And 9 sums over all ranks.
    exchanges = 7 + large["cycles"] / large["iterations"] * (2 + 4 * LEVELS)
    network = faces * sent / BANDWIDTH + LATENCY * (26 * exchanges + 9 * np.log2(workers))
    own = large["solve"] / large["iterations"]

    caption = f"An estimate, not a measurement, for {TARGET:,.0f} unknowns with PETSc:"
    report.table("Quantity", "Derivation", "Estimate", caption=caption)
    report.row("Workers W", f"{TARGET:,.0f} / {each:,.0f}", workers)
    report.row("Memory of all workers", f"W x {large['memory']:.0f} MB", f"{workers * large['memory'] / 1e3:,.0f} GB")
    whole_mesh = f"{large['mesh'] * times / 1e3:.0f} GB"
    report.row("Rank 0, to partition the whole mesh", f"{large['mesh']:.0f} MB x {times:.0f}", whole_mesh)
    report.row("Sent in an iteration, per rank", f"{faces:.2f} x {sent / 1e3:.0f} kB", f"{faces * sent / 1e6:.1f} MB")
    derivation = f"{large['iterations']} x {with_size:.2f} for the size x {with_workers:.2f} for the workers"
    report.row("Iterations", derivation, round(iterations))
    derivation = f"{1e3 * own:.0f} ms own + {1e3 * network:.0f} ms network"
    report.row("One iteration", derivation, f"{1e3 * (own + network):.0f} ms")
    seconds = large["set-up"] + iterations * (own + network)
    report.row("Set-up and solve", f"{large['set-up']:.1f} s + iterations x one iteration", f"{seconds:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maxh", type=float, nargs="+", default=[0.095, 0.09, 0.08, 0.0265], help="coarse to fine")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 8], help="on the middle one of the meshes")
    parser.add_argument("--timeout", type=float, default=900, help="seconds for one launch")
    parser.add_argument("--rank-of", help=argparse.SUPPRESS)
    parser.add_argument("--with-petsc", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rank_of:
        return measure(options.rank_of, options.with_petsc)
    if not PETSC.exists() and find_spec("petsc4py") is None:
        sys.exit("This needs the extra `petsc`. `make benchmarks` builds it.")
    with Report(__file__) as report, tempfile.TemporaryDirectory() as folder:
        meshes = [Path(folder, f"{maxh}.pickle") for maxh in options.maxh]
        for path, maxh in zip(meshes, options.maxh, strict=True):
            path.write_bytes(pickle.dumps(ngs.unit_cube.GenerateMesh(maxh=maxh)))
        runs = [(workers, meshes[len(meshes) // 2]) for workers in options.workers]
        by_workers = series(report, "More workers. A figure is the largest of any rank:", runs, options.timeout)
        by_size = series(report, "More unknowns:", [(2, mesh) for mesh in meshes], options.timeout)
        estimate(report, by_workers, by_size)


if __name__ == "__main__":
    main()
