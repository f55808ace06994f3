"""A list of terms as M x' + L x + N(x) = b. The unknowns are the state, then the pressure."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TypeVar

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.krylov import Map
from ..algebra.operators import Operator, Sum
from ..algebra.sparse import bit_mask, grid_function
from ..forms.assembly import FORCE_BONUS
from ..parallel.sharing import Sharing
from ..solvers.block import MatrixBlock
from ..solvers.distributed.mass import mass_inverse
from ..solvers.linear.plan import Use
from ..solvers.linear.solver import LinearSolver
from ..solvers.system import LevelHints, SaddlePoint, SchurHints, TransportHints
from ..topology.facets.measures import ds_on
from .constraints.continuity import divergence
from .constraints.dirichlet import DirichletData
from .constraints.kernel import PressureKernel
from .data import Pieces, sample
from .fields import Fields
from .hints import level_hints
from .moments import Moments
from .stabilization.pressure_jumps import PressureJumps
from .temperature import Temperature
from .terms.backflow import open_boundaries
from .terms.base import Linear, Load, Nonlinear, Term
from .terms.heat import HeatCapacity
from .terms.inertia import Inertia
from .terms.reaction import Reaction
from .terms.viscosity import Viscosity
from .terms.wind import Wind
from .transport import transport_hints

Kind = TypeVar("Kind", bound=Term)


class Equations:
    """What `solvers.equations.Equations` asks for."""

    def __init__(self, fields: Fields, terms: list[Term], boundary: Pieces, temperature: Temperature | None) -> None:
        self.fields, self.terms, self.boundary, self.temperature = fields, terms, boundary, temperature
        self.pair = fields.pair
        self.dim = fields.cells.dim
        self.is_linear = not self.of(Nonlinear)
        assembled = divergence(fields)
        self.kernel = PressureKernel(self.pair, assembled)
        self.divergence = self.kernel.without_leaks(self.pair, assembled)
        self._dirichlet = DirichletData(self.pair, boundary, self.divergence, self.kernel)
        self._free_pressure = bit_mask(self.pair.pressure_space.FreeDofs())
        self._inertia: list[Linear] = [Inertia(self.pair)]
        if temperature is not None:
            self._inertia.append(HeatCapacity())
        self._constant: dict[Linear, MatrixBlock] = {}
        # The parts of the last b and N that are tractions, lifted.
        self._tractions: dict[Term, np.ndarray] = {}

    def of(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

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

    def schur_hints(self, inertia: float) -> SchurHints:
        f, (viscosity,) = self.fields.classical, self.of(Viscosity)
        mass = f.sparse(f.trial.p * f.test.p / viscosity.nu * ngs.dx, viscosity.bonus)
        if not inertia and not self.of(Reaction):
            return SchurHints(mass)
        # The viscosity's share keeps the weight positive where a reaction vanishes.
        extent = f.cells.largest(np.ptp(f.pair.mesh.ngmesh.Coordinates(), axis=0) if f.cells.count else 0)
        rate = sum(term.rate for term in self.of(Reaction)) + inertia + viscosity.nu / extent**2
        weights = Reaction(f.pair, rate, constant=True).block(f)
        diagonal = np.tile(weights.matrix.diagonal(), weights.copies) + (np.arange(f.size) >= f.velocities)
        return SchurHints(mass, diagonal, partial(self._pressure_laplacian, rate))

    def _pressure_laplacian(self, rate: ngs.CoefficientFunction | float) -> sp.csr_array:
        """A penalty holds the pressure near zero on the open boundaries."""
        f, outlets = self.fields.classical, open_boundaries(self.pair)
        p, q = f.trial.p, f.test.p
        integrals = ngs.grad(p) * ngs.grad(q) / rate * ngs.dx
        if outlets.any():
            ds = ds_on(self.pair.mesh, outlets)
            integrals += 2 * self.pair.order**2 / (rate * ngs.specialcf.mesh_size) * p * q * ds
        return f.sparse(integrals)

    def system(self, *, in_time: bool = False) -> SaddlePoint:
        block = MatrixBlock.total([(1.0, self._block(term)) for term in self.of(Linear)])
        return replace(self._system(block, in_time=in_time), transport_hints=self.wind_hints(block))

    @cached_property
    def _level_hints(self) -> Callable[[int], LevelHints]:
        return cache(partial(level_hints, self.fields))

    def _system(self, block: MatrixBlock, *, in_time: bool = False) -> SaddlePoint:
        f, pair, heat = self.fields, self.pair, [] if self.temperature is None else [self.temperature]
        free = [pair.free_velocity, *(field.free for field in heat), self._free_pressure]
        sharings = [pair.shared_velocities, *(field.sharing for field in heat), Sharing.of(pair.pressure_space)]
        B = self.divergence
        return SaddlePoint(
            block=block,
            lift=f.lift if in_time or any(term.has_Ru for term in self.terms) else f.lift_without_flux,
            drop=(f.lift if in_time or any(term.has_Rv for term in self.terms) else f.lift_without_flux).T,
            divergence=sp.csr_array((B.data, B.indices, B.indptr), shape=(B.shape[0], f.size)),
            stabilization=next((term.matrix for term in self.of(PressureJumps)), None),
            free=np.concatenate(free),
            fields=(np.arange(f.size) >= f.velocities).astype(int),
            kernel=self.kernel.basis,
            sharing=Sharing.stacked(sharings, [len(part) for part in free]),
            schur_hints=partial(self.schur_hints, 0.0),
            level_hints=self._level_hints,
        )

    def coefficients(self) -> list[np.ndarray]:
        varying = {id(field): field for term in self.of(Linear) for field in term.coefficients}
        return [sample("A coefficient", field, self.pair.cells) for field in varying.values()]

    def boundary_values(self) -> np.ndarray:
        heat = [] if self.temperature is None else [self.temperature.boundary_values()]
        return np.concatenate([self._dirichlet.values(), *heat])

    def _sum(self, terms: list[Kind], vector: Callable[[Kind], np.ndarray], sign: int) -> np.ndarray:
        parts = {term: vector(term) for term in terms}
        self._tractions |= {term: sign * part for term, part in parts.items() if term.is_traction}
        return sum(parts.values(), np.zeros(self.fields.width))

    @cached_property
    def _loads(self) -> dict[Load, Callable[[], np.ndarray]]:
        return {term: term.assembler(self.fields) for term in self.of(Load)}

    def load(self) -> np.ndarray:
        return self._sum(self.of(Load), lambda term: self._loads[term](), 1)

    def data(self) -> list[np.ndarray]:
        return [term.data() for term in self.of(Nonlinear)]

    def value(self, lifted: np.ndarray, data: list[np.ndarray] | None = None) -> np.ndarray:
        self.fields.set(lifted)
        given = dict(zip(self.of(Nonlinear), data or self.data(), strict=True))
        return self._sum(list(given), lambda term: term.value(self.fields, given[term]), -1)

    def wind_hints(self, linear: MatrixBlock) -> Callable[[], TransportHints] | None:
        hints = (
            partial(transport_hints, self.fields.classical, self.terms, linear, w.wind, None) for w in self.of(Wind)
        )
        return next(hints, None)

    def transport_hints(self, linear: MatrixBlock, lifted: np.ndarray, share: float) -> TransportHints:
        f = self.fields.classical
        wind = grid_function(self.pair.velocity_space, share * f.side("u").operator.apply(lifted[: f.width]))
        return transport_hints(f, self.terms, linear, wind, share)

    def derivative(self, lifted: np.ndarray, *, picard: bool) -> MatrixBlock:
        def total(f: Fields, terms: list[Nonlinear]) -> Operator:
            f.set(lifted[: f.width])
            return Sum([(1.0, term.derivative(f, picard=picard)) for term in terms])

        terms = self.of(Nonlinear)
        exact = total(self.fields, terms)
        factored = [term for term in terms if term.is_factored]
        if self.fields.reconstruction is None and factored == terms:
            return MatrixBlock(exact, None, exact.sparse)
        return MatrixBlock(None, exact, lambda: total(self.fields.classical, factored).sparse())

    def projection(self, values: list[ngs.CoefficientFunction], solver: str) -> np.ndarray:
        """The discretely divergence-free unknowns with the boundary data that are nearest to `values` in L2."""
        f = self.fields.classical
        start = self.boundary_values()
        moments = np.zeros(f.size)
        for name, value in zip("uT", values, strict=False):
            moments += Moments(f, value, name, FORCE_BONUS).vector()
        if not f.cells.anywhere(start.any() or moments.any()):
            return np.zeros(f.size + len(self._free_pressure))
        mass = MatrixBlock.total([(1.0, term.block(f)) for term in self._inertia])
        # Without diffusion the pressure's mass matrix has no share in the Schur complement.
        nothing = sp.csr_array(sp.diags_array(np.full(len(self._free_pressure), 1e100)))
        hints = SchurHints(
            nothing, np.tile(mass.matrix.diagonal(), mass.copies), partial(self._pressure_laplacian, 1.0)
        )
        system = replace(self._system(mass), stabilization=None, schur_hints=lambda: hints, has_inertia=True)
        outcome = LinearSolver(solver, Use.OFTEN).solve(system, system.padded(moments), system.padded(start), 1e-14)
        return system.padded(outcome.require("The projection of the initial value").x[: f.size])

    @cached_property
    def _pressure_projection(self) -> Map:
        f, free = self.fields.classical, self._free_pressure
        mass = f.sparse(f.trial.p * f.test.p * ngs.dx)[free][:, free]
        return mass_inverse(mass, Sharing.of(self.pair.pressure_space).restricted(free))

    def results(self, x: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        """The true pressure with its free constants fixed, and the forces that hold the fixed unknowns under it."""
        f = self.fields.classical
        free = self._free_pressure
        tractions = list(self._tractions.values())
        pressure = x[f.size :].copy()
        for term in self.of(Nonlinear):
            if (excess := term.excess_pressure(f.now)) is not None:
                f.set(x[: f.size])
                moments = f.vector(excess * f.test.p * ngs.dx, 2 * f.pair.degree, size=len(pressure))
                pressure[free] -= self._pressure_projection(moments[free])
        normalized = self.kernel.normalized(pressure)

        def reactions() -> np.ndarray:
            forces = residual[: f.size] - sum(map(self.fields.lift.apply_transpose, tractions))
            forces[: f.velocities] -= self.divergence.T @ (normalized - pressure)
            return forces

        return normalized, reactions
