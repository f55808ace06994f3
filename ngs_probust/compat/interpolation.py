"""NGSolve's interpolation by vertex values and moments."""

import ngsolve as ngs


def set_by_moments(function: ngs.GridFunction, field: ngs.CoefficientFunction, region: ngs.Region) -> None:
    # With SIMD, NGSolve falls back on its way, and a thread that meets the switch half done raises an error.
    function.Set(field, definedon=region, dual=True, bonus_intorder=8, use_simd=False)
