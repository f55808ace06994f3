"""What LinearForm and BilinearForm share: their spaces, and the checks on what is added."""

from dataclasses import replace
from typing import TypeAlias, TypeVar

import ngsolve as ngs

from ..algebra.operators import Identity
from ..compat.objects import canonical
from ..pairs import Pair
from ..pairs.base import pair_of
from ..pairs.recognised import as_pair, true_degree
from ..parallel.entry import require_same
from ..reconstruction.fluxes import Flux, fluxes_in
from ..reconstruction.operator import reconstruction_of
from ..support.checks import whole_number
from ..topology.cells import Cells
from .assembly import Side, needs_cells
from .coupling import warn_of_inexact_coupling
from .measures import measure_of
from .splitting import Integrals, all_spaces, singles, spaces_in
from .watching import Watch

Self = TypeVar("Self", bound="Form")
Source: TypeAlias = Pair | ngs.FESpace | Integrals


def home_of(source: Source, *, trial: bool) -> ngs.FESpace:
    """The space that a form on `source` lives on."""
    if isinstance(source, (Pair, ngs.FESpace)):
        return source.space if isinstance(source, Pair) else canonical(source)
    if not isinstance(source, ngs.comp.SumOfIntegrals):
        raise TypeError(
            f"A form is built from a space, a pair or integrals, not from {type(source).__name__}. "
            "An integrand needs a measure, as in force * R(v) * dx."
        )
    if not (spaces := spaces_in(source, trial=trial)):
        raise ValueError("A LinearForm must have a test function, and a BilinearForm a trial and a test function.")
    reconstruction = reconstruction_of(spaces[0])
    return spaces[0] if reconstruction is None else reconstruction.pair.space


def _plain_side(space: ngs.FESpace) -> tuple[Side, Cells, Pair | None]:
    """Any real space will do for a form without R."""
    pair = pair_of(space)
    if pair is None:
        if space.is_complex:
            raise ValueError("Complex spaces are not supported. Treat the real and imaginary parts separately.")
        try:
            pair = as_pair(space)
        except ValueError:
            cells = Cells(space.mesh)
            return Side(space, Identity(space.ndof), true_degree(space, cells)), cells, None
    return Side.plain(pair, space, pair.host_map), pair.cells, pair


class Form:
    def __init__(self, test_space: ngs.FESpace, trial_space: ngs.FESpace | None, bonus_intorder: int | None) -> None:
        self._bonus = None if bonus_intorder is None else whole_number("bonus_intorder", bonus_intorder, 0)
        self._test, self._cells, pair = _plain_side(test_space)
        self._trial = None if trial_space is None else self._test
        self._kept: list[object] = [pair]  # a space does not keep its pair or its R alive
        if trial_space is not None and trial_space is not test_space:
            if trial_space.mesh is not test_space.mesh:
                raise ValueError("The trial and the test space live on different meshes. Build both on one.")
            self._trial, _, pair = _plain_side(trial_space)
            self._kept.append(pair)
        self._sides = {id(side.space): side for side in (self._test, self._trial or self._test)}
        self._fluxes: dict[Flux, None] = {}
        self._watches: list[Watch] = []
        self._tested: list[Pair] = []

    def _take(self, integral: Integrals, sides: list[Side]) -> None:
        raise NotImplementedError

    def _has_flux(self, integral: Integrals) -> bool:
        return any(self._sides[id(space)].is_flux for space in all_spaces(integral))

    def _admit(self, integrals: Integrals) -> None:
        """Check the integrals, and take up the spaces of their proxies."""
        if not isinstance(integrals, ngs.comp.SumOfIntegrals):
            raise TypeError(
                f"Only integrals can be added, such as force * R(v) * dx, not {type(integrals).__name__}. Write "
                "SymbolicBFI(term) and SymbolicLFI(term) as term * dx, and Variation(energy) as energy.Diff(u, v)."
            )
        for integral in singles(integrals):
            if integral[0].coef.dim != 1 or integral[0].coef.is_complex:
                raise ValueError("An integrand must be a real scalar. Check the shape of the force or coefficient.")
            if spaces_in(integral, trial=True) and self._trial is None:
                raise ValueError("The integrand of a LinearForm must have a test function and no trial function.")
            if all_spaces(integral) and not spaces_in(integral, trial=False):
                raise ValueError("The integrand of a BilinearForm must have a test function.")
        for trial, home in enumerate((self._test, self._trial or self._test)):
            for space in spaces_in(integrals, trial=bool(trial)):
                if space is not home.space:
                    self._admit_flux(space, home.space, is_test=not trial)

    def _admit_flux(self, space: ngs.FESpace, home: ngs.FESpace, *, is_test: bool) -> None:
        reconstruction = reconstruction_of(space)
        if reconstruction is None or reconstruction.pair.space is not home:
            raise ValueError(
                "The integrand has a proxy of a foreign space. Use the trial and test functions of the form's own "
                "space, and a Reconstruction that was built on it. For two spaces, pass trialspace= and testspace=."
            )
        if id(space) not in self._sides:
            side = Side.flux(reconstruction, reconstruction.from_unknowns)
            self._sides[id(space)] = replace(side, space=space)
            self._kept.append(reconstruction)
        if is_test and reconstruction.pair not in self._tested:
            self._tested.append(reconstruction.pair)

    def Add(self: Self, integrals: Integrals) -> Self:
        cells = self._cells
        cells.check_unchanged()
        with cells.together():
            self._admit(integrals)
        require_same(
            cells.mesh, {"integrals": len(integrals), "spaces": len(self._sides), "bonus_intorder": self._bonus}
        )
        sides = list(self._sides.values())
        for integral in filter(all_spaces, singles(integrals)):
            watches = self._watch(integral, sides)
            self._take(integral, sides)
            self._watches += watches
        self._fluxes |= dict.fromkeys(fluxes_in(integrals))
        return self

    def __iadd__(self: Self, integrals: Integrals) -> Self:
        return self.Add(integrals)

    def _watch(self, integral: Integrals, sides: list[Side]) -> list[Watch]:
        symbol, has_flux = integral[0].symbol, self._has_flux(integral)
        if not (has_flux or needs_cells(integral, sides)) or (measure := measure_of(symbol, self._cells)).nodes is None:
            return []
        from_cells = measure.on_boundary and needs_cells(integral, sides)
        return [Watch(symbol, self._cells, from_cells)] if from_cells or has_flux else []

    def _prepare(self) -> None:
        """What precedes each assembly and application."""
        self._cells.check_unchanged()
        for flux in self._fluxes:
            flux.before_use()
        for watch in self._watches:
            watch.check()
        while self._tested:
            warn_of_inexact_coupling(self._tested.pop())
