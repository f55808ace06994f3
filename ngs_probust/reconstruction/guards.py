"""Checks in NGSolve's own forms, which take any proxy and would give a wrong field or crash with those of R.

They are put in when R is first applied, and change nothing for a form that holds nothing from R.
"""

from functools import cache
from typing import Any

import ngsolve as ngs

from ..compat.wrappers import add_notes, notes_of, watch_forms
from ..support.errors import warn
from .fluxes import Live, fluxes_in, follow_all, named

STAND_IN = "ngs_probust_stand_in"  # the name of the space that R(u) and R(v) come from


def _before_adding(form: Any, term: object) -> None:
    """Note on the form which fluxes it holds."""
    if not isinstance(term, ngs.comp.SumOfIntegrals):
        return
    _refuse_stand_ins(form, term)
    fluxes = fluxes_in(term)
    add_notes(form, [flux.name for flux in fluxes])
    if any(isinstance(flux, Live) for flux in fluxes) and form.flags.ToDict().get("nonassemble"):
        warn(
            "The `mat` of NGSolve's form with nonassemble=True does not update R(function, live=True). "
            "Write pr.BilinearForm instead."
        )


def _refuse_stand_ins(form: Any, integrals: ngs.comp.SumOfIntegrals) -> None:
    is_linear = isinstance(form, ngs.LinearForm)
    for trial in (False, True):
        home = form.space if is_linear or trial else form.testspace
        for proxy in integrals.GetProxies(trial):
            if proxy.space.name == STAND_IN and getattr(proxy.space, "flux_space", None) is not (home or form.space):
                kind = "LinearForm" if is_linear else "BilinearForm"
                raise TypeError(
                    f"NGSolve's own {kind} cannot take R(u) or R(v). Write pr.{kind} in its place, with "
                    "`import ngs_probust as pr`. For Solve, build such forms a and f, and write Solve(a * gf == f)."
                )


def _before_use(form: Any) -> None:
    for flux in named(notes_of(form)):
        flux.before_use()
    follow_all(form.space.mesh)


@cache
def guard_ngsolves_forms() -> None:
    watch_forms(_before_adding, _before_use)
