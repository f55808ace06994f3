"""A study in a file: its settings, its meshes and its results, so that the window can go on with it."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io.archives import Format, existing, explained, read_archive, write_archive
from ..io.claims import mesh_of
from ..io.meshes.vol_format import straight_vol
from ..studies.options import default_arguments
from ..studies.request import Choice, Request
from ..studies.results import Run
from ..topology.copies import record_of
from .jobs import Picture, Result
from .level import Archive, Level

SUFFIX = ".study"
STUDY = Format("ngs_probust study", 1, "it is not a study that the window saved.")

Case = tuple[Level, float, Choice, str]  # with the viscosity, the pair and the method


@dataclass(frozen=True)
class Kept:
    """`adapted` are those of the levels that adaptive refinement made."""

    request: Request
    levels: list[Level]
    adapted: set[Level]
    results: dict[Case, Result]


def _described_level(level: Level) -> dict[str, Any]:
    archive = level.archive
    if isinstance(archive.content, dict) or archive.splines is not None:
        # Only a pickle holds splines, and a file that is passed around must hold none.
        return {"record": vars(record_of(level.mesh()))}
    return {"vol": np.frombuffer(archive.content, np.uint8), "points": archive.points, "names": archive.names}


def _level(described: dict[str, Any]) -> Level:
    if "record" in described:
        return Level.of(mesh_of(described["record"]))
    content, order = straight_vol(described["vol"].tobytes())
    mesh = Archive(content, described["points"], described["names"]).mesh()
    if order > 1:
        mesh.Curve(order)
    return Level.of(mesh)


def _described_result(case: Case, result: Result, levels: list[Level]) -> dict[str, Any]:
    level, _, choice, _ = case
    return {
        "level": levels.index(level),
        "choice": choice,
        "run": {name: value for name, value in vars(result.run).items() if name not in ("solution", "quantities")},
        "quantities": list(result.run.quantities.items()),
        "shown": None if result.shown is level else _described_level(result.shown),
        "estimates": result.estimates,
        "pictures": {name: vars(picture) for name, picture in result.pictures.items()},
        "failure": result.failure,
        "flow": result.flow,
    }


def _result(described: dict[str, Any], levels: list[Level]) -> tuple[Case, Result]:
    level, run = levels[described["level"]], Run(**described["run"], quantities=dict(described["quantities"]))
    shown = level if described["shown"] is None else _level(described["shown"])
    pictures = {name: Picture.checked(**picture) for name, picture in described["pictures"].items()}
    result = Result(run, shown, described["estimates"], pictures, described["failure"], described["flow"])
    name, order = described["choice"]
    return (level, run.nu, (name, order), run.method), result


def save_study(kept: Kept, path: str) -> None:
    content = {
        "flags": vars(kept.request.arguments),
        "levels": [_described_level(level) | {"adapted": level in kept.adapted} for level in kept.levels],
        "results": [_described_result(case, result, kept.levels) for case, result in kept.results.items()],
    }
    write_archive(STUDY.heading | content, path)


def load_study(path: str) -> Kept:
    file = existing(path)
    with explained(file):
        content = read_archive(file, STUDY)
        request = Request(argparse.Namespace(**vars(default_arguments()) | content["flags"]))
        levels = [_level(described) for described in content["levels"]]
        request.flow(levels[0].dim)
        adapted = {level for level, described in zip(levels, content["levels"], strict=True) if described["adapted"]}
        return Kept(request, levels, adapted, dict(_result(described, levels) for described in content["results"]))
