"""A list of terms as M x' + L x + N(x) = b, for scalars. `equations.py` adds the velocity and its constraints."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TypeVar

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.sparse import view
from ..forms.assembly import FORCE_BONUS
from ..parallel.sharing import Sharing
from ..solvers.block import MatrixBlock
from ..solvers.border import Border
from ..solvers.linear.plan import Use
from ..solvers.linear.solver import LinearSolver
from ..solvers.system import LevelHints, SaddlePoint, SchurHints, TransportHints
from .data import sample
from .fields import Fields
from .hints import level_hints
from .moments import Moments
from .nonlinearity import Nonlinearity
from .terms.base import Linear, Load, Nonlinear, Term
from .terms.scalar import Capacity
from .terms.wind import Wind
from .transport import transport_hints

Kind = TypeVar("Kind", bound=Term)


class ScalarEquations:
    """What `solvers.equations.Equations` asks for, if the unknowns are scalars alone.

    `parts` has the place of each field among the unknowns, by the name of its symbol.
    """

    def __init__(self, fields: Fields, terms: list[Term]) -> None:
        self.fields, self.terms = fields, terms
        self.pair, self.dim = fields.pair, fields.cells.dim
        self.parts = dict(fields.parts)
        self.size = fields.size
        self._inertia: list[Linear] = [Capacity(scalar) for scalar in fields.scalars]
        self._constant: dict[Linear, MatrixBlock] = {}
        # The parts of the last b and N that are tractions, lifted.
        self._tractions: dict[Term, np.ndarray] = {}

    def of(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    def named(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The unknowns by the names of the `parts`."""
        return {name: x[part] for name, part in self.parts.items()}

    def joined(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([named[name] for name in self.parts])

    def _part_of_n(self, is_wanted: Callable[[Nonlinear], bool]) -> Nonlinearity:
        terms = list(filter(is_wanted, self.of(Nonlinear)))
        return Nonlinearity(self.fields, terms, list(self.of(Linear)), self._tractions)

    @property
    def nonlinear(self) -> Nonlinearity:
        return self._part_of_n(lambda term: True)

    @property
    def stiff(self) -> Nonlinearity:
        return self._part_of_n(lambda term: term.is_stiff)

    @property
    def mild(self) -> Nonlinearity:
        return self._part_of_n(lambda term: not term.is_stiff)

    def _block(self, term: Linear) -> MatrixBlock:
        if term.coefficients:
            term.check()
            return term.block(self.fields)
        if term not in self._constant:
            self._constant[term] = term.block(self.fields)
        return self._constant[term]

    @cached_property
    def mass(self) -> MatrixBlock:
        return MatrixBlock.total([(1.0, term.block(self.fields)) for term in self._inertia])

    @cached_property
    def bounded(self) -> np.ndarray | None:
        return self.fields.in_cells if self.fields.in_cells.any() else None

    def schur_hints(self, inertia: float) -> SchurHints:
        return SchurHints(sp.csr_array((0, 0)))

    def system(self, *, in_time: bool = False) -> SaddlePoint:
        blocks = [self._block(term) for term in self.of(Linear)]
        if not any(block.plain for block in blocks):  # all diffusion may be part of N
            blocks.append(MatrixBlock.of(sp.csr_array((self.fields.size,) * 2), symmetric=True))
        block = MatrixBlock.total([(1.0, block) for block in blocks])
        return replace(self._system(block, in_time=in_time), transport_hints=self.wind_hints(block))

    @cached_property
    def _level_hints(self) -> Callable[[int], LevelHints]:
        return cache(partial(level_hints, self.fields))

    def _unknowns(self) -> list[tuple[np.ndarray, Sharing]]:
        """For each part: which of its unknowns are free, and their sharing."""
        return [(scalar.free, scalar.sharing) for scalar in self.fields.scalars]

    def _system(self, block: MatrixBlock, *, in_time: bool = False) -> SaddlePoint:
        f = self.fields
        free, sharings = zip(*self._unknowns(), strict=True)
        sizes = [part.stop - part.start for part in f.parts.values()]
        return SaddlePoint(
            block=block,
            lift=f.lift if in_time or any(term.has_Ru for term in self.terms) else f.lift_without_flux,
            drop=(f.lift if in_time or any(term.has_Rv for term in self.terms) else f.lift_without_flux).T,
            divergence=sp.csr_array((0, f.size)),
            stabilization=None,
            free=np.concatenate(free),
            fields=np.repeat(np.arange(len(sizes)), sizes),
            kernel=sp.csr_array((0, 0)),
            border=Border.stacked([], f.size),
            sharing=Sharing.stacked(list(sharings), [len(part) for part in free]),
            schur_hints=partial(self.schur_hints, 0.0),
            level_hints=self._level_hints,
        )

    def coefficients(self) -> list[np.ndarray]:
        varying = {id(field): field for term in self.of(Linear) for field in term.coefficients}
        return [sample("A coefficient", field, self.pair.cells) for field in varying.values()]

    def boundary_values(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(scalar.boundary_values() for scalar in self.fields.scalars)])

    def typical_state(self) -> np.ndarray:
        """The boundary values, and inside a typical value of each scalar."""
        state = self.boundary_values()
        for scalar in self.fields.scalars:
            own = state[self.parts[scalar.key]]
            own[scalar.free] = view(scalar.typical().vec)[scalar.free]
        return state

    @cached_property
    def _loads(self) -> dict[Load, Callable[[], np.ndarray]]:
        return {term: term.assembler(self.fields) for term in self.of(Load)}

    def load(self) -> np.ndarray:
        parts = {term: assemble() for term, assemble in self._loads.items()}
        self._tractions.update({term: part for term, part in parts.items() if term.is_traction})
        return sum(parts.values(), np.zeros(self.fields.width))

    def lumped_load(self) -> np.ndarray:
        return np.zeros(0)

    def wind_hints(self, linear: MatrixBlock) -> Callable[[], TransportHints] | None:
        if not self.of(Wind):
            return None
        return partial(transport_hints, self.fields.classical, list(self.of(Linear)), linear, 0.0)

    def _constrained(self, system: SaddlePoint) -> tuple[SaddlePoint, np.ndarray]:
        """The system of a projection, from that with the mass matrix, and the right side of its border."""
        return system, np.zeros(0)

    def projection(self, values: Mapping[str, ngs.CoefficientFunction], solver: str) -> np.ndarray:
        """The unknowns that meet all constraints, and are nearest in L2 to the `values` for each symbol."""
        f = self.fields.classical
        mass = MatrixBlock.total([(1.0, term.block(f)) for term in self._inertia])
        system, lumped = self._constrained(replace(self._system(mass), has_inertia=True))
        start = system.padded(self.boundary_values())
        rhs = system.padded(np.sum([Moments(f, values[name], name, FORCE_BONUS).vector() for name in f.parts], axis=0))
        rhs[system.lumped] = lumped
        x = np.zeros(self.size)
        if f.cells.anywhere(start.any() or rhs.any()):
            outcome = LinearSolver(solver, Use.OFTEN).solve(system, rhs, start, 1e-14)
            x[: f.size] = outcome.require("The projection of the initial value").x[: f.size]
        return x
