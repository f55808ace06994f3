"""mpiexec -n N python -m mpi4py -m ranks FOLDER CASE ...: run the cases, and write one report for each rank."""

import json
import signal
import sys
import time
from pathlib import Path

import ngsolve as ngs

import ngs_probust as pr

from . import flows, refusals, restarts
from .world import WORLD, spread


def outcome(call):
    try:
        call()
    except (ValueError, TypeError) as error:
        return str(error)
    return "nothing was raised"


def statuses():
    pair = pr.TaylorHood(flows.unit_box(spread, flows.TH2))
    (u, _), (v, _) = pair.TnT()
    R, function = pr.Reconstruction(pair), ngs.GridFunction(pair.space)
    load, mass = pr.LinearForm(R(v)[0] * ngs.dx).Assemble(), pr.BilinearForm(R(u) * R(v) * ngs.dx).Assemble()
    load.vec.Cumulate()
    vectors = {
        "load": load.Assemble().vec,
        "form": mass.mat * function.vec,
        "flux": R(function).vec,
        "R": R.mat * function.vec,
        "R.T": R.mat.T * R(function).vec,
    }
    return {name: vector.GetParallelStatus().name for name, vector in vectors.items()}


def shared_by_all():
    return ngs.la.ParallelDofs([[rank for rank in range(WORLD.size) if rank != WORLD.rank]], WORLD)


def wrong_sums():
    """NGSolve's own Cumulate among all ranks, which arrive in changing order."""
    dofs, wrong = shared_by_all(), 0
    for turn in range(1, 21):
        vector = ngs.la.CreateParallelVector(dofs, ngs.la.PARALLEL_STATUS.DISTRIBUTED)
        vector.FV().NumPy()[:] = turn * 2**WORLD.rank
        time.sleep(2e-3 * ((WORLD.rank + turn) % WORLD.size))
        vector.Cumulate()
        wrong += vector[0] != turn * (2**WORLD.size - 1)
    return wrong


def interrupted_sum():
    """Whether this rank saw the Ctrl-C that rank 0 gets while it waits in Cumulate, and its sum."""
    vector = ngs.la.CreateParallelVector(shared_by_all(), ngs.la.PARALLEL_STATUS.DISTRIBUTED)
    vector.FV().NumPy()[:] = 2**WORLD.rank
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    WORLD.Barrier()
    try:
        if WORLD.rank == 0:
            signal.setitimer(signal.ITIMER_REAL, 0.2)
        else:
            time.sleep(0.3 + 0.05 * (WORLD.size - WORLD.rank))
        vector.Cumulate()
        time.sleep(0.2)  # a late rank 0 has not had to wait
    except KeyboardInterrupt:
        return True, vector[0]
    return False, vector[0]


def main(folder, *names):
    start = time.monotonic()
    report = {"cells": flows.unit_box(spread, flows.TH2).ne, "statuses": statuses(), "refusals": {}}
    report["wrong sums"], report["interrupt"] = wrong_sums(), interrupted_sum()
    # The refusals come first: all that follows shows that they leave the ranks in step.
    for name, (words, call) in refusals.calls(spread, WORLD.rank).items():
        if WORLD.rank == 0:
            print(name, flush=True)
        report["refusals"][name] = words, outcome(call)
    for name in names:
        if WORLD.rank == 0:
            print(name, f"from {time.monotonic() - start:.1f} s", flush=True)
        report[name] = flows.run(name, spread)
    flows.write_run(spread, Path(folder, "step.vtu"))
    restarts.saved("cubic", spread, Path(folder, "step.npz"))
    report["force"] = pr.load(Path(folder, "step.npz"), comm=WORLD).boundary_force("top").tolist()
    Path(folder, f"{WORLD.rank}.json").write_text(json.dumps(report))


main(*sys.argv[1:])
