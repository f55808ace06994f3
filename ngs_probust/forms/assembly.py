"""Sums of integrals over several spaces, assembled by NGSolve and mapped to one set of unknowns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..algebra.coupled import Coupled
from ..algebra.operators import Native, Operator
from ..algebra.sparse import to_vector, view
from ..compat.expressions import replaced
from ..compat.heap import with_enough_heap
from ..compat.objects import components
from ..compat.printouts import NEEDS_JUMPS, ON_BOUNDARY_ONLY, is_about, is_trace
from ..compat.wrappers import INTERNAL
from ..elements.cells import quadrature
from ..pairs import Pair
from ..parallel.matrix import local_part
from ..reconstruction import Reconstruction
from ..support.blas import serial_blas
from ..support.errors import OutOfRangeError
from ..topology.bodies import Body
from ..topology.cells import ELEMENT_TYPES, Cells
from ..topology.geometry import integration_rule
from .measures import boundaries_of, measure_of
from .splitting import Integrals, spaces_in, split

# Robustness is only as good as the quadrature of the force, so by default it is generous.
FORCE_BONUS = 10


@dataclass(frozen=True, eq=False)
class Side:
    """A space that proxies may come from, and the map from the form's unknowns into it."""

    space: ngs.FESpace
    operator: Operator
    degree: int
    nearby: Operator | None = None  # a sparser stand-in for `operator`
    is_flux: bool = False
    is_broken: bool = False  # whether it has no boundary elements
    rebuild: Callable[..., ngs.FESpace] | None = None  # the same space with further flags

    @classmethod
    def plain(cls, pair: Pair, space: ngs.FESpace, operator: Operator) -> "Side":
        return cls(space, operator, pair.degree, is_broken=pair.is_broken)

    @classmethod
    def flux(cls, reconstruction: Reconstruction, to_velocity: Operator) -> "Side":
        """`to_velocity` maps the form's unknowns to the host's velocity unknowns."""
        nearby = None if reconstruction.correction is None else reconstruction.interpolation @ to_velocity
        operator = reconstruction.operator @ to_velocity
        space, degree = reconstruction.flux_space, reconstruction.flux_degree
        return cls(space, operator, degree, nearby, is_flux=True, rebuild=reconstruction.new_flux_space)

    def trial_space_for(self, test: ngs.FESpace) -> ngs.FESpace:
        """NGSolve overruns its memory if a test space has dgjumps=True and the trial space has not."""
        if _has_jumps(self.space) or not _has_jumps(test):
            return self.space
        if self.rebuild is None:
            raise ValueError("The test space has dgjumps=True, so NGSolve needs that on the trial space too.")
        return self.rebuild(dgjumps=True)


def _has_jumps(space: ngs.FESpace) -> bool:
    return bool(space.flags.ToDict().get("dgjumps")) or any(map(_has_jumps, components(space)))


class Assembly:
    """One NGSolve form for each combination of spaces. A key is (test side,) or (test side, trial side).

    With a `body`, all integrals are over that, and so get its weight.
    """

    def __init__(
        self, cells: Cells, *, bilinear: bool, flags: dict[str, Any] | None = None, body: Body | None = None
    ) -> None:
        self._body = body
        self.cells, self.bilinear, self._flags = cells, bilinear, {"check_unused": False, **(flags or {})}
        self.forms: dict[tuple[Side, ...], Any] = {}
        self._heap = 0

    def add(
        self,
        integrals: Integrals,
        sides: list[Side],
        *,
        flux_bonus: int,
        plain_bonus: int = 0,
        trial_degree: int | None = None,
    ) -> "Assembly":
        """The bonuses raise the quadrature of the terms with and without R, unless the measure has its own.

        `trial_degree` is the degree to allow for the trial functions, or for the GridFunctions in their place.
        """
        by_space = {id(side.space): side for side in sides}
        parts = split(integrals, trial=False)
        if self.bilinear:
            parts = [piece for part in parts for piece in split(part, trial=True)]
        for part in parts:
            spaces = spaces_in(part, trial=False) + spaces_in(part, trial=True)
            if len(spaces) == 1 + self.bilinear:  # otherwise a factor is zero
                key = tuple(by_space[id(space)] for space in spaces)
                bonus = flux_bonus if any(side.is_flux for side in key) else plain_bonus
                self._add_part(
                    part, key, bonus, key[0].degree + (key[-1].degree if trial_degree is None else trial_degree)
                )
        return self

    def _form(self, key: tuple[Side, ...]) -> Any:
        if key not in self.forms:
            if not self.bilinear:
                self.forms[key] = ngs.LinearForm(key[0].space)
            elif key[0].space is key[1].space:
                self.forms[key] = ngs.BilinearForm(key[0].space, **self._flags)
            else:
                trial = key[1].trial_space_for(key[0].space)
                self.forms[key] = ngs.BilinearForm(trialspace=trial, testspace=key[0].space, **self._flags)
            self.forms[key].name = INTERNAL
        return self.forms[key]

    def _add_part(self, part: Integrals, key: tuple[Side, ...], bonus: int, degree: int) -> None:
        measure, form = measure_of(part[0].symbol, self.cells), self._form(key)
        if self.bilinear:
            self._heap = max(self._heap, 40 * max(self.cells.element_size(side.space) for side in key) ** 2)
        bonus = measure.bonus or bonus
        order = degree + bonus
        if self._body and self._body.degree:
            part = self._body.weighted(part[0].coef) * part[0].symbol
            order += self._body.degree
        if self.bilinear or bonus:
            order += self.cells.geometry.adjugate_degree
        from_cells = measure.on_boundary and not measure.skeleton and needs_cells(part, key)
        if from_cells:
            part = self._on_skeleton(part, key, order)
        if not self.bilinear and not measure.on_boundary:
            part = self.cells.geometry.signed(part[0].coef) * part[0].symbol
        # NGSolve leaves the cell bubbles out of a 3D element's order, and knows nothing of the maps' degree.
        assumed = [self.cells.element_order(side.space) for side in key]
        if not from_cells and (measure.bonus is None or order <= assumed[0] + assumed[-1]):
            form += part
            return
        # NGSolve's own high-order rules are good to 1e-13 only, which a small viscosity would show.
        rules = {ELEMENT_TYPES[cell]: quadrature(cell, order) for cell in self.cells.types + self.cells.facet_types}
        # A long formula is evaluated a third faster on a few points at a time, whose values stay in the cache.
        in_pieces = not (self.bilinear or measure.on_boundary)
        pieces = -(-max(len(weights) for _, weights in rules.values()) // 200) if in_pieces else 1
        for piece in range(pieces):
            form += part
            integrator = form.integrators[len(form.integrators) - 1]
            for kind, (points, weights) in rules.items():
                integrator.SetIntegrationRule(kind, integration_rule(points[piece::pieces], weights[piece::pieces]))

    def placed(self, integral: Integrals, sides: list[Side], bonus: int) -> Integrals:
        """The integral, moved to the cells if it is over boundary elements and one of its proxies needs them."""
        measure = measure_of(integral[0].symbol, self.cells)
        if not measure.on_boundary or measure.skeleton or not needs_cells(integral, sides):
            return integral
        degree = 2 * max(side.degree for side in sides) + self.cells.geometry.adjugate_degree
        return self._on_skeleton(integral, sides, degree + (measure.bonus or bonus))

    def _on_skeleton(self, part: Integrals, sides: Iterable[Side], order: int) -> Integrals:
        """The same boundary integral, evaluated from the cell behind each boundary element."""
        normal, changes = ngs.specialcf.normal(self.cells.mesh.dim), {}
        for trial, side, proxy in _proxies(part, sides):
            if is_trace(proxy):
                if not side.is_flux:
                    raise ValueError("In a boundary integral, write Trace() on R(v) and R(u) too, or on nothing.")
                whole = side.space.TrialFunction() if trial else side.space.TestFunction()
                changes[proxy] = (whole * normal) * normal
        symbol = ngs.ds(skeleton=True, definedon=boundaries_of(part[0].symbol, self.cells), bonus_intorder=order)
        return replaced(part[0].coef, changes) * symbol

    def assemble(self) -> None:
        self.cells.check_unchanged()
        with self.cells.together():
            for form in self.forms.values():
                self._run(form.Assemble, partial(entries_of, form))

    def run(self, task: Callable[[], object], result: Callable[[], ngs.BaseVector]) -> None:
        """Run a method of one of the `forms`, and check the vector that it fills."""
        with self.cells.together():
            self._run(task, result)

    def _run(self, task: Callable[[], object], result: Callable[[], ngs.BaseVector]) -> None:
        try:
            with_enough_heap(task, self._heap)
        except netgen.meshing.NgException as error:
            if is_about(error, NEEDS_JUMPS):
                raise ValueError(
                    "An integral couples neighbouring cells, which the flux space and the pairs do not provide for. "
                    "Write jump terms without R, on a space of your own with dgjumps=True."
                ) from error
            if not is_about(error, ON_BOUNDARY_ONLY):
                raise
            raise ValueError(
                "A BoundaryCF stands in an integral that is evaluated from the cells, as boundary integrals of "
                "nonconforming pairs and of R(v) without Trace() are. Give each boundary its own integral or entry."
            ) from error
        if not np.isfinite(view(result())).all():
            raise OutOfRangeError(
                "The data hold NaN or infinity somewhere in the domain. "
                "Check the force, the coefficients and the boundary data."
            )

    def on_cells(self, numbers: np.ndarray) -> np.ndarray:
        """The element vectors of a linear form over the cells, for some of them, one after the other."""
        mesh, parts = self.cells.mesh, [np.zeros(0)]

        def compute() -> None:
            for cell, ((side,), form) in product(numbers.tolist(), self.forms.items()):
                element = ngs.ElementId(ngs.VOL, cell)
                arguments = side.space.GetFE(element), mesh.GetTrafo(element)
                parts.append(np.sum([piece.CalcElementVector(*arguments) for piece in form.integrators], axis=0))

        self.run(compute, lambda: to_vector(np.concatenate(parts)))
        return np.concatenate(parts)

    @serial_blas
    def vector(self, size: int) -> np.ndarray:
        self.assemble()
        vectors = (side.operator.apply_transpose(view(form.vec)) for (side,), form in self.forms.items())
        return sum(vectors, np.zeros(size))

    @serial_blas
    def matrix(self) -> tuple[Operator, Operator | None]:
        """The operator, and the same without patch corrections if it has any."""
        self.assemble()
        return coupled(list(self.forms.items()))


def coupled(forms: list[tuple[tuple[Side, ...], Any]]) -> tuple[Operator, Operator | None]:
    """The operator of assembled forms, and the same without patch corrections if it has any."""
    blocks = [(test, Native(local_part(form.mat)), trial) for (test, trial), form in forms]
    exact = Coupled([(test.operator, block, trial.operator) for test, block, trial in blocks])
    if all(side.nearby is None for key, _ in forms for side in key):
        return exact, None
    return exact, Coupled([(a.nearby or a.operator, block, b.nearby or b.operator) for a, block, b in blocks])


def entries_of(form: Any) -> ngs.BaseVector:
    return form.vec if isinstance(form, ngs.LinearForm) else local_part(form.mat).AsVector()


def _proxies(integral: Integrals, sides: Iterable[Side]) -> list[tuple[bool, Side, Any]]:
    """Each proxy, after whether it is a trial function and its side."""
    by_space = {id(side.space): side for side in sides}
    return [(trial, by_space[id(p.space)], p) for trial in (False, True) for p in integral.GetProxies(trial)]


def needs_cells(integral: Integrals, sides: Iterable[Side]) -> bool:
    """Whether the integral has a proxy that does not exist on boundary elements."""
    return any(side.is_broken or (side.is_flux and not is_trace(p)) for _, side, p in _proxies(integral, sides))
