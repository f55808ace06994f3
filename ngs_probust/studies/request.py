"""A study as the flags describe it: its meshes, pairs and flow. The command and the window both work from this."""

import argparse
import ast
import inspect
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import ngsolve as ngs

from ..equations.stabilization.local_projection import LocalProjection
from ..support.errors import warn
from ..topology.cells import reference_cells
from ..topology.regions import boundary_names
from . import examples
from .boundaries import boundary_data, literally, named_texts, sorted_boundaries
from .flow import Flow, Quantities
from .formulas import parse_formula
from .geometries import open_mesh
from .levels import BUILT_IN
from .manufactured import Manufactured
from .options import EQUATIONS, EXAMPLES, PAIRS, QUANTITIES, REVOLVED_EXAMPLES, spelled
from .results import Study
from .sweeps import METHODS, VISCOSITIES, adaptive_study, checked_viscosity, convergence_study, viscosity_study

# A pair's name, and its order unless that is the lowest.
Choice = tuple[str, int | None]


_HAVE_FLAGS = ("mesh", "order", "dirichlet", "axisymmetric")


def _option(family: Any, name: str, text: str) -> Any:
    try:
        return ast.literal_eval(text.capitalize())  # also true and false
    except (ValueError, SyntaxError):
        if isinstance(inspect.signature(family).parameters[name].default, bool):
            raise ValueError(f"{name} is true or false, not {text!r}.") from None
        return text


def _option_names(pair: str) -> list[str]:
    return [name for name in inspect.signature(PAIRS[pair]).parameters if name not in _HAVE_FLAGS]


@dataclass(frozen=True)
class Request:
    arguments: argparse.Namespace

    def __post_init__(self) -> None:
        given = self.arguments
        if given.kind != "adaptive" and self.bounds:
            raise ValueError(
                f"--{next(iter(self.bounds)).replace('_', '-')} belongs to the adaptive study. Ask for that."
            )
        if given.kind != "viscosity" and len(self.viscosities) > 1:
            raise ValueError(f"The {given.kind} study takes one viscosity. For several, run the viscosity study.")
        if given.kind == "viscosity" and (len(given.mesh or []) > 1 or given.levels is not None):
            raise ValueError("A viscosity study runs on one mesh. Name only one, and leave --levels out.")
        if len(given.mesh or []) > 1 and (given.kind == "adaptive" or given.levels is not None):
            raise ValueError(
                "Several meshes are the levels already. Name one, or run a convergence study without --levels."
            )
        for option in given.pair_option:
            name, _, text = option.partition("=")
            known = list(dict.fromkeys(name for pair, _ in self.choices for name in _option_names(pair)))
            if name not in known or not text:
                listed = f"Give NAME=VALUE with one of {', '.join(known)}." if known else "It has none."
                raise ValueError(f"{self.choices[0][0]} has no option {option!r}. {listed}")

    @property
    def bounds(self) -> dict[str, Any]:
        """The given arguments that only an adaptive study has."""
        named = {name: getattr(self.arguments, name) for name in ("fraction", "tolerance", "max_unknowns")}
        return {name: value for name, value in named.items() if value is not None}

    @property
    def methods(self) -> list[str]:
        return [method for method in METHODS if method in (self.arguments.method or METHODS)]

    @property
    def viscosities(self) -> list[float]:
        given = self.arguments.nu or (VISCOSITIES if self.arguments.kind == "viscosity" else [1e-3])
        return [checked_viscosity(nu) for nu in given]

    @property
    def choices(self) -> list[Choice]:
        names, orders = self.arguments.pair or ["TaylorHood"], self.arguments.order or [None]
        if len(names) != len(orders) and 1 not in (len(names), len(orders)):
            raise ValueError(f"There are {len(names)} pairs and {len(orders)} orders. Give one order, or one for each.")
        count = max(len(names), len(orders))
        return list(dict.fromkeys((names[i % len(names)], orders[i % len(orders)]) for i in range(count)))

    @property
    def has_data(self) -> bool:
        """Whether forces or boundary data drive the flow, which then has no exact solution."""
        given = self.arguments
        return bool(given.force is not None or given.boundary or given.inflow or given.traction)

    @property
    def has_formulas(self) -> bool:
        return self.arguments.velocity is not None or self.arguments.pressure is not None

    @property
    def lacks_flow(self) -> bool:
        """Whether the flags speak of a user's own case, but of no flow, so that the vortex would stand in."""
        given = self.arguments
        is_own = given.quantity or any(name not in BUILT_IN for name in given.mesh or ())
        return bool(is_own) and not (self.has_data or self.has_formulas or given.example)

    def doubts(self) -> list[str]:
        """What the flags allow, but what their user seldom means."""
        doubts = []
        if self.lacks_flow:
            doubts.append(
                "No flow is given, so all results are those of the built-in vortex, a test with an exact solution. "
                "Give your flow with --inflow, --boundary or --force. If you mean the test, add --example vortex."
            )
        if None in named_texts("boundary", self.arguments.boundary):
            doubts.append(
                "The --boundary has no name, so it holds on every wall, and on obstacles too. "
                "Name its boundaries, as in 'inlet=1, 0'."
            )
        return doubts

    def _default_mesh(self, choice: Choice) -> str:
        """One that suits all pairs, or else this one."""
        if self.arguments.example == "corner":
            return "l-shape"
        formulas = [self.arguments.velocity, self.arguments.force, *self.arguments.boundary, *self.arguments.inflow]
        dim = 3 if any(parse_formula(text.rpartition("=")[2]).dim == 3 for text in formulas if text) else 2
        dim = 2 if self.arguments.axisymmetric else dim
        kinds = [{cell.is_simplex for cell in PAIRS[name].orders} for name, _ in (choice, *self.choices)]
        on_simplices = True in (set.intersection(*kinds) or kinds[0])
        return (("quadrilaterals", "square"), ("hexahedra", "cube"))[dim - 2][on_simplices]

    def mesh_names(self, choice: Choice | None = None) -> tuple[str, ...]:
        return tuple(self.arguments.mesh or [self._default_mesh(choice or self.choices[0])])

    def meshes(self, choice: Choice | None = None) -> list[ngs.Mesh]:
        return [open_mesh(name, self.arguments.maxh, self.arguments.curve) for name in self.mesh_names(choice)]

    def pair(self, choice: Choice, mesh: ngs.Mesh) -> partial:
        (name, order), given = choice, self.arguments
        family = PAIRS[name]
        texts = dict(option.split("=", 1) for option in given.pair_option)
        options = {key: _option(family, key, text) for key, text in texts.items() if key in _option_names(name)}
        if order is None:
            order = max(family.orders.get(cell, (1, None))[0] for cell in reference_cells(mesh))
        walls = {"dirichlet": given.dirichlet}
        if given.open or given.slip:
            masks = sorted_boundaries(given, mesh, periodic=bool(options.get("periodic")))
            walls = {key: literally(boundary_names(mesh, mask)) for key, mask in masks.items()}
        return partial(family, order=order, axisymmetric=given.axisymmetric, **options | walls)

    def _data(self) -> dict[str, Any]:
        given = self.arguments
        data = boundary_data(given)
        if given.force is not None:
            data["force"] = parse_formula(given.force)
            if given.axisymmetric and data["force"].dim == 3:
                data.setdefault("swirl", {})
        slips = given.slip or any(option.startswith("slip=") for option in given.pair_option)
        if "swirl" in data and slips:  # or the slip walls would brake it
            data["symmetric_gradient"] = True
        if "swirl" in data and given.problem == "Oseen":
            raise ValueError("The Oseen problem has no swirl. Give two components, or choose other equations.")
        return data

    def _exact(self, dim: int) -> tuple[str, Manufactured | None]:
        """What to call the flow, and its exact solution."""
        given = self.arguments
        if self.has_data:
            if self.has_formulas or given.example:
                raise ValueError("Give either an exact solution, or --force, --inflow, --boundary and --traction.")
            return "given data", None
        if given.axisymmetric and given.example not in (None, *REVOLVED_EXAMPLES):
            raise ValueError(f"The flow {given.example} is not axisymmetric. Choose {' or '.join(REVOLVED_EXAMPLES)}.")
        if given.example == "corner" and len(self.viscosities) > 1:
            raise ValueError("The pressure of the corner flow depends on the viscosity. Give one viscosity.")
        if not self.has_formulas:
            name = given.example or "vortex"
            return name, REVOLVED_EXAMPLES[name]() if given.axisymmetric else EXAMPLES[name](dim, self.viscosities[0])
        pressure = 0.0 if given.pressure is None else parse_formula(given.pressure)
        if given.example == "corner" and given.velocity is None:
            return f"corner with p = {given.pressure}", examples.corner(self.viscosities[0], pressure)
        if given.example:
            raise ValueError("Give either --example, or --velocity and --pressure.")
        velocity = (0,) * dim if given.velocity is None else parse_formula(given.velocity)
        exact = Manufactured(velocity, pressure, axisymmetric=given.axisymmetric)
        return f"u = ({given.velocity or 0}), p = {given.pressure or 0}", exact

    def _oseen_options(self, exact: Manufactured | None) -> dict[str, Any]:
        given = self.arguments
        texts = {"wind": given.wind, "reaction": given.reaction}
        options = {name: parse_formula(text) for name, text in texts.items() if text is not None}
        if given.stabilization:
            options["stabilization"] = LocalProjection(given.stabilization)
        if given.problem != "Oseen" and options:
            raise ValueError(f"--{next(iter(options))} belongs to the Oseen problem. Add --problem Oseen.")
        if given.problem == "Oseen" and exact is not None:
            options.setdefault("wind", exact.velocity)
        return options

    def _quantities(self) -> Quantities:
        quantities = {}
        for text in self.arguments.quantity:
            what, _, name = (part.strip() for part in text.partition("="))
            what = spelled(what, QUANTITIES)
            if what not in QUANTITIES or not name:
                raise ValueError(
                    f"There is no quantity {text!r}. Give WHAT=BOUNDARY with one of {', '.join(QUANTITIES)}."
                )
            quantities[f"{what} {name}"] = partial(QUANTITIES[what], name)
        return quantities

    def flow(self, dim: int) -> Flow:
        given, exact = self.arguments, self._exact(dim)[1]
        options = self._data() | self._oseen_options(exact) | {"flux": given.flux}
        return Flow(exact, EQUATIONS[given.problem], given.solver, given.estimate, self._quantities(), options)

    def title(self, mesh_name: str, dim: int, description: str) -> str:
        return ", ".join([Path(mesh_name).name, self._exact(dim)[0], description, *self.arguments.pair_option])

    def _run(self, choices: list[Choice], keep_solutions: bool) -> Study:
        given, meshes = self.arguments, self.meshes(choices[0])
        pairs = [self.pair(choice, meshes[0]) for choice in choices]
        flow = self.flow(meshes[0].dim)
        for doubt in self.doubts():
            warn(doubt)
        shared, nu = dict[str, Any](flow.options), self.viscosities
        shared.update(problem=flow.problem, solver=flow.solver, quantities=flow.quantities, methods=self.methods)
        shared.update(keep_solutions=keep_solutions)
        if given.kind == "adaptive":
            return adaptive_study(pairs, flow.exact, meshes[0], levels=given.levels, nu=nu[0], **self.bounds, **shared)
        if given.kind == "viscosity":
            return viscosity_study(pairs, flow.exact, meshes[0], viscosities=nu, estimate=flow.estimate, **shared)
        return convergence_study(
            pairs, flow.exact, meshes, levels=given.levels, nu=nu[0], estimate=flow.estimate, **shared
        )

    def run(self, *, keep_solutions: bool = False) -> Study:
        """Pairs that have no built-in mesh in common are compared on their own ones."""
        by_meshes: dict[tuple[str, ...], list[Choice]] = {}
        for choice in self.choices:
            by_meshes.setdefault(self.mesh_names(choice), []).append(choice)
        studies = [self._run(choices, keep_solutions) for choices in by_meshes.values()]
        first = studies[0]
        runs = tuple(run for study in studies for run in study.runs)
        names = " and ".join(names[0] for names in by_meshes)
        description = "; ".join(s.title for s in studies)
        return replace(first, title=self.title(names, first.dim, description), runs=runs)
