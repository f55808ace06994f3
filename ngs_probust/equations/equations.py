"""The flow's terms as M x' + L x + N(x) = b. The unknowns are the state, the pressure, and those of lumped terms."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp

from ..algebra.krylov import Map
from ..algebra.sparse import bit_mask
from ..parallel.sharing import Sharing
from ..solvers.block import MatrixBlock
from ..solvers.border import Border
from ..solvers.distributed.mass import mass_inverse
from ..solvers.system import SaddlePoint, SchurHints
from ..topology.facets.measures import ds_on
from .constraints.continuity import divergence
from .constraints.dirichlet import DirichletData
from .constraints.kernel import PressureKernel
from .constraints.rigid import Anchor
from .data import Pieces
from .fields import Fields
from .scalar_equations import ScalarEquations
from .stabilization.pressure_jumps import PressureJumps
from .terms.backflow import open_boundaries
from .terms.base import Nonlinear, Term
from .terms.flow_diffusion import FlowViscosity
from .terms.inertia import Inertia
from .terms.lumped import Lumped, MeanVelocity
from .terms.reaction import Reaction
from .terms.viscosity import Viscosity


class Equations(ScalarEquations):
    """The velocity and the scalars that act on it. Those that do not are `passive`, and are solved after it."""

    def __init__(
        self, fields: Fields, terms: list[Term], boundary: Pieces, passive: ScalarEquations | None = None
    ) -> None:
        super().__init__(fields, terms)
        self.boundary, self.passive = boundary, passive
        self.all_scalars = [*fields.scalars, *(passive.fields.scalars if passive else ())]
        self.all_terms = [*terms, *(passive.terms if passive else ())]
        assembled = divergence(fields)
        self.kernel = PressureKernel(self.pair, assembled)
        self.divergence = self.kernel.without_leaks(self.pair, assembled)
        self._dirichlet = DirichletData(self.pair, boundary, self.divergence, self.kernel)
        self._free_pressure = bit_mask(self.pair.pressure_space.FreeDofs())
        self._inertia.insert(0, Inertia(self.pair))
        self._borders = {term: term.border(fields) for term in self.of(Lumped)}
        sizes = {"p": len(self._free_pressure)} | {term.name: border.size for term, border in self._borders.items()}
        for name, size in sizes.items():
            self.parts[name] = slice(self.size, self.size + size)
            self.size += size

    def is_made_of(self, terms: list[Term]) -> bool:
        """Whether these are its terms and those of the passive scalars, apart from an anchor."""
        return {term for term in self.all_terms if not isinstance(term, Anchor)} == set(terms)

    def carry(self, x: np.ndarray, lifted: np.ndarray | None = None) -> None:
        """Let the passive scalars see the flow with the unknowns `x`. Its `lifted` state may be at hand."""
        assert self.passive and self.passive.fields.carrier
        f = self.passive.fields.carrier
        f.set(lifted if lifted is not None and f is self.fields else f.lift.apply(x[: f.size]))

    def schur_hints(self, inertia: float) -> SchurHints:
        f = self.fields.classical
        (viscosity,) = (term for term in self.terms if isinstance(term, (Viscosity, FlowViscosity)))
        mass = f.sparse(f.trial.p * f.test.p / viscosity.nu * ngs.dx, viscosity.bonus)
        if not inertia and not self.of(Reaction):
            return SchurHints(mass)
        # The viscosity's share keeps the weight positive where a reaction vanishes.
        extent = f.cells.largest(np.ptp(f.pair.mesh.ngmesh.Coordinates(), axis=0) if f.cells.count else 0)
        rate = sum(term.mean_rate for term in self.of(Reaction)) + inertia + viscosity.nu / extent**2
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

    def _unknowns(self) -> list[tuple[np.ndarray, Sharing]]:
        pair = self.pair
        pressures = self._free_pressure, Sharing.of(pair.pressure_space)
        return [(pair.free_velocity, pair.shared_velocities), *super()._unknowns(), pressures]

    def _bordered(self, system: SaddlePoint, terms: list[Lumped]) -> SaddlePoint:
        """The system with the border of these terms in the place of its own."""
        border = Border.stacked([self._borders[term] for term in terms], self.fields.size)
        inner = np.arange(len(system.free)) < system.lumped.start
        free = np.concatenate([system.free[inner], np.ones(border.size, dtype=bool)])
        sharing = Sharing.stacked([system.sharing.restricted(inner)], [len(free)])
        return replace(system, border=border, free=free, sharing=sharing)

    def _system(self, block: MatrixBlock, *, in_time: bool = False) -> SaddlePoint:
        B = self.divergence
        system = replace(
            super()._system(block, in_time=in_time),
            divergence=sp.csr_array((B.data, B.indices, B.indptr), shape=(B.shape[0], self.fields.size)),
            stabilization=next((term.matrix for term in self.of(PressureJumps)), None),
            kernel=self.kernel.basis,
        )
        return self._bordered(system, list(self._borders))

    def boundary_values(self) -> np.ndarray:
        return np.concatenate([self._dirichlet.values(), super().boundary_values()])

    def lumped_load(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(term.load() for term in self._borders)])

    def _constrained(self, system: SaddlePoint) -> tuple[SaddlePoint, np.ndarray]:
        # Without diffusion the pressure's mass matrix has no share in the Schur complement.
        nothing = sp.csr_array(sp.diags_array(np.full(len(self._free_pressure), 1e100)))
        inertia = np.tile(system.block.matrix.diagonal(), system.block.copies)
        hints = SchurHints(nothing, inertia, partial(self._pressure_laplacian, 1.0))
        held: list[Lumped] = list(self.of(MeanVelocity))
        system = self._bordered(replace(system, stabilization=None, schur_hints=lambda: hints), held)
        return system, np.concatenate([np.zeros(0), *(term.load() for term in held)])

    def projection(self, values: Mapping[str, ngs.CoefficientFunction], solver: str) -> np.ndarray:
        """The velocity is discretely divergence-free. `values` may hold the unknowns of lumped terms too."""
        x = super().projection(values, solver)
        for term, border in self._borders.items():
            currents = self.pair.cells.total(border.functionals @ x[: self.fields.size])
            own = x[self.parts[term.name]]
            own[:] = term.at_start(currents)
            if term.name in values:  # only the last, a capacitor's pressure, has a memory
                own[-1] = values[term.name][-1]
        return x

    @cached_property
    def _pressure_projection(self) -> Map:
        f, free = self.fields.classical, self._free_pressure
        mass = f.sparse(f.trial.p * f.test.p * ngs.dx)[free][:, free]
        return mass_inverse(mass, Sharing.of(self.pair.pressure_space).restricted(free))

    def results(self, x: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        """The true pressure with its free constants fixed, and the forces that hold the fixed velocities under it."""
        f = self.fields.classical
        free = self._free_pressure
        tractions = list(self._tractions.values())
        pressure = x[self.parts["p"]].copy()
        for term in self.of(Nonlinear):
            if (excess := term.excess_pressure(f.now)) is not None:
                f.set(x[: f.size])
                moments = f.vector(excess * f.test.p * ngs.dx, 2 * f.pair.degree, size=len(pressure))
                pressure[free] -= self._pressure_projection(moments[free])
        normalized = self.kernel.normalized(pressure)

        def reactions() -> np.ndarray:
            forces = residual[: f.size] - sum(map(self.fields.lift.apply_transpose, tractions))
            for term, border in self._borders.items():
                forces += term.is_traction * (x[self.parts[term.name]] @ border.functionals)
            return forces[: f.velocities] - self.divergence.T @ (normalized - pressure)

        return normalized, reactions
