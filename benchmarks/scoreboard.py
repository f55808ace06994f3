"""The defaults beside the classical method on standard flows. It fails if they lose in a row that is no exception."""

import argparse
import multiprocessing
from collections import defaultdict
from itertools import chain
from math import isfinite
from statistics import median

from report import Report
from standard_flows.rows import ROWS
from standard_flows.scoring import METHODS, Score, complaint, ratio, scored
from threadpoolctl import threadpool_limits


def _scores(number: int) -> list[Score]:
    with threadpool_limits(1):
        return [scored(ROWS[number], method) for method in METHODS]


def _entry(score: Score) -> str:
    error = f"{score.error:.1e}" if isfinite(score.error) else "fails"
    return f"{error} ({score.seconds:.2g} s)"


def _ratios(rows: list[list[Score]], rival: int) -> str:
    """The median and the largest ratio, among the rows in which the rival converges."""
    found = [ratio(scores[0], scores[rival]) for scores in rows if isfinite(scores[rival].error)]
    return f"{median(found):.2f}, {max(found):.2f}" if found else "–"


def _times(rows: list[list[Score]]) -> str:
    """The same for the time over the classical one. A run that blows up ends early, so it does not count."""
    found = [scores[0].seconds / scores[1].seconds for scores in rows if isfinite(scores[1].error)]
    return f"{median(found):.1f}, {max(found):.1f}" if found else "–"


def _summarise(report: Report, by_flow: dict[str, list[list[Score]]]) -> None:
    report.table("Flow", "Rows", "Failures", *(f"Over {method}" for method in METHODS[1:]), "Time")
    groups = {f"`{flow}`": rows for flow, rows in by_flow.items()}
    for name, rows in (groups | {"All": list(chain(*groups.values()))}).items():
        counts = [sum(not isfinite(score.error) for score in column) for column in zip(*rows, strict=True)]
        failures = "/".join(map(str, counts))
        report.row(name, len(rows), failures, *(_ratios(rows, rival) for rival in (1, 2, 3)), _times(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="parts of the names of rows, such as jets/Mini")
    parser.add_argument("--jobs", type=int, default=2, help="how many rows run at once, each on one thread")
    options = parser.parse_args()
    numbers = [number for number, row in enumerate(ROWS) if any(name in row.name for name in options.names)]
    if not numbers:
        parser.error(f"no row has such a name. They read like {ROWS[0].name}")
    complaints, by_flow = [], defaultdict(list)
    with Report(__file__) as report:
        report.table("Row", *METHODS, "Ratio", printed_only=True)
        # NGSolve runs out of timers after some thousand forms, so each process takes only a few rows.
        with multiprocessing.get_context("spawn").Pool(options.jobs, maxtasksperchild=15) as pool:
            for number, scores in zip(numbers, pool.imap(_scores, numbers), strict=True):
                row, (defaults, classical, *_) = ROWS[number], scores
                report.row(row.name, *map(_entry, scores), _ratios([scores], 1).partition(",")[0])
                complaints.append(complaint(row, defaults, classical))
                by_flow[row.flow].append(scores)
        _summarise(report, by_flow)
    if any(complaints):
        raise SystemExit("\n".join(filter(None, complaints)))
    print(f"\nAll {len(numbers)} rows pass.")


if __name__ == "__main__":
    main()
