"""A study as the command line describes it."""

import argparse
import ast
import inspect
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import ngsolve as ngs

from .. import pairs
from ..elements.cells import Cell
from ..io import read_mesh
from ..problems.stabilization.local_projection import LocalProjection
from ..solvers.linear import SOLVERS
from ..topology.cells import reference_cell
from . import examples
from .formulas import parse_formula
from .levels import BUILT_IN
from .manufactured import Manufactured
from .results import Study
from .sweeps import METHODS, PROBLEMS, VISCOSITIES, convergence_study, viscosity_study

PAIRS: dict[str, Any] = {
    name: family
    for name, family in vars(pairs).items()
    if isinstance(family, type) and issubclass(family, pairs.Pair) and family.orders
}
_PROBLEMS = {problem.__name__: problem for problem in PROBLEMS}
EXAMPLES = {
    "vortex": examples.vortex,
    "waves": examples.waves,
    "no-flow": lambda dim: Manufactured((0,) * dim, examples.vortex(dim).pressure),
    "potential-flow": lambda dim: examples.potential_flow(),
}
FORMULA_FLAGS = ("--velocity", "--pressure", "--wind", "--reaction")


def _add_choice(group: Any, flag: str, names: Any, default: str | None, purpose: str) -> None:
    """A flag that takes one of `names` in any case, with or without hyphens."""

    def plain(name: str) -> str:
        return name.lower().replace("-", "").replace("_", "")

    def spelled(text: str) -> str:
        return next((name for name in names if plain(name) == plain(text)), text)

    listed = f"{purpose}: {', '.join(names)}" + (f" (default: {default})" if default else "")
    group.add_argument(flag, type=spelled, choices=list(names), default=default, metavar="NAME", help=listed)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind",
        nargs="?",
        choices=["convergence", "viscosity"],
        default="convergence",
        help="refine the mesh (default), or lower the viscosity",
    )
    group = parser.add_argument_group("discretisation")
    _add_choice(group, "--pair", PAIRS, "TaylorHood", "the element pair")
    group.add_argument("--order", type=int, metavar="K", help="its order (default: the lowest)")
    group.add_argument(
        "--pair-option", action="append", default=[], metavar="NAME=VALUE", help="a further argument, as in family=2"
    )
    group.add_argument(
        "--mesh",
        nargs="+",
        help=f"{', '.join(BUILT_IN)}, a mesh file, or one file for each level (default: the first that suits the pair)",
    )
    group.add_argument("--levels", type=int, metavar="N", help="the number of meshes (default: 4 in 2D, 3 in 3D)")
    group.add_argument("--dirichlet", default=".*", metavar="NAMES", help="where u is given (default: everywhere)")
    _add_choice(group, "--flux", ["RT", "BDM"], None, "the space of the reconstruction")
    _add_choice(group, "--method", METHODS, None, "run one method only")
    _add_choice(group, "--solver", SOLVERS, "auto", "the linear solver")
    group = parser.add_argument_group("problem")
    _add_choice(group, "--problem", _PROBLEMS, "Stokes", "the equations")
    group.add_argument("--nu", type=float, nargs="+", help="the viscosity (default: 1e-3), or those to compare")
    _add_choice(group, "--example", EXAMPLES, None, "the exact solution, by default the first")
    group.add_argument("--velocity", metavar="FORMULA", help="your own exact velocity: 'y^2, x' or 'curl(x^2*y^2)'")
    group.add_argument("--pressure", metavar="FORMULA", help="your own exact pressure: 'sin(pi*x)'")
    group.add_argument("--wind", metavar="FORMULA", help="for Oseen (default: the exact velocity)")
    group.add_argument("--reaction", metavar="FORMULA", help="for Oseen (default: 0)")
    _add_choice(group, "--stabilization", ["streamline", "gradient"], None, "local projection, for Oseen")


def _meshes(names: list[str] | None, family: Any, dim: int) -> tuple[list[str], list[ngs.Mesh]]:
    if names is None:
        on_simplices = any(cell.is_simplex for cell in family.orders)
        names = [(("quadrilaterals", "square"), ("hexahedra", "cube"))[dim - 2][on_simplices]]
    for name in names:
        if name not in BUILT_IN and not Path(name).suffix:
            raise ValueError(f"There is no built-in mesh {name!r}. Choose from {', '.join(BUILT_IN)}, or name a file.")
    return names, [BUILT_IN[name]() if name in BUILT_IN else read_mesh(name) for name in names]


def _pair(arguments: argparse.Namespace, cell: Cell) -> partial:
    family, options = PAIRS[arguments.pair], {}
    known = [name for name in inspect.signature(family).parameters if name not in ("mesh", "order", "dirichlet")]
    for option in arguments.pair_option:
        name, _, text = option.partition("=")
        if name not in known or not text:
            listed = f"Give NAME=VALUE with one of {', '.join(known)}." if known else "It has none."
            raise ValueError(f"{arguments.pair} has no option {option!r}. {listed}")
        try:
            options[name] = ast.literal_eval(text.capitalize())  # also true and false
        except (ValueError, SyntaxError):
            if isinstance(inspect.signature(family).parameters[name].default, bool):
                raise ValueError(f"{name} is true or false, not {text!r}.") from None
            options[name] = text
    order = family.orders.get(cell, (1, None))[0] if arguments.order is None else arguments.order
    return partial(family, order=order, dirichlet=arguments.dirichlet, **options)


def _exact(arguments: argparse.Namespace, velocity: Any, dim: int) -> tuple[str, Manufactured]:
    if arguments.velocity is None and arguments.pressure is None:
        name = arguments.example or "vortex"
        return name, EXAMPLES[name](dim)
    if arguments.example:
        raise ValueError("Give either --example, or --velocity and --pressure.")
    pressure = 0.0 if arguments.pressure is None else parse_formula(arguments.pressure)
    exact = Manufactured((0,) * dim if velocity is None else velocity, pressure)
    return f"u = ({arguments.velocity or 0}), p = {arguments.pressure or 0}", exact


def _problem_options(arguments: argparse.Namespace, exact: Manufactured) -> dict[str, Any]:
    texts = {"wind": arguments.wind, "reaction": arguments.reaction}
    options = {name: parse_formula(text) for name, text in texts.items() if text is not None}
    if arguments.stabilization:
        options["stabilization"] = LocalProjection(arguments.stabilization)
    if arguments.problem == "Oseen":
        options.setdefault("wind", exact.velocity)
    elif options:
        raise ValueError(f"--{next(iter(options))} belongs to the Oseen problem. Add --problem Oseen.")
    return options


def run_study(arguments: argparse.Namespace, *, keep_solutions: bool = False) -> Study:
    velocity = None if arguments.velocity is None else parse_formula(arguments.velocity)
    dim = 3 if velocity is not None and velocity.dim == 3 else 2
    names, meshes = _meshes(arguments.mesh, PAIRS[arguments.pair], dim)
    pair = _pair(arguments, reference_cell(meshes[0]))
    flow, exact = _exact(arguments, velocity, meshes[0].dim)
    options: dict[str, Any] = _problem_options(arguments, exact) | {
        "problem": _PROBLEMS[arguments.problem],
        "methods": arguments.method or METHODS,
        "solver": arguments.solver,
        "flux": arguments.flux,
        "keep_solutions": keep_solutions,
    }
    if arguments.kind == "viscosity":
        if len(meshes) > 1 or arguments.levels is not None:
            raise ValueError("A viscosity study runs on one mesh. Name only one, and leave --levels out.")
        study = viscosity_study(pair, exact, meshes[0], viscosities=arguments.nu or VISCOSITIES, **options)
    else:
        if arguments.nu:
            options["nu"], *others = arguments.nu
            if others:
                raise ValueError("A convergence study takes one viscosity. For several, run the viscosity study.")
        study = convergence_study(pair, exact, meshes, levels=arguments.levels, **options)
    details = [Path(names[0]).name, flow, study.title, *arguments.pair_option]
    return replace(study, title=", ".join(details))
