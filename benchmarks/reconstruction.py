"""Set-up and application of R for Taylor-Hood, against UMFPACK's solve of the classical system."""

import ngsolve as ngs
from common import (
    CASES,
    Case,
    fastest,
    isolated,
    peak_megabytes,
    print_header,
    print_row,
    stokes_form,
    taylor_hood_space,
    umfpack_seconds,
)

import ngs_probust as pr


def umfpack(case: Case) -> float:
    space = taylor_hood_space(case.mesh(), case.order)
    a, f = ngs.BilinearForm(stokes_form(space)), ngs.LinearForm(ngs.y * space.TestFunction()[0][0] * ngs.dx)
    return min(umfpack_seconds(a.Assemble().mat, space.FreeDofs(), f.Assemble().vec) for _ in range(2))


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


if __name__ == "__main__":
    print_header(
        *("Case", "Unknowns", "UMFPACK (s)", "Set-up and transpose", "Further application", "Peak (MB)"),
        *("Growth of time", "Growth of memory"),
    )
    for case in CASES:
        solve = isolated(umfpack, case)
        (few, small_time, _, _, small_memory), full = (isolated(measure, case, part) for part in (0.1, 1.0))
        unknowns, seconds, application, peak, memory = full
        growth = (value / small * few / unknowns for value, small in ((seconds, small_time), (memory, small_memory)))
        print_row(case.name, unknowns, solve, seconds / solve, application / solve, round(peak), *growth)
