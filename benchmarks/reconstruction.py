"""Set-up and application of R for Taylor-Hood, in multiples of the fastest classical script's whole solve."""

import ngsolve as ngs
from common import CASES, NU, Case, classical_script, fastest, isolated, peak_megabytes, taylor_hood_space
from report import Report

import ngs_probust as pr
from ngs_probust.studies.examples import vortex


def classical_seconds(case: Case) -> float:
    mesh, force = case.mesh(), vortex(case.dim).force(NU)
    return fastest(lambda: classical_script(mesh, case.order, force), 2)


def measure(case: Case, fraction: float) -> tuple[int, float, float, float, float]:
    """Unknowns, seconds of set-up with one transpose and of one more application, peak and added megabytes."""

    def set_up(space: ngs.FESpace) -> ngs.BaseMatrix:
        matrix = pr.Reconstruction(space).mat
        load = matrix.CreateColVector()
        load[:] = 1
        matrix.T * load
        return matrix

    space = taylor_hood_space(case.mesh(fraction), case.order)
    before = peak_megabytes()
    matrix = set_up(space)
    peak = peak_megabytes()
    velocity, load = matrix.CreateRowVector(), matrix.CreateColVector()
    velocity[:], load[:] = 1, 1
    application = max(fastest(lambda: matrix * velocity, 5), fastest(lambda: matrix.T * load, 5))
    return space.ndof, fastest(lambda: set_up(space)), application, peak, peak - before


def main() -> None:
    with Report(__file__) as report:
        report.table(
            *("Case", "Unknowns", "Classical solve (s)", "Set-up and transpose (s)", "Ratio"),
            *("Further application (s)", "Ratio", "Peak (MB)", "Growth of time", "Growth of memory"),
        )
        for case in CASES:
            solve = isolated(classical_seconds, case)
            few, small_set_up, _, _, small_memory = isolated(measure, case, 0.1)
            unknowns, set_up, application, peak, memory = isolated(measure, case, 1.0)
            times = set_up, set_up / solve, application, application / solve
            growth = set_up / small_set_up * few / unknowns, memory / small_memory * few / unknowns
            report.row(case.name, unknowns, solve, *times, round(peak), *growth)


if __name__ == "__main__":
    main()
