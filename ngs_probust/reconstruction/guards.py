"""Checks in NGSolve's own forms, which take any proxy and would give a wrong field or crash with those of R.

They are put in when R is first applied, and change nothing for a form that holds nothing from R.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import ngsolve as ngs

from ..compat.hooks import intercept
from ..support.errors import warn
from .fluxes import Live, fluxes_in, follow_all, named

STAND_IN = "ngs_probust_stand_in"  # the name of the space that R(u) and R(v) come from
INTERNAL = "ngs_probust_form"  # the name of the NGSolve forms that the package's forms are made of


def _add(original: Callable, form: Any, other: object) -> object:
    if isinstance(other, ngs.comp.SumOfIntegrals) and form.name != INTERNAL:
        _refuse_stand_ins(form, other)
        fluxes = fluxes_in(other)
        # The name is all that Python can attach to a form while its constructor runs.
        form.name = " ".join([form.name, *(flux.name for flux in fluxes)]) if fluxes else form.name
        if any(isinstance(flux, Live) for flux in fluxes) and form.flags.ToDict().get("nonassemble"):
            warn(
                "The `mat` of NGSolve's form with nonassemble=True does not update R(function, live=True). "
                "Write pr.BilinearForm instead."
            )
    return original(form, other)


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


def _use(original: Callable, form: Any, *args: object, **kwargs: object) -> object:
    for flux in named(form.name.split()[1:]):
        flux.before_use()
    follow_all(form.space.mesh)
    return original(form, *args, **kwargs)


@cache
def guard_ngsolves_forms() -> None:
    for owner in (ngs.LinearForm, ngs.BilinearForm):
        intercept(owner, "__iadd__", _add)
        intercept(owner, "Assemble", _use)
    for name in ("Apply", "AssembleLinearization"):
        intercept(ngs.BilinearForm, name, _use)
