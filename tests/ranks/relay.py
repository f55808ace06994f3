"""mpiexec -n N python -m mpi4py -m ranks.relay FOLDER RUN ...: resume the files of these runs, and save one more."""

import json
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ngs_probust as pr

from . import restarts
from .world import WORLD, spread


def outcome(call):
    try:
        call()
    except (ValueError, TypeError, OSError) as error:
        return f"{type(error).__name__}: {error}"
    return "nothing was raised"


def failures(folder, name):
    """The test has left damaged and old files in the folder "odd"."""
    path = folder / f"{name}-1.npz"
    step, before = pr.load(path, comm=WORLD), path.read_bytes()
    other = folder / "other.npz" if WORLD.rank == 1 else path
    report = {file.stem: outcome(lambda file=file: pr.load(file, comm=WORLD)) for file in sorted(folder.glob("odd/*"))}
    report["absent"] = outcome(lambda: pr.load(folder / "absent.npz", comm=WORLD))
    report["no folder"] = outcome(lambda: pr.save(step, folder / "absent" / "step.npz"))
    report["other name to load"] = outcome(lambda: pr.load(other, comm=WORLD))
    report["other name to save"] = outcome(lambda: pr.save(step, other))
    with patch.object(np.lib.format, "write_array", side_effect=OSError("No space left on device")):
        report["full disk"] = outcome(lambda: pr.save(step, path))
    assert path.read_bytes() == before and not list(folder.glob(".*"))
    return report


def main(folder, *names):
    folder = Path(folder)
    report = {"failures": failures(folder, names[0])}
    for name in names:
        files = sorted(folder.glob(f"{name}-*.npz"))
        report[name] = restarts.resumed(name, spread, files[-1], WORLD)
        restarts.saved(name, spread, folder / f"{name}-{WORLD.size}.npz")
    # Each rank may also load the whole file. And what was loaded can be saved again.
    run, path = restarts.RUNS[names[0]], folder / f"{names[0]}-1.npz"
    report["whole"] = run.second_part(pr.load(path), run.pair(run.mesh(spread)))
    pr.save(pr.load(path, comm=WORLD), folder / "again.npz")
    (folder / f"{WORLD.rank}.json").write_text(json.dumps(report))


main(*sys.argv[1:])
