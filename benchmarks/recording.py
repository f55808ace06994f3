"""What a Recorder and a TimeAverage add to a lagged step, which is the cheapest."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import ngsolve as ngs
import numpy as np
from common import timed
from real_fluid_costs import FLOWS, lagged_steps
from report import Report

import ngs_probust as pr


def observers(pair: Any, name: str, path: Path) -> dict[str, Any]:
    point = pair.mesh(*(0.3, 0.3, 0.3)[: pair.mesh.dim])
    recorder = pr.Recorder(
        path,
        probe=lambda step: step.velocity(point),
        force=lambda step: step.boundary_force(name),
        rate=lambda step: step.flow_rate(name),
    )
    return {
        "Recorder": recorder,
        "Mean velocity": pr.TimeAverage(lambda step: step.velocity),
        "Mean shear stress": pr.TimeAverage(lambda step: step.wall_shear_stress),
        "Mean of its size": pr.TimeAverage(lambda step: ngs.Norm(step.wall_shear_stress)),
    }


def main() -> None:
    with Report(__file__) as report, ngs.TaskManager(), tempfile.TemporaryDirectory() as folder:
        for number, flow in enumerate(FLOWS.values()):
            pair, name, profile = flow()
            steps = lagged_steps(pair, name, profile, None)
            watching = observers(pair, name, Path(folder, f"{number}.csv"))
            if number == 0:
                report.table("Pair", "Unknowns", "Lagged step (ms)", *watching)
            rounds = []
            for _ in range(60 if pair.mesh.dim == 2 else 30):
                seconds, step = timed(partial(next, steps))
                rounds.append([seconds, *(timed(partial(each.add, step))[0] for each in watching.values())])
            alone, *added = np.median(rounds, axis=0)
            title = f"`TaylorHood` {pair.order}, {pair.cells.plural}"
            report.row(title, pair.ndof, 1e3 * alone, *(seconds / alone for seconds in added))


if __name__ == "__main__":
    main()
