"""Integrals, split into groups of like terms, and into parts with one trial or one test space each."""

from collections.abc import Callable, Hashable
from typing import TypeAlias, TypeVar

import netgen.meshing
import ngsolve as ngs

from ..compat.expressions import Expression, RebuildError, replaced, summands, total

Integrals: TypeAlias = ngs.comp.SumOfIntegrals
Key = TypeVar("Key", bound=Hashable)

_UNSPLIT = "This integrand cannot be split. Put the terms with R in an integral of their own."


def singles(integrals: Integrals) -> list[Integrals]:
    """Each integral as a sum of its own."""
    return [0 + integrals[i] for i in range(len(integrals))]


def spaces_in(integrals: Integrals, *, trial: bool) -> list[ngs.FESpace]:
    spaces = [proxy.space for proxy in integrals.GetProxies(trial)]
    return list({id(space): space for space in spaces}.values())


def all_spaces(integrals: Integrals) -> list[ngs.FESpace]:
    return spaces_in(integrals, trial=False) + spaces_in(integrals, trial=True)


def grouped(integral: Integrals, key: Callable[[Integrals], Key]) -> list[Integrals]:
    """One integral for each value that `key` takes on the terms of this one."""
    whole, symbol = integral[0].coef, integral[0].symbol
    groups: dict[Key, list[Expression]] = {}
    for term in summands(whole):
        groups.setdefault(key(term * symbol), []).append(term)
    return [integral] if len(groups) == 1 else [total(terms, whole) * symbol for terms in groups.values()]


def substitute(integral: Integrals, replacements: list[tuple], *, trial: bool) -> Integrals:
    """Put each (proxy, replacement) in, and zero for all other proxies of that kind, in which it is linear."""
    kept = dict(replacements)
    changes = {proxy: ngs.fem.Zero(tuple(proxy.dims)) for proxy in integral.GetProxies(trial)} | kept
    try:
        return replaced(integral[0].coef, changes) * integral[0].symbol
    except RebuildError:
        # A linear expression is its own derivative. The derivative by u takes grad(u) along.
        roots = [proxy for proxy in kept if not any(proxy.primary is other for other in kept)]
    try:
        return total([integral.Diff(proxy, kept[proxy])[0].coef for proxy in roots]) * integral[0].symbol
    except netgen.meshing.NgException as error:
        raise ValueError(_UNSPLIT) from error


def split(integrals: Integrals, *, trial: bool) -> list[Integrals]:
    """Single integrals whose trial (or test) functions come from one space."""
    parts = []
    for integral in singles(integrals):
        spaces = spaces_in(integral, trial=trial)
        if len(spaces) < 2:
            parts.append(integral)
            continue
        for space in spaces:
            own = [(proxy, proxy) for proxy in integral.GetProxies(trial) if proxy.space is space]
            parts.append(substitute(integral, own, trial=trial))
            if any(other is not space for other in spaces_in(parts[-1], trial=trial)):
                raise ValueError(_UNSPLIT)
    return parts
