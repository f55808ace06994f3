"""Time, memory and bytes sent per rank for Stokes under MPI, and an estimate for 100 million unknowns.

Taylor-Hood of order 2 on the unit cube. Each row is a launch of its own with one thread per rank, and the row with
one rank is the serial iterative solver. Rank 0 holds no cells, so n ranks have n - 1 workers.
"""

import argparse
import json
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI  # isort: skip

import netgen.meshing
import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from common import NU, fastest, peak_megabytes, timed
from report import Report

import ngs_probust as pr
from ngs_probust.algebra.factor import factor
from ngs_probust.parallel.ranks import Ranks
from ngs_probust.parallel.sharing import Sharing
from ngs_probust.studies.examples import vortex

TARGET = 1e8
# What the estimate assumes: growth of the iterations, and a network's seconds per message and bytes per second.
GROWTH, LATENCY, BANDWIDTH = 2.0, 5e-6, 1e9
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
    """Counts the bytes that the package hands to MPI, without NGSolve's set-up of spaces and its inner products."""

    def __init__(self) -> None:
        self.sent = 0
        self._watch(Sharing, "sum", lambda own, v: 8 * np.prod(v.shape[1:]) * sum(map(len, own.lists.values())))
        self._watch(Ranks, "exchange", lambda _, messages: sum(len(pickle.dumps(m)) for m in messages.values()))
        self._watch(Ranks, "gather", lambda _, value: len(pickle.dumps(value)))
        self._watch(Ranks, "sum", lambda _, values: 8 * np.size(values))

    def _watch(self, owner: type, name: str, size: Callable[[Any, Any], Any]) -> None:
        method = getattr(owner, name)

        def counting(own: Any, argument: Any) -> Any:
            self.sent += int(size(own, argument))
            return method(own, argument)

        setattr(owner, name, counting)


def measure(maxh: float) -> None:
    """What one rank does. Rank 0 prints the largest figures of any worker."""
    world, traffic, idle = MPI.COMM_WORLD, Traffic(), peak_megabytes()
    whole = ngs.unit_cube.GenerateMesh(maxh=maxh) if world.rank == 0 else None
    mesh = ngs.Mesh(netgen.meshing.Mesh.Receive(world) if whole is None else whole.Distribute(world))
    meshing, exact, figures = peak_megabytes() - idle, vortex(3), {}

    def phase(name: str, task: Callable[[], Any]) -> Any:
        world.Barrier()
        before = traffic.sent
        figures[name], result = timed(task)
        figures[f"{name} bytes"] = (traffic.sent - before) * (world.size > 1)
        return result

    problem = pr.Stokes(pr.TaylorHood(mesh), nu=NU, force=exact.force(NU))
    reconstruction = phase("set-up", lambda: problem.reconstruction_for(in_time=False))
    solution = phase("solve", lambda: problem.solve("iterative"))
    phase("apply", lambda: reconstruction(solution.velocity))
    figures |= {"memory": peak_megabytes(), "own": problem.pair.ndof}
    whole_run = {
        "unknowns": problem.pair.space.ndofglobal,
        "iterations": solution.info.iterations,
        "error": solution.errors(exact.velocity).velocity_h1,
        "idle": idle,
        "meshing": meshing,
    }
    workers = [each for each in world.allgather(figures) if each["own"]]
    if world.rank == 0:
        print(json.dumps(whole_run | {name: max(each[name] for each in workers) for name in figures}))


def launch(ranks: int, maxh: float, timeout: float) -> dict[str, float]:
    beside = Path(sys.executable).with_name("mpiexec")
    command = [str(beside) if beside.exists() else "mpiexec", "-n", str(ranks), sys.executable, "-m", "mpi4py"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (SHARED_CORES if ranks > (os.cpu_count() or 1) else {})
    arguments = [*command, __file__, "--rank-of", str(maxh)]
    with subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            output = process.communicate(timeout=timeout)[0]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)  # mpiexec passes this on to the ranks
    if process.returncode:
        sys.exit(f"The launch on {ranks} ranks failed.")
    return json.loads(output.splitlines()[-1])


def coarse_seconds(workers: int) -> float:
    """One iteration's two solves with a stand-in for the coarse matrix: 4 modes a rank, coupled two ranks deep."""
    side = round(workers ** (1 / 3))
    line = sp.csr_array(0.1 ** np.abs(np.subtract.outer(*[np.arange(side)] * 2)))
    line = sp.triu(sp.tril(line, 2), -2)
    matrix = sp.csr_array(sp.kron(sp.kron(sp.kron(line, line), line), np.eye(4) + 0.1))
    solve, rhs = factor(matrix, 3, symmetric=True, many_solves=True), np.ones((matrix.shape[0], 3))
    return 2 * fastest(lambda: solve(rhs))


def estimate(report: Report, row: dict[str, float]) -> None:
    """From two workers, each with half a cube, to many that each have a cube with as many unknowns."""
    each = row["unknowns"] / 2
    workers, faces = round(TARGET / each), 6 * 0.5 ** (2 / 3)
    step_bytes = faces * row["solve bytes"] / row["iterations"] + 2 * 3 * 4 * workers * 8
    step, coarse = row["solve"] / row["iterations"], coarse_seconds(workers)
    network = step_bytes / BANDWIDTH + LATENCY * (7 * 26 + 9 * np.log2(workers))
    seconds = row["set-up"] + GROWTH * row["iterations"] * (step + coarse + network)
    caption = f"An estimate, not a measurement, for {TARGET:,.0f} unknowns:"
    report.table("Quantity", "Derivation", "Estimate", caption=caption)
    report.row("Workers W", f"{TARGET:,.0f} / {each:,.0f}", f"{workers:,}")
    report.row("Memory of all workers", f"W x {row['memory']:.0f} MB", f"{workers * row['memory'] / 1e3:,.0f} GB")
    meshing = row["meshing"] * TARGET / row["unknowns"] / 1e3
    scaled = f"{row['meshing']:.0f} MB x {TARGET / row['unknowns']:,.0f}"
    report.row("Rank 0, to make the whole mesh", scaled, f"{meshing:.0f} GB")
    set_up = row["set-up bytes"] / 1e3
    report.row("Sent to set up R, per rank", f"{faces:.2f} x {set_up:.0f} kB", f"{faces * set_up / 1e3:.1f} MB")
    derivation = f"{faces:.2f} x {row['solve bytes'] / row['iterations'] / 1e3:.1f} kB + W x 192 B"
    report.row("Sent in an iteration, per rank", derivation, f"{step_bytes / 1e3:.0f} kB")
    report.row("Iterations", f"{GROWTH:g} x {row['iterations']}", f"{GROWTH * row['iterations']:.0f}")
    derivation = f"{1e3 * step:.0f} ms own + {1e3 * coarse:.0f} ms coarse + {1e3 * network:.1f} ms network"
    report.row("One iteration", derivation, f"{1e3 * (step + coarse + network):.0f} ms")
    report.row("Set-up and solve", f"{row['set-up']:.1f} s + iterations x one iteration", f"{seconds:.0f} s")


def start_table(report: Report, idle_megabytes: float) -> None:
    report.table(
        *("Unknowns", "Ranks", "Iterations", "Set-up of R, s", "Solve, s", "Memory, MB"),
        *("Sent: set-up, kB", "R(u), kB", "Iteration, kB", "H1 error"),
        caption="The largest figure of any worker, and in brackets its ratio to the serial run. "
        f"Python and the libraries take {idle_megabytes:.0f} MB of the memory:",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maxh", type=float, nargs="+", default=[0.15, 0.08])
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 3, 4])
    parser.add_argument("--timeout", type=float, default=300, help="seconds for one launch")
    parser.add_argument("--rank-of", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rank_of:
        return measure(options.rank_of)
    rows: dict[int, dict[str, float]] = {}  # of the latest mesh, by the number of ranks
    with Report(__file__) as report:
        for maxh in sorted(options.maxh, reverse=True):
            for ranks in sorted({1, *options.ranks}):
                row = launch(ranks, maxh, options.timeout)
                if not rows:
                    start_table(report, row["idle"])
                rows[ranks] = row
                formats = {"set-up": ".2f", "solve": ".1f", "memory": ".0f"}
                relative = [f"{row[key]:{spec}} ({row[key] / rows[1][key]:.2f})" for key, spec in formats.items()]
                sent = row["set-up bytes"], row["apply bytes"], row["solve bytes"] / row["iterations"]
                kilobytes = [f"{count / 1e3:.1f}" for count in sent]
                report.row(row["unknowns"], ranks, row["iterations"], *relative, *kilobytes, f"{row['error']:.6e}")
        if 3 in rows:
            estimate(report, rows[3])


if __name__ == "__main__":
    main()
